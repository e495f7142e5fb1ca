//! What the host asks for: its operators, its systems and its output.

mod definition;
mod derived;
mod description;
mod operators;
mod output;
mod request;
mod sources;
mod systems;

pub use definition::{LinearMap, PreconditionerRole, Problem, SingleOperator, check_count};
pub use description::{Description, Memory, ReducedOutput, StoredPencil, hash};
pub use operators::{OperatorStorage, Operators};
pub use output::Output;
pub use request::{Request, Wanted, check_shape};
pub use sources::{finite_norms, set_up_systems};
pub use systems::{
    Assignment, Barred, Choice, FailureCause, PolicyState, Status, System, scale_of,
};
