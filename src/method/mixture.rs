//! What a method forms in place of a correction for each system.

use super::iterate::Iterate;
use crate::scalar::Scalar;
use faer::Mat;

/// A few combinations of the corrections. The method writes the sums first, and then the samples.
pub struct Mixture<T> {
    /// A row for each system, and a column for each sum.
    pub weights: Mat<T>,
    /// The systems whose corrections are formed all the same, so that they can be checked. Each source has one of
    /// each kind, and those of one kind stand together.
    pub samples: Vec<usize>,
    /// For each kind of sample, the factor by which the size of each correction magnifies the error that it shows.
    pub magnifications: Vec<Vec<f64>>,
}

impl<T: Scalar> Mixture<T> {
    /// For each kind, chooses one shift to be the sample of every source. It chooses among the shifts with the
    /// tightest tolerance, once, after the first cycle, while that cycle's vectors are still there.
    ///
    /// The first kind is the slowest shift, whose correction uses every direction. Any further one is far below its
    /// tolerance already, so that its true residual is all error, and magnifies that error most.
    pub fn choose_samples(&mut self, iterates: &[Iterate<T>]) {
        if !self.samples.is_empty() {
            return;
        }
        let tight =
            2.0 * iterates.iter().map(|it| it.system.tolerance).fold(f64::INFINITY, f64::min);
        // If all have converged, a single sample should rather be the largest solution.
        let floor = if self.magnifications.len() == 1 { tight } else { 0.0 };
        for (kind, factors) in self.magnifications.iter().enumerate() {
            let key = |&(it, factor): &(&Iterate<T>, &f64)| match kind {
                0 => (it.latest.max(floor), it.size),
                _ => (
                    f64::from(it.has_converged()),
                    it.size * factor / it.latest.max(0.01 * tight).sqrt(),
                ),
            };
            let tightest =
                iterates.iter().zip(factors).filter(|(it, _)| it.system.tolerance <= tight);
            let best =
                tightest.reduce(|best, next| if key(&next) < key(&best) { best } else { next });
            let mut sources = Vec::new();
            for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
                let is_chosen = best.is_some_and(|(best, _)| best.system.shift == system.shift);
                if is_chosen && !sources.contains(&system.source) {
                    sources.push(system.source);
                    self.samples.push(at);
                }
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
