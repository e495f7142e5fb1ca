//! The solver's options.

mod settings;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod values;

pub(crate) use settings::{Arithmetic, Cost, Method, Options, Preconditioner, RecycleShift};
#[cfg(feature = "internals")]
pub use text::{markdown_table, parse_options};
