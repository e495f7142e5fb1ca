//! Every restarted method, after Algorithms 5 and 6 of the paper. A call of `advance` is one pass of
//! their outer loop.
//!
//! ```text
//! while some system is unconverged
//!     1. Z = [U, W],  rᵢ ← rᵢ − (A + σᵢM)Zyᵢ         a cycle
//!     2. xᵢ ← xᵢ + Zyᵢ
//!     3. U ← ZG,  C ← (AZ)G                          with G the wanted (harmonic) Ritz vectors
//!     4. V ← an orthonormal basis of [U, C, R]       the only long vectors that the next cycle needs
//! ```

use super::interface::{Job, Method};
use super::iterate::{PROGRESS_CYCLES, State};
use super::residual_replacement::ResidualReplacement;
use super::{flexible, fom, gmres, projected_gmres};
use crate::error::{Error, Result};
use crate::kernels::{Mat, times};
use crate::krylov::dense::{Pivoting, column_norms, concatenate, orthonormalise, select_columns};
use crate::krylov::{Constraint, CycleInput, CycleOutput, ShiftedSystem, Subspace};
use crate::problem::Description;
use crate::recycle::{CarriedResiduals, Extraction, ExtractionRequest, RecycleSpace};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Footprint, MethodKind, Plan, Sizes, TransformKind};

/// The fraction of its tolerance by which a restart may change a residual.
const NEGLIGIBLE: f64 = 1e-4;
/// A cycle with fewer directions than this may make no progress by chance.
const SHORT_CYCLE: usize = 30;

/// The state of a restarted method between two cycles. Steps 3 and 4 are postponed to the next call of `advance`, so
/// that they use the new sizes if the driver changes them in between.
pub struct Restarted<T> {
    /// The systems that the last cycle worked on.
    active: Vec<usize>,
    /// The residuals of the active systems, for the next cycle. Collinear residuals are stored as coefficients of the
    /// few vectors in `residual_basis`.
    residuals: Mat<T>,
    residual_basis: Option<Mat<T>>,
    /// The search space and the result of the last cycle.
    last: Option<(Subspace<T>, CycleOutput<T>)>,
    /// The recycle space, if the solver's own is set aside.
    own_space: RecycleSpace<T>,
    /// The `functionals` of a system's best correction, if that is not its latest correction.
    best: Vec<Option<Vec<T>>>,
    replacement: Option<ResidualReplacement>,
    /// The matvec count when the iteration began. It is set only if the last steps may use the single-precision
    /// operator.
    matvecs_at_start: Option<u64>,
    /// Whether the residuals have become small enough for the single-precision operator.
    has_relaxed: bool,
    lossless: bool,
}

impl<T: Scalar> Method<T> for Restarted<T> {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        let (Plan { strategy, sizes, set_aside, .. }, systems) = (plan, plan.batch.systems);
        let Sizes { sources, directions, formed, refresh_block: block, .. } = *sizes;
        let (mass, rows) =
            (usize::from(strategy.has_mass(description)), strategy.order(description));
        let kept = sizes.recycled.max(sizes.inherited) + sizes.last_steps;
        let images = if plan.extraction == Extraction::HarmonicImage { sizes.recycled } else { 0 };
        let per_direction = 1 + mass + usize::from(strategy.is_preconditioned());
        let new = (per_direction * directions + images).max(strategy.transform.degree() + 3);
        let replaced = if strategy.mixed { systems } else { 0 };
        let vectors = (2 + mass) * kept + sizes.rank.max(sources) + replaced + new;
        let vectors = vectors.min(rows + 3 * block);

        let galerkin = strategy.method.is_galerkin();
        let precision = strategy.precision(description);
        let followed = if galerkin { systems.min(2 * sources) } else { systems };
        let dim = (kept + directions).min(rows);
        // A collinear system stores its y and a few coefficients. Forming its solution needs several copies of y.
        let per_system = match strategy.method {
            MethodKind::CollinearFom => {
                dim * if plan.direct_output.is_some() { 1 } else { 6 } + 16 * sources
            }
            _ => 8 * vectors,
        };
        let [height, dim, followed, per_system] =
            [vectors, dim, followed, per_system].map(|size| size as u128);
        let dense = height * (4 * height + (12 + followed) * dim) + per_system * systems as u128;
        let is_inverted = strategy.transform == TransformKind::ShiftInvert;
        let has_preimages = description.has_mass_or_damping && is_inverted && set_aside.is_none();
        Footprint {
            is_linearised: strategy.is_linearised(description),
            basis: set_aside.map_or(vectors + block, |recycled| 3 * recycled),
            second_basis: if set_aside.is_some() { vectors + block } else { 0 },
            preimages: if has_preimages { (kept + directions + 1).min(rows) + block } else { 0 },
            candidates: if galerkin && plan.direct_output.is_none() { 2 * formed } else { formed },
            dense_bytes: dense * size_of::<T>() as u128,
            vectors: (2 + mass) * replaced.min(sizes.block),
            rounded: if precision == Precision::Single { description.rounded_columns } else { 0 },
            ..Footprint::applying::<T>(description, strategy.transform, block)
        }
        .stored_in(precision, block)
        .converting(if strategy.relaxed { block } else { 0 })
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        let (context, count) = (job.context, job.iterates.len());
        let formed = if job.sums_and_samples.is_some() { job.corrections.count() } else { count };
        job.corrections.part_mut(0, formed).set_zero();
        if job.space.is_none() {
            job.basis.clear();
        }
        let sources = job.basis.absorb_sources(context, job.sources.view())?;
        let factors = Mat::from_fn(sources.ncols(), count, |row, at| {
            if row == job.iterates[at].system.source { job.iterates[at].factor } else { T::ZERO }
        });
        let (residuals, residual_basis) = match job.plan.strategy.method {
            MethodKind::CollinearFom => (factors, Some(sources)),
            _ => (times(sources, factors), None),
        };
        Ok(Self {
            active: (0..count).collect(),
            residuals,
            residual_basis,
            last: None,
            own_space: RecycleSpace::default(),
            best: vec![None; count],
            replacement: job.plan.strategy.mixed.then(|| ResidualReplacement::new(job.iterates)),
            matvecs_at_start: job.plan.strategy.relaxed.then(|| context.counts().matvecs),
            has_relaxed: false,
            lossless: false,
        })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        // A residual that is outside the span of the residual basis cannot be carried over to the next cycle.
        let non_galerkin = self.last.iter().flat_map(|(_, output)| &output.non_galerkin);
        for &position in non_galerkin.filter(|_| job.budget.cycle_allowance(job.pencil.cost) > 0) {
            job.iterates[self.active[position]].end_with(State::Stalled);
        }
        let mut search = match self.extract(job)? {
            _ if job.budget.cycle_allowance(job.pencil.cost) == 0 || self.active.is_empty() => {
                return Ok(false);
            }
            Some(kept) => self.restart(job, &kept)?,
            None => job.space.as_deref().unwrap_or(&self.own_space).vectors(job.basis, job.pencil),
        };
        if self.active.is_empty() {
            return Ok(false);
        }
        // 1 and 2.
        let (recycled, allowed) = (search.dim(), job.budget.cycle_allowance(job.pencil.cost));
        let allowed = allowed.min(job.plan.sizes.directions).min(job.max_directions);
        let mut output = self.cycle(job, &mut search, allowed);
        if job.plan.from_preimages {
            // x is (A + τM)⁻¹Zy times the transformed shift.
            for (position, &at) in self.active.iter().enumerate() {
                let shift = job.iterates[at].system.shift;
                output.weights.col_mut(position).iter_mut().for_each(|it| *it *= shift);
            }
        }
        self.record(job, &search, &output, [search.dim() - recycled, allowed]);
        self.update_corrections(job, &search, &output.weights);
        self.has_relaxed |= output.was_relaxed;
        job.basis.overflowed |=
            output.was_relaxed && matches!(output.failure, Some(Error::NotFinite(_)));
        output.failure.clone().map_or(Ok(()), Err)?;
        // Store the pending preimages in their basis, since a change of sizes between two cycles would lose them.
        search.absorb_preimages(job.context, job.basis)?;
        self.last = Some((search, output));
        Ok(true)
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        let outcome = outcome.and_then(|()| self.extract(job).map(drop));
        let count = job.iterates.len();
        for (at, best) in self.best.iter_mut().enumerate() {
            if let Some(functionals) = best.take() {
                job.corrections.copy_column(count + at, at);
                job.iterates[at].functionals = functionals;
            }
        }
        outcome
    }

    fn restarts_without_loss(&self) -> bool {
        self.lossless
    }
}

impl<T: Scalar> Restarted<T> {
    /// Step 1, with at most this many directions.
    fn cycle(
        &self,
        job: &mut Job<T>,
        search: &mut Subspace<T>,
        directions: usize,
    ) -> CycleOutput<T> {
        let system = |&at: &usize| {
            let (system, replacement) = (job.iterates[at].system, self.replacement.as_ref());
            let tolerance =
                replacement.map_or(system.tolerance, |it| it.target(at, system.tolerance));
            ShiftedSystem { tolerance, ..system }
        };
        let systems: Vec<_> = self.active.iter().map(system).collect();
        let (Plan { strategy, sizes, real, .. }, cost) = (*job.plan, job.pencil.cost);
        let input = CycleInput {
            directions,
            last: self.residual_basis.is_some() && job.budget.is_last_cycle(sizes.directions, cost),
            real,
            matvecs_at_start: self.matvecs_at_start,
            ends_before_relaxing: job.space.is_some() && !self.has_relaxed,
            steps: sizes.steps,
            width: sizes.width,
            context: job.context,
            pencil: job.pencil,
            basis: job.basis,
            search,
            systems: &systems,
            residuals: self.residuals.as_ref(),
            residual_basis: self.residual_basis.as_ref().map(Mat::as_ref),
        };
        match strategy.method {
            MethodKind::Gmres => gmres::cycle(input),
            MethodKind::Fom => fom::cycle(input),
            MethodKind::ProjectedGmres => projected_gmres::cycle(input),
            MethodKind::FlexibleGmres => flexible::cycle(input, Constraint::MinimalResidual),
            _ => flexible::cycle(input, Constraint::GalerkinUntilConverged),
        }
    }

    /// Records a cycle in the iterates. `found` and `allowed` count its new directions. A Galerkin residual can grow,
    /// so the best correction so far is saved before the next update is added.
    fn record(
        &mut self,
        job: &mut Job<T>,
        search: &Subspace<T>,
        output: &CycleOutput<T>,
        [found, allowed]: [usize; 2],
    ) {
        let (method, Sizes { directions, steps, .. }) = (job.plan.strategy.method, job.plan.sizes);
        let patience = match method {
            // FOM's residual is erratic, and there is no fallback when the host has named the method.
            MethodKind::Fom | MethodKind::FlexibleFom => 50,
            // Nothing is gained by repeating a cycle that is long, or may span the whole space.
            _ if directions > 200 || directions == job.plan.strategy.order(job.description) => {
                PROGRESS_CYCLES + 1
            }
            _ => 10,
        };
        let count = job.iterates.len();
        let keeps_best = method.is_galerkin()
            && job.sums_and_samples.is_none()
            && job.corrections.count() >= 2 * count;
        let functionals = times(&search.functionals, &output.weights);
        let sizes = column_norms(output.weights.as_ref());
        if job
            .sums_and_samples
            .as_ref()
            .is_some_and(|sums_and_samples| sums_and_samples.distances.is_some())
        {
            let images = column_norms(times(search.image(), &output.weights).as_ref());
            self.active
                .iter()
                .zip(images)
                .for_each(|(&at, size)| job.iterates[at].image_norm += size);
        }
        for (position, &at) in self.active.iter().enumerate() {
            let (iterate, mut norm) = (&mut job.iterates[at], output.norms[position]);
            if let Some(replacement) = &mut self.replacement {
                let update_size = sizes[position] * search.scale(iterate.system.shift);
                norm = replacement.record(at, iterate.system.tolerance, update_size, norm);
            }
            if !keeps_best || norm <= iterate.best {
                self.best[at] = None;
            } else if self.best[at].is_none() {
                job.corrections.copy_column(at, count + at);
                self.best[at] = Some(iterate.functionals.clone());
            }
            iterate.functionals.resize(functionals.nrows().max(iterate.functionals.len()), T::ZERO);
            let sums = iterate.functionals.iter_mut().zip(functionals.col(position));
            sums.for_each(|(sum, &more)| *sum += more);
            iterate.correction_norm += sizes[position];
            let improved = norm < 0.5 * iterate.best;
            iterate.record(norm, patience);
            // Without a new direction, another cycle would give the same result.
            let is_exhausted = found == 0 && !improved && output.failure.is_none();
            let ended_too_early = |it: &ResidualReplacement| {
                found < steps.min(allowed / 8) && it.is_far_from_target(at, iterate)
            };
            if is_exhausted || self.replacement.as_ref().is_some_and(ended_too_early) {
                iterate.end_with(State::Stalled);
            }
            let patience = if directions < SHORT_CYCLE { PROGRESS_CYCLES } else { 1 };
            iterate.record_singular_value(output.least_singular_values[position], patience);
        }
    }

    /// Step 2: adds Zy to the corrections, or to the sums and samples.
    fn update_corrections(&self, job: &mut Job<T>, search: &Subspace<T>, weights: &Mat<T>) {
        let sum_weights = job.sums_and_samples.as_mut().map(|sums_and_samples| {
            sums_and_samples.choose_samples(job.iterates);
            times(weights, sums_and_samples.weights_of(&self.active))
        });
        let to = sum_weights
            .as_ref()
            .map_or(self.active.clone(), |sum_weights| (0..sum_weights.ncols()).collect());
        let weights = sum_weights.as_ref().unwrap_or(weights);
        let (basis, corrections) = match job.basis.preimages().filter(|_| job.plan.from_preimages) {
            Some(preimages) => (preimages, search.preimages_times(weights.as_ref(), preimages)),
            None => (&*job.basis, times(search.vectors(), weights)),
        };
        basis.export(job.context, corrections.as_ref(), job.corrections.view_mut(), &to, true);
    }

    /// Step 3 for the last cycle, if there has been one. Keeps the residuals of the systems that are still
    /// running, and returns the subspace that the next cycle starts from.
    fn extract(&mut self, job: &mut Job<T>) -> Result<Option<Subspace<T>>> {
        let Some((search, mut output)) = self.last.take() else { return Ok(None) };
        if let Some(replacement) = &mut self.replacement {
            replacement.apply(job, &self.active, &mut output)?;
        }
        // The restart needs this reduction anyway, and it also delivers any rank's request to stop.
        job.basis.measure(job.context, 0)?;
        let positions = 0..self.active.len();
        let iterate = |position: usize| &job.iterates[self.active[position]];
        let running: Vec<usize> =
            positions.clone().filter(|&at| iterate(at).is_running()).collect();
        let hardest = (positions
            .filter(|&position| running.is_empty() || iterate(position).is_running()))
        .min_by(|&a, &b| output.log_volumes[a].total_cmp(&output.log_volumes[b]));
        let target = job.target.unwrap_or(iterate(hardest.unwrap_or_default()).system.shift);
        let steps = (job.plan.sizes.last_steps > 0)
            .then(|| select_columns(output.last_steps.as_ref(), &running));
        self.keep(&running, &output.residuals, output.residual_basis);
        // Extracting from a final cycle in relaxed precision would spoil the Krylov decomposition from the previous
        // restart.
        if running.is_empty()
            && output.was_relaxed
            && job.space.as_ref().is_some_and(|it| it.dim() > 0)
        {
            return Ok(None);
        }
        self.renew(job, search, target, steps).map(Some)
    }

    /// Keeps only the active systems at these positions.
    fn keep(&mut self, positions: &[usize], residuals: &Mat<T>, residual_basis: Option<Mat<T>>) {
        self.active = positions.iter().map(|&position| self.active[position]).collect();
        (self.residuals, self.residual_basis) =
            (select_columns(residuals.as_ref(), positions), residual_basis);
    }

    /// Renews the recycle space for this shift, and returns it together with the systems' last `steps`.
    fn renew(
        &mut self,
        job: &mut Job<T>,
        search: Subspace<T>,
        shift: T,
        steps: Option<Mat<T>>,
    ) -> Result<Subspace<T>> {
        let Job { context, description, plan, pencil, .. } = *job;
        let space = match job.space.as_deref_mut() {
            Some(space) if !description.options.recycle_update => {
                return Ok(space.vectors(job.basis, pencil));
            }
            space => space.unwrap_or(&mut self.own_space),
        };
        let (dim, spectrum, real) = (plan.sizes.recycled, &pencil.spectrum, plan.real);
        let cannot_afford_images = plan.extraction == Extraction::HarmonicImage
            && job.budget.affordable(pencil.cost) < dim;
        let extraction = if cannot_afford_images { Extraction::Harmonic } else { plan.extraction };
        let symmetrise = !description.ignores_symmetry;
        let request = ExtractionRequest { spectrum, extraction, shift, dim, real, symmetrise };
        // Only the cycles of `auto` keep their last steps, and they need no exact Ritz vectors.
        let steps = steps.filter(|_| extraction != Extraction::HarmonicImage);
        let weights = match steps {
            Some(_) => space.weights_unless_converged(&request, &search),
            None => request.weights(&search),
        };
        let with_steps = steps.filter(|steps| steps.ncols() > 0).map(|steps| {
            let floors: Vec<_> = column_norms(steps.as_ref()).iter().map(|it| 1e-3 * it).collect();
            let (known, most) = (weights.as_ref(), plan.sizes.last_steps);
            let steps = orthonormalise(steps.as_ref(), known, &floors, most, Pivoting::Largest);
            search.combination(concatenate(search.dim(), &[known, steps.as_ref()]).as_ref())
        });
        let width = plan.sizes.refresh_block;
        let vectors = request.vectors(context, job.basis, pencil, &search, &weights, width)?;
        space.replace(vectors, search, shift);
        Ok(with_steps.unwrap_or_else(|| space.vectors(job.basis, pencil)))
    }

    /// Step 4. A system leaves the round if the compressed basis cannot represent its residual.
    fn restart(&mut self, job: &mut Job<T>, kept: &Subspace<T>) -> Result<Subspace<T>> {
        let (Plan { strategy, sizes, real, .. }, given) = (*job.plan, self.residuals.clone());
        let (norms, residual_basis) = (column_norms(given.as_ref()), self.residual_basis.take());
        let floor = |(&at, norm): (&usize, &f64)| {
            f64::max(NEGLIGIBLE * job.iterates[at].system.tolerance, 64.0 * T::EPSILON * norm)
        };
        let floors: Vec<f64> = self.active.iter().zip(&norms).map(floor).collect();
        let residuals = residual_basis.as_ref().unwrap_or(&given).as_ref();
        let coefficients = residual_basis.is_some().then_some(given.as_ref());
        let carried =
            CarriedResiduals { residuals, coefficients, floors: &floors, rank: sizes.rank, real };
        let space = job.space.as_deref_mut().unwrap_or(&mut self.own_space);
        let compressed = space.restart(job.context, job.basis, kept, space.dim(), carried)?;
        let (staying, leaving): (Vec<usize>, Vec<usize>) = (0..floors.len())
            .partition(|&position| compressed.dropped_norms[position] <= 100.0 * floors[position]);
        leaving
            .iter()
            .for_each(|&position| job.iterates[self.active[position]].end_with(State::Stalled));
        match residual_basis {
            Some(_) => self.keep(&staying, &given, Some(compressed.residuals)),
            None => self.keep(&staying, &compressed.residuals, None),
        }
        // If it keeps its last steps, a restarted Hermitian iteration is equivalent to the conjugate residual method.
        self.lossless = strategy.is_shift_invariant(job.description)
            && !job.description.ignores_symmetry
            && sizes.last_steps > 0
            && compressed.kept.dim() > 1
            && compressed.kept.is_hermitian();
        Ok(compressed.kept)
    }
}
