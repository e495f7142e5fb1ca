//! The solver's options.

mod choices;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod values;

pub use choices::{Cost, Method, PrecisionMode, Preconditioner, RecycleShift};
pub use table::{DEFAULTS, Options};
#[cfg(feature = "internals")]
pub use text::{markdown_table, parse_options};
