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
}

impl<T: Scalar> Mixture<T> {
    /// Chooses one shift to be the sample of every source. Among the shifts with the tightest tolerance,
    /// which show a residual gap best, it takes the one with the largest residual, or else the largest
    /// solution. It is called after the first cycle, while that cycle's vectors are still there.
    pub fn choose_samples(&mut self, iterates: &[Iterate<T>]) {
        let least =
            iterates.iter().map(|iterate| iterate.system.tolerance).fold(f64::INFINITY, f64::min);
        let tightest = iterates.iter().filter(|iterate| iterate.system.tolerance <= 2.0 * least);
        let worst = tightest
            .max_by(|a, b| {
                a.latest
                    .max(2.0 * least)
                    .total_cmp(&b.latest.max(2.0 * least))
                    .then(a.size.total_cmp(&b.size))
            })
            .map(|worst| worst.system.shift);
        for (at, iterate) in
            iterates.iter().enumerate().filter(|(_, iterate)| Some(iterate.system.shift) == worst)
        {
            if self
                .samples
                .iter()
                .all(|&other| iterates[other].system.source != iterate.system.source)
            {
                self.samples.push(at);
            }
        }
    }

    /// The weights of the sums and then of the samples, for these systems.
    pub fn weights_of(&self, systems: &[usize]) -> Mat<T> {
        let sums = self.weights.ncols();
        Mat::from_fn(systems.len(), sums + self.samples.len(), |row, at| {
            match at.checked_sub(sums) {
                None => self.weights[(systems[row], at)],
                Some(sample) => T::from_real(f64::from(self.samples[sample] == systems[row])),
            }
        })
    }
}
