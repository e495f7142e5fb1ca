//! What a method forms in place of a correction for each system.

use super::iterate::Iterate;
use crate::scalar::Scalar;
use faer::Mat;

/// A few combinations of the corrections. The method writes the sums first, and then the samples.
pub struct Mixture<T> {
    /// A row for each system, and a column for each sum.
    pub weights: Mat<T>,
    /// The systems whose corrections are formed all the same, so that they can be checked.
    pub samples: Vec<usize>,
    /// Whether the round is under shift-invert.
    pub is_inverted: bool,
}

impl<T: Scalar> Mixture<T> {
    /// Chooses one shift to be the sample of every source. Among the shifts with the tightest tolerance,
    /// which show a residual gap best, it takes the one with the largest residual, or else the largest
    /// solution. It chooses once, after the first cycle, while that cycle's vectors are still there.
    ///
    /// Under shift-invert the shifts near τ are far below their tolerance by then, so their true residuals are the gap
    /// itself. One of those with a large solution serves best, and it serves also if the round is interrupted.
    pub fn choose_samples(&mut self, iterates: &[Iterate<T>]) {
        if !self.samples.is_empty() {
            return;
        }
        let tight =
            2.0 * iterates.iter().map(|it| it.system.tolerance).fold(f64::INFINITY, f64::min);
        let key = |it: &Iterate<T>| match self.is_inverted {
            true => (f64::from(it.has_converged()), it.size / it.latest.max(0.01 * tight).sqrt()),
            false => (it.latest.max(tight), it.size),
        };
        let tightest = iterates.iter().filter(|iterate| iterate.system.tolerance <= tight);
        let worst =
            tightest.reduce(|worst, next| if key(next) < key(worst) { worst } else { next });
        for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
            let is_new = self.samples.iter().all(|&it| iterates[it].system.source != system.source);
            if is_new && worst.is_some_and(|worst| worst.system.shift == system.shift) {
                self.samples.push(at);
            }
        }
    }

    /// The weights of the sums and then of the samples, for these systems.
    pub fn weights_of(&self, systems: &[usize]) -> Mat<T> {
        let sums = self.weights.ncols();
        let weight = |row: usize, at: usize| match at.checked_sub(sums) {
            None => self.weights[(systems[row], at)],
            Some(sample) => T::from_real(f64::from(self.samples[sample] == systems[row])),
        };
        Mat::from_fn(systems.len(), sums + self.samples.len(), weight)
    }
}
