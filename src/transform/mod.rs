//! Changes of operator that keep the shifts together, and the way back to the original solutions.

mod fit;
mod interface;
mod linearised;
mod one_shift;
mod polynomial;
mod rescaled;
mod select;
mod shift_invert;

pub use fit::fit_polynomial;
pub use interface::Transform;
pub use rescaled::{ROW_PROBES, Rescaled};
pub use select::{of_round, transform};
