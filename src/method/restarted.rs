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

use super::cycle::{CycleInput, CycleOutput};
use super::flexible::GalerkinUntilConverged;
use super::gmres::MinimalResidual;
use super::interface::{Job, Method};
use super::iterate::{SLOW_CYCLES, State};
use super::replacement::Replacement;
use super::{flexible, fom, gmres, projected_gmres};
use crate::error::Result;
use crate::kernels::times;
use crate::krylov::dense::{Pivoting, column_norms, concatenate, orthonormalise, pick};
use crate::krylov::{ShiftedSystem, Subspace};
use crate::problem::Description;
use crate::recycle::{Carried, Extraction, RecycleSpace, Renewal};
use crate::scalar::{Precision, Scalar};
use crate::strategy::{Footprint, MethodKind, Plan, Sizes, TransformKind};
use faer::Mat;

/// The share of its tolerance that a residual may lose at a restart.
const NEGLIGIBLE: f64 = 1e-4;
/// A cycle with fewer directions than this may make no progress by chance.
const SHORT_CYCLE: usize = 30;

/// A restarted method between two cycles. Steps 3 and 4 wait for the next call, so that a change of
/// sizes applies to them.
pub struct Restarted<T> {
    /// The systems that the last cycle worked on.
    active: Vec<usize>,
    /// Their residuals before the first cycle.
    initial: Mat<T>,
    /// The search space and the result of the last cycle.
    last: Option<(Subspace<T>, CycleOutput<T>)>,
    /// The recycle space, if the solver's own is set aside.
    own_space: RecycleSpace<T>,
    /// For each system whose best correction is not its latest, the readings of the best.
    best: Vec<Option<Vec<T>>>,
    replacement: Option<Replacement>,
    lossless: bool,
}

impl<T: Scalar> Method<T> for Restarted<T> {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        let (Plan { strategy, sizes, set_aside, .. }, systems) = (plan, plan.batch.systems);
        let Sizes { sources, directions, formed, refresh_block: block, .. } = *sizes;
        let (mass, rows) = (usize::from(strategy.has_mass(description)), description.rows);
        let kept = sizes.recycled.max(sizes.inherited) + sizes.last_steps;
        let images = if plan.extraction == Extraction::HarmonicImage { sizes.recycled } else { 0 };
        let per_direction = 1 + mass + usize::from(strategy.is_preconditioned());
        let new = (per_direction * directions + images).max(strategy.transform.degree() + 3);
        let replaced = if strategy.mixed { systems } else { 0 };
        let vectors = (2 + mass) * kept + sizes.rank.max(sources) + replaced + new;
        let vectors = vectors.min(rows + 3 * block);

        let (galerkin, precision) =
            (strategy.method.is_galerkin(), strategy.precision(description));
        let followed = if galerkin { systems.min(2 * sources) } else { systems };
        let [height, dim, followed, count] =
            [vectors, (kept + directions).min(rows), followed, systems].map(|size| size as u128);
        // In a collinear cycle the images add only the residuals to the search space.
        let is_collinear = strategy.method == MethodKind::CollinearFom;
        let residual_rows =
            if is_collinear { height.min(dim + 2 * sources as u128) } else { height };
        let dense = height * (4 * height + (12 + followed) * dim) + 8 * residual_rows * count;
        let has_preimages = description.mass
            && strategy.transform == TransformKind::ShiftInvert
            && set_aside.is_none();
        Footprint {
            basis: set_aside.map_or(vectors + block, |recycled| 3 * recycled),
            second_basis: if set_aside.is_some() { vectors + block } else { 0 },
            preimages: if has_preimages { (kept + directions + 1).min(rows) + block } else { 0 },
            candidates: if galerkin && plan.direct.is_none() { 2 * formed } else { formed },
            dense_bytes: dense * size_of::<T>() as u128,
            vectors: (2 + mass) * replaced.min(sizes.block),
            rounded: if precision == Precision::Single { description.rounded_columns } else { 0 },
            ..Footprint::applying::<T>(description, strategy.transform, block)
        }
        .stored_in(precision, block)
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        let (context, count) = (job.context, job.iterates.len());
        let formed = if job.mixture.is_some() { job.corrections.count() } else { count };
        job.corrections.part_mut(0, formed).set_zero();
        if job.space.is_none() {
            job.basis.clear();
        }
        job.basis.incoming(context, job.sources.count()).copy_from(job.sources.view());
        let sources = job.basis.absorb(context, job.sources.count())?;
        let initial = Mat::from_fn(sources.nrows(), count, |row, at| {
            sources[(row, job.iterates[at].system.source)] * job.iterates[at].factor
        });
        Ok(Self {
            active: (0..count).collect(),
            initial,
            last: None,
            own_space: RecycleSpace::new(),
            best: vec![None; count],
            replacement: job.plan.strategy.mixed.then(|| Replacement::new(job.iterates)),
            lossless: false,
        })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let (mut search, residuals) = match self.extract(job)? {
            _ if job.budget.allowance(job.pencil.cost) == 0 => return Ok(false),
            None => {
                let space = job.space.as_deref().unwrap_or(&self.own_space);
                (
                    space.vectors(job.basis, job.pencil),
                    std::mem::replace(&mut self.initial, Mat::new()),
                )
            }
            Some(_) if self.active.is_empty() => return Ok(false),
            Some((kept, residuals)) => self.restart(job, &kept, residuals)?,
        };
        if self.active.is_empty() {
            return Ok(false);
        }
        // 1 and 2.
        let recycled = search.dim();
        let output = self.cycle(job, &mut search, residuals);
        self.update(job, &search, &output, search.dim() == recycled);
        self.end_if_misled(job, search.dim() - recycled);
        output.fault.clone().map_or(Ok(()), Err)?;
        self.last = Some((search, output));
        Ok(true)
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        let outcome = outcome.and_then(|()| self.extract(job).map(drop));
        let count = job.iterates.len();
        for (at, best) in self.best.iter_mut().enumerate() {
            if let Some(readings) = best.take() {
                job.corrections.copy_column(count + at, at);
                job.iterates[at].readings = readings;
            }
        }
        outcome
    }

    fn restarts_without_loss(&self) -> bool {
        self.lossless
    }
}

impl<T: Scalar> Restarted<T> {
    fn cycle(
        &self,
        job: &mut Job<T>,
        search: &mut Subspace<T>,
        residuals: Mat<T>,
    ) -> CycleOutput<T> {
        let system = |&at: &usize| {
            let system = job.iterates[at].system;
            let aim =
                self.replacement.as_ref().map(|replacement| replacement.aim(at, system.tolerance));
            ShiftedSystem { tolerance: aim.unwrap_or(system.tolerance), ..system }
        };
        let systems: Vec<_> = self.active.iter().map(system).collect();
        let (Plan { strategy, sizes, .. }, cost) = (job.plan, job.pencil.cost);
        let input = CycleInput {
            directions: allowed_directions(job),
            last: strategy.method == MethodKind::CollinearFom
                && job.budget.ends_within(sizes.directions, cost),
            real: job.plan.real,
            steps: sizes.steps,
            width: sizes.width,
            context: job.context,
            pencil: job.pencil,
            basis: job.basis,
            search,
            systems: &systems,
            residuals: residuals.as_ref(),
        };
        match strategy.method {
            MethodKind::Gmres => gmres::cycle(input),
            MethodKind::Fom => fom::cycle(input),
            MethodKind::ProjectedGmres => projected_gmres::cycle(input),
            MethodKind::FlexibleGmres => flexible::cycle::<T, MinimalResidual>(input),
            _ => flexible::cycle::<T, GalerkinUntilConverged<T>>(input),
        }
    }

    /// Step 2. A Galerkin residual can grow, so the best correction so far is copied first. The cycle
    /// is `exhausted` if it found no new direction.
    fn update(
        &mut self,
        job: &mut Job<T>,
        search: &Subspace<T>,
        output: &CycleOutput<T>,
        exhausted: bool,
    ) {
        let (method, directions) = (job.plan.strategy.method, job.plan.sizes.directions);
        let patience = match method {
            // FOM's residual wanders, and a named method has nothing to fall back on.
            MethodKind::Fom | MethodKind::FlexibleFom => 50,
            _ if directions > 200 => SLOW_CYCLES + 1,
            _ => 10,
        };
        let count = job.iterates.len();
        let keeps_best =
            method.is_galerkin() && job.mixture.is_none() && job.corrections.count() >= 2 * count;
        let readings = times(&search.readings, &output.weights);
        let sizes = column_norms(output.weights.as_ref());
        for (place, &at) in self.active.iter().enumerate() {
            let (iterate, mut norm) = (&mut job.iterates[at], output.norms[place]);
            if let Some(replacement) = &mut self.replacement {
                let travel = sizes[place] * search.scale(iterate.system.shift);
                norm = replacement.record(at, iterate.system.tolerance, travel, norm);
            }
            if !keeps_best || norm <= iterate.best {
                self.best[at] = None;
            } else if self.best[at].is_none() {
                job.corrections.copy_column(at, count + at);
                self.best[at] = Some(iterate.readings.clone());
            }
            iterate.readings.resize(readings.nrows().max(iterate.readings.len()), T::ZERO);
            let sums = iterate.readings.iter_mut().zip(readings.col_as_slice(place));
            sums.for_each(|(sum, &more)| *sum += more);
            iterate.size += sizes[place];
            let improved = norm < 0.5 * iterate.best;
            iterate.record(norm, patience);
            // Without a new direction, another cycle would give the same result.
            if exhausted && !improved && output.fault.is_none() {
                iterate.end_with(State::Stalled);
            }
            let patience = if directions < SHORT_CYCLE { SLOW_CYCLES } else { 1 };
            iterate.record_gain(output.gains[place], patience);
        }
        let (corrections, to) = match &mut job.mixture {
            None => (times(search.vectors(), &output.weights), self.active.clone()),
            Some(mixture) => {
                if mixture.samples.is_empty() {
                    mixture.choose_samples(job.iterates);
                }
                let mixed = times(&output.weights, mixture.weights_of(&self.active));
                (times(search.vectors(), &mixed), (0..mixed.ncols()).collect())
            }
        };
        job.basis.export(job.context, corrections.as_ref(), job.corrections.view_mut(), &to, true);
    }

    /// Rounding errors in single precision can look like a null vector, along which a system seems to be
    /// solved at once. Every cycle then ends after a step or two, and gains next to nothing.
    fn end_if_misled(&self, job: &mut Job<T>, directions: usize) {
        let Some(replacement) = &self.replacement else { return };

        let is_short = directions < job.plan.sizes.steps.min(allowed_directions(job) / 8);
        for &at in self.active.iter().filter(|_| is_short) {
            let iterate = &mut job.iterates[at];
            if iterate.latest > 2.0 * replacement.aim(at, iterate.system.tolerance) {
                iterate.end_with(State::Stalled);
            }
        }
    }

    /// Step 3 for the last cycle, if there has been one. Returns the subspace that the next cycle starts
    /// from, and the residuals of the systems that are still running.
    fn extract(&mut self, job: &mut Job<T>) -> Result<Option<(Subspace<T>, Mat<T>)>> {
        let Some((mut search, mut output)) = self.last.take() else { return Ok(None) };
        if let Some(replacement) = &mut self.replacement {
            replacement.apply(job, &self.active, &mut output)?;
        }
        // A compression needs this sum anyway, and it also delivers any rank's request to stop.
        job.basis.measure(job.context, 0)?;
        search.settle(job.context, job.basis)?;
        let places = 0..self.active.len();
        let running: Vec<usize> =
            places.clone().filter(|&place| job.iterates[self.active[place]].is_running()).collect();
        let hardest = (places
            .filter(|place| running.is_empty() || running.binary_search(place).is_ok()))
        .min_by(|&a, &b| output.log_volumes[a].total_cmp(&output.log_volumes[b]));
        let hardest = job.iterates[self.active[hardest.unwrap_or_default()]].system.shift;
        let steps =
            (job.plan.sizes.last_steps > 0).then(|| pick(output.last_steps.as_ref(), &running));
        let kept = self.renew(job, search, job.target.unwrap_or(hardest), steps)?;
        self.active = running.iter().map(|&place| self.active[place]).collect();
        Ok(Some((kept, pick(output.residuals.as_ref(), &running))))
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
        let extraction = match plan.extraction {
            Extraction::HarmonicImage if job.budget.affordable(pencil.cost) < dim => {
                Extraction::Harmonic
            }
            extraction => extraction,
        };
        let symmetrise = !description.ignores_symmetry;
        let renewal = Renewal { spectrum, extraction, shift, dim, real, symmetrise };
        // Only the cycles of `auto` keep their last steps, and they need no exact Ritz vectors.
        let steps = steps.filter(|_| extraction != Extraction::HarmonicImage);
        let weights = match steps {
            Some(_) => space.weights_unless_settled(context, &renewal, &search)?,
            None => renewal.weights(context, &search)?,
        };
        let with_steps = steps.filter(|steps| steps.ncols() > 0).map(|steps| {
            let floors: Vec<f64> =
                column_norms(steps.as_ref()).iter().map(|norm| 1e-3 * norm).collect();
            let (known, most) = (weights.as_ref(), plan.sizes.last_steps);
            let steps = orthonormalise(steps.as_ref(), known, &floors, most, Pivoting::Largest);
            search.combination(concatenate(search.dim(), &[known, steps.as_ref()]).as_ref())
        });
        let width = plan.sizes.refresh_block;
        let vectors = renewal.vectors(context, job.basis, pencil, &search, &weights, width)?;
        space.renew(vectors, search, shift);
        Ok(with_steps.unwrap_or_else(|| space.vectors(job.basis, pencil)))
    }

    /// Step 4. A system whose residual no longer fits in the block leaves the round.
    fn restart(
        &mut self,
        job: &mut Job<T>,
        kept: &Subspace<T>,
        residuals: Mat<T>,
    ) -> Result<(Subspace<T>, Mat<T>)> {
        let floor = |(&at, norm): (&usize, f64)| {
            f64::max(NEGLIGIBLE * job.iterates[at].system.tolerance, 64.0 * T::EPSILON * norm)
        };
        let floors: Vec<f64> =
            self.active.iter().zip(column_norms(residuals.as_ref())).map(floor).collect();
        let (Plan { strategy, sizes, real, .. }, residuals) = (*job.plan, residuals.as_ref());
        let carried = Carried { residuals, floors: &floors, rank: sizes.rank, real };
        let space = job.space.as_deref_mut().unwrap_or(&mut self.own_space);
        let compressed = space.restart(job.context, job.basis, kept, space.dim(), carried)?;
        let (staying, leaving): (Vec<usize>, Vec<usize>) =
            (0..floors.len()).partition(|&place| compressed.lost[place] <= 100.0 * floors[place]);
        leaving.iter().for_each(|&place| job.iterates[self.active[place]].end_with(State::Stalled));
        self.active = staying.iter().map(|&place| self.active[place]).collect();
        // With its last steps, a restarted Hermitian iteration goes on as conjugate residuals would.
        self.lossless = strategy.is_shift_invariant(job.description)
            && !job.description.ignores_symmetry
            && sizes.last_steps > 0
            && compressed.kept.dim() > 1
            && compressed.kept.is_hermitian();
        Ok((compressed.kept, pick(compressed.residuals.as_ref(), &staying)))
    }
}

/// The most directions that the plan, the policy and the budget allow in one cycle.
fn allowed_directions<T>(job: &Job<T>) -> usize {
    job.plan.sizes.directions.min(job.most_directions).min(job.budget.allowance(job.pencil.cost))
}
