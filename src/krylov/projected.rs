//! The small problem of one shift: find y that makes r − (AZ + σMZ)y small, in coordinates.

use super::dense::{norm, times_vector};
use super::least_squares::GrowingQr;
use super::subspace::Subspace;
use crate::kernels::MatRef;
use crate::scalar::Scalar;

/// A column of AZ + σMZ counts as dependent if it is within this multiple of ε‖A + σM‖ of the span of the others.
const DEPENDENT: f64 = 16.0;
/// A solution is not trusted if its rounding error would exceed this fraction of the residual (for FOM) or of the
/// reduction in the residual (for GMRES).
const TRUSTED_ERROR: f64 = 1e-2;
/// A solution above this multiple of ‖r‖/‖A + σM‖ is large. Unless a large solution reduces the residual significantly,
/// it is damped to about this size.
const LARGE_SOLUTION: f64 = 1e5;
/// The relative reduction in the residual, compared with the damped solution, that justifies a large solution.
const SIGNIFICANT_REDUCTION: f64 = 1e-3;
/// A Galerkin residual above this multiple of the initial residual counts as a breakdown.
const GALERKIN_GROWTH: f64 = 1e8;
/// A Galerkin residual above this multiple of the minimal residual also counts as a breakdown if y is large. GMRES has
/// then stagnated.
const GALERKIN_PEAK: f64 = 1e3;

/// The data of one shifted system that a cycle needs.
#[derive(Clone, Copy, Default)]
pub struct ShiftedSystem<T> {
    /// The shift σ.
    pub shift: T,
    /// The residual norm to reach.
    pub tolerance: f64,
    /// Systems with the same source started from multiples of one residual.
    pub source: usize,
}

/// A correction from the search space.
pub struct Solution<T> {
    /// The correction is Zy.
    pub y: Vec<T>,
    /// The residual after the correction.
    pub residual: Vec<T>,
}

/// One system's projected problem, kept up to date as the search space grows.
pub struct ProjectedSystem<T> {
    /// The system that is projected.
    pub system: ShiftedSystem<T>,
    qr: GrowingQr<T>,
    initial: Vec<T>,
    /// Qᴴ times the initial residual.
    rotated: Vec<T>,
}

impl<T: Scalar> ProjectedSystem<T> {
    /// Starts with an empty search space, for a system with this residual.
    pub fn new(system: ShiftedSystem<T>, residual: &[T]) -> Self {
        Self {
            system,
            qr: GrowingQr::new(),
            initial: residual.to_vec(),
            rotated: residual.to_vec(),
        }
    }

    fn image_column(&self, search: &Subspace<T>, index: usize) -> Vec<T> {
        let pairs = search.image().col(index).iter().zip(search.mass_image().col(index));
        pairs.map(|(&image, &mass)| image + self.system.shift * mass).collect()
    }

    /// Updates the factorisation with the directions that have been added to the search space.
    pub fn update(&mut self, search: &Subspace<T>) {
        let done = self.qr.rank();
        let floor = DEPENDENT * T::EPSILON * search.scale(self.system.shift);
        for index in self.qr.columns()..search.dim() {
            self.qr.push(self.image_column(search, index), floor);
        }
        self.initial.resize(search.rows(), T::ZERO);
        self.rotated.resize(search.rows(), T::ZERO);
        self.qr.apply_q_adjoint(done, &mut self.rotated);
    }

    /// The norm of the minimal residual.
    pub fn minimal_residual_norm(&self) -> f64 {
        norm(&self.rotated[self.qr.rank()..])
    }

    /// Whether the minimal residual meets the tolerance.
    pub fn has_converged(&self) -> bool {
        self.minimal_residual_norm() <= self.system.tolerance
    }

    /// The minimal residual.
    pub fn minimal_residual_vector(&self) -> Vec<T> {
        self.qr.residual(&self.rotated)
    }

    /// The mean of the logarithms of the singular values of (A + σM)Z. It is smallest for the shift that lies deepest
    /// in the spectrum, regardless of the right-hand side.
    pub fn log_volume(&self) -> f64 {
        self.qr.diagonal().map(libm::log).sum::<f64>() / self.qr.rank().max(1) as f64
    }

    /// An estimate of the smallest singular value of (A + σM)Z, relative to the norm of the pencil.
    pub fn least_singular_value(&self, search: &Subspace<T>) -> f64 {
        self.qr.least_singular_value().map_or(0.0, |least| least / search.scale(self.system.shift))
    }

    /// The contribution of the directions from `first` on to the minimal-residual solution.
    pub fn last_step(&self, first: usize) -> Vec<T> {
        let mut rotated = self.rotated.clone();
        rotated[..first.min(self.qr.rank())].fill(T::ZERO);
        self.qr.solve(&rotated)
    }

    /// Whether a Galerkin solution y with this residual norm is more than a large step along a null vector.
    fn is_trusted(&self, search: &Subspace<T>, y: &[T], residual_norm: f64) -> bool {
        let (size, least) =
            (norm(y) * search.scale(self.system.shift), self.minimal_residual_norm());
        if size > LARGE_SOLUTION * least && residual_norm > GALERKIN_PEAK * least {
            return false;
        }
        // The initial residual is a poor reference, since it may be at a peak of FOM's convergence curve. The damped
        // residual is always reliable.
        let resolves =
            |residual: f64| size * search.precision.epsilon() <= TRUSTED_ERROR * residual;
        size <= LARGE_SOLUTION * norm(&self.initial)
            || resolves(least)
            || resolves(norm(&self.damped(search).residual))
    }

    /// GMRES: r ⊥ (A + σM)Z.
    ///
    /// If Z contains a null vector, a huge y can fit rounding error and give a residual slightly below the true
    /// minimum. So a large y is accepted only if it reduces the residual significantly.
    pub fn minimal_residual(&self, search: &Subspace<T>) -> Solution<T> {
        let least =
            Solution { y: self.qr.solve(&self.rotated), residual: self.minimal_residual_vector() };
        let size = norm(&least.y) * search.scale(self.system.shift);
        if size <= LARGE_SOLUTION * norm(&self.initial) {
            return least;
        }
        let damped = self.damped(search);
        let reduction = norm(&damped.residual) - self.minimal_residual_norm();
        let is_significant = size * search.precision.epsilon() <= TRUSTED_ERROR * reduction
            && reduction >= SIGNIFICANT_REDUCTION * self.minimal_residual_norm();
        if is_significant { least } else { damped }
    }

    /// Minimises ‖r‖² + λ²‖y‖², for a system so nearly singular that rounding errors would dominate y.
    fn damped(&self, search: &Subspace<T>) -> Solution<T> {
        let (rows, dim) = (search.rows(), search.dim());
        let damping = search.scale(self.system.shift) / LARGE_SOLUTION;
        let stacked = |mut top: Vec<T>| {
            top.resize(rows + dim, T::ZERO);
            top
        };
        let mut qr = GrowingQr::new();
        for index in 0..dim {
            let mut column = stacked(self.image_column(search, index));
            column[rows + index] = T::from_real(damping);
            qr.push(column, 0.0);
        }
        let mut rotated = stacked(self.initial.clone());
        qr.apply_q_adjoint(0, &mut rotated);
        Solution { y: qr.solve(&rotated), residual: qr.residual(&rotated)[..rows].to_vec() }
    }

    /// FOM: r ⊥ Z. Returns `None` if Zᴴ(A + σM)Z is numerically singular.
    ///
    /// The residual is computed as Fu, where F is an orthonormal basis of the complement of Z in the basis. This reuses
    /// the QR factors of GMRES, and the residuals of all shifts lie exactly in one space.
    pub fn galerkin(&self, search: &Subspace<T>, complement: MatRef<T>) -> Option<Solution<T>> {
        let rank = self.qr.rank();
        // Fu differs from the initial residual by a vector in the range of (A + σM)Z. After multiplication by Qᴴ, the
        // two therefore agree in the rows from `rank` on.
        let mut tails = GrowingQr::new();
        for index in 0..complement.ncols() {
            let mut rotated = complement.col(index).to_vec();
            self.qr.apply_q_adjoint(0, &mut rotated);
            tails.push(rotated.split_off(rank), DEPENDENT * T::EPSILON);
        }
        if rank < search.dim() || tails.rank() < complement.ncols() {
            return None;
        }
        let u = tails.solve_for(self.rotated[rank..].to_vec());
        let residual = times_vector(complement, &u);
        let y =
            self.qr.solve_for(self.initial.iter().zip(&residual).map(|(&r, &f)| r - f).collect());
        let is_reliable = norm(&u) <= GALERKIN_GROWTH * norm(&self.initial)
            && self.is_trusted(search, &y, norm(&u));
        is_reliable.then_some(Solution { y, residual })
    }
}
