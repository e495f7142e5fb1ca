//! Checks a round that has formed sums or projections, and only a few sample solutions.
//!
//! A sample's true residual shows the gap that rounding, or an inexact operator, has opened between the true residual
//! and the recurrence's. This gap grows with the norm of a solution, so it is scaled for each system and added to that
//! system's residual. Under shift-invert, part of the gap also grows with the distance from τ, so the largest solution
//! and the most distant shift are sampled as well as the slowest. Sums are also checked, by
//!
//! ```text
//! Σ wᵢrᵢ = (Σ wᵢ)b − A Σ wᵢxᵢ − M Σ wᵢσᵢxᵢ.
//! ```
//!
//! A damped family adds a term in Σ wᵢσᵢ²xᵢ.
//!
//! A system that fails the check is deferred, and is later solved again with its x formed explicitly.

use super::accept::{Check, CheckResult, IterationResult};
use crate::error::Result;
use crate::kernels::{Mat, scale};
use crate::method::{Iterate, State, SumsAndSamples};
use crate::problem::{Description, Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Plan, Sample, TransformKind};
use crate::transform::Transform;

/// What the residual norm of a recurrence says about the true one, apart from the gap.
#[derive(Clone, Copy)]
enum RecurrenceNorm {
    /// The two are equal, so a sample reveals any gap.
    Exact,
    /// The recurrence is that of a linearisation, and only bounds the true norm. A sample reveals no gap that is
    /// below this bound.
    UpperBound,
}

impl RecurrenceNorm {
    fn of(description: &Description) -> Self {
        if description.has_damping { Self::UpperBound } else { Self::Exact }
    }

    /// The gap that a sample reveals. It is uncorrelated with the recurrence's residual, so their squares add.
    fn gap(self, true_norm: f64, recurrence: f64) -> f64 {
        let excess = match self {
            Self::UpperBound if true_norm < recurrence => 0.0,
            _ => true_norm - recurrence,
        };
        let gap = (excess.abs() * (true_norm + recurrence)).sqrt();
        if gap.is_nan() { f64::MAX } else { gap }
    }
}

/// The fraction of its tolerance at which a recurrence stops. It must be small enough for the samples to reveal any
/// gap that matters, and for the tolerance to leave room for that gap.
pub fn direct_tolerance_fraction(description: &Description) -> f64 {
    match RecurrenceNorm::of(description) {
        RecurrenceNorm::Exact => 0.9,
        RecurrenceNorm::UpperBound => 0.1,
    }
}

/// The sums of one batch, each divided by ‖b‖·Σ|wᵢ| so that no scale can overflow.
pub struct Sums<T> {
    /// The iterates that pass or fail together. For sums, a group is all terms for one column of b. For projections, it
    /// is a single system.
    groups: Vec<Vec<usize>>,
    /// The number of sums per group.
    per_group: usize,
    /// The normalised weights, with one row per system and one column for each sum of each group.
    weights: Mat<T>,
    /// Σ|wᵢ| for each sum.
    totals: Vec<f64>,
    /// The shift with which the sums are recovered from the transform.
    reference: T,
    recurrence_norm: RecurrenceNorm,
    /// The vectors that the method forms: Σ wᵢxᵢ for each sum, then Σ wᵢσᵢxᵢ, and with damping also Σ wᵢσᵢ²xᵢ.
    pub sums_and_samples: SumsAndSamples<T>,
}

impl<T: Scalar> Sums<T> {
    pub fn new(
        description: &Description,
        plan: &Plan,
        output: &Output<T>,
        systems: &[System<T>],
        iterates: &[Iterate<T>],
        transform: &dyn Transform<T>,
    ) -> Self {
        let (given, system) = (output.weights(), |at: usize| &systems[iterates[at].index]);
        let (per_group, positions) =
            (given.map_or(0, |it| it.count()), Vec::from_iter(0..iterates.len()));
        let groups = positions.chunk_by(|&a, &b| per_group > 0 && system(a).rhs == system(b).rhs);
        let groups: Vec<Vec<usize>> = groups.map(Vec::from).collect();
        let (count, mut totals) = (per_group * groups.len(), Vec::new());
        let mut weights = Mat::zeros(iterates.len(), count);
        for (sum, given) in (0..count).zip(given.into_iter().cycle()) {
            let weight =
                |at: usize| given.small_entry(iterates[at].index % given.rows(), sum % per_group);
            let terms = || groups[sum / per_group].iter().copied();
            totals.push(scale_of(terms().map(|at| weight(at).modulus()).sum()));
            terms().for_each(|at| weights[(at, sum)] = weight(at).times(1.0 / totals[sum]));
        }
        let factor = |shift: T| transform.recovery_factor(shift);
        let least = |a: &T, b: &T| factor(*a).modulus().total_cmp(&factor(*b).modulus());
        let reference =
            positions.iter().map(|&at| system(at).shift).min_by(least).unwrap_or(T::ZERO);
        let term_weights =
            Mat::from_fn(iterates.len(), description.matrix_count() * count, |at, sum| {
                let shift = system(at).shift;
                let weight =
                    weights[(at, sum % count)] * factor(shift).divided_by(factor(reference));
                (0..sum / count).fold(weight, |weight, _| weight * shift)
            });
        let shifts = || positions.iter().map(|&at| system(at).shift);
        let recovery_factors = shifts().map(|shift| factor(shift).modulus()).collect();
        let distance = |shift: T| transform.source_factor(shift) / transform.shift(shift).modulus();
        let is_inverted = plan.strategy.transform == TransformKind::ShiftInvert;
        let distances = is_inverted.then(|| shifts().map(distance).collect());
        let sums_and_samples = SumsAndSamples {
            weights: term_weights,
            samples: Vec::new(),
            recovery_factors,
            distances,
        };
        let recurrence_norm = RecurrenceNorm::of(description);
        Self { groups, per_group, weights, totals, reference, recurrence_norm, sums_and_samples }
    }
}

impl<T: Scalar> Check<'_, '_, T> {
    /// Checks what a round has formed, and adds the results that pass to the output. Results that fail are added too if
    /// no further round is possible, as when the budget has fewer than `redo` matvecs left. If `keeps_unfinished` is
    /// false, the round was interrupted and another one will follow.
    pub fn reduced_output(
        mut self,
        sums: &Sums<T>,
        redo: u64,
        keeps_unfinished: bool,
    ) -> Result<Vec<CheckResult>> {
        let (iterates, context) = (self.iterates, self.equation.operators.context);
        let mut results = vec![CheckResult::Unfinished; iterates.len()];
        let checks = (sums.totals.len() + sums.sums_and_samples.samples.len()) as u64;
        let recovery = (sums.sums_and_samples.weights.ncols() + sums.sums_and_samples.samples.len())
            as u64
            * self.transform.recovery_cost();
        let needed = recovery + if self.must_check() { checks } else { 0 };
        let has_begun = iterates.iter().any(|iterate| iterate.cycles > 0 || !iterate.is_running());
        if !(self.may_call() && has_begun && self.budget.remaining() >= needed) {
            return self.failure.map_or(Ok(results), Err);
        }
        self.recover(sums)?;
        let mut residuals: Vec<f64> = iterates.iter().map(|iterate| iterate.latest).collect();
        let is_checkable = !self.verify || self.budget.remaining() >= checks;
        if self.verify && is_checkable {
            self.check_samples(sums, &mut residuals, keeps_unfinished)?;
            self.check_sums(sums, &mut residuals)?;
        }
        let left_vectors = self.output.left().map_or(0, |left| left.count());
        let all = iterates
            .iter()
            .flat_map(|it| (0..left_vectors).map(|at| it.functionals.get(at).copied()));
        let mut functionals: Vec<T> = all.map(|value| value.unwrap_or(T::ZERO)).collect();
        context.sum(bytemuck::cast_slice_mut(&mut functionals))?;

        let can_redo = is_checkable && self.failure.is_none() && self.budget.remaining() >= redo;
        let is_cut_short = !can_redo || iterates.iter().any(Iterate::is_running);
        let is_last = is_cut_short && keeps_unfinished;
        let meets = |at: usize| residuals[at] * iterates[at].scale <= self.system(at).tolerance;
        let passes: Vec<bool> = (0..iterates.len()).map(|at| is_checkable && meets(at)).collect();
        for (position, group) in sums.groups.iter().enumerate() {
            if !group.iter().all(|&at| passes[at] || is_last && residuals[at] < 1.0) {
                let result =
                    if is_cut_short { CheckResult::Unfinished } else { CheckResult::NeedsSolution };
                group.iter().for_each(|&at| results[at] = result);
                continue;
            }
            let (Iterate { index, scale, .. }, first) =
                (&iterates[group[0]], position * sums.per_group);
            let System { rhs, shift, .. } = self.systems[*index];
            let factors: Vec<_> =
                sums.totals[first..][..sums.per_group].iter().map(|it| it * scale).collect();
            let block = self.residuals.candidates.part(first, sums.per_group);
            self.output.add_sums(context, rhs, block, &factors);
            let own = &functionals[group[0] * left_vectors..];
            let factor = self.transform.recovery_factor(shift);
            self.output.set_projections(*index, |at| (own[at] * factor).times(*scale));
            for &at in group {
                let (system, residual_ratio) =
                    (&mut self.systems[iterates[at].index], residuals[at]);
                (system.residual, system.policy_state.started) = (residual_ratio * scale, true);
                if passes[at] {
                    results[at] = CheckResult::Ended(IterationResult {
                        state: State::Converged,
                        residual_ratio,
                        confirmed: true,
                    });
                }
            }
        }
        self.failure.map_or(Ok(results), Err)
    }

    fn system(&self, at: usize) -> &System<T> {
        &self.systems[self.iterates[at].index]
    }

    /// Recovers the sums and the samples from the transform.
    fn recover(&mut self, sums: &Sums<T>) -> Result<()> {
        let block = self.plan.sizes.block;
        let mut shifts = vec![sums.reference; sums.sums_and_samples.weights.ncols()];
        shifts.extend(sums.sums_and_samples.samples.iter().map(|&at| self.system(at).shift));
        for (position, shifts) in shifts.chunks(block).enumerate() {
            let formed = self.residuals.candidates.part_mut(position * block, shifts.len());
            self.transform.recover(shifts, formed)?;
        }
        Ok(())
    }

    /// Scales the gap that the samples show for each system, and adds it to that system's relative residual.
    fn check_samples(
        &mut self,
        sums: &Sums<T>,
        residuals: &mut [f64],
        keeps_unfinished: bool,
    ) -> Result<()> {
        let (iterates, sums_and_samples) = (self.iterates, &sums.sums_and_samples);
        let (samples, kinds) = (&sums_and_samples.samples, sums_and_samples.kinds());
        let (mut true_norms, mut first) = (Vec::new(), sums_and_samples.weights.ncols());
        for block in samples.chunks(self.plan.sizes.block) {
            let indices: Vec<usize> = block.iter().map(|&at| iterates[at].index).collect();
            scale(self.residuals.candidates.part_mut(first, block.len()), &|at| {
                iterates[block[at]].scale
            });
            let norms =
                self.residuals.of_candidates(self.equation, self.systems, &indices, first)?;
            true_norms
                .extend(block.iter().zip(norms).map(|(&at, norm)| (at, norm / iterates[at].scale)));
            first += block.len();
        }
        let gap = |(position, &(at, true_norm)): (usize, &(usize, f64))| {
            let gap = sums.recurrence_norm.gap(true_norm, residuals[at]).max(T::EPSILON);
            (gap, at, kinds[position * kinds.len() / samples.len()])
        };
        let mut gaps: Vec<_> = true_norms.iter().enumerate().map(gap).collect();
        // An interrupted round has not finished its slowest shift, so it uses only the other samples, if there are any.
        gaps.retain(|gap| keeps_unfinished || kinds.len() == 1 || gap.2 != Sample::Slowest);
        for (at, residual) in residuals.iter_mut().enumerate() {
            let scaled = |&(gap, sample, kind): &(f64, usize, Sample)| {
                let [own, other] =
                    [at, sample].map(|at| sums_and_samples.sensitivity(kind, at, &iterates[at]));
                // MINRES's gap can grow with the square of the condition number.
                gap * (own / scale_of(other)) * (own / scale_of(other)).max(1.0)
            };
            *residual = residual.hypot(gaps.iter().map(scaled).fold(0.0, f64::max));
        }
        true_norms.iter().for_each(|&(at, true_norm)| residuals[at] = true_norm);
        Ok(())
    }

    /// If the true residual of a sum exceeds what its terms allow, raises the residuals of all these terms.
    fn check_sums(&mut self, sums: &Sums<T>, residuals: &mut [f64]) -> Result<()> {
        let (count, terms) =
            (sums.totals.len(), |sum: usize| sums.groups[sum / sums.per_group].iter());
        for block in Vec::from_iter(0..count).chunks(self.plan.sizes.block) {
            let source = |&sum: &usize| {
                let total = terms(sum).fold(T::ZERO, |total, &at| total + sums.weights[(at, sum)]);
                let first = sums.groups[sum / sums.per_group][0];
                (self.system(first).rhs, total.times(1.0 / self.iterates[first].scale))
            };
            let sources: Vec<_> = block.iter().map(source).collect();
            let true_norms = self.residuals.of_sums(self.equation, [block[0], count], &sources)?;
            for (&sum, true_norm) in block.iter().zip(true_norms) {
                let allowed = |at: usize| {
                    residuals[at].max(self.system(at).tolerance / self.iterates[at].scale)
                };
                let bound = terms(sum).map(|&at| sums.weights[(at, sum)].modulus() * allowed(at));
                if true_norm.is_nan() || true_norm > bound.sum() {
                    terms(sum)
                        .for_each(|&at| residuals[at] = residuals[at].max(true_norm.min(f64::MAX)));
                }
            }
        }
        Ok(())
    }
}
