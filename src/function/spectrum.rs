//! Checks that the matrices are Hermitian, and bounds the spectrum.
//!
//! The Krylov space of b cannot show an eigenvalue on which b has very little weight, and under a negative power or
//! the exponential that eigenvalue may still dominate the result. So the bounds come from a random vector.
//!
//! A Lanczos process on M⁻¹A runs until it encloses the spectrum. That takes about √κ steps. Where the solver has a
//! preconditioner and that is too many, the end near zero is bounded through solves instead.

use super::accounts::Vectors;
use super::definition::MARGINS;
use super::definition::MatrixFunction::{self, Exp, Sign};
use super::gradients::{Map, conjugate_gradients};
use super::mass::Mass;
use super::probe::Probe;
use super::solves::{Solves, check_budget};
use crate::error::{Error, Result, fail};
use crate::kernels::{Columns, ColumnsMut, digest, fill_seeded, gram, norms, scale};
use crate::krylov::dense::asymmetry_level;
use crate::krylov::{Bounds, ritz_rounding};
use crate::options::Preconditioner;
use crate::policy::{Estimate, KnownSpectrum, steps_per_factor};
use crate::problem::{PreconditionerRole, Request, Wanted, hash, scale_of};
use crate::scalar::Scalar;

/// The probability that the random vector hides a given eigenvalue outside the bounds.
const RISK: f64 = 1e-4;
/// The steps that are always taken on M⁻¹A itself, and what one of them costs with M⁻¹, in matvecs.
const LEAST_STEPS: f64 = 24.0;
const STEP_WITH_MASS: f64 = 20.0;

/// What this call knows of the spectrum.
pub struct Spectrum<'a, T> {
    pub known: KnownSpectrum,
    pub mass: Option<Mass<'a, T>>,
    seed: u64,
    /// Whether the random vector is real. A complex one would cost a real callback twice the matvecs.
    is_real: bool,
    /// The value of the Lanczos polynomial beyond which an eigenvalue is ruled out.
    growth: f64,
}

impl<'a, T: Scalar> Spectrum<'a, T> {
    /// Refuses an A or an M that is not Hermitian, and recalls what is known of them if they have not changed.
    pub fn examine(solves: &mut Solves<'a, '_, T>, b: Columns<T>) -> Result<Self> {
        let (context, description) = (solves.accounts.context, solves.description);
        let is_real = !T::COMPLEX || description.real_callback;
        let growth = (description.rows as f64).sqrt() / if is_real { RISK } else { RISK.sqrt() };
        // A rank does not know its number. Its part of b keeps it from repeating another's random vector.
        let seed = if context.is_distributed() { digest(b) } else { 0 };
        let operators = test_symmetry(solves, is_real)?;
        let is_independent =
            description.pencil.is_none() && description.options.recycle_dim == Some(0);
        let kept =
            solves.experience.spectrum.filter(|it| it.operators == operators && !is_independent);
        let is_known = context.all(kept.is_some())?;
        let known =
            kept.filter(|_| is_known).unwrap_or(KnownSpectrum { operators, ..Default::default() });
        let mut spectrum = Self { known, mass: None, seed, is_real, growth };
        if description.mass {
            let mut mass = Mass::new(solves)?;
            mass.bounds = known.mass;
            if !is_known {
                let vectors = spectrum.random(solves, Probe::<T>::columns(false))?;
                mass.bound(solves, vectors, growth)?;
            }
            spectrum.growth *= mass.bounds.condition.sqrt();
            (spectrum.known.mass, spectrum.mass) = (mass.bounds, Some(mass));
        }
        Ok(spectrum)
    }

    /// Vectors of which the first is random, with components of like size in the M-norm.
    fn random(&mut self, solves: &mut Solves<'a, '_, T>, count: usize) -> Result<Vectors<'a, T>> {
        let mut vectors = solves.vectors(count)?;
        fill_seeded(vectors.part_mut(0, 1), self.seed, self.is_real);
        self.mass.iter_mut().for_each(|mass| mass.scale(vectors.part_mut(0, 1)));
        Ok(vectors)
    }

    pub fn name(&self) -> &'static str {
        if self.mass.is_some() { "M^-1 A" } else { "A" }
    }

    /// Refuses the function if the spectrum reaches this far.
    pub fn check(&self, solves: &Solves<T>, function: MatrixFunction, reach: Bounds) -> Result<()> {
        let noise = ritz_rounding(solves.description.precision) * reach.high.max(-reach.low);
        function.check_reach(reach, noise, self.name())
    }

    /// Bounds for this function. They are those of an earlier call, if they suit it.
    pub fn estimate(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
    ) -> Result<Estimate> {
        let suits = |it: &Estimate| {
            it.reach.of_moduli == (function == Sign)
                && function.widen(it.reach).contains(&it.bounds)
        };
        if let Some(estimate) = self.known.estimate.filter(suits) {
            return self.check(solves, function, estimate.reach).map(|()| estimate);
        }
        let patience = patience(solves);
        let (mut reach, mut is_enclosed) = self.iterate(solves, function, patience)?;
        if !is_enclosed {
            solves
                .accounts
                .story
                .say("bounding the spectrum through solves, since Lanczos steps are too slow");
            (reach, is_enclosed) = self.invert(solves, function, reach)?;
        }
        if !is_enclosed {
            reach = self.iterate(solves, function, f64::INFINITY)?.0;
        }
        Ok(*self.known.estimate.insert(Estimate { reach, bounds: function.widen(reach) }))
    }

    /// Returns how far the spectrum is known to reach, and whether the function's margins enclose it. After `patience`
    /// steps it is content to have enclosed the far end.
    fn iterate(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
        patience: f64,
    ) -> Result<(Bounds, bool)> {
        let (accounts, budget, name) = (solves.accounts, solves.budget(), self.name());
        let vectors = self.random(solves, Probe::<T>::columns(self.mass.is_some()))?;
        let (context, operators) = (accounts.context, solves.operators()?);
        let pencil = operators.pencil();
        let mut probe = Probe::new(context, vectors, pencil.mass)?;
        loop {
            check_budget(&budget, 1)?;
            let ([v, _], mut image) = probe.operands();
            pencil.operator.apply(v, image.view_mut())?;
            if let (Some(own), Some(mass)) = (&mut self.mass, pencil.mass) {
                own.solve(context, mass, image)?;
            }
            let (is_due, jacobi) = (probe.finish_step(accounts, pencil.mass)?, &probe.jacobi);
            if is_due {
                let reach = jacobi.reach(function == Sign);
                let noise = ritz_rounding(context.precision) * reach.high.max(-reach.low);
                function.check_reach(reach, noise, name)?;
                let bounds = function.widen(reach);
                if jacobi.encloses(bounds, self.growth) {
                    return Ok((reach, true));
                }
                let far = if let Exp(_) = function { f64::INFINITY } else { bounds.high };
                let both = Bounds { low: -far, high: far, of_moduli: false };
                if jacobi.steps() as f64 >= patience && jacobi.encloses(both, self.growth) {
                    return Ok((reach, false));
                }
            }
            if jacobi.steps().is_multiple_of(LEAST_STEPS as usize) {
                accounts.end_cycle()?;
            }
        }
    }

    /// The same for the end near zero, by a Lanczos process on A⁻¹M. Its eigenvalues are the reciprocals, so that takes
    /// few steps. It cannot see a negative eigenvalue that is far from zero, and a test of definiteness rules those out.
    fn invert(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        function: MatrixFunction,
        mut reach: Bounds,
    ) -> Result<(Bounds, bool)> {
        let (accounts, bounds) = (solves.accounts, function.widen(reach));
        // The test needs a definite preconditioner.
        solves.experience.factors.kept.retain(|kept| {
            function == Sign || kept.factor.definite || kept.factor.negative_definite
        });
        let vectors = self.random(solves, Probe::<T>::columns(self.mass.is_some()))?;
        let mut probe = Probe::new(accounts.context, vectors, solves.operators()?.pencil().mass)?;
        if let Exp(time) = function {
            // This solve leaves the preconditioner that the test needs.
            let shift = if time < 0.0 { -bounds.low } else { -bounds.high };
            self.solve(solves, shift, &mut probe, reach)?;
            drop(probe);
            return Ok((reach, self.is_definite(solves, shift, -time.signum())? == Some(true)));
        }
        loop {
            if let Some(failure) = self.solve(solves, 0.0, &mut probe, reach)? {
                fail!(
                    InvalidArgument,
                    "A is singular or too ill-conditioned for {function}: a solve with it has failed. There, {failure}"
                );
            }
            probe.finish_step(accounts, solves.operators()?.pencil().mass)?;
            let Bounds { low, high, .. } = probe.jacobi.reach(false);
            let largest = high.max(-low);
            reach.low = reach.low.min(1.0 / largest);
            self.check(solves, function, reach)?;
            // The solves are inexact, so a negative Ritz value counts only if it is large.
            if function != Sign && low < -0.1 * largest {
                return Err(indefinite(function));
            }
            let far = MARGINS[0] / reach.low;
            if probe.jacobi.encloses(Bounds { low: -far, high: far, of_moduli: false }, self.growth)
            {
                break;
            }
        }
        drop(probe);
        match if function == Sign { Some(true) } else { self.is_definite(solves, 0.0, 1.0)? } {
            Some(false) => Err(indefinite(function)),
            is_definite => Ok((reach, is_definite.is_some())),
        }
    }

    /// Applies (A + σM)⁻¹M for the probe. Returns the solver's failure, unless the residual is down to rounding error.
    fn solve(
        &self,
        solves: &mut Solves<T>,
        shift: f64,
        probe: &mut Probe<T>,
        reach: Bounds,
    ) -> Result<Option<Error>> {
        let (context, ([v, b], mut x)) = (solves.accounts.context, probe.operands());
        let tolerance = f64::max(0.1 / self.growth, 8.0 * context.precision.epsilon());
        let request =
            Request { b, wanted: Wanted::Solutions { paired: true }, result: x.view_mut() };
        let solved =
            solves.solve((vec![T::from_real(shift)], vec![tolerance]), request, None, &|_| {})?;
        let Some(failure @ Error::Stagnated(_)) = solved.failure else {
            return solved.failure.map_or(Ok(None), Err);
        };
        let gain = norms(context, x.view())?[0] / norms(context, v)?[0];
        let rounding = 4.0 * ritz_rounding(context.precision) * reach.high.max(-reach.low) * gain;
        Ok((solved.residuals[0] > rounding).then_some(failure))
    }

    /// Whether side·(A + σM) is positive definite, if the preconditioner of the last solve can tell.
    fn is_definite(
        &mut self,
        solves: &mut Solves<'a, '_, T>,
        shift: f64,
        side: f64,
    ) -> Result<Option<bool>> {
        let (accounts, budget, shift) = (solves.accounts, solves.budget(), T::from_real(shift));
        let (context, mut work) = (accounts.context, self.random(solves, 5)?);
        let is_hermitian = solves.description.pencil.is_some_and(|it| it.outline.hermitian);
        match &solves.workspace.operator.factor {
            // A complete factor has the inertia of its matrix.
            Some((factor, tau))
                if ![factor.negative_definite, factor.definite][usize::from(side > 0.0)] =>
            {
                return Ok((is_hermitian && *tau == Some(shift)).then_some(false));
            }
            Some((_, tau)) if *tau == Some(shift) => return Ok(Some(true)),
            _ => {}
        }
        let operators = solves.operators()?;
        let (pencil, (work, mut spare)) = (&operators.pencil(), work.view_mut().split(4));
        let matrix = &mut |x: Columns<T>, mut y: ColumnsMut<T>| {
            check_budget(&budget, pencil.cost as usize)?;
            accounts.end_cycle()?;
            pencil.apply(context, |_| shift, x, [y.view_mut(), spare.view_mut()])?;
            scale(y, |_| side);
            Ok(())
        };
        let mut inverse = pencil
            .preconditioner
            .map(|it| move |x: Columns<T>, y: ColumnsMut<T>| it.apply_shifted(&[shift], x, y));
        let maps = (matrix as Map<T>, inverse.as_mut().map(|it| it as Map<T>));
        conjugate_gradients(context, maps, work, None, 1.0 / self.growth).map(Some)
    }
}

fn indefinite(function: MatrixFunction) -> Error {
    Error::InvalidArgument(format!(
        "A has a negative eigenvalue, and {function} needs a positive definite matrix"
    ))
}

/// The steps on M⁻¹A that are worth taking before turning to solves. They may cost as much as a factor.
fn patience<T: Scalar>(solves: &Solves<T>) -> f64 {
    let description = solves.description;
    let steps = match (
        description.options.preconditioner,
        steps_per_factor(description, solves.experience),
    ) {
        _ if description.preconditioner != PreconditionerRole::None => 0.0,
        (Some(Preconditioner::None), _) | (_, None) => f64::INFINITY,
        (Some(_), _) => 0.0,
        (None, Some(steps)) => steps / if description.mass { STEP_WITH_MASS } else { 1.0 },
    };
    steps.max(LEAST_STEPS)
}

/// Refuses an A or an M that is not Hermitian, and returns a hash of this rank's products with them.
/// For random unit vectors, uᴴAv − (Au)ᴴv is about ‖(A − Aᴴ)v‖/√n.
fn test_symmetry<T: Scalar>(solves: &mut Solves<T>, is_real: bool) -> Result<u64> {
    let (context, rows) = (solves.accounts.context, solves.description.rows as f64);
    check_budget(&solves.budget(), 2)?;
    let mut vectors = solves.vectors::<T>(4)?;
    let (mut probes, mut images) = vectors.view_mut().split(2);
    (0..2).for_each(|at| fill_seeded(probes.part_mut(at, 1), 1 + at as u64, is_real));
    let lengths = norms(context, probes.view())?;
    scale(probes.view_mut(), |at| 1.0 / scale_of(lengths[at]));
    let (operators, mut hashes) = (solves.operators()?, Vec::new());
    let pencil = operators.pencil();
    for (name, map) in [("A", Some(pencil.operator)), ("the mass matrix", pencil.mass)] {
        let Some(map) = map else { continue };
        map.apply(probes.view(), images.view_mut())?;
        hashes.push(digest(images.part(0, 1)));
        let size = norms(context, images.view())?.into_iter().fold(f64::MIN_POSITIVE, f64::max);
        let products = gram(context, probes.view(), images.view())?;
        let skew =
            |row, column| (products[(row, column)] - products[(column, row)].conjugate()).modulus();
        let skew = skew(0, 1).max(skew(0, 0)).max(skew(1, 1)) / size * rows.sqrt();
        if !size.is_finite() {
            fail!(NotFinite, "a product with {name} overflowed; scale the problem down");
        }
        if skew > asymmetry_level(context.precision) {
            fail!(
                InvalidArgument,
                "{name} is not Hermitian, and a function needs it to be: it differs from its adjoint by about {skew:.0e} of its size"
            );
        }
    }
    Ok(hash(hashes))
}
