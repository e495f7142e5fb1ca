//! The types with which the policy tells the driver how to solve a batch of systems.

mod footprint;
mod plan;

pub use footprint::{EXAMINED_AT_ONCE, Footprint};
pub use plan::{
    BatchSize, Deflation, MethodKind, Plan, Preconditioning, Sample, Sizes, Strategy, TransformKind,
};
