//! The safe solver: the handle that the host holds, and the driver that carries out what the policy decides.
//!
//! | file | job |
//! | --- | --- |
//! | `solve.rs` | The calls of the host. They check the arguments, start the driver and write the report. |
//! | `driver.rs`, `state.rs` | The one outer loop, and what it works on. |
//! | `round.rs`, `lending.rs`, `factoring.rs`, `preparations.rs` | The actions of that loop. |
//! | `story.rs`, `monitor.rs`, `report.rs` | What the host is told. |
//! | `watch.rs` | What a function of the matrix is told of the spectrum. |

mod agreement;
mod driver;
mod factoring;
mod handle;
mod lending;
mod monitor;
mod preparations;
mod recycling;
mod report;
mod round;
mod solve;
mod state;
mod story;
#[cfg(test)]
mod tests;
mod timing;
mod watch;
mod workspace;

pub use agreement::agree;
pub use handle::{ComplexCopy, Solver};
pub use monitor::Monitor;
pub use report::{Counter, Report, budget_spent};
pub use solve::Call;
pub use story::Story;
pub use watch::Watch;
pub use workspace::Workspace;
