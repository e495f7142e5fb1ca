//! The restart loop: cycle, update, extract, compress.

use super::call::Call;
use super::iterate::{End, Iterate};
use super::plan::{MODEST_MEMORY, Recipe};
use super::sizes::Sizes;
use super::watch::Watch;
use crate::error::{Error, Result};
use crate::krylov::{
    Constraint, Cycle, Order, Progress, Subspace, column_norms, concatenate, orthonormalise, pick,
};
use crate::operator::Pencil;
use crate::recycle::{Carried, Extraction, RecycleSpace, Renewal};
use crate::scalar::Scalar;
use faer::Mat;

/// The share of its tolerance that a residual may lose at a restart.
const NEGLIGIBLE: f64 = 1e-4;
/// A cycle grows when this many of them have not brought the worst residual down by `SLOW`.
const SLOW_CYCLES: usize = 4;
const SLOW: f64 = 0.5;

/// One round of cycles on a batch of systems.
pub struct Restarts<'a, 'w, 'm, T> {
    pub call: &'a Call<'a, T>,
    pub watch: &'a mut Watch<'w, 'm>,
    pub space: &'a mut RecycleSpace<T>,
    pub pencil: &'a Pencil<'a, T>,
    pub recipe: Recipe,
    pub sizes: Sizes,
    /// The shift to extract for after the cycle of this index; nothing for the hardest.
    pub target: &'a dyn Fn(u64) -> Option<T>,
    pub iterates: &'a mut [Iterate<T>],
}

impl<T: Scalar> Restarts<'_, '_, '_, T> {
    /// Iterates from the first `sources` of the workspace's residuals, and leaves each system's best
    /// correction in the workspace, also after an error.
    pub fn run(mut self, sources: usize) -> Result<()> {
        let count = self.iterates.len();
        self.call.workspace.corrections.borrow_mut().view_mut().subcols_mut(0, count).fill(T::ZERO);
        let mut set_aside = vec![false; count];
        let outcome = self.cycles(sources, &mut set_aside);
        for at in (0..count).filter(|&at| set_aside[at]) {
            self.copy_correction(count + at, at);
        }
        outcome
    }

    fn cycles(&mut self, sources: usize, set_aside: &mut [bool]) -> Result<()> {
        let context = self.call.context;
        let mut residuals = self.initial_residuals(sources)?;
        let mut search = self.space.vectors(self.pencil);
        let mut active: Vec<usize> = (0..self.iterates.len()).collect();
        let mut excesses = Vec::new();
        while self.watch.allowance(self.pencil.cost) > 0 {
            let systems: Vec<_> = active.iter().map(|&at| self.iterates[at].system).collect();
            let recycled = search.dim();
            let progress = self.cycle().run(
                context,
                &mut self.space.basis,
                &mut search,
                &systems,
                residuals.as_ref(),
            );
            self.update(&active, &progress, set_aside, search.dim() == recycled);
            progress.fault.clone().map_or(Ok(()), Err)?;
            self.watch.end_cycle(active.iter().copied().zip(progress.norms.iter().copied()))?;
            // The sum that a compression needs anyway also brings any rank's wish to stop.
            self.space.basis.measure(context, 0)?;

            let open: Vec<usize> = (0..active.len())
                .filter(|&i| self.iterates[active[i]].end == End::Interrupted)
                .collect();
            let kept = self.extract(search, &active, &progress, &open)?;
            if open.is_empty() || self.watch.allowance(self.pencil.cost) == 0 {
                break;
            }
            active = open.iter().map(|&i| active[i]).collect();
            (search, residuals) =
                self.restart(&kept, pick(progress.residuals.as_ref(), &open), &mut active)?;
            if active.is_empty() {
                break;
            }
            self.grow_if_slow(&active, &mut excesses)?;
        }
        Ok(())
    }

    fn cycle<'c>(&self) -> Cycle<'c, T>
    where
        Self: 'c,
    {
        let Sizes { steps, width, directions, .. } = self.sizes;
        let Recipe { constraint, expansion, .. } = self.recipe;
        let directions = directions.min(self.watch.allowance(self.pencil.cost));
        Cycle { pencil: self.pencil, constraint, expansion, steps, width, directions }
    }

    /// Brings the sources into the basis, and returns each system's residual there.
    fn initial_residuals(&mut self, sources: usize) -> Result<Mat<T>> {
        let (context, basis) = (self.call.context, &mut self.space.basis);
        basis
            .incoming(context, sources)
            .copy_from(self.call.workspace.residuals.borrow().view().subcols(0, sources));
        let sources = basis.absorb(context, sources)?;
        Ok(Mat::from_fn(sources.nrows(), self.iterates.len(), |row, at| {
            sources[(row, self.iterates[at].system.source)] * self.iterates[at].factor
        }))
    }

    fn copy_correction(&self, from: usize, to: usize) {
        let mut corrections = self.call.workspace.corrections.borrow_mut();
        let (from, mut to) = corrections.view_mut().two_cols_mut(from, to);
        to.copy_from(from);
    }

    /// Adds a cycle's corrections. A Galerkin residual can grow, so the best so far is set aside first.
    fn update(
        &mut self,
        active: &[usize],
        progress: &Progress<T>,
        set_aside: &mut [bool],
        exhausted: bool,
    ) {
        let galerkin = self.recipe.constraint != Constraint::MinimalResidual;
        let patience = match self.recipe.constraint {
            Constraint::Galerkin => 50,
            _ if self.sizes.directions > 200 => SLOW_CYCLES + 1,
            _ => 10,
        };
        for (&at, &norm) in active.iter().zip(&progress.norms) {
            let worse = galerkin && (norm.is_nan() || norm > self.iterates[at].best);
            if worse && !set_aside[at] {
                self.copy_correction(at, self.iterates.len() + at);
            }
            set_aside[at] = worse;
            let iterate = &mut self.iterates[at];
            let improved = norm < 0.5 * iterate.best;
            iterate.record(norm, patience);
            // With no new direction to be had, another cycle would be the same.
            if exhausted && !improved && progress.fault.is_none() && iterate.end == End::Interrupted
            {
                iterate.end = End::Stalled;
            }
        }
        let mut corrections = self.call.workspace.corrections.borrow_mut();
        self.space.basis.export(
            self.call.context,
            progress.corrections.as_ref(),
            corrections.view_mut(),
            active,
            true,
        );
    }

    /// Renews the recycle space, and returns it together with what else the next cycle starts from.
    fn extract(
        &mut self,
        search: Subspace<T>,
        active: &[usize],
        progress: &Progress<T>,
        open: &[usize],
    ) -> Result<Subspace<T>> {
        if !self.call.options.recycle_update {
            return Ok(self.space.vectors(self.pencil));
        }
        let context = self.call.context;
        let among: Vec<usize> =
            if open.is_empty() { (0..active.len()).collect() } else { open.to_vec() };
        let hardest =
            among.into_iter().min_by(|&a, &b| progress.ease[a].total_cmp(&progress.ease[b]));
        let hardest = self.iterates[active[hardest.unwrap_or_default()]].system.shift;
        let mut renewal = Renewal {
            extraction: self.recipe.extraction,
            shift: (self.target)(context.counts().cycles - 1).unwrap_or(hardest),
            dim: self.sizes.dim,
        };
        let affordable = self.watch.affordable(self.pencil.cost) >= renewal.dim;
        if renewal.extraction == Extraction::HarmonicImage && !affordable {
            renewal.extraction = Extraction::Harmonic;
        }
        let weights = renewal.weights(&search);

        // With its last step, a restarted Hermitian iteration goes on as conjugate residuals would.
        let mut with_momentum = None;
        if self.sizes.momentum > 0
            && !open.is_empty()
            && renewal.extraction != Extraction::HarmonicImage
        {
            let steps = pick(progress.last_steps.as_ref(), open);
            let floors: Vec<f64> =
                column_norms(steps.as_ref()).iter().map(|norm| 1e-3 * norm).collect();
            let steps = orthonormalise(
                steps.as_ref(),
                weights.as_ref(),
                &floors,
                self.sizes.momentum,
                Order::Pivoted,
            );
            with_momentum = Some(search.combination(
                concatenate(search.dim(), &[weights.as_ref(), steps.as_ref()]).as_ref(),
            ));
        }
        self.space.renew(
            context,
            self.pencil,
            search,
            renewal,
            &weights,
            self.sizes.refresh_block(),
        )?;
        Ok(with_momentum.unwrap_or_else(|| self.space.vectors(self.pencil)))
    }

    /// Compresses the basis. A system whose residual no longer fits the block leaves the round.
    fn restart(
        &mut self,
        kept: &Subspace<T>,
        residuals: Mat<T>,
        active: &mut Vec<usize>,
    ) -> Result<(Subspace<T>, Mat<T>)> {
        let norms = column_norms(residuals.as_ref());
        let floor = |(&at, norm): (&usize, &f64)| {
            f64::max(NEGLIGIBLE * self.iterates[at].system.tolerance, 64.0 * T::EPSILON * norm)
        };
        let floors: Vec<f64> = active.iter().zip(&norms).map(floor).collect();
        let carried =
            Carried { residuals: residuals.as_ref(), floors: &floors, rank: self.sizes.rank };
        let dim = self.space.dim();
        let restarted = self.space.restart(self.call.context, kept, dim, carried)?;
        let fits = |&i: &usize| restarted.lost[i] <= 100.0 * floors[i];
        let staying: Vec<usize> = (0..active.len()).filter(fits).collect();
        for i in (0..active.len()).filter(|i| !fits(i)) {
            self.iterates[active[i]].end = End::Stalled;
        }
        *active = staying.iter().map(|&i| active[i]).collect();
        Ok((restarted.kept, pick(restarted.residuals.as_ref(), &staying)))
    }

    /// Doubles the cycle if the last few have achieved little and memory allows.
    fn grow_if_slow(&mut self, active: &[usize], excesses: &mut Vec<f64>) -> Result<()> {
        let excess = |&at: &usize| self.iterates[at].best / self.iterates[at].system.tolerance;
        excesses.push(active.iter().map(excess).fold(0.0, f64::max));
        let [earlier, .., latest] = excesses[excesses.len().saturating_sub(SLOW_CYCLES + 1)..]
        else {
            return Ok(());
        };
        let slow = excesses.len() > SLOW_CYCLES && latest > SLOW * earlier;
        let Some(grown) = self.sizes.grown(self.call).filter(|_| slow) else {
            return Ok(());
        };
        excesses.clear();
        let (call, footprint) = (self.call, grown.footprint(self.call));
        if !call
            .context
            .all(call.may_hold(&footprint, call.options.max_memory.or(Some(MODEST_MEMORY))))?
        {
            return Ok(());
        }
        match call.reserve(&mut self.space.basis, &footprint, true) {
            // The cycle that we have still works.
            Err(Error::OutOfMemory(_)) => return Ok(()),
            outcome => outcome?,
        }
        self.sizes = grown;
        active.iter().for_each(|&at| self.iterates[at].reprieve());
        self.watch.say(format_args!(
            "growing to {} directions a cycle, recycling {}",
            grown.directions, grown.dim
        ));
        Ok(())
    }
}
