//! The safe solver: the handle that the host holds, and the driver that carries out what the policy decides. Start
//! with `driver.rs`.
//!
//! | file | job |
//! | --- | --- |
//! | `handle.rs`, `recycling.rs` | The solver, its setters, and its calls that concern the recycle space. |
//! | `solve.rs` | The calls that solve. They check the arguments, run the driver and write the report. |
//! | `agreement.rs`, `timing.rs` | The description of the problem, on which all ranks must agree. |
//! | `driver.rs`, `state.rs` | The one outer loop, and its state. |
//! | `preparations.rs`, `factoring.rs`, `round.rs` | The actions of that loop. |
//! | `job.rs`, `refresh.rs` | What a round gives its method, and the upkeep of the recycle space. |
//! | `workspace.rs`, `allocation.rs` | The long vectors, and their allocation within `max_memory`. |
//! | `log.rs`, `monitor.rs`, `report.rs` | What the host is told. |
//! | `bounds_check.rs` | What a solve shows about the spectral bounds of a matrix function. |

mod agreement;
mod allocation;
mod bounds_check;
mod driver;
mod factoring;
mod handle;
mod job;
mod log;
mod monitor;
mod preparations;
mod recycling;
mod refresh;
mod report;
mod round;
mod solve;
mod state;
#[cfg(test)]
mod tests;
mod timing;
mod workspace;

pub use agreement::agree_on_description;
pub use bounds_check::BoundsCheck;
pub use handle::{ComplexState, Solver};
pub use log::Log;
pub use monitor::Monitor;
pub use report::{Counter, Report, exhausted_budget_message};
pub use solve::Call;
pub use workspace::Workspace;
