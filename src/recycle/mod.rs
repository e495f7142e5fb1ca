//! The recycle space U and its image C = AU, carried from cycle to cycle and from solve to solve.

mod decomposition;
mod exchange;
mod extraction;
mod file;
mod refresh;
mod space;

pub use decomposition::Decomposition;
pub use extraction::{Extraction, ExtractionRequest};
pub use refresh::{RefreshLimits, UsefulnessTest};
pub use space::{CarriedResiduals, RecycleSpace};
