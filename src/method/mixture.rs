//! What a method forms in place of a correction for each system.

use super::iterate::Iterate;
use crate::scalar::Scalar;
use crate::strategy::Sample;
use faer::Mat;

/// A few combinations of the corrections. The method writes the sums first, and then the samples.
pub struct Mixture<T> {
    /// A row for each system, and a column for each sum.
    pub weights: Mat<T>,
    /// The systems whose corrections are formed all the same, so that they can be checked. Each source has one of
    /// each kind, and those of one kind stand together.
    pub samples: Vec<usize>,
    /// For each system, the factor that takes its correction back through the transform.
    pub recovery_factors: Vec<f64>,
    /// Under shift-invert, the distance of each shift from τ.
    pub distances: Option<Vec<f64>>,
}

impl<T: Scalar> Mixture<T> {
    /// The kinds of sample that it takes.
    pub fn kinds(&self) -> &'static [Sample] {
        Sample::kinds(self.distances.is_some())
    }

    /// A number in proportion to which the system at this place has the error that a kind of sample shows.
    pub fn exposure(&self, kind: Sample, at: usize, iterate: &Iterate<T>) -> f64 {
        self.recovery_factors[at]
            * match &self.distances {
                None => iterate.size,
                Some(distances) if kind == Sample::Farthest => iterate.size * distances[at],
                // The image of y under shift-invert is Mx, which stands in for x.
                Some(_) => iterate.image_size,
            }
    }

    /// For each kind, chooses one shift to be the sample of every source. It chooses among the shifts with the
    /// tightest tolerance, once, after the first cycle, while that cycle's vectors are still there.
    pub fn choose_samples(&mut self, iterates: &[Iterate<T>]) {
        if !self.samples.is_empty() {
            return;
        }
        let tight =
            2.0 * iterates.iter().map(|it| it.system.tolerance).fold(f64::INFINITY, f64::min);
        for &kind in self.kinds() {
            let key = |&(at, it): &(usize, &Iterate<T>)| match (kind, self.exposure(kind, at, it)) {
                // If all have converged, a single sample should rather be the largest solution.
                (Sample::Slowest, size) if self.distances.is_none() => (it.latest.max(tight), size),
                (Sample::Slowest, size) => (it.latest, size),
                // The true residual of a shift that is far below its tolerance is all error.
                (_, size) => {
                    (f64::from(it.has_converged()), size / it.latest.max(0.01 * tight).sqrt())
                }
            };
            let tightest =
                iterates.iter().enumerate().filter(|(_, it)| it.system.tolerance <= tight);
            let best =
                tightest.reduce(|best, next| if key(&next) < key(&best) { best } else { next });
            let mut sources = Vec::new();
            for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
                let is_chosen = best.is_some_and(|(_, best)| best.system.shift == system.shift);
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
