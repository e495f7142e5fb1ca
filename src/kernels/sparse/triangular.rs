//! Sparse triangular factors, and solves with them that read each entry once for a whole block.

use crate::kernels::lanes::Lanes;
use crate::kernels::simd::{Isa, Kernel};
use crate::scalar::Scalar;
use std::ops::Range;
use std::sync::Arc;

/// The pattern of a square sparse matrix. Each line (a row or a column) has ascending indices below the order.
#[derive(Debug)]
pub struct Pattern {
    starts: Vec<usize>,
    indices: Vec<u32>,
}

impl Pattern {
    /// Line k has `indices[starts[k]..starts[k + 1]]`.
    pub fn new(starts: Vec<usize>, indices: Vec<u32>) -> Self {
        assert!(starts.is_sorted() && starts.last() == Some(&indices.len()));
        assert!(indices.iter().all(|&index| (index as usize) < starts.len() - 1));
        Self { starts, indices }
    }

    /// The number of lines.
    pub fn order(&self) -> usize {
        self.starts.len() - 1
    }

    /// The range of a line in the array of all indices.
    #[inline(always)]
    pub fn range_of(&self, line: usize) -> Range<usize> {
        self.starts[line]..self.starts[line + 1]
    }

    /// The indices of a line.
    #[inline(always)]
    pub fn line(&self, line: usize) -> &[u32] {
        &self.indices[self.range_of(line)]
    }

    /// The indices of all lines.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }
}

/// How the entries below the diagonal follow from those above.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    /// Each is the conjugate of its transposed entry.
    Hermitian,
    /// Each equals its transposed entry.
    Symmetric,
    /// They are independent, and are stored separately.
    General,
}

impl Symmetry {
    /// The triangles that are stored: 0 for L, and 1 for U.
    pub fn sides(self) -> Range<usize> {
        0..1 + usize::from(self == Self::General)
    }

    /// Returns aⱼᵢ, given aᵢⱼ of a symmetric or Hermitian matrix.
    #[inline(always)]
    pub fn mirror<E: Scalar>(self, entry: E) -> E {
        if self == Self::Hermitian { entry.conjugate() } else { entry }
    }
}

/// (I + L)D(I + U), where row k of U and column k of L both have the pattern's line k.
pub struct TriangularFactors<E> {
    /// The pattern of the strict upper triangle.
    pub pattern: Arc<Pattern>,
    /// How L follows from U.
    pub symmetry: Symmetry,
    /// U, row after row.
    pub upper: Vec<E>,
    /// L, column after column, unless it follows from U.
    pub lower: Vec<E>,
    /// D.
    pub pivots: Vec<E>,
}

impl<E: Scalar> TriangularFactors<E> {
    /// The bytes that the factors take.
    pub fn bytes(&self) -> usize {
        let values = self.upper.len() + self.lower.len() + self.pivots.len();
        values * size_of::<E>()
            + size_of_val(self.pattern.indices())
            + size_of_val(&self.pattern.starts[..])
    }

    /// The same factors in single precision.
    pub fn rounded(self) -> crate::error::Result<TriangularFactors<E::Single>> {
        let round = |values: Vec<E>| {
            let mut rounded = crate::error::try_with_capacity(values.len(), "a factor")?;
            rounded.extend(values.iter().map(|value| value.cast::<E::Single>()));
            Ok::<_, crate::error::Error>(rounded)
        };
        let Self { pattern, symmetry, upper, lower, pivots } = self;
        Ok(TriangularFactors {
            pattern,
            symmetry,
            upper: round(upper)?,
            lower: round(lower)?,
            pivots: round(pivots)?,
        })
    }

    /// Solves in place for a block that is packed row by row, once D has been replaced by D⁻¹.
    pub fn solve(&self, isa: Isa, packed: &mut [E], width: usize) {
        match width {
            1 => isa.run_in::<E, _>(Substitution::<E, 1>(self, packed.as_chunks_mut().0)),
            2 => isa.run_in::<E, _>(Substitution::<E, 2>(self, packed.as_chunks_mut().0)),
            4 => isa.run_in::<E, _>(Substitution::<E, 4>(self, packed.as_chunks_mut().0)),
            8 if !E::COMPLEX => {
                isa.run_in::<E, _>(Substitution::<E, 8>(self, packed.as_chunks_mut().0))
            }
            _ => unreachable!("`with_packed` gives no other width"),
        }
    }
}

struct Substitution<'a, E, const WIDTH: usize>(&'a TriangularFactors<E>, &'a mut [[E; WIDTH]]);

impl<E: Scalar, const WIDTH: usize> Kernel for Substitution<'_, E, WIDTH> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) {
        let Self(TriangularFactors { pattern, symmetry, upper, lower, pivots }, x) = self;
        assert_eq!(x.len(), pattern.order());
        let lower = if *symmetry == Symmetry::General { lower } else { upper };
        let conjugate = E::COMPLEX && *symmetry == Symmetry::Hermitian;
        for k in 0..x.len() {
            let known = x[k];
            for (&row, &entry) in pattern.line(k).iter().zip(&lower[pattern.range_of(k)]) {
                // SAFETY: a pattern's indices are below its order.
                let row = unsafe { x.get_unchecked_mut(row as usize) };
                *row =
                    minus_multiple(*row, if conjugate { entry.conjugate() } else { entry }, &known);
            }
        }
        for k in (0..x.len()).rev() {
            let (columns, entries) = (pattern.line(k), &upper[pattern.range_of(k)]);
            // SAFETY: as above.
            let row = |at: usize| unsafe { x.get_unchecked(columns[at] as usize) };
            // Two independent sums hide the latency of the additions. The most recently solved row is used last.
            let (mut first, mut second) = (x[k].map(|x| x * pivots[k]), [E::ZERO; WIDTH]);
            let mut at = columns.len().min(entries.len());
            while at >= 2 {
                at -= 2;
                (second, first) = (
                    minus_multiple(second, entries[at + 1], row(at + 1)),
                    minus_multiple(first, entries[at], row(at)),
                );
            }
            let sum = std::array::from_fn(|lane| first[lane] + second[lane]);
            x[k] = if at == 1 { minus_multiple(sum, entries[0], row(0)) } else { sum };
        }
    }
}

#[inline(always)]
fn minus_multiple<E: Scalar, const WIDTH: usize>(
    sum: [E; WIDTH],
    factor: E,
    row: &[E; WIDTH],
) -> [E; WIDTH] {
    std::array::from_fn(|lane| sum[lane] - factor * row[lane])
}
