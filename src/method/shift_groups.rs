//! The small recurrences of multi-shift MINRES, of which the systems with one shift share a copy.

use super::iterate::{Iterate, State};
use crate::kernels::{Combination, noise};
use crate::krylov::{BlockColumn, Breakdown, Minres, dense};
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
    minres: Minres<T>,
    pub steps: usize,
    pub open: bool,
}

/// A second copy of a group's recurrences, which runs on coordinates in order to form corrections.
pub struct Carrier<T> {
    pub group: usize,
    minres: Minres<T>,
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
    pub fn new<V: Scalar>(iterates: &[Iterate<T>], systems: Vec<usize>, start: &Mat<V>) -> Self {
        let rhs = systems.iter().flat_map(|&at| {
            let Iterate { system, factor, .. } = iterates[at];
            let source = start.col_as_slice(system.source).iter();
            source.map(move |entry| T::from_complex(entry.to_complex()) * factor)
        });
        let minres = Minres::new(iterates[systems[0]].system.shift, rhs.collect(), systems.len());
        Self { systems, minres, steps: 0, open: true }
    }

    /// Takes these steps from the start, and adds Σᵢ wᵢyᵢ to `sums` for each column of weights, where xᵢ = Vyᵢ.
    pub fn add_to_sums(self, columns: &[BlockColumn<T>], weights: &Mat<T>, sums: &mut Mat<T>) {
        for (y, system) in self.minres.solve(columns).iter().zip(self.systems) {
            let terms = weights.row(system).iter().enumerate().filter(|it| *it.1 != T::ZERO);
            for (at, &weight) in terms {
                let sums = sums.col_as_slice_mut(at).iter_mut();
                sums.zip(y).for_each(|(sum, &y)| *sum += weight * y);
            }
        }
    }

    pub fn step(
        &mut self,
        column: &BlockColumn<T>,
        images: &[T],
        iterates: &mut [Iterate<T>],
        work: &mut Vec<T>,
    ) {
        if self.steps == 0 {
            self.minres.restart_images(images.len() / column.widths[1], None);
        }
        let outcome = self.minres.step(column, images, work);
        if let Err(Breakdown::Singular(at)) = outcome {
            iterates[self.systems[at]].end_with(State::Singular);
        }
        self.steps += usize::from(outcome.is_ok());
        let is_open = |(at, &index): (usize, &usize)| {
            self.minres.squared_residual(at) > iterates[index].system.tolerance.powi(2)
        };
        self.open = outcome.is_ok() && self.systems.iter().enumerate().any(is_open);
    }

    /// Records the residuals at the end of a stretch. The systems go on together until all have ended.
    pub fn end_stretch(&mut self, iterates: &mut [Iterate<T>], patience: usize, probes: usize) {
        let length = self.minres.solutions.len() / self.systems.len();
        for (at, &index) in self.systems.iter().enumerate() {
            let (iterate, norm) = (&mut iterates[index], self.minres.squared_residual(at).sqrt());
            if iterate.is_running() || iterate.cycles == 0 || norm < iterate.latest {
                iterate.record(norm, patience);
                let image = &self.minres.solutions[at * length..][..length];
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
        Self { group, minres: copy.minres, columns: moved.unwrap_or(copy.systems) }
    }

    /// Takes these steps, and returns the new directions and corrections in terms of the stretch's
    /// `vectors` and of their old selves. `first` has its first direction, in columns of type `T`, and
    /// the first column of all corrections. A group that has ended needs no directions.
    pub fn update<V: Scalar>(
        &mut self,
        columns: &[BlockColumn<T>],
        vectors: usize,
        first: [usize; 2],
        goes_on: bool,
    ) -> Combination<V> {
        let (planes, before) = (T::PARTS / V::PARTS, self.minres.direction_count());
        let (length, mut done, mut work) = (vectors + before + self.columns.len(), 0, Vec::new());
        self.minres.restart_images(length, Some(vectors));
        for column in columns {
            let mut units = vec![T::ZERO; length * column.widths[1]];
            (0..column.widths[1]).for_each(|at| units[at * length + done + at] = T::ONE);
            done += column.widths[1];
            // The group has taken this step, with these systems among its own.
            let _ = self.minres.step(column, &units, &mut work);
        }
        let after = if goes_on { self.minres.direction_count() } else { 0 };
        let places = |directions: usize| -> Vec<usize> {
            let corrections = self.columns.iter().map(|column| first[1] + column * planes);
            let starts = (first[0]..first[0] + directions).map(|at| at * planes).chain(corrections);
            starts.flat_map(|start| start..start + planes).collect()
        };
        let images = [&self.minres.directions[..after * length], &self.minres.solutions].concat();
        let weight = |row: usize, output: usize| images[output * length + row];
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
    // An imaginary plane enters times i, and leaves as the real part of −i times the sum.
    let turn = |at: usize| if at.is_multiple_of(planes) { Complex64::ONE } else { Complex64::I };
    Mat::from_fn(plain + (inputs - plain) * planes, outputs * planes, |row, output| {
        let (input, entering) =
            row.checked_sub(plain).map_or((row, turn(0)), |own| (plain + own / planes, turn(own)));
        let weight = weight(input, output / planes).to_complex();
        V::from_complex(weight * entering * turn(output).conj())
    })
}
