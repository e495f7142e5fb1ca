//! The safe solver: the handle that the host holds, and the driver that carries out what the policy decides.
//!
//! | file | job |
//! | --- | --- |
//! | `solve.rs` | The calls of the host. They check the arguments, start the driver and write the report. |
//! | `driver.rs`, `state.rs` | The one outer loop, and what it works on. |
//! | `round.rs`, `lending.rs`, `factoring.rs`, `preparations.rs` | The actions of that loop. |
//! | `story.rs`, `monitor.rs`, `report.rs` | What the host is told. |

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
mod workspace;

pub use handle::Solver;
pub use monitor::Monitor;
pub use report::Counter;
