//! The small problem of one shift: find y that makes r − (AZ + σMZ)y small, in coordinates.

use super::dense::{norm, times_vector};
use super::least_squares::GrowingQr;
use super::subspace::Subspace;
use crate::kernels::column;
use crate::scalar::Scalar;
use faer::MatRef;

/// A column of AZ + σMZ this close to the others, relative to the pencil, is rounding error.
const DEPENDENT: f64 = 16.0;
/// A solution is not trusted if its rounding error would pass this share of what it achieves.
const TRUSTED_ERROR: f64 = 1e-2;
/// A solution over this many times ‖r‖/‖A + σM‖ must earn its size, or it is damped to about that.
const LARGE: f64 = 1e5;
/// It earns it by leaving a residual that is smaller by this share.
const WORTHWHILE: f64 = 1e-3;
/// A Galerkin residual this many times the one that it started from counts as a breakdown.
const GALERKIN_GROWTH: f64 = 1e8;
/// So does one this many times the least residual, if it takes a large y: GMRES has come to a halt.
const GALERKIN_PEAK: f64 = 1e3;

/// One shifted system as a cycle sees it.
#[derive(Clone, Copy, Default)]
pub struct ShiftedSystem<T> {
    /// σ.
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
    /// The residual that it leaves.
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
    /// For a system with this residual, over an empty search space.
    pub fn new(system: ShiftedSystem<T>, residual: &[T]) -> Self {
        Self {
            system,
            qr: GrowingQr::new(),
            initial: residual.to_vec(),
            rotated: residual.to_vec(),
        }
    }

    fn image_column(&self, search: &Subspace<T>, index: usize) -> Vec<T> {
        let pairs = column(search.image(), index).iter().zip(column(search.mass_image(), index));
        pairs.map(|(&image, &mass)| image + self.system.shift * mass).collect()
    }

    /// Takes in the directions that the search space has gained.
    pub fn follow(&mut self, search: &Subspace<T>) {
        let done = self.qr.rank();
        let floor = DEPENDENT * T::EPSILON * search.scale(self.system.shift);
        for index in self.qr.columns()..search.dim() {
            self.qr.push(self.image_column(search, index), floor);
        }
        self.initial.resize(search.rows(), T::ZERO);
        self.rotated.resize(search.rows(), T::ZERO);
        self.qr.rotate(done, &mut self.rotated);
    }

    /// The norm of the least residual.
    pub fn least_norm(&self) -> f64 {
        norm(&self.rotated[self.qr.rank()..])
    }

    /// Whether that meets the tolerance.
    pub fn has_converged(&self) -> bool {
        self.least_norm() <= self.system.tolerance
    }

    /// The least residual.
    pub fn least_residual(&self) -> Vec<T> {
        self.qr.residual(&self.rotated)
    }

    /// The mean of the logarithms of the singular values of (A + σM)Z. It is least for the shift
    /// that lies deepest in the spectrum, whatever the right-hand side.
    pub fn log_volume(&self) -> f64 {
        self.qr.diagonal().map(libm::log).sum::<f64>() / self.qr.rank().max(1) as f64
    }

    /// About the least ‖(A + σM)z‖ over unit z in the search space, relative to the pencil's size.
    pub fn least_gain(&self, search: &Subspace<T>) -> f64 {
        let least = self.qr.diagonal().fold(f64::INFINITY, f64::min);
        if self.qr.rank() < self.qr.columns() {
            0.0
        } else {
            least / search.scale(self.system.shift)
        }
    }

    /// What the directions from `first` on add to the minimal-residual solution.
    pub fn last_step(&self, first: usize) -> Vec<T> {
        let mut rotated = self.rotated.clone();
        rotated[..first.min(self.qr.rank())].fill(T::ZERO);
        self.qr.solve(&rotated)
    }

    /// Whether a Galerkin y that leaves this residual norm is more than a step along a null vector.
    fn is_trusted(&self, search: &Subspace<T>, y: &[T], left: f64) -> bool {
        let (size, least) = (norm(y) * search.scale(self.system.shift), self.least_norm());
        if size > LARGE * least && left > GALERKIN_PEAK * least {
            return false;
        }
        // The initial residual is no yardstick, since it may be a peak. The damped one is never false.
        let resolves =
            |residual: f64| size * search.precision.epsilon() <= TRUSTED_ERROR * residual;
        size <= LARGE * norm(&self.initial)
            || resolves(least)
            || resolves(norm(&self.damped(search).residual))
    }

    /// GMRES: r ⊥ (A + σM)Z.
    ///
    /// Once Z holds a null vector, the least residual is a little lower than the true one can be, by
    /// way of a huge y that fits rounding error. So a large y is taken only for a real gain.
    pub fn minimal_residual(&self, search: &Subspace<T>) -> Solution<T> {
        let least = Solution { y: self.qr.solve(&self.rotated), residual: self.least_residual() };
        let size = norm(&least.y) * search.scale(self.system.shift);
        if size <= LARGE * norm(&self.initial) {
            return least;
        }
        let damped = self.damped(search);
        let gain = norm(&damped.residual) - self.least_norm();
        let real = size * search.precision.epsilon() <= TRUSTED_ERROR * gain
            && gain >= WORTHWHILE * self.least_norm();
        if real { least } else { damped }
    }

    /// Minimises ‖r‖² + λ²‖y‖², for a system so near singular that y would drown in rounding.
    fn damped(&self, search: &Subspace<T>) -> Solution<T> {
        let (rows, dim) = (search.rows(), search.dim());
        let damping = search.scale(self.system.shift) / LARGE;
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
        qr.rotate(0, &mut rotated);
        Solution { y: qr.solve(&rotated), residual: qr.residual(&rotated)[..rows].to_vec() }
    }

    /// FOM: r ⊥ Z, or nothing where Zᴴ(A + σM)Z is singular.
    ///
    /// The residual is sought as Fu, with F the orthonormal complement of Z in the basis. So the
    /// QR factors serve here too, and the residuals of all shifts lie exactly in one space.
    pub fn galerkin(&self, search: &Subspace<T>, complement: MatRef<T>) -> Option<Solution<T>> {
        let rank = self.qr.rank();
        // Fu differs from the initial residual by a vector in the range: their tails agree.
        let mut tails = GrowingQr::new();
        for index in 0..complement.ncols() {
            let mut rotated = column(complement, index).to_vec();
            self.qr.rotate(0, &mut rotated);
            tails.push(rotated.split_off(rank), DEPENDENT * T::EPSILON);
        }
        if rank < search.dim() || tails.rank() < complement.ncols() {
            return None;
        }
        let u = tails.solve_for(self.rotated[rank..].to_vec());
        let residual = times_vector(complement, &u);
        let y =
            self.qr.solve_for(self.initial.iter().zip(&residual).map(|(&r, &f)| r - f).collect());
        let sound = norm(&u) <= GALERKIN_GROWTH * norm(&self.initial)
            && self.is_trusted(search, &y, norm(&u));
        sound.then_some(Solution { y, residual })
    }
}
