//! Operations on the individual columns of a block.

use super::context::Context;
use super::lanes::Lanes;
use super::mat::{MatMut, MatRef};
use super::probes::noise;
use super::shared_rows::SharedRows;
use super::simd::{Isa, Kernel};
use super::view::{Columns, ColumnsMut, with_entries};
use crate::error::Result;
use crate::scalar::{Field, Precision, Scalar};
use bytemuck::{cast_slice, cast_slice_mut};

/// The cost of streaming one double from memory, in multiply-adds. It is used to decide how many threads to use.
const WORK_PER_VALUE: usize = 8;

/// yⱼ ← a·xⱼ + b·yⱼ, with (a, b) = `factors(j)`. A column whose factor is zero is not read.
pub fn scale_add<T: Scalar>(
    context: &Context,
    x: Columns<T>,
    y: ColumnsMut<T>,
    factors: &(dyn Fn(usize) -> (T, T) + Sync),
) {
    match (x.precision(), y.precision()) {
        (Precision::Single, Precision::Single) => {
            scale_add_in::<T::Single, _, _, _>(context, x.singles(), y.singles(), factors)
        }
        (Precision::Single, _) => {
            scale_add_in::<T, _, _, _>(context, x.singles(), y.doubles(), factors)
        }
        (_, Precision::Single) => {
            scale_add_in::<T, _, _, _>(context, x.doubles(), y.singles(), factors)
        }
        _ => scale_add_in::<T, _, _, _>(context, x.doubles(), y.doubles(), factors),
    }
}

/// Implements [`scale_add`] with arithmetic in type `W`.
fn scale_add_in<W: Scalar, T: Scalar, X: Scalar, Y: Scalar>(
    context: &Context,
    x: MatRef<X>,
    y: MatMut<Y>,
    factors: &(dyn Fn(usize) -> (T, T) + Sync),
) {
    assert_eq!(x.shape(), (y.nrows(), y.ncols()));
    let (y, isa) = (SharedRows::new(y), context.isa);
    context.map_rows(x.nrows(), x.ncols() * T::PARTS * WORK_PER_VALUE, &|rows| {
        // SAFETY: the ranges of `map_rows` are disjoint.
        let mut y = unsafe { y.take(rows.clone()) };
        for index in 0..x.ncols() {
            let (x, y) = (&x.col(index)[rows.clone()], y.col_mut(index));
            let (a, b) = factors(index);
            isa.run_in::<W, _>(ScaleAdd::<W, X, Y> { factors: (a.cast(), b.cast()), x, y });
        }
    });
}

struct ScaleAdd<'a, W, X, Y> {
    factors: (W, W),
    x: &'a [X],
    y: &'a mut [Y],
}

impl<W: Scalar, X: Scalar, Y: Scalar> Kernel for ScaleAdd<'_, W, X, Y> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) {
        let Self { factors: (a, b), x, y } = self;
        let pairs = y.iter_mut().zip(x.iter().map(|x| x.cast::<W>()));
        match (a == W::ZERO, b == W::ZERO) {
            (true, true) => y.fill(Y::ZERO),
            (true, false) => y.iter_mut().for_each(|y| *y = (y.cast::<W>() * b).cast()),
            (false, true) => pairs.for_each(|(y, x)| *y = (a * x).cast()),
            (false, false) => pairs.for_each(|(y, x)| *y = (a * x + b * y.cast::<W>()).cast()),
        }
    }
}

/// xⱼ ← `factor(j)`·xⱼ.
pub fn scale<T: Scalar>(mut x: ColumnsMut<T>, factor: &dyn Fn(usize) -> f64) {
    for (index, factor) in
        (0..x.count()).map(|index| (index, factor(index))).filter(|pair| pair.1 != 1.0)
    {
        with_entries!(x.view_mut(), |x| x
            .into_col(index)
            .iter_mut()
            .for_each(|x| *x = x.times(factor)));
    }
}

/// Rounds each entry to the nearest single-precision value. The entries are still stored as doubles.
pub fn round_to_single<T: Scalar>(mut x: ColumnsMut<T>) {
    for index in 0..x.count() {
        x.column(index).iter_mut().for_each(|x| *x = x.cast::<T::Single>().cast());
    }
}

/// A column as real numbers.
fn parts<S: Scalar>(x: MatRef<'_, S>, index: usize) -> &[S::Part] {
    cast_slice(x.col(index))
}

/// The 2-norm of each column over all ranks, without overflow or underflow. A norm is not finite if an entry is not.
pub fn norms<T: Scalar>(context: &Context, x: Columns<T>) -> Result<Vec<f64>> {
    let isa = context.isa;
    let chunks = context.map_rows(x.rows(), x.count() * T::PARTS * WORK_PER_VALUE, &|rows| {
        let chunk =
            |index| with_entries!(x.panel(rows.clone()), |x| isa.run(Squares(parts(x, index))));
        (0..x.count()).flat_map(chunk).collect::<Vec<f64>>()
    });
    let mut sums: Vec<f64> =
        (0..3 * x.count()).map(|at| chunks.iter().map(|chunk| chunk[at]).sum()).collect();
    context.sum(&mut sums)?;
    let norm = |sums: &[f64]| {
        (sums[0].sqrt() / RESCALE).hypot(sums[1].sqrt()).hypot(sums[2].sqrt() * RESCALE)
    };
    Ok(sums.chunks_exact(3).map(norm).collect())
}

/// 2⁶⁰⁰. Scaling by this factor or its inverse brings the square of any tiny or huge double into range.
const RESCALE: f64 = f64::from_bits((1023 + 600) << 52);

/// Computes a sum of squares in one of three accumulators (tiny, ordinary, huge), so that the ranks can add their sums
/// without first agreeing on a scale.
struct Squares<'a, P>(&'a [P]);

impl<P: Scalar> Squares<'_, P> {
    #[inline(always)]
    fn scaled_by(&self, scale: f64) -> f64 {
        let (groups, rest) = self.0.as_chunks::<32>();
        let mut sums = [0.0; 32];
        for group in groups {
            sums.iter_mut().zip(group).for_each(|(sum, x)| *sum += (x.re() * scale).powi(2));
        }
        sums.iter().sum::<f64>() + rest.iter().map(|x| (x.re() * scale).powi(2)).sum::<f64>()
    }
}

impl<P: Scalar> Kernel for Squares<'_, P> {
    type Output = [f64; 3];

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> [f64; 3] {
        match self.scaled_by(1.0) {
            sum if sum < 1e-250 => [self.scaled_by(RESCALE), 0.0, 0.0],
            sum if sum > 1e250 => [0.0, 0.0, self.scaled_by(1.0 / RESCALE)],
            sum => [0.0, sum, 0.0],
        }
    }
}

/// The row and column of the first entry on this rank that is NaN or infinite.
pub fn first_non_finite<T: Scalar>(x: Columns<T>) -> Option<(usize, usize)> {
    fn row<S: Scalar>(x: MatRef<S>, index: usize) -> Option<usize> {
        let clean = Isa::chosen().run(AllFinite(parts(x, index)));
        if clean { None } else { x.col(index).iter().position(|x| !x.finite()) }
    }
    (0..x.count()).find_map(|index| Some((with_entries!(x, |x| row(x, index))?, index)))
}

struct AllFinite<'a, P>(&'a [P]);

impl<P: Scalar> Kernel for AllFinite<'_, P> {
    type Output = bool;

    /// x·0 is zero unless x is NaN or infinite. Without an early exit the loop can be vectorised.
    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> bool {
        let ((groups, rest), mut sums) = (self.0.as_chunks::<32>(), [P::ZERO; 32]);
        for group in groups {
            sums.iter_mut().zip(group).for_each(|(sum, &x)| *sum += x * P::ZERO);
        }
        sums.iter().chain(rest).all(|x| x.finite())
    }
}

/// Returns the inner product of each scaled column with one pseudo-random combination of all the scaled columns. If the
/// scales normalise the columns, then columns that are multiples of one another get values of equal modulus, however
/// the rows are divided among the ranks.
pub fn sketches<T: Scalar>(context: &Context, x: Columns<T>, scales: &[f64]) -> Result<Vec<T>> {
    let mut values = with_entries!(x, |x| local_sketches(x, scales));
    context.sum(cast_slice_mut(&mut values))?;
    Ok(values)
}

fn local_sketches<T: Scalar, S: Scalar>(x: MatRef<S>, scales: &[f64]) -> Vec<T> {
    const PANEL: usize = 256;
    let (mut values, weight) = (vec![T::ZERO; x.ncols()], 1.0 / (x.ncols() as f64).sqrt());
    for first in (0..x.nrows()).step_by(PANEL) {
        let (x, mut combination) =
            (x.subrows(first, PANEL.min(x.nrows() - first)), [T::ZERO; PANEL]);
        let units =
            |index: usize| x.col(index).iter().map(move |x| x.cast::<T>().times(scales[index]));
        for index in 0..x.ncols() {
            let weight = weight * noise(index);
            combination.iter_mut().zip(units(index)).for_each(|(sum, x)| *sum += x.times(weight));
        }
        for (index, value) in values.iter_mut().enumerate() {
            *value += combination
                .iter()
                .zip(units(index))
                .fold(T::ZERO, |sum, (m, x)| sum + m.conjugate() * x);
        }
    }
    values
}

/// ‖a·xᵢ − b·xⱼ‖ for each pair ((i, a), (j, b)), whose factors should make the columns unit vectors.
pub fn distances<T: Scalar>(
    context: &Context,
    x: Columns<T>,
    pairs: &[[(usize, T); 2]],
) -> Result<Vec<f64>> {
    let squared = |&[(i, a), (j, b)]: &[(usize, T); 2]| -> f64 {
        with_entries!(x, |x| x
            .col(i)
            .iter()
            .zip(x.col(j))
            .map(|(x, y)| (a * x.cast::<T>() - b * y.cast::<T>()).squared())
            .sum())
    };
    let mut values: Vec<f64> = pairs.iter().map(squared).collect();
    context.sum(&mut values)?;
    Ok(values.into_iter().map(f64::sqrt).collect())
}
