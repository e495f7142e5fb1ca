//! Checks a round that has formed sums or projections, and only a few sample solutions.
//!
//! A sample's true residual shows the gap that rounding, or an inexact operator, has opened between
//! it and the recurrence. That gap grows with the size of a solution, and each system must meet its
//! tolerance with its own share of it. Sums are checked as well, by
//!
//! ```text
//! Σ wᵢrᵢ = (Σ wᵢ)b − A Σ wᵢxᵢ − M Σ wᵢσᵢxᵢ.
//! ```
//!
//! A system that fails is deferred, to be solved again with an x of its own.

use super::accept::{Check, Finding};
use crate::error::Result;
use crate::kernels::scale;
use crate::method::{Iterate, Mixture, State};
use crate::problem::{Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Batch, TransformKind};
use crate::transform::Transform;
use faer::Mat;

/// The share of its tolerance that a recurrence aims for, which leaves the rest to the gap.
pub const DIRECT_AIM: f64 = 0.9;

/// The sums of one batch, each divided by ‖b‖·Σ|wᵢ| so that no scale can overflow.
pub struct Sums<T> {
    /// A row for each system, and a column for each sum of each column of b.
    weights: Mat<T>,
    /// Σ|wᵢ| for each.
    totals: Vec<f64>,
    /// The shift by which they are taken back through the transform.
    reference: T,
}

impl<T: Scalar> Sums<T> {
    pub fn new(
        output: &Output<T>,
        systems: &[System<T>],
        batch: &Batch,
        transform: &dyn Transform<T>,
    ) -> Self {
        let count = output.weights().map_or(0, |weights| weights.count());
        let mut weights =
            Mat::from_fn(batch.systems.len(), count * batch.columns.len(), |row, at| {
                let (index, given) = (batch.systems[row], output.weights());
                let given = given.filter(|_| systems[index].rhs == batch.columns[at / count]);
                given.map_or(T::ZERO, |given| given.small_entry(index % given.rows(), at % count))
            });
        let normalise = |at: usize| {
            let column = weights.col_as_slice_mut(at);
            let total = scale_of(column.iter().map(|weight| weight.modulus()).sum());
            column.iter_mut().for_each(|weight| *weight = weight.times(1.0 / total));
            total
        };
        let totals = (0..count * batch.columns.len()).map(normalise).collect();
        let size = |shift: &T| transform.recovery_factor(*shift).modulus();
        let reference = batch
            .systems
            .iter()
            .map(|&index| systems[index].shift)
            .min_by(|a, b| size(a).total_cmp(&size(b)));
        Self { weights, totals, reference: reference.unwrap_or(T::ZERO) }
    }

    /// What the method is to form: Σ wᵢxᵢ for each sum, and then Σ wᵢσᵢxᵢ for each.
    pub fn mixture(
        &self,
        systems: &[System<T>],
        batch: &Batch,
        transform: &dyn Transform<T>,
    ) -> Mixture<T> {
        let (count, reference) = (self.totals.len(), transform.recovery_factor(self.reference));
        let weights = Mat::from_fn(batch.systems.len(), 2 * count, |row, at| {
            let shift = systems[batch.systems[row]].shift;
            let weight =
                self.weights[(row, at % count)] * transform.recovery_factor(shift).over(reference);
            if at < count { weight } else { weight * shift }
        });
        Mixture { weights, samples: Vec::new() }
    }
}

impl<T: Scalar> Check<'_, '_, T> {
    /// Checks what a round has formed, and adds what passes to the output. What falls short is added
    /// too if there can be no other round, since the budget has less than `redo` matvecs left.
    pub fn reduced_output(
        mut self,
        sums: &Sums<T>,
        samples: &[usize],
        redo: u64,
    ) -> Result<Vec<Finding>> {
        let Self { batch, iterates, .. } = self;
        let mut findings = vec![Finding::Unfinished; iterates.len()];
        let must_check = self.verify && self.plan.strategy.transform == TransformKind::ShiftInvert;
        let (count, formed) =
            (sums.totals.len() as u64, (2 * sums.totals.len() + samples.len()) as u64);
        let needed =
            formed * self.transform.recovery_cost() + if must_check { formed - count } else { 0 };
        let has_begun = iterates.iter().any(|iterate| iterate.has_moved() || !iterate.is_running());
        if !(self.may_call() && has_begun && self.budget.remaining() >= needed) {
            return self.fault.map_or(Ok(findings), Err);
        }
        let (context, (residuals, checked)) = (self.equation.context, self.examine(sums, samples)?);
        let lefts = self.output.left().map_or(0, |left| left.count());
        let reading =
            |iterate: &Iterate<T>, at| iterate.readings.get(at).copied().unwrap_or(T::ZERO);
        let mut readings: Vec<T> = iterates
            .iter()
            .flat_map(|iterate| (0..lefts).map(move |at| reading(iterate, at)))
            .collect();
        context.sum(bytemuck::cast_slice_mut(&mut readings))?;

        let trusted = checked || !self.verify;
        let is_last = !trusted
            || self.fault.is_some()
            || self.budget.remaining() < redo
            || iterates.iter().any(Iterate::is_running);
        // The terms of a sum pass or fail together.
        let rhs = |at: usize| self.systems[batch.systems[at]].rhs;
        let places: Vec<usize> = (0..iterates.len()).collect();
        let groups: Vec<&[usize]> =
            places.chunk_by(|&a, &b| count > 0 && rhs(a) == rhs(b)).collect();
        for (place, group) in groups.into_iter().enumerate() {
            let (first, systems) = (batch.systems[group[0]], &mut *self.systems);
            let (System { rhs, shift, .. }, scale) =
                (systems[first].clone(), systems[first].scale());
            let passes = |at: usize, system: &System<T>| {
                trusted && residuals[at] * scale <= system.tolerance
            };
            let is_usable = |&at: &usize| {
                passes(at, &systems[batch.systems[at]]) || is_last && residuals[at] < 1.0
            };
            if !group.iter().all(is_usable) {
                group
                    .iter()
                    .filter(|_| !is_last)
                    .for_each(|&at| findings[at] = Finding::NeedsSolution);
                continue;
            }
            if let count @ 1.. = sums.totals.len() / batch.columns.len() {
                let totals = &sums.totals[place * count..][..count];
                let factors: Vec<f64> = totals.iter().map(|total| total * scale).collect();
                let block = self.residuals.candidates.part(place * count, count);
                self.output.add_sums(context, rhs, block, &factors);
            }
            let (factor, own) =
                (self.transform.recovery_factor(shift), &readings[group[0] * lefts..][..lefts]);
            self.output.set_projections(first, own.iter().map(|&it| (it * factor).times(scale)));
            for &at in group {
                let system = &mut systems[batch.systems[at]];
                if passes(at, system) {
                    findings[at] = Finding::Ended {
                        state: State::Converged,
                        gain: residuals[at],
                        confirmed: true,
                    };
                }
                (system.residual, system.standing.started) = (residuals[at] * scale, true);
            }
        }
        self.fault.map_or(Ok(findings), Err)
    }

    /// Takes the sums and the samples back through the transform. Returns each system's relative residual,
    /// and whether the budget has allowed it to be checked.
    fn examine(&mut self, sums: &Sums<T>, samples: &[usize]) -> Result<(Vec<f64>, bool)> {
        let (batch, iterates, systems) = (self.batch, self.iterates, &*self.systems);
        let (block, count) = (self.plan.sizes.block, sums.totals.len());
        let system = |at: usize| &systems[batch.systems[at]];
        let shifts: Vec<T> = std::iter::repeat_n(sums.reference, 2 * count)
            .chain(samples.iter().map(|&at| system(at).shift))
            .collect();
        for (place, shifts) in shifts.chunks(block).enumerate() {
            self.transform
                .recover(shifts, self.residuals.candidates.part_mut(place * block, shifts.len()))?;
        }
        let mut residuals: Vec<f64> = iterates.iter().map(|iterate| iterate.latest).collect();
        if !self.verify || self.budget.remaining() < (count + samples.len()) as u64 {
            return Ok((residuals, false));
        }

        let indices: Vec<usize> = samples.iter().map(|&at| batch.systems[at]).collect();
        scale(self.residuals.candidates.part_mut(2 * count, samples.len()), |at| {
            systems[indices[at]].scale()
        });
        let norms = if indices.is_empty() {
            Vec::new()
        } else {
            self.residuals.of_candidates(self.equation, systems, &indices, 2 * count)?
        };
        let truths: Vec<f64> =
            indices.iter().zip(norms).map(|(&index, norm)| norm / systems[index].scale()).collect();
        let size = |at: usize| {
            iterates[at].size * self.transform.recovery_factor(system(at).shift).modulus()
        };
        // The gap is unrelated to the recurrence's residual, so their squares add.
        let gap = |(&at, &truth): (&usize, &f64)| {
            let gap = ((truth - residuals[at]).abs() * (truth + residuals[at])).sqrt();
            (if gap.is_nan() { f64::MAX } else { gap.max(T::EPSILON) }, scale_of(size(at)))
        };
        let gaps: Vec<_> = samples.iter().zip(&truths).map(gap).collect();
        for (at, residual) in residuals.iter_mut().enumerate() {
            // MINRES's gap can grow with the square of the condition number.
            let scaled = |&(gap, sample): &(f64, f64)| {
                gap * (size(at) / sample) * (size(at) / sample).max(1.0)
            };
            *residual = residual.hypot(gaps.iter().map(scaled).fold(0.0, f64::max));
        }
        samples.iter().zip(truths).for_each(|(&at, truth)| residuals[at] = truth);

        for first in (0..count).step_by(block) {
            let columns = first..count.min(first + block);
            let terms = |column: usize| {
                let rhs = batch.columns[column / (count / batch.columns.len())];
                (0..iterates.len()).filter(move |&at| system(at).rhs == rhs)
            };
            let factor = |column: usize| {
                let member = system(terms(column).next().unwrap_or_default());
                (
                    member.rhs,
                    terms(column)
                        .fold(T::ZERO, |sum, at| sum + sums.weights[(at, column)])
                        .times(1.0 / member.scale()),
                )
            };
            let factors: Vec<_> = columns.clone().map(factor).collect();
            for (column, truth) in columns.zip(self.residuals.of_sums(
                self.equation,
                [first, count + first],
                &factors,
            )?) {
                let allowed =
                    |at: usize| f64::max(system(at).tolerance / system(at).scale(), residuals[at]);
                let bound: f64 = terms(column)
                    .map(|at| sums.weights[(at, column)].modulus() * allowed(at))
                    .sum();
                if truth.is_nan() || truth > bound {
                    // Any of its terms may be to blame.
                    terms(column).for_each(|at| {
                        residuals[at] = f64::max(residuals[at], truth.min(f64::MAX))
                    });
                }
            }
        }
        Ok((residuals, true))
    }
}
