//! Checks a round that has formed sums or projections, and only a few sample solutions.
//!
//! A sample's true residual shows the gap that rounding, or an inexact operator, has opened between
//! it and the recurrence. That gap grows with the size of a solution, and each system must meet its
//! tolerance with its own share of it. Under shift-invert a part of the gap also grows with the distance from τ,
//! so the largest solution and the most distant one are sampled beside the slowest. Sums are checked as well, by
//!
//! ```text
//! Σ wᵢrᵢ = (Σ wᵢ)b − A Σ wᵢxᵢ − M Σ wᵢσᵢxᵢ.
//! ```
//!
//! A damped family adds a term in Σ wᵢσᵢ²xᵢ.
//!
//! A system that fails is deferred, to be solved again with an x of its own.

use super::accept::{Check, Ending, Finding};
use crate::error::Result;
use crate::kernels::scale;
use crate::method::{Iterate, Mixture, State};
use crate::problem::{Description, Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Plan, Sample, TransformKind};
use crate::transform::Transform;
use faer::Mat;

/// The share of its tolerance that a recurrence aims for, which leaves the rest to the gap. That of a damped family
/// only bounds the residual, and a gap below that bound cannot be seen, so it aims lower.
pub fn direct_aim(description: &Description) -> f64 {
    if description.damped { 0.1 } else { 0.9 }
}

/// The sums of one batch, each divided by ‖b‖·Σ|wᵢ| so that no scale can overflow.
pub struct Sums<T> {
    /// The places of the systems that pass or fail together: the terms of a column of b, or else each alone.
    groups: Vec<Vec<usize>>,
    /// The sums of each group.
    each: usize,
    /// A row for each system, and a column for each sum of each group.
    weights: Mat<T>,
    /// Σ|wᵢ| for each.
    totals: Vec<f64>,
    /// The shift by which they are taken back through the transform.
    reference: T,
    /// What the method is to form: Σ wᵢxᵢ for each sum, and then the same with each power of σᵢ in the family.
    pub mixture: Mixture<T>,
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
        let (each, places) = (given.map_or(0, |it| it.count()), Vec::from_iter(0..iterates.len()));
        let groups = places.chunk_by(|&a, &b| each > 0 && system(a).rhs == system(b).rhs);
        let groups: Vec<Vec<usize>> = groups.map(Vec::from).collect();
        let (count, mut totals) = (each * groups.len(), Vec::new());
        let mut weights = Mat::zeros(iterates.len(), count);
        for (sum, given) in (0..count).zip(given.into_iter().cycle()) {
            let weight =
                |at: usize| given.small_entry(iterates[at].index % given.rows(), sum % each);
            let terms = || groups[sum / each].iter().copied();
            totals.push(scale_of(terms().map(|at| weight(at).modulus()).sum()));
            terms().for_each(|at| weights[(at, sum)] = weight(at).times(1.0 / totals[sum]));
        }
        let factor = |shift: T| transform.recovery_factor(shift);
        let least = |a: &T, b: &T| factor(*a).modulus().total_cmp(&factor(*b).modulus());
        let reference = places.iter().map(|&at| system(at).shift).min_by(least).unwrap_or(T::ZERO);
        let mixed = Mat::from_fn(iterates.len(), description.matrices() * count, |at, sum| {
            let shift = system(at).shift;
            let weight = weights[(at, sum % count)] * factor(shift).over(factor(reference));
            (0..sum / count).fold(weight, |weight, _| weight * shift)
        });
        let shifts = || places.iter().map(|&at| system(at).shift);
        let recovery_factors = shifts().map(|shift| factor(shift).modulus()).collect();
        let distance = |shift: T| transform.source_factor(shift) / transform.shift(shift).modulus();
        let is_inverted = plan.strategy.transform == TransformKind::ShiftInvert;
        let distances = is_inverted.then(|| shifts().map(distance).collect());
        let mixture = Mixture { weights: mixed, samples: Vec::new(), recovery_factors, distances };
        Self { groups, each, weights, totals, reference, mixture }
    }
}

impl<T: Scalar> Check<'_, '_, T> {
    /// Checks what a round has formed, and adds what passes to the output. What falls short is added
    /// too if there can be no other round, since the budget has less than `redo` matvecs left. Unless it
    /// `keeps_unfinished` results, the round has been interrupted and another will follow.
    pub fn reduced_output(
        mut self,
        sums: &Sums<T>,
        redo: u64,
        keeps_unfinished: bool,
    ) -> Result<Vec<Finding>> {
        let (iterates, context) = (self.iterates, self.equation.operators.context);
        let mut findings = vec![Finding::Unfinished; iterates.len()];
        let checks = (sums.totals.len() + sums.mixture.samples.len()) as u64;
        let recovery = (sums.mixture.weights.ncols() + sums.mixture.samples.len()) as u64
            * self.transform.recovery_cost();
        let needed = recovery + if self.must_check() { checks } else { 0 };
        let has_begun = iterates.iter().any(|iterate| iterate.cycles > 0 || !iterate.is_running());
        if !(self.may_call() && has_begun && self.budget.remaining() >= needed) {
            return self.fault.map_or(Ok(findings), Err);
        }
        self.recover(sums)?;
        let mut residuals: Vec<f64> = iterates.iter().map(|iterate| iterate.latest).collect();
        let is_trusted = !self.verify || self.budget.remaining() >= checks;
        if self.verify && is_trusted {
            self.check_samples(sums, &mut residuals, keeps_unfinished)?;
            self.check_sums(sums, &mut residuals)?;
        }
        let lefts = self.output.left().map_or(0, |left| left.count());
        let all = iterates.iter().flat_map(|it| (0..lefts).map(|at| it.readings.get(at).copied()));
        let mut readings: Vec<T> = all.map(|reading| reading.unwrap_or(T::ZERO)).collect();
        context.sum(bytemuck::cast_slice_mut(&mut readings))?;

        let can_redo = is_trusted && self.fault.is_none() && self.budget.remaining() >= redo;
        let is_cut_short = !can_redo || iterates.iter().any(Iterate::is_running);
        let is_last = is_cut_short && keeps_unfinished;
        let meets = |at: usize| residuals[at] * iterates[at].scale <= self.system(at).tolerance;
        let passes: Vec<bool> = (0..iterates.len()).map(|at| is_trusted && meets(at)).collect();
        for (place, group) in sums.groups.iter().enumerate() {
            if !group.iter().all(|&at| passes[at] || is_last && residuals[at] < 1.0) {
                let finding =
                    if is_cut_short { Finding::Unfinished } else { Finding::NeedsSolution };
                group.iter().for_each(|&at| findings[at] = finding);
                continue;
            }
            let (Iterate { index, scale, .. }, first) = (&iterates[group[0]], place * sums.each);
            let System { rhs, shift, .. } = self.systems[*index];
            let factors: Vec<_> =
                sums.totals[first..][..sums.each].iter().map(|it| it * scale).collect();
            let block = self.residuals.candidates.part(first, sums.each);
            self.output.add_sums(context, rhs, block, &factors);
            let own = &readings[group[0] * lefts..];
            let factor = self.transform.recovery_factor(shift);
            self.output.set_projections(*index, |at| (own[at] * factor).times(*scale));
            for &at in group {
                let (system, gain) = (&mut self.systems[iterates[at].index], residuals[at]);
                (system.residual, system.standing.started) = (gain * scale, true);
                if passes[at] {
                    findings[at] =
                        Finding::Ended(Ending { state: State::Converged, gain, confirmed: true });
                }
            }
        }
        self.fault.map_or(Ok(findings), Err)
    }

    fn system(&self, at: usize) -> &System<T> {
        &self.systems[self.iterates[at].index]
    }

    /// Takes the sums and the samples back through the transform.
    fn recover(&mut self, sums: &Sums<T>) -> Result<()> {
        let block = self.plan.sizes.block;
        let mut shifts = vec![sums.reference; sums.mixture.weights.ncols()];
        shifts.extend(sums.mixture.samples.iter().map(|&at| self.system(at).shift));
        for (place, shifts) in shifts.chunks(block).enumerate() {
            let formed = self.residuals.candidates.part_mut(place * block, shifts.len());
            self.transform.recover(shifts, formed)?;
        }
        Ok(())
    }

    /// Adds to each relative residual its share of the gap that the samples show.
    fn check_samples(
        &mut self,
        sums: &Sums<T>,
        residuals: &mut [f64],
        keeps_unfinished: bool,
    ) -> Result<()> {
        let (iterates, mixture) = (self.iterates, &sums.mixture);
        let (samples, kinds) = (&mixture.samples, mixture.kinds());
        let (mut truths, mut first) = (Vec::new(), mixture.weights.ncols());
        for block in samples.chunks(self.plan.sizes.block) {
            let indices: Vec<usize> = block.iter().map(|&at| iterates[at].index).collect();
            scale(self.residuals.candidates.part_mut(first, block.len()), |at| {
                iterates[block[at]].scale
            });
            let norms =
                self.residuals.of_candidates(self.equation, self.systems, &indices, first)?;
            truths
                .extend(block.iter().zip(norms).map(|(&at, norm)| (at, norm / iterates[at].scale)));
            first += block.len();
        }
        let is_bound = self.equation.operators.pencil().damping.is_some();
        // The gap is unrelated to the recurrence's residual, so their squares add.
        let gap = |(place, &(at, truth)): (usize, &(usize, f64))| {
            let excess =
                if is_bound && truth < residuals[at] { 0.0 } else { truth - residuals[at] };
            let gap = (excess.abs() * (truth + residuals[at])).sqrt();
            let kind = kinds[place * kinds.len() / samples.len()];
            (if gap.is_nan() { f64::MAX } else { gap.max(T::EPSILON) }, at, kind)
        };
        let mut gaps: Vec<_> = truths.iter().enumerate().map(gap).collect();
        // An interrupted round has not finished its slowest shift, and goes by any other samples.
        gaps.retain(|gap| keeps_unfinished || kinds.len() == 1 || gap.2 != Sample::Slowest);
        for (at, residual) in residuals.iter_mut().enumerate() {
            let scaled = |&(gap, sample, kind): &(f64, usize, Sample)| {
                let [own, other] = [at, sample].map(|at| mixture.exposure(kind, at, &iterates[at]));
                // MINRES's gap can grow with the square of the condition number.
                gap * (own / scale_of(other)) * (own / scale_of(other)).max(1.0)
            };
            *residual = residual.hypot(gaps.iter().map(scaled).fold(0.0, f64::max));
        }
        truths.iter().for_each(|&(at, truth)| residuals[at] = truth);
        Ok(())
    }

    /// Raises the residuals of all terms of a sum whose true residual is more than they allow.
    fn check_sums(&mut self, sums: &Sums<T>, residuals: &mut [f64]) -> Result<()> {
        let (count, terms) = (sums.totals.len(), |sum: usize| sums.groups[sum / sums.each].iter());
        for block in Vec::from_iter(0..count).chunks(self.plan.sizes.block) {
            let source = |&sum: &usize| {
                let total = terms(sum).fold(T::ZERO, |total, &at| total + sums.weights[(at, sum)]);
                let first = sums.groups[sum / sums.each][0];
                (self.system(first).rhs, total.times(1.0 / self.iterates[first].scale))
            };
            let sources: Vec<_> = block.iter().map(source).collect();
            let truths = self.residuals.of_sums(self.equation, [block[0], count], &sources)?;
            for (&sum, truth) in block.iter().zip(truths) {
                let allowed = |at: usize| {
                    residuals[at].max(self.system(at).tolerance / self.iterates[at].scale)
                };
                let bound = terms(sum).map(|&at| sums.weights[(at, sum)].modulus() * allowed(at));
                if truth.is_nan() || truth > bound.sum() {
                    terms(sum)
                        .for_each(|&at| residuals[at] = residuals[at].max(truth.min(f64::MAX)));
                }
            }
        }
        Ok(())
    }
}
