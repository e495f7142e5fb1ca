//! The recycle space as a Krylov decomposition AU = UT + VF, where V has few columns.
//!
//! A collinear FOM solve ends with such a decomposition, in which V has one column per source. It is not stored, but is
//! detected from the rank of AU − UT. This also works for a space that was loaded from a file.

use super::file::Layout;
use super::space::{RecycleSpace, State};
use crate::kernels::{Mat, adjoint_times};
use crate::krylov::dense::{Pivoting, column_norms, orthonormalise};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// A component of AU outside U and V is ignored below this multiple of ε‖A‖, the rounding error of many restarts.
const NEGLIGIBLE: f64 = 4096.0;

/// AU = UT + VF, where U consists of the leading vectors of the basis.
#[derive(Clone)]
pub struct Decomposition<T> {
    /// T = UᴴAU.
    pub t: Mat<T>,
    /// The coordinates of V, which is orthonormal and orthogonal to U.
    pub v: Mat<T>,
    /// F = VᴴAU.
    pub f: Mat<T>,
}

impl<T: Scalar> RecycleSpace<T> {
    /// Whether the space has images under the operator but no MU, which a decomposition requires.
    pub fn has_plain_images(&self) -> bool {
        match &self.state {
            State::Supplied(_, layout) => {
                [Layout::WITH_IMAGES, Layout::WITH_PREIMAGES].contains(&layout.blocks)
            }
            State::WithoutImages(_) => false,
            State::WithImages { vectors, .. } => vectors.blocks().len() == 2,
        }
    }

    /// The decomposition of a space that has been refreshed and trimmed, or `None` if V would need more than `most`
    /// columns.
    pub fn decomposition(&self, most: usize) -> Option<Decomposition<T>> {
        let State::WithImages { vectors, .. } = &self.state else { return None };
        let (u, image) = (vectors.vectors(), vectors.image());
        let floors = vec![NEGLIGIBLE * T::EPSILON * vectors.norms[0]; vectors.dim()];
        let v = orthonormalise(image, u, &floors, most + 1, Pivoting::Largest);
        (vectors.dim() > 0 && v.ncols() <= most).then(|| Decomposition {
            t: adjoint_times(u, image),
            f: adjoint_times(&v, image),
            v,
        })
    }
}

impl<T: Scalar> Decomposition<T> {
    /// The Ritz value of each Schur vector, and the norm of its residual.
    pub fn modes(&self) -> Vec<(Complex64, f64)> {
        let values = (0..self.t.nrows()).map(|at| self.t[(at, at)].to_complex());
        values.zip(column_norms(self.f.as_ref())).collect()
    }
}
