//! The C interface: handles, argument checks, the panic boundary and the last error.
//!
//! `include/ukrylov.h` is generated from this module, comments included.
//!
//! # Safety
//!
//! Every function assumes that each handle is live, and that each pointer is either NULL or valid
//! for the use that its documentation describes. A NULL pointer is rejected where it is not
//! allowed.

#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod arguments;
mod block;
mod callbacks;
mod floating_point;
mod function;
mod handle;
mod last_error;
mod matrix;
mod recycle;
mod settings;
mod solve;
mod status;

pub use block::*;
pub use callbacks::*;
pub use function::*;
pub use handle::*;
pub use last_error::*;
pub use matrix::*;
pub use recycle::*;
pub use settings::*;
pub use solve::*;
pub use status::*;
