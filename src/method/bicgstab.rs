//! BiCGStab (van der Vorst, 1992), for one system (A + σI)x = b.
//!
//! ```text
//! r̂ = p = r
//! repeat
//!     1. v = (A + σI)p,  α = r̂ᴴr/r̂ᴴv,  s = r − αv
//!     2. t = (A + σI)s,  ω = tᴴs/tᴴt
//!     3. x ← x + αp + ωs,  r ← s − ωt,  β = (α/ω)·r̂ᴴr/(the previous r̂ᴴr),  p ← r + β(p − ωv)
//! ```
//!
//! Each matvec is followed by one reduction, which also yields ‖s‖, ‖r‖ and r̂ᴴr.

use super::interface::{Job, Method};
use super::iterate::{MAX_GROWTH, State};
use crate::error::Result;
use crate::kernels::{Phase, Products, scale_add, update_with_products};
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Footprint, Plan};

/// The system stalls after this many cycles without a new smallest residual.
const PATIENCE: usize = 16;

// The columns of the job's vectors, which hold p, v, r̂, r, t and the best x. The vector s takes the place of r.
const P: usize = 0;
const V: usize = 1;
const SHADOW: usize = 2;
const R: usize = 3;
const IMAGE: usize = 4;
const BEST: usize = 5;

pub struct BiCgStab<T> {
    /// r̂ᴴr and ‖r‖.
    rho: T,
    norm: f64,
    /// The smallest ‖r‖ at the end of any cycle. The column `BEST` holds the corresponding x.
    best: f64,
    has_broken_down: bool,
}

impl<T: Scalar> Method<T> for BiCgStab<T> {
    fn footprint(_: &Description, plan: &Plan) -> Footprint {
        Footprint {
            basis: 2 * plan.sizes.inherited,
            vectors: BEST + 1,
            candidates: usize::from(!plan.in_place),
            ..Footprint::default()
        }
    }

    fn start(job: &mut Job<T>) -> Result<Self> {
        let (factor, norm) = (job.iterates[0].factor, job.iterates[0].best);
        job.corrections.part_mut(0, 1).set_zero();
        for column in [P, SHADOW, R] {
            let (b, copy) = (job.sources.part(0, 1), job.vectors.part_mut(column, 1));
            scale_add(job.context, b, copy, &|_| (factor, T::ZERO));
        }
        Ok(Self {
            rho: T::from_real(norm * norm),
            norm,
            best: f64::INFINITY,
            has_broken_down: false,
        })
    }

    fn advance(&mut self, job: &mut Job<T>) -> Result<bool> {
        if job.budget.cycle_allowance(1) < 2 {
            return Ok(false);
        }
        let (tolerance, mut least, mut outcome) =
            (job.iterates[0].system.tolerance, self.norm, Ok(true));
        for _ in 0..job.plan.sizes.steps.div_ceil(2) {
            let is_open = self.norm > tolerance && !self.has_broken_down;
            if outcome.is_ok() && is_open && job.budget.affordable(1) >= 2 {
                outcome = self.step(job).map(|()| true);
                least = least.min(self.norm);
            }
        }
        let iterate = &mut job.iterates[0];
        iterate.record_smoothed(self.norm, least, PATIENCE);
        if self.has_broken_down || self.norm > MAX_GROWTH * iterate.best {
            iterate.end_with(State::Stalled);
        }
        if iterate.is_running() && self.norm < self.best {
            job.vectors.part_mut(BEST, 1).copy_from(job.corrections.part_mut(0, 1).view());
            self.best = self.norm;
        }
        outcome
    }

    fn finish(&mut self, job: &mut Job<T>, outcome: Result<()>) -> Result<()> {
        if self.best.is_finite() && (self.best < self.norm || self.norm.is_nan()) {
            job.corrections.part_mut(0, 1).copy_from(job.vectors.part(BEST, 1));
        }
        job.iterates[0].best = self.best.min(self.norm);
        outcome
    }
}

impl<T: Scalar> BiCgStab<T> {
    fn step(&mut self, job: &mut Job<T>) -> Result<()> {
        let (context, tolerance) = (job.context, job.iterates[0].system.tolerance);
        // 1.
        let [shadow_v, rv, vv, _, _] = Self::multiply(job, [P, V], Products::default())?;
        let alpha = self.rho.divided_by(shadow_v);
        let norm = norm_of_difference(self.norm.powi(2), alpha, rv, vv.re());
        self.has_broken_down = !(norm.is_finite() && alpha != T::ZERO);
        if self.has_broken_down {
            return Ok(());
        }
        if norm <= tolerance {
            self.end_halfway(job, alpha, norm);
            return Ok(());
        }
        let s = Self::update(job, (T::ONE, R), [(-alpha, V), (T::ZERO, SHADOW)]);
        // 2.
        let [shadow_t, st, tt, shadow_s, ss] = Self::multiply(job, [R, IMAGE], s)?;
        let omega = st.conjugate().divided_by(tt);
        let rho = shadow_s - omega * shadow_t;
        let beta = alpha.divided_by(omega) * rho.divided_by(self.rho);
        self.has_broken_down = !beta.finite();
        if self.has_broken_down {
            self.end_halfway(job, alpha, ss.re().sqrt());
            return Ok(());
        }
        // 3.
        let (x, [p, s]) =
            (job.corrections.part_mut(0, 1), [P, R].map(|at| job.vectors.part(at, 1)));
        let terms = [(alpha, p), (omega, s)];
        context.timed(Phase::Updates, || update_with_products(context, (T::ONE, x), terms));
        Self::update(job, (T::ONE, R), [(-omega, IMAGE)]);
        Self::update(job, (beta, P), [(T::ONE, R), (-beta * omega, V)]);
        (self.rho, self.norm) = (rho, norm_of_difference(ss.re(), omega, st, tt.re()));
        Ok(())
    }

    /// Sets the column `to` to w = (A + σI)·(the column `from`). Returns r̂ᴴw, rᴴw, wᴴw, r̂ᴴs and sᴴs. The argument `s`
    /// holds this rank's contributions to the last two.
    fn multiply(job: &mut Job<T>, [from, to]: [usize; 2], s: Products<T, 2>) -> Result<[T; 5]> {
        let (context, operator) = (job.context, job.pencil.operator);
        let (mut vectors, shift) = (job.vectors.view_mut(), job.iterates[0].system.shift);
        let ([u, shadow, r], mut w) = vectors.pick([from, SHADOW, R], to);
        operator.apply_unchecked(u, w.view_mut())?;
        let terms = [(T::ZERO, shadow), (T::ZERO, r), (shift, u)];
        let add_shift = || update_with_products(context, (T::ONE, w.view_mut()), terms);
        let Products { with_others, squared_norm } =
            context.timed(Phase::Orthogonalisation, add_shift);
        if !squared_norm.is_finite() {
            operator.check_output(w)?;
        }
        let mut sums = [
            with_others[0],
            with_others[1],
            T::from_real(squared_norm),
            s.with_others[1],
            T::from_real(s.squared_norm),
        ];
        context.sum(bytemuck::cast_slice_mut(&mut sums)).map(|()| sums)
    }

    /// [`update_with_products`] on these columns.
    fn update<const N: usize>(
        job: &mut Job<T>,
        (factor, to): (T, usize),
        terms: [(T, usize); N],
    ) -> Products<T, N> {
        let (context, mut vectors) = (job.context, job.vectors.view_mut());
        let (columns, w) = vectors.pick(terms.map(|term| term.1), to);
        let terms = std::array::from_fn(|at| (terms[at].0, columns[at]));
        context.timed(Phase::Updates, || update_with_products(context, (factor, w), terms))
    }

    /// Ends the iteration with x ← x + αp, whose residual s has this norm.
    fn end_halfway(&mut self, job: &mut Job<T>, alpha: T, norm: f64) {
        let (p, x) = (job.vectors.part(P, 1), job.corrections.part_mut(0, 1));
        scale_add(job.context, p, x, &|_| (alpha, T::ONE));
        self.norm = norm;
    }
}

/// ‖u − cw‖, computed from uᴴu, c, uᴴw and wᴴw. The result is never below the rounding error of this formula.
fn norm_of_difference<T: Scalar>(uu: f64, c: T, uw: T, ww: f64) -> f64 {
    let square = uu - 2.0 * (c * uw).re() + c.squared() * ww;
    if square < 16.0 * T::EPSILON * uu { 4.0 * (T::EPSILON * uu).sqrt() } else { square.sqrt() }
}
