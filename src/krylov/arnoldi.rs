//! The block Arnoldi process (Algorithm 3 of the paper), carried out in coordinates.

use super::dense::{Pivoting, column_norms, concatenate, orthonormalise, padded, rounding_level};
use super::subspace::Subspace;
use crate::kernels::{Mat, MatRef, adjoint_times, times};
use crate::scalar::Scalar;

/// An Arnoldi vector is dropped from the block if orthogonalisation leaves less than this fraction of its norm. The
/// threshold is well above ε because the weaker directions of nearly dependent residuals carry magnified rounding
/// error.
const BREAKDOWN: f64 = 1e-6;

/// Builds an orthonormal basis Wⱼ = [V₁, …, Vⱼ] of 𝒦ⱼ((I − CCᴴ)A, R). C may be empty.
pub struct BlockArnoldi<T> {
    /// The orthonormal vectors [C, Wⱼ].
    known: Mat<T>,
    /// The newest block Vⱼ.
    newest: Mat<T>,
    started: bool,
}

impl<T: Scalar> BlockArnoldi<T> {
    /// Starts with V₁S = R, for orthonormal C. A column of R contributes to V₁ only if its new component is larger than
    /// its entry in `floors`.
    pub fn new(r: MatRef<T>, floors: &[f64], c: Mat<T>, width: usize) -> Self {
        let newest = orthonormalise(r, c.as_ref(), floors, width, Pivoting::Largest);
        Self { known: c, newest, started: false }
    }

    /// Takes a step, and returns at most `max_directions` directions that extend the search space Z by the new block.
    /// Returns `None` after a breakdown. The caller must have added all earlier directions to Z.
    pub fn step(&mut self, search: &Subspace<T>, max_directions: usize) -> Option<Mat<T>> {
        self.known = padded(self.known.as_ref(), search.rows());
        if std::mem::replace(&mut self.started, true) {
            // AVⱼ = (AZ)(ZᴴVⱼ) takes no matvec, because Vⱼ lies in Z.
            let block = padded(self.newest.as_ref(), search.rows());
            let image = times(search.image(), adjoint_times(search.vectors(), &block));
            // Vⱼ₊₁Hⱼ₊₁,ⱼ = (I − CCᴴ − WⱼWⱼᴴ)AVⱼ.
            let floor = |norm| f64::max(BREAKDOWN * norm, rounding_level::<T>(search.norms[0]));
            let floors: Vec<f64> = column_norms(image.as_ref()).into_iter().map(floor).collect();
            self.newest = orthonormalise(
                image.as_ref(),
                self.known.as_ref(),
                &floors,
                max_directions,
                Pivoting::Largest,
            );
        }
        self.known = concatenate(search.rows(), &[self.known.as_ref(), self.newest.as_ref()]);
        (self.newest.ncols() > 0)
            .then(|| search.new_directions(self.newest.as_ref(), max_directions))
    }
}
