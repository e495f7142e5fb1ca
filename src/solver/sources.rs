//! The residuals that a round starts from: columns of b, or true residuals of x as it stands.

use super::batch::Batch;
use super::call::Call;
use super::family::{Family, Status, scale_of};
use super::plan::Form;
use super::sizes::checking;
use super::watch::Watch;
use super::workspace::Footprint;
use crate::error::Result;
use crate::kernels::scale;
use crate::krylov::Basis;
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;

/// Remembers which true residuals are in the workspace, so that none is computed twice in a row.
#[derive(Default)]
pub struct Sources {
    /// The system whose residual each column holds.
    pub held: Vec<Option<usize>>,
}

impl Sources {
    /// Finds the residuals of the initial guesses, and returns whether the budget allowed it.
    pub fn measure_guesses<T: Scalar>(
        &mut self,
        call: &Call<T>,
        family: &mut Family<T>,
        watch: &Watch,
        basis: &mut Basis<T>,
    ) -> Result<bool> {
        const AT_ONCE: usize = 8;
        let guessed: Vec<usize> =
            family.open_systems().filter(|&i| !family.members[i].route.fresh).collect();
        // Last to first, so that the residuals left in the workspace are those of the first batch.
        for systems in guessed.chunks(AT_ONCE).rev() {
            if watch.remaining() < systems.len() as u64 {
                return Ok(false);
            }
            let footprint = Footprint {
                corrections: systems.len(),
                ..checking(call, systems.len(), Form::Original)
            };
            call.reserve(basis, &footprint, false)?;
            family.clear_unguessed();
            for (&index, norm) in systems.iter().zip(call.current_residuals(family, systems)?) {
                let member = &mut family.members[index];
                member.residual = norm;
                if norm <= member.tolerance {
                    member.status = Status::Solved;
                }
            }
            self.held = systems.iter().copied().map(Some).collect();
        }
        Ok(true)
    }

    /// Puts the batch's sources, scaled, in the workspace, and returns whether the budget allowed it.
    pub fn load<T: Scalar>(
        &mut self,
        call: &Call<T>,
        family: &mut Family<T>,
        watch: &Watch,
        batch: &Batch,
    ) -> Result<bool> {
        let fresh = family.members[batch.systems[0]].route.fresh;
        let mut held = std::mem::take(&mut self.held);
        if !fresh && !batch.sources.iter().all(|&index| held.contains(&Some(index))) {
            if watch.remaining() < batch.sources.len() as u64 {
                return Ok(false);
            }
            for (&index, norm) in
                batch.sources.iter().zip(call.current_residuals(family, &batch.sources)?)
            {
                family.members[index].residual = norm;
            }
            held = batch.sources.iter().copied().map(Some).collect();
        }
        let mut residuals = call.workspace.residuals.borrow_mut();
        let mut norms = Vec::new();
        for (at, &index) in batch.sources.iter().enumerate() {
            let (member, mut residuals) = (&family.members[index], residuals.view_mut());
            // Both lists ascend, so a residual only moves forward, onto one that is done with.
            match held.iter().position(|&other| other == Some(index)).filter(|_| !fresh) {
                None => residuals.col_mut(at).copy_from(family.b.col(member.source.0)),
                Some(from) if from > at => {
                    let (mut to, from) = residuals.rb_mut().two_cols_mut(at, from);
                    to.copy_from(from);
                }
                Some(_) => {}
            }
            norms.push(if fresh {
                family.members[member.source.0].rhs_norm
            } else {
                member.residual
            });
        }
        scale(residuals.view_mut().subcols_mut(0, norms.len()), |at| 1.0 / scale_of(norms[at]));
        Ok(true)
    }
}
