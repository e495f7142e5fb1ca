//! True residuals. Nothing enters x, and nothing counts as solved, on a recurrence's word alone.

use super::call::Call;
use super::family::{Family, scale_of};
use crate::error::{Error, Result, fail};
use crate::kernels::{Phase, first_non_finite, norms, scale_add};
use crate::operator::Transform;
use crate::scalar::Scalar;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};

impl<T: Scalar> Call<'_, T> {
    /// The norms of b − (A + σM)x for these systems and candidates x. The residuals themselves are
    /// left in the workspace.
    pub fn true_residuals(
        &self,
        family: &Family<T>,
        systems: &[usize],
        x: MatRef<T>,
    ) -> Result<Vec<f64>> {
        let context = self.context;
        let mut residuals = self.workspace.residuals.borrow_mut();
        let mut residuals = residuals.view_mut().subcols_mut(0, systems.len());
        self.operators.operator.apply(x, residuals.rb_mut())?;
        let mut staging = self.workspace.staging.borrow_mut();
        let mut mass_x = x;
        if let Some(mass) = self.operators.mass {
            mass.apply(x, staging.view_mut().subcols_mut(0, systems.len()))?;
            mass_x = staging.view().subcols(0, systems.len());
        }
        context.timed(Phase::Updates, || {
            for (at, member) in systems.iter().map(|&index| &family.members[index]).enumerate() {
                let mut residual = residuals.rb_mut().subcols_mut(at, 1);
                scale_add(context, mass_x.subcols(at, 1), residual.rb_mut(), |_| {
                    (member.shift, T::ONE)
                });
                scale_add(context, family.b.subcols(member.rhs, 1), residual, |_| {
                    (T::ONE, -T::ONE)
                });
            }
            norms(context, residuals.rb())
        })
    }

    /// The true residuals of x as it stands, for these systems.
    pub fn current_residuals(&self, family: &Family<T>, systems: &[usize]) -> Result<Vec<f64>> {
        let mut gathered = self.workspace.corrections.borrow_mut();
        let mut gathered = gathered.view_mut().subcols_mut(0, systems.len());
        for (at, &index) in systems.iter().enumerate() {
            gathered.rb_mut().col_mut(at).copy_from(family.x.rb().col(index));
        }
        let norms = self.true_residuals(family, systems, gathered.rb())?;
        match norms.iter().position(|norm| !norm.is_finite()) {
            Some(at) => Err(Error::NotFinite(format!(
                "the residual of column {} (from 0) of x overflows",
                systems[at]
            ))),
            None => Ok(norms),
        }
    }

    /// Turns the corrections of these systems into candidates for x, in place.
    pub fn form_candidates(
        &self,
        family: &Family<T>,
        systems: &[usize],
        transform: Option<&dyn Transform<T>>,
        mut corrections: MatMut<T>,
    ) -> Result<()> {
        if let Some(transform) = transform {
            let shifts: Vec<T> = systems.iter().map(|&index| family.members[index].shift).collect();
            let mut recovered = self.workspace.residuals.borrow_mut();
            let mut recovered = recovered.view_mut().subcols_mut(0, systems.len());
            transform.recover(&shifts, corrections.rb(), recovered.rb_mut())?;
            corrections.copy_from(recovered);
        }
        for (at, &index) in systems.iter().enumerate() {
            let factors = (T::ONE, T::from_real(scale_of(family.members[index].residual)));
            let (x, candidate) =
                (family.x.rb().subcols(index, 1), corrections.rb_mut().subcols_mut(at, 1));
            self.context
                .timed(Phase::Updates, || scale_add(self.context, x, candidate, |_| factors));
        }
        match first_non_finite(corrections.rb()) {
            Some((_, at)) => fail!(
                NotFinite,
                "the solution for shift {} (from 0) overflows; scale the problem",
                systems[at]
            ),
            None => Ok(()),
        }
    }
}
