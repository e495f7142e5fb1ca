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
use super::shift_groups::{Carrier, Group, SIZE_PROBES, by_shift, images_of, planar};
use crate::error::{Error, Result};
use crate::kernels::{
    ColumnList, Columns, ColumnsMut, Combination, Phase, combine, interleave, is_real, split_planes,
};
use crate::krylov::{BlockColumn, Lanczos};
use crate::operator::{Operator, Reading};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan, Sizes};
use faer::Mat;
use num_complex::Complex64;

/// A system stalls after this many Lanczos steps without progress.
const PATIENCE: usize = 500;
/// The share of the least tolerance that a dependent source may lose.
const NEGLIGIBLE: f64 = 0.003;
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
        let group = |systems| Group::new(job.iterates, systems, &start);
        let groups: Vec<_> = by_shift(job.iterates).into_iter().map(group).collect();
        let carrier =
            |(at, of): (usize, &Group<T>)| Carrier::new(at, group(of.systems.clone()), None);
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
        while self.groups.iter().any(|group| group.open)
            && self.lanczos.has_room(Self::room(job))
            && budget.affordable(1) >= self.lanczos.width()
        {
            // 1.
            match Self::step(&mut self.lanczos, job, self.planes) {
                // 2.
                Ok(Some((column, readings))) => {
                    let first = self.columns.len() * job.sources.count();
                    let images = images_of(&readings, probes, first);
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

    /// The columns for the Lanczos vectors of a stretch.
    fn room(job: &Job<T>) -> usize {
        (job.plan.sizes.steps + 2) * job.sources.count()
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
        if let Some(mixture) = job.mixture.as_mut().filter(|mixture| mixture.samples.is_empty()) {
            mixture.choose_samples(job.iterates);
            let samples = Group::new(job.iterates, mixture.samples.clone(), &self.start);
            let group = self.groups.iter().position(|it| it.systems.contains(&samples.systems[0]));
            self.carriers.push(Carrier::new(group.unwrap_or_default(), samples, Some(sums)));
        }
    }

    /// Updates all P and X for the steps from `first` on in one pass, and begins a new stretch.
    fn update(&mut self, job: &mut Job<T>, first: usize) {
        let (context, room) = (job.context, Self::room(job));
        let (mut vectors, directions) = job.vectors.view_as::<V>().split(self.planes).1.split(room);
        let (stretch, per_carrier) = (self.lanczos.stretch(&vectors), 2 * self.start.nrows());
        let update = |(place, carrier): (usize, &mut Carrier<T>)| {
            let group = &self.groups[carrier.group];
            let columns = self.columns.get(first..group.steps).filter(|it| !it.is_empty())?;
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
        let height = columns.iter().map(|column| column.widths[1]).sum();
        let mut coordinates = Mat::zeros(height, mixture.weights.ncols());
        for Group { systems, steps, .. } in groups {
            let group = Group::new(job.iterates, systems.clone(), start);
            group.add_to_sums(&columns[..*steps], &mixture.weights, &mut coordinates);
        }
        let (context, room) = (job.context, Self::room(job));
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
            let weight = |row: usize, sum| coordinates[(first + row, sum)];
            let update = [Combination::adding(planar::<V, T>(weight, shape[0], shape))];
            let mut vectors = job.vectors.view_as::<V>().split(*planes).1;
            let stretch = lanczos.stretch(&vectors);
            let sums = job.corrections.part_mut(0, shape[1]);
            let sums = ColumnList::from(sums).planes();
            context.timed(Phase::Updates, || combine(context, stretch, sums, &update));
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
