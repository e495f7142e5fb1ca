//! Transforms replace the family by one that is easier to iterate on, and recover the original solutions afterwards.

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
pub use select::{round_transform, transform};
