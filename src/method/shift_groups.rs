//! The small recurrences of multi-shift CG and MINRES. All systems with the same shift share one recurrence.

use super::interface::Job;
use super::iterate::{Iterate, MAX_GROWTH, State};
use crate::kernels::{Combination, Mat, noise};
use crate::krylov::{BlockColumn, Breakdown, Recurrence, Segment, dense};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::collections::HashMap;

/// The number of real pseudo-random vectors whose inner products with the coordinates of x are tracked. The mean square
/// of these inner products estimates ‖x‖².
pub const NORM_PROBES: usize = 4;

/// The systems of one shift.
pub struct ShiftGroup<T> {
    pub systems: Vec<usize>,
    /// Their recurrence. It updates only the values from [`functionals_of`], and no long vectors.
    recurrence: Recurrence<T>,
    /// For each system under CG, Σ 1/‖r‖² over the steps so far. This equals 1/‖r‖² for MINRES (Brown, 1991), which is
    /// monotonic and is therefore used to judge progress.
    inverse_squares: Vec<f64>,
    pub steps: usize,
    pub open: bool,
}

/// A second copy of a group's recurrence, which works on coordinates in order to form the corrections.
pub struct CorrectionUpdater<T> {
    pub group: usize,
    recurrence: Recurrence<T>,
    /// The columns of the corrections that it forms.
    columns: Vec<usize>,
}

/// The indices of the iterates of each shift, in the order in which the shifts first occur.
pub fn by_shift<T: Scalar>(iterates: &[Iterate<T>]) -> Vec<Vec<usize>> {
    let (mut positions, mut groups) = (HashMap::new(), Vec::<Vec<usize>>::new());
    for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
        let position = *positions.entry(bytemuck::bytes_of(&system.shift)).or_insert(groups.len());
        groups.resize_with(groups.len().max(position + 1), Vec::new);
        groups[position].push(at);
    }
    groups
}

/// The values of the tracked linear functionals on each vector of a Lanczos block: the inner products that the operator
/// has computed, followed by `probes` pseudo-random numbers for the estimate of ‖x‖.
pub fn functionals_of<V: Scalar, T: Scalar>(
    functionals: &Mat<V>,
    probes: usize,
    first: usize,
) -> Vec<T> {
    let image = |at: usize| {
        let probe = move |index: usize| NORM_PROBES * (first + at) + T::PARTS * index;
        let probes = (0..probes)
            .map(move |index| Complex64::new(noise(probe(index)), noise(probe(index) + 1)));
        functionals.col(at).iter().map(|value| value.to_complex()).chain(probes)
    };
    (0..functionals.ncols()).flat_map(image).map(T::from_complex).collect()
}

impl<T: Scalar> ShiftGroup<T> {
    /// `start` has the coordinates of the sources in V₁.
    pub fn new<V: Scalar>(job: &Job<T>, systems: Vec<usize>, start: &Mat<V>) -> Self {
        let (iterates, is_galerkin) = (&*job.iterates, job.plan.strategy.method.is_galerkin());
        let rhs = systems.iter().flat_map(|&at| {
            let Iterate { system, factor, .. } = iterates[at];
            let source = start.col(system.source).iter();
            source.map(move |entry| T::from_complex(entry.to_complex()) * factor)
        });
        let shift = iterates[systems[0]].system.shift;
        let recurrence = Recurrence::new(is_galerkin, shift, rhs.collect(), systems.len());
        let inverse_squares = vec![1.0; if is_galerkin { systems.len() } else { 0 }];
        Self { systems, recurrence, inverse_squares, steps: 0, open: true }
    }

    /// Runs the recurrence from the start over these `columns` of the tridiagonal matrix. For each column of weights,
    /// it adds Σᵢ wᵢyᵢ to `sums`, where xᵢ = Vyᵢ.
    pub fn add_to_sums<'c>(
        self,
        columns: impl Iterator<Item = BlockColumn<'c, T>>,
        weights: &Mat<T>,
        sums: &mut Mat<T>,
    ) {
        for (y, system) in self.recurrence.solve(columns).iter().zip(self.systems) {
            let terms = weights.as_ref().row(system).enumerate().filter(|it| *it.1 != T::ZERO);
            for (at, &weight) in terms {
                let sums = sums.col_mut(at).iter_mut();
                sums.zip(y).for_each(|(sum, &y)| *sum += weight * y);
            }
        }
    }

    pub fn step(
        &mut self,
        column: BlockColumn<T>,
        images: &[T],
        iterates: &mut [Iterate<T>],
        work: &mut Vec<T>,
    ) {
        if self.steps == 0 {
            self.recurrence.restart_images(images.len() / column.widths[1], None);
        }
        let outcome = self.recurrence.step(column, images, work);
        if let Err(Breakdown::Singular(at)) = outcome {
            iterates[self.systems[at]].end_with(State::Singular);
        }
        self.steps += usize::from(outcome.is_ok());
        let (mut is_open, mut is_stable) = (false, outcome.is_ok());
        for (at, &index) in self.systems.iter().enumerate() {
            let square = self.recurrence.squared_residual(at);
            if let Some(sum) = self.inverse_squares.get_mut(at) {
                *sum += 1.0 / square;
                is_stable &= square * *sum <= MAX_GROWTH.powi(2) || !sum.is_finite();
            }
            is_open |= square > iterates[index].system.tolerance.powi(2);
        }
        self.open = is_open && is_stable;
    }

    /// Records the residuals at the end of a cycle. The group continues until all of its systems have finished.
    pub fn end_cycle(&mut self, iterates: &mut [Iterate<T>], patience: usize, probes: usize) {
        let length = self.recurrence.images.length;
        for (at, &index) in self.systems.iter().enumerate() {
            let (iterate, norm) =
                (&mut iterates[index], self.recurrence.squared_residual(at).sqrt());
            if iterate.is_running() || iterate.cycles == 0 || norm != iterate.latest {
                let smoothed = self.inverse_squares.get(at).map_or(norm, |sum| 1.0 / sum.sqrt());
                iterate.record_smoothed(norm, smoothed, patience);
                let image = &self.recurrence.images.solutions[at * length..][..length];
                let (functionals, probed) = image.split_at(length.saturating_sub(probes));
                // Each probe has a variance of 1/12.
                iterate.correction_norm = dense::norm(probed) * (12.0 / NORM_PROBES as f64).sqrt();
                functionals.clone_into(&mut iterate.functionals);
            }
            if !self.open {
                iterate.end_with(State::Stalled);
            }
        }
        self.open &= self.systems.iter().any(|&index| iterates[index].is_running());
    }
}

impl<T: Scalar> CorrectionUpdater<T> {
    /// Repeats the steps of the group with this index, on a `copy` of some of its systems. Their corrections go to the
    /// columns from `first` on, or by default to the systems' own columns.
    pub fn new(group: usize, copy: ShiftGroup<T>, first: Option<usize>) -> Self {
        let moved = first.map(|first| (first..first + copy.systems.len()).collect());
        Self { group, recurrence: copy.recurrence, columns: moved.unwrap_or(copy.systems) }
    }

    /// Runs the recurrence over these `columns` of the tridiagonal matrix. Returns the new directions and corrections
    /// as combinations of the cycle's Lanczos vectors and of the old directions and corrections.
    ///
    /// `first` holds the position of this updater's first direction, counted in columns of type `T`, and the column at
    /// which all corrections begin. A group that has finished needs no new directions.
    pub fn update<'c, V: Scalar>(
        &mut self,
        columns: impl Iterator<Item = BlockColumn<'c, T>>,
        segment: &Segment<V>,
        first: [usize; 2],
        continues: bool,
        work: &mut Vec<T>,
    ) -> Combination<V> {
        let (planes, before) = (T::PARTS / V::PARTS, self.recurrence.direction_count());
        let (vectors, mut units, mut next) = (segment.columns.count(), Vec::new(), segment.first);
        let length = vectors + before + self.columns.len();
        self.recurrence.restart_images(length, Some(vectors));
        for column in columns {
            units.clear();
            units.resize(length * column.widths[1], T::ZERO);
            for unit in units.chunks_exact_mut(length) {
                (unit[next], next) = (T::ONE, if next + 1 < vectors { next + 1 } else { 0 });
            }
            // This cannot fail, because the group has already taken the same step on the same systems.
            let _ = self.recurrence.step(column, &units, work);
        }
        let after = if continues { self.recurrence.direction_count() } else { 0 };
        let positions = |directions: usize| -> Vec<usize> {
            let corrections = self.columns.iter().map(|column| first[1] + column * planes);
            let starts = (first[0]..first[0] + directions).map(|at| at * planes).chain(corrections);
            starts.flat_map(|start| start..start + planes).collect()
        };
        let images = &self.recurrence.images;
        let weight = |row: usize, output: usize| match output.checked_sub(after) {
            None => images.directions[output * length + row],
            Some(system) => images.solutions[system * length + row],
        };
        let weights =
            weights_on_planes::<V, T>(weight, vectors, [length, after + self.columns.len()]);
        Combination {
            target_inputs: positions(before),
            to: positions(after),
            weights,
            accumulate: false,
        }
    }
}

/// Converts weights of type `T` to weights on columns of type `V`, where a complex vector may take two real columns
/// (planes). The first `plain` inputs take one column each.
pub fn weights_on_planes<V: Scalar, T: Scalar>(
    weight: impl Fn(usize, usize) -> T,
    plain: usize,
    [inputs, outputs]: [usize; 2],
) -> Mat<V> {
    let planes = T::PARTS / V::PARTS;
    if planes == 1 {
        return Mat::from_fn(inputs, outputs, |row, output| weight(row, output).cast());
    }
    // An imaginary input plane is multiplied by i. An imaginary output plane is the real part of −i times the sum.
    let phase = |at: usize| if at.is_multiple_of(planes) { Complex64::ONE } else { Complex64::I };
    Mat::from_fn(plain + (inputs - plain) * planes, outputs * planes, |row, output| {
        let (input, input_phase) = row
            .checked_sub(plain)
            .map_or((row, phase(0)), |own| (plain + own / planes, phase(own)));
        let weight = weight(input, output / planes).to_complex();
        V::from_complex(weight * input_phase * phase(output).conj())
    })
}
