//! Recycling from one shared source to the next (Darnell, Morgan and Wilcox, arXiv 0707.0502).
//!
//! With an inexact recycle space, the residuals of a source's shifts do not stay collinear. But collinear FOM leaves a
//! Krylov decomposition AU = UT + VF, whose error term has the rank of V. With P = I − UUᴴ, the family
//! P(A − μ) + (σ + μ) is still a shifted one, has no slow modes, and is Hermitian on the range of P if A is Hermitian.
//! So any multi-shift method can do steps 1 and 2:
//!
//! ```text
//! 1. (PA + σ)W = V,   G = UᴴAW           to low accuracy, once for each A and set of shifts
//! 2. (PA + σ)z = Pb,  h = UᴴAz           for each source
//! 3. (T + σ − GF)y = Uᴴb − h
//! 4. x = Uy + z − WFy
//! ```
//!
//! The residual of x is r_z − R_W·Fy, where r_z and R_W are the residuals of z and W. G and h are accumulated from
//! inner products that applying P computes anyway. Rounding leaves small components in U. The offset μ moves their
//! eigenvalue to the edge of the remaining spectrum, where they cannot grow.

use super::auxiliary_solutions::{Auxiliary, Solved};
use super::interface::{Job, Method, SetAside};
use super::iterate::{Iterate, State};
use super::shift_groups::by_shift;
use crate::error::Result;
use crate::kernels::{
    Columns, ColumnsMut, Combination, Context, Mat, Phase, combine, gram, scale_add, times,
};
use crate::krylov::dense::{from_columns, norm, select_columns};
use crate::krylov::{Basis, GrowingQr, ShiftedSystem};
use crate::operator::{Operator, Pencil};
use crate::problem::Description;
use crate::recycle::Decomposition;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// The fractions of the tolerance that are allowed for z and for W. Their residuals are uncorrelated, so the squares
/// add.
const TOLERANCE_FRACTIONS: [f64; 2] = [0.8, 0.55];
/// W is solved to this fraction of the tolerance that the current sources need, since later sources may need more
/// accuracy.
const MARGIN: f64 = 0.2;

/// The multi-shift method `M` with deflation.
pub struct Deflated<T, M> {
    decomposition: Decomposition<T>,
    /// The distinct shifts, and the systems of each.
    shifts: Vec<T>,
    groups: Vec<Vec<usize>>,
    /// Uᴴb for each system.
    rhs: Vec<Vec<T>>,
    /// The systems of step 1, while they are being solved.
    pending: Vec<Iterate<T>>,
    /// The method that is running step 1 or step 2.
    inner: Option<M>,
}

const SET_ASIDE: &str = "a plan that deflates sets the recycle space aside";

impl<T: Scalar, M: Method<T>> Method<T> for Deflated<T, M> {
    fn footprint(description: &Description, plan: &Plan) -> Footprint {
        let (mut needed, Plan { batch, sizes, .. }) = (M::footprint(description, plan), plan);
        let functionals = 8 * plan.set_aside.unwrap_or(0) * batch.shifts * sizes.sources;
        needed.dense_bytes += (functionals * size_of::<T>()) as u128;
        Footprint { auxiliary: plan.deflation.rank() * (batch.shifts + 1), ..needed }
    }

    /// Overwrites the sources with Pb, and finds out whether step 1 is needed.
    fn start(job: &mut Job<T>) -> Result<Self> {
        let SetAside { basis, space, auxiliary } = job.set_aside.take().expect(SET_ASIDE);
        let decomposition = space
            .decomposition(job.plan.deflation.rank())
            .expect("a plan deflates only if the recycle space is a Krylov decomposition");
        let (context, (rank, dim)) = (job.context, decomposition.f.shape());
        job.corrections.part_mut(0, job.iterates.len()).set_zero();
        let on_u = project(context, basis.leading(dim), job.sources.view_mut())?;
        let part =
            |it: &Iterate<T>| on_u.col(it.system.source).iter().map(|&c| c * it.factor).collect();
        let (rhs, groups) = (job.iterates.iter().map(part).collect(), by_shift(job.iterates));
        let shifts = groups.iter().map(|group| job.iterates[group[0]].system.shift).collect();
        let mut deflated =
            Self { decomposition, shifts, groups, rhs, pending: Vec::new(), inner: None };
        let allowed: Vec<_> = (0..deflated.shifts.len())
            .map(|at| deflated.auxiliary_tolerances(at, job.iterates))
            .collect();
        let suffices = |solved: &Solved<T>| {
            solved.shifts == deflated.shifts
                && solved.iterates.iter().enumerate().all(|(at, w)| w.best <= allowed[at / rank][0])
        };
        let is_ready = auxiliary.belongs_to(&deflated.decomposition)
            && auxiliary.solved.as_ref().is_some_and(suffices);
        let offset = deflated.offset();
        if !context.all(is_ready)? {
            (auxiliary.solved, auxiliary.solves) = (None, auxiliary.solves + 1);
            let (v, columns) = (deflated.decomposition.v.as_ref(), (0..rank).collect::<Vec<_>>());
            basis.export(context, v, auxiliary.block.part_mut(0, rank), &columns, false);
            for (&shift, [now, typical]) in deflated.shifts.iter().zip(allowed) {
                let tolerance = f64::max(MARGIN * now.min(typical), T::EPSILON);
                let system = |source| ShiftedSystem { shift: shift + offset, tolerance, source };
                deflated.pending.extend((0..rank).map(|at| Iterate::from_norm(system(at), 1.0)));
            }
        }
        for Iterate { system, .. } in job.iterates.iter_mut() {
            system.shift += offset;
            system.tolerance *= TOLERANCE_FRACTIONS[0];
        }
        Ok(deflated)
    }

    /// Runs a cycle of step 1, or of step 2 once that is done.
    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        let SetAside { basis, auxiliary, .. } = job.set_aside.take().expect(SET_ASIDE);
        let advanced = self.with_inner(job, basis, auxiliary, |inner, job| match inner {
            Some(method) => method.advance(job),
            None => inner.insert(M::start(job)?).advance(job),
        })?;
        if self.pending.is_empty() || advanced && self.pending.iter().any(Iterate::is_running) {
            return Ok(advanced);
        }
        self.with_inner(job, basis, auxiliary, |inner, job| {
            inner.take().map_or(Ok(()), |mut method| method.finish(job, Ok(())))
        })?;
        if let Some(failed) = self.pending.iter().find(|w| w.state != State::Converged) {
            job.iterates.iter_mut().for_each(|iterate| iterate.end_with(failed.state));
            return Ok(false);
        }
        let (decomposition, shifts) = (self.decomposition.clone(), self.shifts.clone());
        let iterates = std::mem::take(&mut self.pending);
        auxiliary.solved = Some(Solved { decomposition, shifts, iterates });
        Ok(true)
    }

    /// Steps 3 and 4.
    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        let SetAside { basis, auxiliary, .. } = job.set_aside.take().expect(SET_ASIDE);
        let Some(mut method) = self.inner.take().filter(|_| self.pending.is_empty()) else {
            return outcome;
        };
        let outcome = self.with_inner(job, basis, auxiliary, |_, job| method.finish(job, outcome));
        let (context, (rank, dim)) = (job.context, self.decomposition.f.shape());
        let solved = auxiliary.solved.as_ref().map_or(&[][..], |solved| &solved.iterates);
        let mut ys = Mat::<T>::zeros(dim, job.iterates.len());
        for (position, (&shift, group)) in self.shifts.iter().zip(&self.groups).enumerate() {
            // 3.
            let ws = &solved[position * rank..][..rank];
            let g = from_columns(dim, &ws.iter().map(|w| &w.functionals).collect::<Vec<_>>());
            let qr = self.factor(shift, &g);
            for &at in group {
                let mut rhs = self.rhs[at].clone();
                rhs.iter_mut().zip(&job.iterates[at].functionals).for_each(|(c, &h)| *c -= h);
                ys.col_mut(at).copy_from_slice(&qr.solve_for(rhs));
            }
            // 4.
            let fy = times(&self.decomposition.f, select_columns(ys.as_ref(), group));
            for (column, &at) in group.iter().enumerate() {
                let errors = ws.iter().zip(fy.col(column)).map(|(w, fy)| fy.times(w.best));
                let error = norm(&errors.collect::<Vec<_>>());
                job.iterates[at].best = job.iterates[at].best.hypot(error);
            }
            let update = Combination { to: group.clone(), ..Combination::adding(-&fy) };
            let w = auxiliary.block.part((1 + position) * rank, rank);
            let x = job.corrections.view_mut();
            context.timed(Phase::Updates, || combine(context, w, x.into(), &[update]));
        }
        let columns: Vec<_> = (0..job.iterates.len()).collect();
        basis.export(context, ys.as_ref(), job.corrections.view_mut(), &columns, true);
        outcome
    }

    fn has_met_asymmetry(&self) -> bool {
        self.inner.as_ref().is_some_and(M::has_met_asymmetry)
    }
}

impl<T: Scalar, M: Method<T>> Deflated<T, M> {
    /// Calls `work` with the inner method and a job on the projected family. The job is step 1 while that is pending,
    /// and step 2 afterwards.
    fn with_inner<R>(
        &mut self,
        job: &mut Job<T>,
        basis: &Basis<T>,
        auxiliary: &mut Auxiliary<T>,
        work: impl FnOnce(&mut Option<M>, &mut Job<T>) -> R,
    ) -> R {
        let (context, (rank, dim)) = (job.context, self.decomposition.f.shape());
        let (operator, u) = (job.pencil.operator, basis.leading(dim));
        let projected = Projected { context, operator, u, offset: self.offset() };
        let pencil = &Pencil::new(&projected, job.pencil.cost, job.pencil.spectrum.clone());
        let (sources, iterates, corrections) = if self.pending.is_empty() {
            (job.sources.view_mut(), &mut *job.iterates, job.corrections.view_mut())
        } else {
            let (v, w) = auxiliary.block.view_mut().split(rank);
            (v, &mut self.pending[..], w.into_part(0, rank * self.shifts.len()))
        };
        let (basis, vectors) = (&mut *job.basis, &mut *job.vectors);
        let mut inner = Job {
            pencil,
            sources,
            iterates,
            corrections,
            sums_and_samples: None,
            basis,
            space: None,
            set_aside: None,
            vectors,
            target: None,
            ..*job
        };
        work(&mut self.inner, &mut inner)
    }

    /// The tolerances that W must meet for one shift: first for the current sources, and then for random sources with
    /// an equally large component in U. Both follow from Fy, with y computed as if G and h were zero.
    fn auxiliary_tolerances(&self, position: usize, iterates: &[Iterate<T>]) -> [f64; 2] {
        let (f, dim) = (&self.decomposition.f, self.decomposition.t.nrows());
        let qr = self.factor(self.shifts[position], &Mat::zeros(dim, f.nrows()));
        let error = |rhs: Vec<T>| norm(times(f, from_columns(dim, &[qr.solve_for(rhs)])).col(0));
        let unit = |at: usize| (0..dim).map(|row| T::from_real(f64::from(row == at))).collect();
        let amplification =
            norm(&(0..dim).map(unit).map(error).collect::<Vec<_>>()) / (dim as f64).sqrt();
        self.groups[position].iter().fold([1.0f64; 2], |[now, typical], &at| {
            let (allowed, rhs) =
                (TOLERANCE_FRACTIONS[1] * iterates[at].system.tolerance, &self.rhs[at]);
            [
                now.min(allowed / error(rhs.clone())),
                typical.min(allowed / (amplification * norm(rhs))),
            ]
        })
    }

    /// μ, which approximates the last of the eigenvalues that U deflates.
    fn offset(&self) -> T {
        let last = self.decomposition.t.nrows() - 1;
        T::from_real(self.decomposition.t[(last, last)].re())
    }

    /// The QR factors of T + σ − GF.
    fn factor(&self, shift: T, g: &Mat<T>) -> GrowingQr<T> {
        let (Decomposition { t, f, .. }, mut qr) = (&self.decomposition, GrowingQr::new());
        let matrix = t - times(g, f);
        for at in 0..matrix.ncols() {
            let mut column = matrix.col(at).to_vec();
            column[at] += shift;
            qr.push(column, 0.0);
        }
        qr
    }
}

/// Replaces x by Px, and returns Uᴴx.
fn project<T: Scalar>(context: &Context, u: Columns<T>, x: ColumnsMut<T>) -> Result<Mat<T>> {
    context.timed(Phase::Orthogonalisation, || {
        let on_u = gram(context, u, x.view())?;
        combine(context, u, x.into(), &[Combination::adding(-&on_u)]);
        Ok(on_u)
    })
}

/// The operator P(A − μ). It also returns Uᴴ(A − μ)x, already summed over the ranks.
struct Projected<'a, T> {
    context: &'a Context<'a>,
    operator: &'a dyn Operator<T>,
    u: Columns<'a, T>,
    offset: T,
}

impl<T: Scalar> Operator<T> for Projected<'_, T> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_with_functionals(x, y).map(drop)
    }

    fn apply_with_functionals(&self, x: Columns<T>, mut y: ColumnsMut<T>) -> Result<Mat<T>> {
        self.operator.apply(x, y.view_mut())?;
        let factors = (-self.offset, T::ONE);
        scale_add(self.context, x, y.view_mut(), &|_| factors);
        project(self.context, self.u, y)
    }
}
