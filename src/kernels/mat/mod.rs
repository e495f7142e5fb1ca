//! A dense column-major matrix and its views.
//!
//! The layers above the kernels use it for small matrices of coordinates. The kernels also read long vectors through
//! its views. Every column is a contiguous slice, which is what the SIMD loops need. Products are in `small.rs`.

mod arithmetic;
mod owned;
#[cfg(test)]
mod tests;
mod views;

pub use owned::{AsMatRef, Mat};
pub use views::{MatMut, MatRef};
