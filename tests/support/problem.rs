//! A family of shifted systems, and the checks of its solutions.

use super::*;
use faer::linalg::solvers::DenseSolveCore;
use ukrylov::gallery::workloads::{Family, Workload};

/// The library's default relative tolerance.
pub const RTOL: f64 = 1e-8;

/// The family (A + σᵢM)xᵢ = bᵢ, or (A + σᵢD + σᵢ²M)xᵢ = bᵢ. If `b` has one column, all shifts share it. Without shifts,
/// the problem is AX = B.
#[derive(Clone)]
pub struct Problem<T> {
    pub a: Sparse<T>,
    pub mass: Option<Sparse<T>>,
    pub damping: Option<Sparse<T>>,
    pub shifts: Vec<T>,
    pub b: Mat<T>,
}

impl<T: Number> Problem<T> {
    pub fn new(a: Sparse<T>, shifts: &[f64], b: Mat<T>) -> Self {
        let shifts = shifts.iter().map(|&shift| T::from_real(shift)).collect();
        Self { a, mass: None, damping: None, shifts, b }
    }

    /// One family of a workload.
    pub fn of(workload: &Workload, family: &Family) -> Self {
        let n = family.matrix.order();
        Self {
            a: Sparse::from_stored(&family.matrix),
            mass: workload.mass.as_ref().map(Sparse::from_stored),
            damping: None,
            shifts: family.shifts.iter().copied().map(T::from_complex).collect(),
            b: Mat::from_fn(n, family.nrhs, |i, j| T::from_complex(family.rhs[j * n + i])),
        }
    }

    /// A problem whose right-hand sides are random, one for each shift.
    pub fn unrelated(a: Sparse<T>, shifts: &[f64], seed: u64) -> Self {
        let b = Random::new(seed).block(a.n(), shifts.len());
        Self::new(a, shifts, b)
    }

    /// The same family in another scalar type.
    pub fn convert<U: Number>(&self) -> Problem<U> {
        Problem {
            a: self.a.convert(),
            mass: self.mass.as_ref().map(Sparse::convert),
            damping: self.damping.as_ref().map(Sparse::convert),
            shifts: self.shifts.iter().map(|shift| shift.cast()).collect(),
            b: convert(&self.b),
        }
    }

    /// The same family with new random right-hand sides.
    pub fn with_sources(&self, seed: u64) -> Self {
        let b = Random::new(seed).block(self.n(), self.b.ncols());
        Self { b, ..self.clone() }
    }

    /// The same systems, with one column of `b` per system.
    pub fn with_column_per_system(&self) -> Self {
        let b = Mat::from_fn(self.n(), self.systems(), |i, j| self.source(j)[i]);
        Self { b, ..self.clone() }
    }

    /// Pairs every column of `b` with every shift, in the library's order. The result has one column per system.
    pub fn all_pairs(&self) -> Self {
        let count = self.shifts.len().max(1);
        let b = Mat::from_fn(self.n(), count * self.b.ncols(), |i, j| self.b[(i, j / count)]);
        Self { b, shifts: self.shifts.repeat(self.b.ncols()), ..self.clone() }
    }

    /// The same shifts with one of the sources.
    pub fn with_source(&self, source: usize) -> Self {
        Self { b: self.b.subcols(source, 1).cloned(), ..self.clone() }
    }

    pub fn n(&self) -> usize {
        self.a.n()
    }

    pub fn systems(&self) -> usize {
        self.shifts.len().max(self.b.ncols())
    }

    pub fn shift(&self, system: usize) -> T {
        self.shifts.get(system).copied().unwrap_or(T::ZERO)
    }

    pub fn source(&self, system: usize) -> &[T] {
        self.b.col_as_slice(system % self.b.ncols())
    }

    /// The matrix of the system with this shift.
    pub fn pencil(&self, shift: T) -> Sparse<T> {
        let (a, factor) = match &self.damping {
            Some(damping) => (self.a.plus(shift, damping), shift * shift),
            None => (self.a.clone(), shift),
        };
        self.mass.as_ref().map_or_else(|| a.shifted(factor), |mass| a.plus(factor, mass))
    }

    /// The product of each system's matrix with its column of x.
    pub fn image(&self, x: &Mat<T>) -> Mat<T> {
        let (ax, dx) = (self.a.times(x), self.damping.as_ref().map(|damping| damping.times(x)));
        let mx = self.mass.as_ref().map_or_else(|| x.clone(), |mass| mass.times(x));
        let rest =
            |i, j| dx.as_ref().map_or(mx[(i, j)], |dx| dx[(i, j)] + self.shift(j) * mx[(i, j)]);
        Mat::from_fn(self.n(), x.ncols(), |i, j| ax[(i, j)] + self.shift(j) * rest(i, j))
    }

    /// ‖bᵢ − (A + σᵢM)xᵢ‖ for each system.
    pub fn residual_norms(&self, x: &Mat<T>) -> Vec<f64> {
        let mut r = self.image(x);
        (0..self.systems())
            .map(|j| {
                let r = r.col_as_slice_mut(j);
                r.iter_mut().zip(self.source(j)).for_each(|(r, &b)| *r -= b);
                norm(r)
            })
            .collect()
    }

    /// The residual norms divided by ‖bᵢ‖, taking 0/0 as 0.
    pub fn residuals(&self, x: &Mat<T>) -> Vec<f64> {
        let relative = |(j, r): (usize, f64)| {
            if r == 0.0 { r } else { r / norm(self.source(j)) }
        };
        self.residual_norms(x).into_iter().enumerate().map(relative).collect()
    }

    /// The inverse of one system's matrix, by dense LU.
    pub fn dense_inverse(&self, system: usize) -> Mat<Complex64> {
        self.pencil(self.shift(system)).dense().partial_piv_lu().inverse()
    }

    /// Asserts that the status is OK and every recomputed residual is within `rtol`.
    #[track_caller]
    pub fn assert_solved(&self, outcome: &Outcome<T>, rtol: f64) {
        outcome.reply.ok();
        let residuals = self.residuals(&outcome.x);
        assert!(
            residuals.iter().all(|&r| r <= rtol),
            "false OK: residuals {residuals:?} against {rtol:e}"
        );
    }

    /// Asserts that either the problem is solved, or the status reports non-convergence and X is finite.
    #[track_caller]
    pub fn assert_no_false_ok(&self, outcome: &Outcome<T>, rtol: f64) {
        if matches!(outcome.reply.status, UKRYLOV_NOT_CONVERGED | UKRYLOV_STAGNATED) {
            assert!(is_finite(&outcome.x), "X is not finite: {:?}", outcome.reply);
        } else {
            self.assert_solved(outcome, rtol);
        }
    }

    /// Solves with a solver on which the problem is already set, and asserts success.
    #[track_caller]
    pub fn solved_by(&self, solver: &mut Solver<T>) -> Outcome<T> {
        let outcome = solver.solve(&self.b);
        self.assert_solved(&outcome, RTOL);
        outcome
    }
}
