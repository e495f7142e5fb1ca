//! The few vectors that a method forms when only sums or projections are wanted, instead of one correction per system.

use super::iterate::Iterate;
use crate::kernels::Mat;
use crate::scalar::Scalar;
use crate::strategy::Sample;

/// Weighted sums of the corrections, and a few sample corrections. The method writes the sums first.
pub struct SumsAndSamples<T> {
    /// One row per system, and one column per sum.
    pub weights: Mat<T>,
    /// The systems whose corrections are formed so that they can be checked. Each source has one sample of each
    /// kind, and the list is ordered by kind.
    pub samples: Vec<usize>,
    /// For each system, the factor by which recovery from the transform multiplies its correction.
    pub recovery_factors: Vec<f64>,
    /// Under shift-invert, the distance of each shift from τ.
    pub distances: Option<Vec<f64>>,
}

impl<T: Scalar> SumsAndSamples<T> {
    /// The kinds of sample that each source has.
    pub fn kinds(&self) -> &'static [Sample] {
        Sample::kinds(self.distances.is_some())
    }

    /// How sensitive the system with index `at` is to the error that this kind of sample reveals. Only the ratios
    /// between systems matter.
    pub fn sensitivity(&self, kind: Sample, at: usize, iterate: &Iterate<T>) -> f64 {
        self.recovery_factors[at]
            * match &self.distances {
                None => iterate.correction_norm,
                Some(distances) if kind == Sample::Farthest => {
                    iterate.correction_norm * distances[at]
                }
                // The image of y under shift-invert is Mx, whose norm is used as an estimate of ‖x‖.
                Some(_) => iterate.image_norm,
            }
    }

    /// Chooses the samples. For each kind, the shift with the highest score among those with the tightest tolerance
    /// is sampled for every source. Only the first call has an effect. It must follow the first cycle, while the
    /// vectors of that cycle still exist.
    pub fn choose_samples(&mut self, iterates: &[Iterate<T>]) {
        if !self.samples.is_empty() {
            return;
        }
        let tight =
            2.0 * iterates.iter().map(|it| it.system.tolerance).fold(f64::INFINITY, f64::min);
        for &kind in self.kinds() {
            let tightest =
                iterates.iter().enumerate().filter(|(_, it)| it.system.tolerance <= tight);
            let scored =
                tightest.map(|(at, it)| (self.score(kind, at, it, tight), it.system.shift));
            let best = scored.reduce(|best, next| if next.0 < best.0 { best } else { next });
            let mut sources = Vec::new();
            for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
                let is_chosen = best.is_some_and(|(_, shift)| shift == system.shift);
                if is_chosen && !sources.contains(&system.source) {
                    sources.push(system.source);
                    self.samples.push(at);
                }
            }
        }
    }

    /// How well a system would do as a sample of this kind, given the `tolerance` of the candidates. Scores are
    /// compared by their first number, and the second one breaks ties.
    fn score(&self, kind: Sample, at: usize, iterate: &Iterate<T>, tolerance: f64) -> (f64, f64) {
        let (residual, sensitivity) = (iterate.latest, self.sensitivity(kind, at, iterate));
        match kind {
            // The largest residual wins. If there is no other sample, all converged systems tie, so that the
            // largest solution is chosen among them.
            Sample::Slowest if self.kinds().len() == 1 => (residual.max(tolerance), sensitivity),
            Sample::Slowest => (residual, sensitivity),
            // The error shows most clearly in a converged system that is sensitive to it and has a small residual.
            Sample::Largest | Sample::Farthest => {
                let visibility = sensitivity / residual.max(0.01 * tolerance).sqrt();
                (f64::from(iterate.has_converged()), visibility)
            }
        }
    }

    /// The weights of the sums and then of the samples, with one row for each of these systems.
    pub fn weights_of(&self, systems: &[usize]) -> Mat<T> {
        let sums = self.weights.ncols();
        let weight = |row: usize, at: usize| match at.checked_sub(sums) {
            None => self.weights[(systems[row], at)],
            Some(sample) => T::from_real(f64::from(self.samples[sample] == systems[row])),
        };
        Mat::from_fn(systems.len(), sums + self.samples.len(), weight)
    }
}
