//! Chooses the next recycle space from a cycle's search space (section 7 of the paper).

use super::space::{ConvergedStreak, RecycleSpace, State};
use crate::error::Result;
use crate::kernels::{Context, Mat, MatRef};
use crate::krylov::dense::{column_norms, norm, orthonormal_basis};
use crate::krylov::{Basis, Eigenpairs, Subspace};
use crate::operator::{Pencil, SpectralMap};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;

/// Above this order the eigenproblem takes many seconds, so it is solved only for a large recycle space.
const LARGEST_EIGENPROBLEM: usize = 1000;

/// The recycle space counts as converged if the new vectors have less than this fraction of their squared norms outside
/// the old space.
const CONVERGED_FRACTION: f64 = 1e-3;
/// The maximum number of consecutive extractions that are skipped for a converged space.
const MAX_SKIPPED: u32 = 16;

/// Which approximate eigenvectors are recycled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extraction {
    /// The harmonic Ritz vectors Zg of A + σM.
    Harmonic,
    /// Their images (A + σI)Zg, as written in the paper. Computing C then takes k matvecs per cycle.
    HarmonicImage,
    /// The Ritz vectors whose values lie nearest to −σ.
    Ritz,
}

/// The parameters of an extraction.
#[derive(Clone, Copy)]
pub struct ExtractionRequest<'a, T> {
    /// The relation between the iterated operator and the host's operator.
    pub spectrum: &'a SpectralMap<T>,
    /// The kind of vectors.
    pub extraction: Extraction,
    /// The target shift σ.
    pub shift: T,
    /// The maximum number of vectors.
    pub dim: usize,
    /// Whether Z is real in a complex solver, and the Ritz vectors must be real too.
    pub real: bool,
    /// Whether a projected matrix that is Hermitian up to rounding may be made exactly Hermitian.
    pub symmetrise: bool,
}

impl<T: Scalar> ExtractionRequest<'_, T> {
    /// Orthonormal weights on Z for the vectors to recycle, with the closest to the target first.
    pub fn weights(&self, search: &Subspace<T>) -> Mat<T> {
        match self.eigenvectors(search).filter(|it| it.ncols() > 0 && it.as_ref().is_finite()) {
            Some(vectors) => orthonormal_basis(vectors.as_ref()),
            // If there are no eigenvectors, keep the leading vectors, which are the old recycle space.
            None => Mat::identity(search.dim(), self.dim.min(search.dim())),
        }
    }

    fn eigenvectors(&self, search: &Subspace<T>) -> Option<Mat<T>> {
        let shift = self.shift.to_complex();
        let pairs = |f: MatRef<T>, g: MatRef<T>| {
            let plain = self.symmetrise
                && search.blocks().len() == 2
                && (shift.im == 0.0 || self.extraction == Extraction::Ritz);
            Eigenpairs::with_symmetry(
                f,
                g,
                plain && search.precision == Precision::Single && search.is_hermitian(),
            )
        };
        match self.extraction {
            _ if self.dim == 0 || search.dim() == 0 => None,
            _ if search.dim() > LARGEST_EIGENPROBLEM.max(8 * self.dim) => None,
            // ((A + σM)Z)ᴴ(MZg − μ(A + σM)Zg) = 0, for the largest |μ|.
            Extraction::Harmonic | Extraction::HarmonicImage => {
                pairs(search.mass_image(), search.shifted_image(self.shift).as_ref()).map(|pairs| {
                    let distance = |mu: Complex64| match self.spectrum {
                        SpectralMap::Inverted(_) => 1.0 / (1.0 - shift * mu).norm(),
                        _ => -mu.norm(),
                    };
                    pairs.vectors(&pairs.sorted_by(distance), self.dim, !T::COMPLEX)
                })
            }
            // (MZ)ᴴ(AZg − λMZg) = 0.
            Extraction::Ritz => pairs(search.image(), search.mass_image()).map(|pairs| {
                let distance = |lambda: Complex64| self.spectrum.distance(lambda, self.shift);
                let key = |lambda: Complex64| {
                    if self.real {
                        distance(lambda).min(distance(lambda.conj()))
                    } else {
                        distance(lambda)
                    }
                };
                pairs.vectors(&pairs.sorted_by(key), self.dim, self.real || !T::COMPLEX)
            }),
        }
    }

    /// Z·weights, or for [`Extraction::HarmonicImage`] its image, computed in blocks of `width`.
    pub fn vectors(
        &self,
        context: &Context,
        basis: &mut Basis<T>,
        pencil: &Pencil<T>,
        search: &Subspace<T>,
        weights: &Mat<T>,
        width: usize,
    ) -> Result<Subspace<T>> {
        let mut vectors = search.combination(weights.as_ref());
        if self.extraction == Extraction::HarmonicImage {
            let images = orthonormal_basis(vectors.shifted_image(self.shift).as_ref());
            vectors = Subspace::spanning(context, basis, pencil, images.as_ref(), width)?;
            vectors.norms = search.norms;
        }
        Ok(vectors)
    }
}

impl<T: Scalar> RecycleSpace<T> {
    /// Returns [`ExtractionRequest::weights`] for a search space that starts with this recycle space. Once the space
    /// has converged, a growing number of extractions is skipped. That saves the eigenproblem and half the cost of the
    /// restart.
    pub fn weights_unless_converged(
        &mut self,
        request: &ExtractionRequest<T>,
        search: &Subspace<T>,
    ) -> Mat<T> {
        let (dim, ConvergedStreak { length, skips }) = (self.dim(), self.streak);
        let same =
            dim > 0 && dim + 1 >= request.dim && dim <= request.dim && request.shift == self.target;
        if same && skips > 0 {
            self.streak.skips -= 1;
            return Mat::identity(search.dim(), dim);
        }
        let weights = request.weights(search);
        let outside = norm(&column_norms(weights.get(dim.min(search.dim()).., ..))).powi(2);
        // A short cycle changes the space little even if it has not converged.
        let has_converged =
            same && search.dim() >= 2 * dim && outside <= CONVERGED_FRACTION * dim as f64;
        self.streak = if has_converged {
            ConvergedStreak { length: length + 1, skips: MAX_SKIPPED.min(1 << length.min(8)) }
        } else {
            ConvergedStreak::default()
        };
        weights
    }

    /// Replaces the space by `vectors`, which were extracted from `search` for this shift.
    pub fn replace(&mut self, vectors: Subspace<T>, search: Subspace<T>, shift: T) {
        self.state = State::WithImages { vectors, search: Some(search) };
        (self.target, self.supplied_copy) = (shift, None);
    }

    /// Keeps only the `dim` vectors that are closest to the target.
    pub fn truncate(&mut self, dim: usize, symmetrise: bool) {
        if let State::WithImages { vectors, .. } = &mut self.state
            && vectors.dim() > dim
        {
            // A real space in a complex solver stays real.
            let real = T::COMPLEX && vectors.image().is_real();
            let request = ExtractionRequest {
                spectrum: &self.spectrum,
                extraction: if real { Extraction::Ritz } else { Extraction::Harmonic },
                shift: self.target,
                dim,
                real,
                symmetrise,
            };
            *vectors = vectors.combination(request.weights(vectors).as_ref());
        }
    }

    /// The last cycle's search space if it is still stored, and otherwise U.
    pub fn candidates(&self, basis: &Basis<T>, pencil: &Pencil<T>) -> Subspace<T> {
        match &self.state {
            State::WithImages { search: Some(search), .. } => search.clone(),
            _ => self.vectors(basis, pencil),
        }
    }

    /// The shift that the space was last extracted for.
    pub fn target(&self) -> T {
        self.target
    }
}
