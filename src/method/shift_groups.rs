//! The small recurrences of multi-shift CG and MINRES, of which the systems with one shift share a copy.

use super::interface::Job;
use super::iterate::{Iterate, MOST_GROWTH, State};
use crate::kernels::{Combination, noise};
use crate::krylov::{BlockColumn, Breakdown, Recurrence, Stretch, dense};
use crate::scalar::Scalar;
use faer::Mat;
use num_complex::Complex64;
use std::collections::HashMap;

/// Real pseudo-random readings of the coordinates, whose mean square tells the size of x.
pub const SIZE_PROBES: usize = 4;

/// The systems of one shift.
pub struct Group<T> {
    pub systems: Vec<usize>,
    /// Their recurrences, on readings.
    recurrence: Recurrence<T>,
    /// For each system under CG, Σ 1/‖r‖² over the steps so far. That is 1/‖r‖² for MINRES (Brown, 1991), by
    /// which progress is judged.
    inverse_squares: Vec<f64>,
    pub steps: usize,
    pub open: bool,
}

/// A second copy of a group's recurrences, which runs on coordinates in order to form corrections.
pub struct Carrier<T> {
    pub group: usize,
    recurrence: Recurrence<T>,
    /// Their columns of the corrections.
    columns: Vec<usize>,
}

/// The places of the systems of each shift, in the order in which the shifts first occur.
pub fn by_shift<T: Scalar>(iterates: &[Iterate<T>]) -> Vec<Vec<usize>> {
    let (mut places, mut groups) = (HashMap::new(), Vec::<Vec<usize>>::new());
    for (at, Iterate { system, .. }) in iterates.iter().enumerate() {
        let place = *places.entry(bytemuck::bytes_of(&system.shift)).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(at);
    }
    groups
}

/// For each vector of a block, the operator's readings and then some probes of its coordinate.
pub fn images_of<V: Scalar, T: Scalar>(readings: &Mat<V>, probes: usize, first: usize) -> Vec<T> {
    let image = |at: usize| {
        let probe = move |index: usize| SIZE_PROBES * (first + at) + T::PARTS * index;
        let probes = (0..probes)
            .map(move |index| Complex64::new(noise(probe(index)), noise(probe(index) + 1)));
        readings.col_as_slice(at).iter().map(|reading| reading.to_complex()).chain(probes)
    };
    (0..readings.ncols()).flat_map(image).map(T::from_complex).collect()
}

impl<T: Scalar> Group<T> {
    /// `start` has the coordinates of the sources in V₁.
    pub fn new<V: Scalar>(job: &Job<T>, systems: Vec<usize>, start: &Mat<V>) -> Self {
        let (iterates, is_galerkin) = (&*job.iterates, job.plan.strategy.method.is_galerkin());
        let rhs = systems.iter().flat_map(|&at| {
            let Iterate { system, factor, .. } = iterates[at];
            let source = start.col_as_slice(system.source).iter();
            source.map(move |entry| T::from_complex(entry.to_complex()) * factor)
        });
        let shift = iterates[systems[0]].system.shift;
        let recurrence = Recurrence::new(is_galerkin, shift, rhs.collect(), systems.len());
        let inverse_squares = vec![1.0; if is_galerkin { systems.len() } else { 0 }];
        Self { systems, recurrence, inverse_squares, steps: 0, open: true }
    }

    /// Takes these steps from the start, and adds Σᵢ wᵢyᵢ to `sums` for each column of weights, where xᵢ = Vyᵢ.
    pub fn add_to_sums<'c>(
        self,
        columns: impl Iterator<Item = BlockColumn<'c, T>>,
        weights: &Mat<T>,
        sums: &mut Mat<T>,
    ) {
        for (y, system) in self.recurrence.solve(columns).iter().zip(self.systems) {
            let terms = weights.row(system).iter().enumerate().filter(|it| *it.1 != T::ZERO);
            for (at, &weight) in terms {
                let sums = sums.col_as_slice_mut(at).iter_mut();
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
        let (mut is_open, mut is_sound) = (false, outcome.is_ok());
        for (at, &index) in self.systems.iter().enumerate() {
            let square = self.recurrence.squared_residual(at);
            if let Some(sum) = self.inverse_squares.get_mut(at) {
                *sum += 1.0 / square;
                is_sound &= square * *sum <= MOST_GROWTH.powi(2) || !sum.is_finite();
            }
            is_open |= square > iterates[index].system.tolerance.powi(2);
        }
        self.open = is_open && is_sound;
    }

    /// Records the residuals at the end of a stretch. The systems go on together until all have ended.
    pub fn end_stretch(&mut self, iterates: &mut [Iterate<T>], patience: usize, probes: usize) {
        let length = self.recurrence.images.length;
        for (at, &index) in self.systems.iter().enumerate() {
            let (iterate, norm) =
                (&mut iterates[index], self.recurrence.squared_residual(at).sqrt());
            if iterate.is_running() || iterate.cycles == 0 || norm != iterate.latest {
                let smoothed = self.inverse_squares.get(at).map_or(norm, |sum| 1.0 / sum.sqrt());
                iterate.record_erratic(norm, smoothed, patience);
                let image = &self.recurrence.images.solutions[at * length..][..length];
                let (readings, probed) = image.split_at(length.saturating_sub(probes));
                // Each probe has a variance of 1/12.
                iterate.size = dense::norm(probed) * (12.0 / SIZE_PROBES as f64).sqrt();
                readings.clone_into(&mut iterate.readings);
            }
            if !self.open {
                iterate.end_with(State::Stalled);
            }
        }
        self.open &= self.systems.iter().any(|&index| iterates[index].is_running());
    }
}

impl<T: Scalar> Carrier<T> {
    /// Follows the group at this place with a `copy` of some of its systems. Their corrections go to the
    /// columns from `first` on, or else to their own.
    pub fn new(group: usize, copy: Group<T>, first: Option<usize>) -> Self {
        let moved = first.map(|first| (first..first + copy.systems.len()).collect());
        Self { group, recurrence: copy.recurrence, columns: moved.unwrap_or(copy.systems) }
    }

    /// Takes these steps, and returns the new directions and corrections in terms of the stretch and of
    /// their old selves. `first` has its first direction, in columns of type `T`, and the first column of
    /// all corrections. A group that has ended needs no directions.
    pub fn update<'c, V: Scalar>(
        &mut self,
        columns: impl Iterator<Item = BlockColumn<'c, T>>,
        stretch: &Stretch<V>,
        first: [usize; 2],
        goes_on: bool,
        work: &mut Vec<T>,
    ) -> Combination<V> {
        let (planes, before) = (T::PARTS / V::PARTS, self.recurrence.direction_count());
        let (vectors, mut units, mut next) = (stretch.columns.count(), Vec::new(), stretch.first);
        let length = vectors + before + self.columns.len();
        self.recurrence.restart_images(length, Some(vectors));
        for column in columns {
            units.clear();
            units.resize(length * column.widths[1], T::ZERO);
            for unit in units.chunks_exact_mut(length) {
                (unit[next], next) = (T::ONE, if next + 1 < vectors { next + 1 } else { 0 });
            }
            // The group has taken this step, with these systems among its own.
            let _ = self.recurrence.step(column, &units, work);
        }
        let after = if goes_on { self.recurrence.direction_count() } else { 0 };
        let places = |directions: usize| -> Vec<usize> {
            let corrections = self.columns.iter().map(|column| first[1] + column * planes);
            let starts = (first[0]..first[0] + directions).map(|at| at * planes).chain(corrections);
            starts.flat_map(|start| start..start + planes).collect()
        };
        let images = &self.recurrence.images;
        let weight = |row: usize, output: usize| match output.checked_sub(after) {
            None => images.directions[output * length + row],
            Some(system) => images.solutions[system * length + row],
        };
        let weights = planar::<V, T>(weight, vectors, [length, after + self.columns.len()]);
        Combination { own: places(before), to: places(after), weights, accumulate: false }
    }
}

/// Weights of type `T` as weights on planes of type `V`. The first `plain` inputs have one plane.
pub fn planar<V: Scalar, T: Scalar>(
    weight: impl Fn(usize, usize) -> T,
    plain: usize,
    [inputs, outputs]: [usize; 2],
) -> Mat<V> {
    let planes = T::PARTS / V::PARTS;
    if planes == 1 {
        return Mat::from_fn(inputs, outputs, |row, output| weight(row, output).cast());
    }
    // An imaginary plane enters times i, and leaves as the real part of −i times the sum.
    let turn = |at: usize| if at.is_multiple_of(planes) { Complex64::ONE } else { Complex64::I };
    Mat::from_fn(plain + (inputs - plain) * planes, outputs * planes, |row, output| {
        let (input, entering) =
            row.checked_sub(plain).map_or((row, turn(0)), |own| (plain + own / planes, turn(own)));
        let weight = weight(input, output / planes).to_complex();
        V::from_complex(weight * entering * turn(output).conj())
    })
}
