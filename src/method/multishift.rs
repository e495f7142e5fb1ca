//! Multi-shift CG and MINRES, for a Hermitian operator (Jegerlehner, 1996; Paige and Saunders, 1975).
//!
//! They solve (A + σᵢI)xᵢⱼ = bⱼ for real or complex shifts, definite or not, from one Lanczos process
//! on the sources.
//!
//! ```text
//! V₁S = B
//! for j = 1, 2, …
//!     1. Vⱼ₊₁Bⱼ₊₁ = AVⱼ − VⱼAⱼ − Vⱼ₋₁Bⱼᴴ            one block product and one reduction
//!     2. T̄ⱼ + σᵢĪ = LU for CG, or QR for MINRES     one more block column for each shift
//!     3. Pⱼ = (Vⱼ − Pⱼ₋₁… )Rⱼⱼ⁻¹,  Xᵢ ← Xᵢ + Pⱼgⱼ
//! ```
//!
//! The three steps are implemented in `krylov/lanczos`. During a cycle of several steps, step 3 works on coordinates
//! only. One block product at the end of the cycle then updates all P and X, whereas the textbook form reads and writes
//! two or three blocks per shift at every step.
//!
//! Weighted sums over many shifts need no P. Their coordinates in V are known at the end, and a second pass of step 1
//! regenerates V to form the sums.

use super::interface::{Job, Method};
use super::shift_groups::{
    CorrectionUpdater, NORM_PROBES, ShiftGroup, by_shift, functionals_of, weights_on_planes,
};
use crate::error::{Error, Result};
use crate::kernels::{
    ColumnList, ColumnsMut, Combination, Mat, Phase, combine, combine_independent, interleave,
    is_real, split_planes,
};
use crate::krylov::{BlockLanczos, Lanczos, SingleLanczos, Step, Tridiagonal, may_relax};
use crate::operator::{Retyped, WithFunctionals};
use crate::problem::Description;
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Footprint, Plan, Sizes};
use num_complex::Complex64;
use std::ops::Range;

/// A system stalls after this many Lanczos steps without progress.
const PATIENCE: usize = 500;
/// A linearly dependent source may be changed by this fraction of the smallest tolerance.
const NEGLIGIBLE: f64 = 0.003;
/// Outside this range of ‖A‖, the weights of the updates might not fit in single precision.
const RELAXED_NORMS: Range<f64> = 1e-15..1e15;

/// Multi-shift CG or MINRES in the scalar type `T`, on a Lanczos process in the type `V`. If `V` is real and `T` is
/// complex, a vector of type `T` takes two columns, called planes, for its real and imaginary parts.
pub struct MultiShift<V, T> {
    lanczos: Box<dyn Lanczos<V>>,
    /// S, the coordinates of the sources in V₁.
    start: Mat<V>,
    tridiagonal: Tridiagonal<T>,
    groups: Vec<ShiftGroup<T>>,
    updaters: Vec<CorrectionUpdater<T>>,
    /// The number of real columns that hold L, if a real Lanczos process computes projections.
    planes: usize,
    /// The number of matvecs that are reserved for the second pass.
    reserved: u64,
    /// The step from which the process runs in single precision.
    relaxed_at: Option<usize>,
    has_met_asymmetry: bool,
    work: Vec<T>,
}

impl<V: Scalar, T: Scalar> Method<T> for MultiShift<V, T> {
    fn footprint(_: &Description, plan: &Plan) -> Footprint {
        let Sizes { sources, steps, .. } = plan.sizes;
        let updated_shifts = if plan.direct_output.is_some() { 1 } else { plan.batch.shifts };
        let left_vectors =
            plan.direct_output.filter(|_| plan.real).map_or(0, |reduced| reduced.left_vectors);
        let window = window_columns(&plan.sizes, sources).div_ceil(T::PARTS / V::PARTS);
        let directions = if plan.strategy.method.is_galerkin() { 1 } else { 2 };
        let weights = updated_shifts as u128 * (12 * (steps + 3) * sources * sources) as u128;
        let recurrences = (64 + 16 * sources as u128) * plan.batch.systems as u128;
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: window + directions * sources * updated_shifts + left_vectors,
            candidates: if plan.in_place { 0 } else { plan.sizes.formed },
            dense_bytes: (weights + recurrences) * size_of::<T>() as u128,
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        Self::corrections(job).set_zero();
        // Lᴴv = Re(L)ᵀv − i·Im(L)ᵀv, so a real process takes inner products with the real and imaginary parts of L.
        let mut planes = 0;
        if let Some(left) = job.left.filter(|_| job.plan.real) {
            planes = left.count() * if is_real(job.context, left)? { 1 } else { 2 };
            split_planes(left, job.vectors.view_as::<V>().into_part(0, planes));
        }
        let (lanczos, start) = Self::start_lanczos(job, planes)?;
        let group = |systems| ShiftGroup::new(job, systems, &start);
        let groups: Vec<_> = by_shift(job.iterates).into_iter().map(group).collect();
        let updater = |(at, of): (usize, &ShiftGroup<T>)| {
            CorrectionUpdater::new(at, group(of.systems.clone()), None)
        };
        let forms_all = job.sums_and_samples.is_none();
        let updaters = groups.iter().enumerate().filter(|_| forms_all).map(updater).collect();
        Ok(Self {
            lanczos,
            start,
            tridiagonal: Tridiagonal::default(),
            groups,
            updaters,
            planes,
            reserved: if Self::sums(job) > 0 { job.budget.remaining().div_ceil(2) } else { 0 },
            relaxed_at: None,
            has_met_asymmetry: false,
            work: Vec::new(),
        })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let (budget, first) = (job.budget.reserving(self.reserved), self.tridiagonal.steps());
        if budget.cycle_allowance(1) < self.lanczos.width().max(1) {
            return Ok(false);
        }
        let probes = if job.sums_and_samples.is_some() { NORM_PROBES / T::PARTS } else { 0 };
        let (steps, mut outcome) = (job.plan.sizes.steps, Ok(()));
        self.tridiagonal.reserve(steps, self.lanczos.width());
        while outcome.is_ok()
            && !self.has_met_asymmetry
            && self.tridiagonal.steps() < first + steps
            && self.groups.iter().any(|group| group.open)
            && self.lanczos.has_room(Self::window_size(job))
            && budget.affordable(1) >= self.lanczos.width()
        {
            outcome = self.step(job, probes);
        }
        if self.relaxed_at.is_some() && matches!(outcome, Err(Error::NotFinite(_))) {
            // An overflow in single precision is not an error. The round stalls, and the next one runs in double
            // precision.
            self.groups.iter_mut().for_each(|group| group.open = false);
            outcome = Ok(());
        }
        let patience = PATIENCE.div_ceil(steps);
        self.groups.iter_mut().for_each(|group| group.end_cycle(job.iterates, patience, probes));
        // 3.
        self.add_samples(job);
        self.update(job, first);

        let done = self.tridiagonal.steps();
        let mut running = job.iterates.iter().filter(|iterate| iterate.is_running()).peekable();
        if job.plan.strategy.relaxed
            && RELAXED_NORMS.contains(&self.tridiagonal.norm())
            && running.peek().is_some()
            && running.all(|it| may_relax(it.latest, it.system.tolerance, done as f64))
        {
            self.relaxed_at.get_or_insert(done);
        }
        let precision = self.precision_at(done);
        self.lanczos.begin_segment(Self::window(job, self.planes), precision);
        outcome.map(|()| true)
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        let mut outcome = outcome.and_then(|()| job.context.agree(Ok(())));
        if Self::sums(job) > 0 && matches!(outcome, Ok(()) | Err(Error::Stopped(_))) {
            outcome = self.second_pass(job).and(outcome);
        }
        let count = Self::corrections(job).count();
        interleave(job.corrections.part_mut(0, count), job.vectors.view_as::<V>());
        let left_vectors = job.left.map_or(0, |left| left.count());
        for iterate in job.iterates.iter_mut() {
            // The residual of CG does not fall in every step, and x is the last iterate.
            iterate.best = iterate.latest;
            if self.planes > left_vectors {
                let imaginary =
                    iterate.functionals.split_off(left_vectors.min(iterate.functionals.len()));
                for (sum, part) in iterate.functionals.iter_mut().zip(imaginary) {
                    *sum -= T::from_complex(Complex64::I) * part;
                }
            }
        }
        outcome
    }

    fn has_met_asymmetry(&self) -> bool {
        self.has_met_asymmetry
    }

    fn tridiagonal(&self) -> Option<(&Tridiagonal<T>, usize)> {
        Some((&self.tridiagonal, self.relaxed_at.unwrap_or(self.tridiagonal.steps())))
    }
}

/// The number of columns for the Lanczos vectors. A single-vector process uses them as a ring buffer, and a block
/// process copies its last blocks back to the start.
fn window_columns(sizes: &Sizes, sources: usize) -> usize {
    let segment = if sources == 1 { sizes.steps.max(2) + 1 } else { (sizes.steps + 2) * sources };
    segment.max(sizes.reorthogonalised)
}

/// The job's `vectors` hold the planes of L, then the window of Lanczos vectors, and then the directions P.
impl<V: Scalar, T: Scalar> MultiShift<V, T> {
    fn sums(job: &Job<T>) -> usize {
        job.sums_and_samples.as_ref().map_or(0, |sums_and_samples| sums_and_samples.weights.ncols())
    }

    fn window_size(job: &Job<T>) -> usize {
        window_columns(&job.plan.sizes, job.sources.count())
    }

    fn window<'j>(job: &'j mut Job<T>, planes: usize) -> ColumnsMut<'j, V> {
        let size = Self::window_size(job);
        job.vectors.view_as().into_part(planes, size)
    }

    fn corrections<'j>(job: &'j mut Job<T>) -> ColumnsMut<'j, T> {
        let count =
            if job.sums_and_samples.is_some() { job.plan.sizes.formed } else { job.iterates.len() };
        job.corrections.part_mut(0, count)
    }

    fn precision_at(&self, step: usize) -> Precision {
        let is_relaxed = self.relaxed_at.is_some_and(|first| step >= first);
        if is_relaxed { Precision::Single } else { Precision::Double }
    }

    fn start_lanczos(job: &mut Job<T>, planes: usize) -> Result<(Box<dyn Lanczos<V>>, Mat<V>)> {
        let (context, sources, size) = (job.context, job.sources.view(), Self::window_size(job));
        let window = job.vectors.view_as().into_part(planes, size);
        let keeps_basis = job.plan.sizes.reorthogonalised > 0;
        if sources.count() == 1 {
            let (process, length) = SingleLanczos::new(context, window, sources, keeps_basis)?;
            return Ok((Box::new(process), Mat::from_fn(1, 1, |_, _| V::from_real(length))));
        }
        let floors = job.iterates.iter().map(|iterate| NEGLIGIBLE * iterate.system.tolerance);
        let floor = floors.fold(1e-10, f64::min);
        let (process, start) = BlockLanczos::new(context, window, sources, floor, keeps_basis)?;
        Ok((Box::new(process), start))
    }

    /// Steps 1 and 2.
    fn step(&mut self, job: &mut Job<T>, probes: usize) -> Result<()> {
        let (first, width) = (self.tridiagonal.steps() * job.sources.count(), self.lanczos.width());
        let Some(Step { column, functionals }) =
            Self::extend(&mut *self.lanczos, job, self.planes)?
        else {
            // Asymmetry that appears only in single precision is caused by the single-precision operator, so it only
            // stalls the round.
            self.has_met_asymmetry = width > 0 && self.relaxed_at.is_none();
            self.groups.iter_mut().for_each(|group| group.open &= self.has_met_asymmetry);
            return Ok(());
        };
        let (column, images) =
            (self.tridiagonal.push(column), functionals_of(&functionals, probes, first));
        for group in self.groups.iter_mut().filter(|group| group.open) {
            group.step(column, &images, job.iterates, &mut self.work);
        }
        Ok(())
    }

    /// One Lanczos step. Returns `None` if the process has ended or the operator is not Hermitian.
    fn extend<'l>(
        lanczos: &'l mut dyn Lanczos<V>,
        job: &mut Job<T>,
        planes: usize,
    ) -> Result<Option<Step<'l, V>>> {
        let (context, size) = (job.context, Self::window_size(job));
        let (left, window) = job.vectors.view_as().into_part(0, planes + size).split(planes);
        let operator = &Retyped { operator: job.pencil.operator, real: job.real_operator };
        match planes {
            _ if lanczos.width() == 0 => Ok(None),
            0 => lanczos.step(context, window, operator),
            _ => {
                let with_functionals =
                    WithFunctionals { context, operator, left: left.view(), of_output: false };
                lanczos.step(context, window, &with_functionals)
            }
        }
    }

    /// Chooses the samples after the first cycle, and starts to form their corrections.
    fn add_samples(&mut self, job: &mut Job<T>) {
        let sums = Self::sums(job);
        if let Some(sums_and_samples) = job
            .sums_and_samples
            .as_mut()
            .filter(|sums_and_samples| sums_and_samples.samples.is_empty())
        {
            sums_and_samples.choose_samples(job.iterates);
            let samples = sums_and_samples.samples.clone();
            let group = self.groups.iter().position(|it| it.systems.contains(&samples[0]));
            let samples = ShiftGroup::new(job, samples, &self.start);
            self.updaters.push(CorrectionUpdater::new(
                group.unwrap_or_default(),
                samples,
                Some(sums),
            ));
        }
    }

    /// Updates all P and X for the steps from `first` on, in one pass.
    fn update(&mut self, job: &mut Job<T>, first: usize) {
        let (context, size) = (job.context, Self::window_size(job));
        let (window, directions) = job.vectors.view_as::<V>().split(self.planes).1.split(size);
        let segment = self.lanczos.segment(window);
        let per_updater =
            self.start.nrows() * if job.plan.strategy.method.is_galerkin() { 1 } else { 2 };
        let directions =
            directions.into_part(0, per_updater * self.updaters.len() * T::PARTS / V::PARTS);
        let update = |(position, updater): (usize, &mut CorrectionUpdater<T>)| {
            let ShiftGroup { steps, open, .. } = self.groups[updater.group];
            let columns = (steps > first).then(|| self.tridiagonal.columns(first..steps))?;
            let positions = [position * per_updater, directions.count()];
            Some(updater.update(columns, &segment, positions, open, &mut self.work))
        };
        let updates: Vec<_> = self.updaters.iter_mut().enumerate().filter_map(update).collect();
        let targets = ColumnList::from(directions)
            .followed_by(ColumnList::from(job.corrections.view_mut()).planes());
        context.timed(Phase::Updates, || {
            combine_independent(context, segment.columns, targets, &updates)
        });
    }

    /// Forms the sums by running the same Lanczos process again. If the operator is not deterministic, the check of the
    /// sums detects the error.
    fn second_pass(&self, job: &mut Job<T>) -> Result<()> {
        let Some(sums_and_samples) = &job.sums_and_samples else { return Ok(()) };
        let Self { groups, start, tridiagonal, planes, .. } = self;
        let height = tridiagonal.columns(0..tridiagonal.steps()).map(|it| it.widths[1]).sum();
        let mut coordinates = Mat::zeros(height, sums_and_samples.weights.ncols());
        for ShiftGroup { systems, steps, .. } in groups {
            let (group, columns) =
                (ShiftGroup::new(job, systems.clone(), start), tridiagonal.columns(0..*steps));
            group.add_to_sums(columns, &sums_and_samples.weights, &mut coordinates);
        }
        let (context, size, sums) = (job.context, Self::window_size(job), coordinates.ncols());
        let (mut lanczos, _) = Self::start_lanczos(job, *planes)?;
        let (mut steps, mut done, mut continues) = (0, 0, true);
        while continues {
            let (first, precision) = (done, self.precision_at(steps));
            lanczos.begin_segment(Self::window(job, *planes), precision);
            while continues && lanczos.has_room(size) && self.precision_at(steps) == precision {
                let width = lanczos.width();
                continues =
                    done + width <= height && Self::extend(&mut *lanczos, job, *planes)?.is_some();
                (steps, done) = (steps + 1, done + if continues { width } else { 0 });
            }
            let segment = lanczos.segment(job.vectors.view_as().into_part(*planes, size));
            let weight = |column: usize, sum| match first + segment.order_of(column) {
                row if row < done => coordinates[(row, sum)],
                _ => T::ZERO,
            };
            let count = segment.columns.count();
            let update =
                [Combination::adding(weights_on_planes::<V, T>(weight, count, [count, sums]))];
            let targets = ColumnList::from(job.corrections.part_mut(0, sums)).planes();
            context.timed(Phase::Updates, || combine(context, segment.columns, targets, &update));
        }
        Ok(())
    }
}
