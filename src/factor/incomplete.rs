//! Incomplete factors, by Gaussian elimination on the diagonal in Crout's order. For k = 1, 2, …
//!
//! ```text
//! dₖ = aₖₖ − Σⱼ lₖⱼdⱼuⱼₖ,    dₖuₖᵢ = aₖᵢ − Σⱼ lₖⱼdⱼuⱼᵢ,    dₖlᵢₖ = aᵢₖ − Σⱼ lᵢⱼdⱼuⱼₖ.
//! ```
//!
//! Entries outside the pattern are dropped. One routine computes LU, LDLᴴ and LDLᵀ.

use super::assembly::{Equilibrated, PURPOSE};
use super::failure::Failure;
use super::ordering::NONE;
use crate::error::{Result, try_filled};
use crate::kernels::{Kernel, Lanes, Pattern, Symmetry, Team, TriangularFactors, run_small};
use crate::scalar::Scalar;
use crate::sparse::magnitude;
use std::sync::Arc;

/// A factor is unstable if it has a smaller pivot than this.
const MIN_PIVOT: f64 = 1e-7;
/// A factor is also unstable if it solves the test system with a larger error than this.
const MAX_TEST_ERROR: f64 = 1e4;
/// An unstable factorisation is repeated with a larger diagonal (Manteuffel, 1980). The first increase is this, and
/// each further one is four times the last.
const FIRST_INCREASE: f64 = 1e-3;

/// Computes the factors on this pattern, with D⁻¹ in place of D. The diagonal is increased until the factors are
/// stable, which happens at the latest when the matrix is diagonally dominant.
pub fn factorise<E: Scalar>(
    team: &Team,
    scaled: &Equilibrated<E>,
    pattern: Arc<Pattern>,
) -> std::result::Result<TriangularFactors<E>, Failure> {
    let increases = std::iter::successors(Some(FIRST_INCREASE), |increase| Some(4.0 * increase));
    for increase in std::iter::once(0.0)
        .chain(increases.take_while(|&increase| increase < 1e3 * pattern.order() as f64))
    {
        team.check()?;
        let mut triangles = scatter(scaled, pattern.clone())?;
        for pivot in &mut triangles.pivots {
            *pivot = match pivot.modulus() {
                // After equilibration, the other entries of the row are of size one.
                size if size < MIN_PIVOT => E::from_real(1.0 + increase),
                size => pivot.times(1.0 + increase / size),
            };
        }
        let positive = scaled.symmetry == Symmetry::Hermitian
            && triangles.pivots.iter().all(|pivot| pivot.re() > 0.0);
        let is_acceptable =
            |pivot: E| (if positive { pivot.re() } else { magnitude(pivot) }) >= MIN_PIVOT;
        if eliminate(&mut triangles, &is_acceptable)? {
            triangles.pivots.iter_mut().for_each(|pivot| *pivot = E::ONE.divided_by(*pivot));
            let solve = |x: &mut [E]| {
                triangles.solve(team.isa, x, 1);
                Ok(())
            };
            if scaled.test_error(None, solve)? <= MAX_TEST_ERROR {
                return Ok(triangles);
            }
        }
    }
    Err(Failure::Singular)
}

/// Copies the matrix into the pattern, and drops the entries outside it.
fn scatter<E: Scalar>(
    scaled: &Equilibrated<E>,
    pattern: Arc<Pattern>,
) -> Result<TriangularFactors<E>> {
    let (entries, symmetry) = (pattern.indices().len(), scaled.symmetry);
    let zeros = |count| try_filled(E::ZERO, count, PURPOSE);
    let (mut upper, mut pivots) = (zeros(entries)?, zeros(pattern.order())?);
    let mut lower = zeros(if symmetry == Symmetry::General { entries } else { 0 })?;
    for (i, row) in scaled.matrix.outer_iterator().enumerate() {
        for (j, &value) in row.iter() {
            let triangle = if i < j { &mut upper } else { &mut lower };
            if i == j {
                pivots[i] = value;
            } else if !triangle.is_empty()
                && let Ok(at) = pattern.line(i.min(j)).binary_search(&(i.max(j) as u32))
            {
                triangle[pattern.range_of(i.min(j)).start + at] = value;
            }
        }
    }
    Ok(TriangularFactors { pattern, symmetry, upper, lower, pivots })
}

/// Replaces the matrix by its factors, and returns whether every pivot was `acceptable`.
fn eliminate<E: Scalar>(
    triangles: &mut TriangularFactors<E>,
    acceptable: &dyn Fn(E) -> bool,
) -> Result<bool> {
    let (pattern, order) = (&triangles.pattern, triangles.pattern.order());
    let mut continued = try_filled(false, order, PURPOSE)?;
    for k in 1..order {
        continued[k - 1] =
            pattern.line(k - 1).split_first() == Some((&(k as u32), pattern.line(k)));
    }
    let (zeros, none) =
        (|| try_filled(E::ZERO, order, PURPOSE), || try_filled(NONE, order, PURPOSE));
    let (lines, sums) = ([zeros()?, zeros()?], zeros()?);
    let (heads, next, remaining) = (none()?, none()?, none()?);
    Ok(run_small(Crout { triangles, acceptable, continued, lines, sums, heads, next, remaining }))
}

struct Crout<'a, E> {
    triangles: &'a mut TriangularFactors<E>,
    acceptable: &'a dyn Fn(E) -> bool,
    /// Whether line k + 1 continues the pattern of line k, where line k is row k of U and column k of L. A run of such
    /// lines is a supernode.
    continued: Vec<bool>,
    /// Row k of U and column k of L, scattered into dense vectors.
    lines: [Vec<E>; 2],
    sums: Vec<E>,
    /// Linked lists of the supernodes, grouped by the next line that each one updates. `heads` has the first supernode
    /// of each list, and `next` has the links.
    heads: Vec<u32>,
    next: Vec<u32>,
    /// The number of entries in each line of a supernode, counted from the next line that the supernode updates.
    remaining: Vec<u32>,
}

impl<E: Scalar> Kernel for Crout<'_, E> {
    type Output = bool;

    #[inline(always)]
    fn run<L: Lanes>(self, _: L) -> bool {
        let Self {
            triangles,
            acceptable,
            continued,
            mut lines,
            mut sums,
            mut heads,
            mut next,
            mut remaining,
        } = self;
        let TriangularFactors { pattern, symmetry, upper, lower, pivots } = triangles;
        let (sides, conjugate) =
            (1 + usize::from(*symmetry == Symmetry::General), *symmetry == Symmetry::Hermitian);
        for k in 0..pattern.order() {
            for (line, entries) in lines.iter_mut().zip([&*upper, &*lower]).take(sides) {
                pattern
                    .line(k)
                    .iter()
                    .zip(&entries[pattern.range_of(k)])
                    .for_each(|(&at, &entry)| line[at as usize] = entry);
            }
            let mut link = heads[k];
            while link != NONE {
                let (first, following) = (link as usize, next[link as usize]);
                let last =
                    first + continued[first..k - 1].iter().take_while(|&&goes_on| goes_on).count();
                let count = remaining[first] as usize - 1;
                let tail = |j: usize| pattern.range_of(j).end - count..pattern.range_of(j).end;
                let indices = &pattern.indices()[tail(first)];
                for (side, (line, entries)) in
                    lines.iter_mut().zip([&*upper, &*lower]).take(sides).enumerate()
                {
                    let across = if sides == 2 && side == 0 { &*lower } else { &*upper };
                    let factor = |j: usize| {
                        let entry = across[tail(j).start - 1];
                        pivots[j] * if conjugate { entry.conjugate() } else { entry }
                    };
                    let mut pivot = pivots[k];
                    for j in first..if side == 0 { last + 1 } else { first } {
                        pivot -= factor(j) * entries[tail(j).start - 1];
                    }
                    subtract(
                        first..last + 1,
                        |j| (factor(j), &entries[tail(j)]),
                        indices,
                        &mut sums,
                        line,
                    );
                    pivots[k] = pivot;
                }
                if let Some(&line) = indices.first() {
                    (remaining[first], next[first]) =
                        (count as u32, std::mem::replace(&mut heads[line as usize], link));
                }
                link = following;
            }
            if conjugate {
                pivots[k] = E::from_real(pivots[k].re());
            }
            if !acceptable(pivots[k]) {
                return false;
            }
            let inverse = E::ONE.divided_by(pivots[k]);
            for (line, entries) in lines.iter().zip([&mut *upper, &mut *lower]).take(sides) {
                pattern
                    .line(k)
                    .iter()
                    .zip(&mut entries[pattern.range_of(k)])
                    .for_each(|(&at, entry)| *entry = line[at as usize] * inverse);
            }
            if let Some(&line) = pattern.line(k).first().filter(|_| k == 0 || !continued[k - 1]) {
                (remaining[k], next[k]) = (
                    pattern.line(k).len() as u32,
                    std::mem::replace(&mut heads[line as usize], k as u32),
                );
            }
        }
        true
    }
}

/// Subtracts multiples of lines that share their indices. They are added up four at a time in
/// contiguous memory, so that only their sum is scattered.
#[inline(always)]
fn subtract<'a, E: Scalar>(
    mut lines: std::ops::Range<usize>,
    term: impl Fn(usize) -> (E, &'a [E]),
    indices: &[u32],
    sums: &mut [E],
    target: &mut [E],
) {
    let (last, entries) = term(lines.next_back().expect("a supernode has a line"));
    if lines.is_empty() {
        return indices
            .iter()
            .zip(entries)
            .for_each(|(&at, &entry)| target[at as usize] -= last * entry);
    }
    let sums = &mut sums[..indices.len()];
    sums.iter_mut().zip(entries).for_each(|(sum, &entry)| *sum = last * entry);
    while lines.len() >= 4 {
        let ((a, w), (b, x), (c, y), (d, z)) = (
            term(lines.start),
            term(lines.start + 1),
            term(lines.start + 2),
            term(lines.start + 3),
        );
        for (sum, ((&w, &x), (&y, &z))) in sums.iter_mut().zip(w.iter().zip(x).zip(y.iter().zip(z)))
        {
            *sum += (a * w + b * x) + (c * y + d * z);
        }
        lines.start += 4;
    }
    for line in lines {
        let (factor, entries) = term(line);
        sums.iter_mut().zip(entries).for_each(|(sum, &entry)| *sum += factor * entry);
    }
    for (&at, &sum) in indices.iter().zip(&*sums) {
        target[at as usize] -= sum;
    }
}
