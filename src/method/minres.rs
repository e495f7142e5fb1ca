//! Multi-shift block MINRES, for a Hermitian operator (Paige and Saunders, 1975, in block form).
//!
//! It solves (A + σᵢI)xᵢⱼ = bⱼ for real or complex shifts, definite or not, from one block Lanczos
//! process on the sources.
//!
//! ```text
//! V₁S = B
//! for j = 1, 2, …
//!     1. Vⱼ₊₁Bⱼ₊₁ = AVⱼ − VⱼAⱼ − Vⱼ₋₁Bⱼᴴ            one block product and one reduction
//!     2. T̄ⱼ + σᵢĪ = QR,  g = QᴴS                    one more block column for each shift
//!     3. Pⱼ = (Vⱼ − …)Rⱼⱼ⁻¹,  Xᵢ ← Xᵢ + Pⱼgⱼ
//! ```
//!
//! `krylov/lanczos.rs` has step 1 and `krylov/minres.rs` the others. Step 3 runs on coordinates for a
//! stretch of steps, which the monitor sees as a cycle. One block product then updates all P and X,
//! where the textbook form would stream three blocks a shift at every step.
//!
//! Sums over many shifts need no P. Their coordinates in V are known at the end, and a second pass
//! of step 1 adds them up.

use super::interface::{Job, Method};
use super::iterate::{Iterate, State};
use crate::error::{Error, Result};
use crate::kernels::{
    ColumnList, Columns, ColumnsMut, Combination, Phase, combine, interleave, is_real, noise,
    split_planes,
};
use crate::krylov::{BlockColumn, Breakdown, Lanczos, Minres, dense};
use crate::operator::{Operator, Reading};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan, Sizes};
use faer::Mat;
use num_complex::Complex64;
use std::collections::HashMap;

/// A system stalls after this many Lanczos steps without progress.
const PATIENCE: usize = 500;
/// The share of the least tolerance that a dependent source may lose.
const NEGLIGIBLE: f64 = 0.003;
/// Real pseudo-random readings of the coordinates, whose mean square tells the size of x.
const SIZE_PROBES: usize = 4;

/// MINRES in type `T` on a Lanczos process in type `V`. That may be real where `T` is complex. A vector
/// of type `T` then takes two columns, for its real and its imaginary plane.
pub struct MultiShiftMinres<V, T> {
    lanczos: Lanczos<V>,
    /// S, the coordinates of the sources in V₁.
    start: Mat<V>,
    /// The block columns of T̄ so far.
    columns: Vec<BlockColumn<T>>,
    groups: Vec<Group<T>>,
    carriers: Vec<Carrier<T>>,
    /// The real columns that L takes, if a real process reads projections.
    planes: usize,
    /// The matvecs that are held back for the second pass.
    held_back: u64,
}

/// The systems of one shift.
struct Group<T> {
    systems: Vec<usize>,
    /// Their recurrences, on readings.
    minres: Minres<T>,
    steps: usize,
    open: bool,
}

/// A second copy of a group's recurrences, which runs on coordinates in order to form corrections.
struct Carrier<T> {
    group: usize,
    minres: Minres<T>,
    /// Their columns of the corrections.
    columns: Vec<usize>,
}

impl<V: Scalar, T: Scalar> Method<T> for MultiShiftMinres<V, T> {
    fn footprint(_: &Description, plan: &Plan) -> Footprint {
        let Sizes { sources, steps, .. } = plan.sizes;
        let carried = if plan.direct.is_some() { 1 } else { plan.batch.shifts };
        let lefts = plan.direct.filter(|_| plan.real).map_or(0, |reduced| reduced.lefts);
        let lanczos = ((steps + 2) * sources).div_ceil(T::PARTS / V::PARTS);
        let weights = carried as u128 * (12 * (steps + 3) * sources * sources) as u128;
        let recurrences = (64 + 16 * sources as u128) * plan.batch.systems as u128;
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: lanczos + 2 * sources * carried + lefts,
            candidates: if plan.in_place { 0 } else { plan.sizes.formed },
            dense_bytes: (weights + recurrences) * size_of::<T>() as u128,
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        Self::corrections(job).set_zero();
        // Lᴴv = Re(L)ᵀv − i·Im(L)ᵀv, so a real process reads the planes of L.
        let mut planes = 0;
        if let Some(left) = job.left.filter(|_| job.plan.real) {
            planes = left.count() * if is_real(job.context, left)? { 1 } else { 2 };
            split_planes(left, job.vectors.view_as::<V>().into_part(0, planes));
        }
        let (lanczos, start) = Self::start_lanczos(job, planes)?;
        let groups = group_by_shift(job.iterates, &start);
        let carrier = |(group, Group { systems, .. }): (usize, &Group<T>)| {
            let minres = recurrences(job.iterates, systems, &start);
            Carrier { group, minres, columns: systems.clone() }
        };
        let forms_all = job.mixture.is_none();
        let carriers = groups.iter().enumerate().filter(|_| forms_all).map(carrier).collect();
        let held_back = if Self::sums(job) > 0 { job.budget.remaining().div_ceil(2) } else { 0 };
        Ok(Self { lanczos, start, columns: Vec::new(), groups, carriers, planes, held_back })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let (budget, first) = (job.budget.less(self.held_back), self.columns.len());
        if budget.allowance(1) < self.lanczos.width().max(1) {
            return Ok(false);
        }
        let probes = if job.mixture.is_some() { SIZE_PROBES / T::PARTS } else { 0 };
        let (mut outcome, mut work) = (Ok(true), Vec::new());
        let room = (job.plan.sizes.steps + 2) * job.sources.count();
        while self.groups.iter().any(|group| group.open)
            && self.lanczos.has_room(room)
            && budget.affordable(1) >= self.lanczos.width()
        {
            // 1.
            match Self::step(&mut self.lanczos, job, self.planes) {
                // 2.
                Ok(Some((column, readings))) => {
                    let images =
                        images_of(&readings, probes, self.columns.len() * job.sources.count());
                    for group in self.groups.iter_mut().filter(|group| group.open) {
                        group.step(&column, &images, job.iterates, &mut work);
                    }
                    self.columns.push(column);
                }
                Ok(None) => self.groups.iter_mut().for_each(|group| group.open = false),
                Err(fault) => {
                    outcome = Err(fault);
                    break;
                }
            }
        }
        let patience = PATIENCE.div_ceil(job.plan.sizes.steps);
        self.groups.iter_mut().for_each(|group| group.end_stretch(job.iterates, patience, probes));
        // 3.
        self.add_samples(job);
        self.update(job, first);
        outcome
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        let mut outcome = outcome.and_then(|()| job.context.agree(Ok(())));
        if Self::sums(job) > 0 && matches!(outcome, Ok(()) | Err(Error::Stopped(_))) {
            outcome = self.second_pass(job).and(outcome);
        }
        let count = Self::corrections(job).count();
        interleave(job.corrections.part_mut(0, count), job.vectors.view_as::<V>());
        let lefts = job.left.map_or(0, |left| left.count());
        for iterate in job.iterates.iter_mut().filter(|_| self.planes > lefts) {
            let imaginary = iterate.readings.split_off(lefts.min(iterate.readings.len()));
            for (sum, part) in iterate.readings.iter_mut().zip(imaginary) {
                *sum -= T::from_complex(Complex64::I) * part;
            }
        }
        outcome
    }
}

/// The job's `vectors` hold the planes of L, then the Lanczos vectors, and then the directions P.
impl<V: Scalar, T: Scalar> MultiShiftMinres<V, T> {
    fn sums(job: &Job<T>) -> usize {
        job.mixture.as_ref().map_or(0, |mixture| mixture.weights.ncols())
    }

    fn corrections<'j>(job: &'j mut Job<T>) -> ColumnsMut<'j, T> {
        let count = if job.mixture.is_some() { job.plan.sizes.formed } else { job.iterates.len() };
        job.corrections.part_mut(0, count)
    }

    fn start_lanczos(job: &mut Job<T>, planes: usize) -> Result<(Lanczos<V>, Mat<V>)> {
        let floors = job.iterates.iter().map(|iterate| NEGLIGIBLE * iterate.system.tolerance);
        let storage = &mut job.vectors.view_as().split(planes).1;
        Lanczos::new(job.context, storage, job.sources.view(), floors.fold(1e-10, f64::min))
    }

    /// One Lanczos step. Returns nothing if the process has ended or the operator is not Hermitian.
    fn step(
        lanczos: &mut Lanczos<V>,
        job: &mut Job<T>,
        planes: usize,
    ) -> Result<Option<(BlockColumn<T>, Mat<V>)>> {
        let (context, (left, mut storage)) = (job.context, job.vectors.view_as().split(planes));
        let operator = &Retyped { own: job.pencil.operator, real: job.real_operator };
        match planes {
            _ if lanczos.width() == 0 => Ok(None),
            0 => lanczos.step(context, &mut storage, operator),
            _ => {
                let reading = Reading { context, operator, left: left.view(), of_output: false };
                lanczos.step(context, &mut storage, &reading)
            }
        }
    }

    /// Chooses the samples of a mixture after the first stretch, and starts to form their corrections.
    fn add_samples(&mut self, job: &mut Job<T>) {
        let sums = Self::sums(job);
        if let Some(mixture) =
            job.mixture.as_deref_mut().filter(|mixture| mixture.samples.is_empty())
        {
            mixture.choose_samples(job.iterates);
            let samples = &mixture.samples;
            let group = self.groups.iter().position(|group| group.systems.contains(&samples[0]));
            self.carriers.push(Carrier {
                group: group.unwrap_or_default(),
                minres: recurrences(job.iterates, samples, &self.start),
                columns: (sums..sums + samples.len()).collect(),
            });
        }
    }

    /// Updates all P and X for the steps from `first` on in one pass, and begins a new stretch.
    fn update(&mut self, job: &mut Job<T>, first: usize) {
        let (context, room) = (job.context, (job.plan.sizes.steps + 2) * job.sources.count());
        let (mut vectors, directions) = job.vectors.view_as::<V>().split(self.planes).1.split(room);
        let (stretch, per_carrier) = (self.lanczos.stretch(&vectors), 2 * self.start.nrows());
        let update = |(place, carrier): (usize, &mut Carrier<T>)| {
            let group = &self.groups[carrier.group];
            let columns =
                self.columns.get(first..group.steps).filter(|columns| !columns.is_empty())?;
            let places = [place * per_carrier, directions.count()];
            Some(carrier.update(columns, stretch.count(), places, group.open))
        };
        let updates: Vec<_> = self.carriers.iter_mut().enumerate().filter_map(update).collect();
        let targets = ColumnList::from(directions)
            .followed_by(ColumnList::from(job.corrections.view_mut()).planes());
        context.timed(Phase::Updates, || combine(context, stretch, targets, &updates));
        self.lanczos.rewind(&mut vectors);
    }

    /// Forms the sums by running the same Lanczos process again. If the operator does not repeat its
    /// results, the check of the sums shows it.
    fn second_pass(&self, job: &mut Job<T>) -> Result<()> {
        let Some(mixture) = &job.mixture else { return Ok(()) };
        let Self { groups, start, columns, planes, .. } = self;
        let coordinates =
            coordinates_of_sums(job.iterates, groups, start, columns, &mixture.weights);
        let (context, room) = (job.context, (job.plan.sizes.steps + 2) * job.sources.count());
        let (mut lanczos, _) = Self::start_lanczos(job, *planes)?;
        let (mut done, mut goes_on) = (0, true);
        while goes_on {
            let first = done;
            while goes_on && lanczos.has_room(room) {
                let width = lanczos.width();
                goes_on = done + width <= coordinates.nrows()
                    && Self::step(&mut lanczos, job, *planes)?.is_some();
                done += if goes_on { width } else { 0 };
            }
            let shape = [done - first, coordinates.ncols()];
            let weights =
                planar::<V, T>(|row, sum| coordinates[(first + row, sum)], shape[0], shape);
            let (own, to) = (Vec::new(), (0..weights.ncols()).collect());
            let update = [Combination { own, to, weights, accumulate: true }];
            let mut vectors = job.vectors.view_as::<V>().split(*planes).1;
            let sums = ColumnList::from(job.corrections.part_mut(0, shape[1])).planes();
            context.timed(Phase::Updates, || {
                combine(context, lanczos.stretch(&vectors), sums, &update)
            });
            lanczos.rewind(&mut vectors);
        }
        Ok(())
    }
}

/// The operator on columns of the type of the process, which is `T` or else real.
struct Retyped<'a, T> {
    own: &'a dyn Operator<T>,
    real: Option<&'a dyn Operator<f64>>,
}

impl<V: Scalar, T: Scalar> Operator<V> for Retyped<'_, T> {
    fn apply(&self, x: Columns<V>, y: ColumnsMut<V>) -> Result<()> {
        match self.real.filter(|_| V::PARTS < T::PARTS) {
            Some(real) => real.apply(x.retyped(), y.retyped()),
            None => self.own.apply(x.retyped(), y.retyped()),
        }
    }

    fn apply_and_read(&self, x: Columns<V>, y: ColumnsMut<V>) -> Result<Mat<V>> {
        if V::PARTS < T::PARTS {
            return self.apply(x, y).map(|()| Mat::zeros(0, x.count()));
        }
        let readings = self.own.apply_and_read(x.retyped(), y.retyped())?;
        Ok(Mat::from_fn(readings.nrows(), x.count(), |row, at| readings[(row, at)].cast()))
    }
}

/// The recurrences of these systems, which have one shift, given the sources' coordinates in V₁.
fn recurrences<V: Scalar, T: Scalar>(
    iterates: &[Iterate<T>],
    systems: &[usize],
    start: &Mat<V>,
) -> Minres<T> {
    let rhs = systems.iter().map(|&at| &iterates[at]).flat_map(|iterate| {
        start
            .col_as_slice(iterate.system.source)
            .iter()
            .map(|entry| T::from_complex(entry.to_complex()) * iterate.factor)
    });
    Minres::new(iterates[systems[0]].system.shift, rhs.collect(), systems.len())
}

fn group_by_shift<V: Scalar, T: Scalar>(iterates: &[Iterate<T>], start: &Mat<V>) -> Vec<Group<T>> {
    let (mut places, mut members) = (HashMap::new(), Vec::<Vec<usize>>::new());
    for (at, iterate) in iterates.iter().enumerate() {
        let place =
            *places.entry(bytemuck::bytes_of(&iterate.system.shift)).or_insert(members.len());
        members.resize_with(members.len().max(place + 1), Vec::new);
        members[place].push(at);
    }
    let group = |systems: Vec<usize>| Group {
        minres: recurrences(iterates, &systems, start),
        systems,
        steps: 0,
        open: true,
    };
    members.into_iter().map(group).collect()
}

/// For each vector of a block, the operator's readings and then some probes of its coordinate.
fn images_of<V: Scalar, T: Scalar>(readings: &Mat<V>, probes: usize, first: usize) -> Vec<T> {
    let image = |at: usize| {
        let probe = move |index: usize| SIZE_PROBES * (first + at) + T::PARTS * index;
        let probes = (0..probes)
            .map(move |index| Complex64::new(noise(probe(index)), noise(probe(index) + 1)));
        readings.col_as_slice(at).iter().map(|reading| reading.to_complex()).chain(probes)
    };
    (0..readings.ncols()).flat_map(image).map(T::from_complex).collect()
}

impl<T: Scalar> Group<T> {
    fn step(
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
    fn end_stretch(&mut self, iterates: &mut [Iterate<T>], patience: usize, probes: usize) {
        let length = self.minres.solutions.len() / self.systems.len();
        for (at, &index) in self.systems.iter().enumerate() {
            let (iterate, norm) = (&mut iterates[index], self.minres.squared_residual(at).sqrt());
            if iterate.is_running() || !iterate.has_moved() || norm < iterate.latest {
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
    /// Takes these steps, and returns the new directions and corrections in terms of the stretch's
    /// `vectors` and of their old selves. `first` has its first direction, in columns of type `T`, and
    /// the first column of all corrections. A group that has ended needs no directions.
    fn update<V: Scalar>(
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
        let weights = planar::<V, T>(
            |row, output| images[output * length + row],
            vectors,
            [length, after + self.columns.len()],
        );
        Combination { own: places(before), to: places(after), weights, accumulate: false }
    }
}

/// Weights of type `T` as weights on planes of type `V`. The first `plain` inputs have one plane.
fn planar<V: Scalar, T: Scalar>(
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
        V::from_complex(
            weight(input, output / planes).to_complex() * entering * turn(output).conj(),
        )
    })
}

/// Σᵢ wᵢyᵢ for each column of weights, where xᵢ = Vyᵢ.
fn coordinates_of_sums<V: Scalar, T: Scalar>(
    iterates: &[Iterate<T>],
    groups: &[Group<T>],
    start: &Mat<V>,
    columns: &[BlockColumn<T>],
    weights: &Mat<T>,
) -> Mat<T> {
    let mut sums =
        Mat::<T>::zeros(columns.iter().map(|column| column.widths[1]).sum(), weights.ncols());
    for Group { systems, steps, .. } in groups {
        for (y, &system) in
            recurrences(iterates, systems, start).solve(&columns[..*steps]).iter().zip(systems)
        {
            for (at, &weight) in
                weights.row(system).iter().enumerate().filter(|(_, weight)| **weight != T::ZERO)
            {
                sums.col_as_slice_mut(at)
                    .iter_mut()
                    .zip(y)
                    .for_each(|(sum, &y)| *sum += weight * y);
            }
        }
    }
    sums
}
