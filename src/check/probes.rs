//! Tests properties of the operator with one or two matvecs, in the workspace of the true residuals.

use super::residuals::Residuals;
use crate::error::Result;
use crate::kernels::{
    Columns, ColumnsMut, Context, count_nonzeros, fill_random, fill_signs, fill_unit, gram, norms,
    scale,
};
use crate::krylov::dense::{asymmetry_level, column_norms};
use crate::operator::Operator;
use crate::problem::{Operators, scale_of};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// ‖Av‖/‖v‖ and the cosine between v and Av, for a fixed v. They show whether A has changed.
#[derive(Clone, Copy, Debug)]
pub struct Fingerprint {
    pub norm: f64,
    pub cosine: Complex64,
}

impl Fingerprint {
    /// Whether both fingerprints come from the same operator, allowing for a different order of summation.
    pub fn matches(&self, other: &Self) -> bool {
        self.is_within(1e-13, other)
    }

    /// Like [`Self::matches`], if one of the fingerprints was computed in single precision.
    pub fn matches_rounded(&self, other: &Self) -> bool {
        self.is_within(1e-4, other)
    }

    fn is_within(&self, tolerance: f64, other: &Self) -> bool {
        (self.norm - other.norm).abs() <= tolerance * self.norm
            && (self.cosine - other.cosine).norm() <= tolerance
    }
}

/// Applies an operator to two random unit vectors, and estimates ‖(A − Aᴴ)v‖/‖Av‖. `rows` is the global order n. For
/// such vectors, uᴴAv − (Au)ᴴv is about ‖(A − Aᴴ)v‖/√n. The estimate is infinite if a product overflows.
pub fn asymmetry<T: Scalar>(
    context: &Context,
    operator: &dyn Operator<T>,
    probes: Columns<T>,
    mut images: ColumnsMut<T>,
    rows: usize,
) -> Result<f64> {
    operator.apply(probes, images.view_mut())?;
    let size = norms(context, images.view())?.into_iter().fold(f64::MIN_POSITIVE, f64::max);
    let products = gram(context, probes, images.view())?;
    let skews = column_norms((&products - products.adjoint()).as_ref());
    let is_finite = size.is_finite() && skews.iter().all(|skew| skew.is_finite());
    let skew = skews.into_iter().fold(0.0, f64::max);
    Ok(if is_finite { skew / size * (rows as f64).sqrt() } else { f64::INFINITY })
}

impl<T: Scalar> Residuals<T> {
    /// Applies A to this many copies of a fixed pseudo-random vector.
    pub fn probe(&mut self, operators: &Operators<T>, count: usize) -> Result<()> {
        self.cached.clear();
        (0..count).for_each(|at| fill_random(self.candidates.part_mut(at, 1)));
        let (probes, images) = (self.candidates.part(0, count), self.residuals.part_mut(0, count));
        operators.pencil().operator.apply(probes, images)
    }

    /// Takes the fingerprint of A, with one matvec.
    pub fn fingerprint(&mut self, operators: &Operators<T>) -> Result<Fingerprint> {
        self.probe(operators, 1)?;
        let (context, v, image) =
            (operators.context, self.candidates.part(0, 1), self.residuals.part(0, 1));
        let [length, image_length] =
            [norms(context, v)?[0], norms(context, image)?[0]].map(scale_of);
        let cosine = gram(context, v, image)?[(0, 0)].times(1.0 / length / image_length);
        Ok(Fingerprint { norm: image_length / length, cosine: cosine.to_complex() })
    }

    /// Tests with two matvecs whether A is Hermitian to within rounding error. `rows` is the global order of A.
    pub fn is_hermitian(&mut self, operators: &Operators<T>, rows: usize) -> Result<bool> {
        self.cached.clear();
        let (context, unit) = (operators.context, 1.0 / (rows as f64).sqrt());
        (0..2).for_each(|at| fill_signs(self.candidates.part_mut(at, 1), at));
        scale(self.candidates.part_mut(0, 2), &|_| unit);
        let (probes, images) = (self.candidates.part(0, 2), self.residuals.part_mut(0, 2));
        let found = asymmetry(context, operators.pencil().operator, probes, images, rows)?;
        Ok(found <= asymmetry_level(context.precision))
    }

    /// The number of nonzeros in a column of A, averaged over one column from each rank.
    pub fn stencil_entries(&mut self, operators: &Operators<T>) -> Result<f64> {
        self.cached.clear();
        let columns = fill_unit(self.candidates.part_mut(0, 1));
        operators
            .pencil()
            .operator
            .apply(self.candidates.part(0, 1), self.residuals.part_mut(0, 1))?;
        let mut sums = [count_nonzeros(self.residuals.part(0, 1)) as f64, columns as f64];
        operators.context.sum(&mut sums)?;
        Ok(sums[0] / sums[1].max(1.0))
    }
}
