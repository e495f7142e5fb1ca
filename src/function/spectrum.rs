//! What one call knows about the spectrum, and the state that it needs to estimate more.

use super::call_state::{CallState, CountedBlock};
use super::definition::MatrixFunction;
use super::lanczos::LanczosProcess;
use super::mass::Mass;
use super::shifted_solver::ShiftedSolver;
use super::symmetry::test_symmetry;
use crate::error::Result;
use crate::kernels::{Columns, Context, digest, fill_seeded};
use crate::krylov::{Bounds, ritz_rounding};
use crate::operator::Pencil;
use crate::policy::KnownSpectrum;
use crate::problem::hash;
use crate::scalar::Scalar;

/// The probability that the random vector hides a given eigenvalue outside the bounds.
const MISS_PROBABILITY: f64 = 1e-4;

pub struct SpectrumEstimator<'a, T> {
    pub known: KnownSpectrum,
    /// Whether `known` may be kept for later calls. If two ranks have the same part of the random vector, it has no
    /// component along eigenvectors that are antisymmetric between those ranks. These may matter for another b.
    pub is_reusable: bool,
    pub mass: Option<Mass<'a, T>>,
    seed: u64,
    /// Whether the random vector is real. A complex one would cost a real callback twice the matvecs.
    is_real: bool,
    /// The value of the Lanczos polynomial beyond which an eigenvalue is ruled out.
    pub growth: f64,
    /// The fraction of the largest eigenvalue that rounding errors can account for.
    rounding: f64,
}

impl<'a, T: Scalar> SpectrumEstimator<'a, T> {
    /// Fails if A or M is not Hermitian. If they have not changed since an earlier call, its results are reused.
    pub fn examine(solver: &mut ShiftedSolver<'a, '_, T>, b: Columns<T>) -> Result<Self> {
        let (context, description) = (solver.state.context, solver.description);
        let is_real = !T::COMPLEX || description.real_callback;
        let growth = (description.rows as f64).sqrt()
            / if is_real { MISS_PROBABILITY } else { MISS_PROBABILITY.sqrt() };
        // A rank does not know its own number, so it derives its seed from its part of b, or keeps an earlier seed.
        let is_independent =
            description.pencil.is_none() && description.options.recycle_dim == Some(0);
        let earlier = solver
            .experience
            .spectrum
            .filter(|it| !is_independent && (it.seed != 0) == context.is_distributed());
        let has_seeds = context.all(earlier.is_some())?;
        let fresh = || if context.is_distributed() { digest(b) } else { 0 };
        let seed = earlier.filter(|_| has_seeds).map_or_else(fresh, |it| it.seed);
        let is_reusable = has_seeds || are_distinct(context, (b.rows() > 0).then_some(seed))?;
        let operator_hash = test_symmetry(solver, seed, is_real)?;
        let kept = earlier.filter(|it| has_seeds && it.operator_hash == operator_hash);
        let is_known = context.all(kept.is_some())?;
        let known = kept.filter(|_| is_known).unwrap_or(KnownSpectrum {
            seed,
            operator_hash,
            ..Default::default()
        });
        // Ranks with equal parts of b get different vectors wherever their parts of A differ.
        let seed = if context.is_distributed() { hash((seed, operator_hash)) } else { seed };
        let rounding = ritz_rounding(description.precision);
        let mut spectrum = Self { known, is_reusable, mass: None, seed, is_real, growth, rounding };
        if description.has_mass_or_damping {
            let mut mass = Mass::new(solver)?;
            mass.bounds = known.mass;
            if !is_known {
                let vectors = spectrum.random(solver, LanczosProcess::<T>::columns(false))?;
                mass.estimate_bounds(solver, vectors, growth)?;
            }
            spectrum.growth *= mass.bounds.condition.sqrt();
            (spectrum.known.mass, spectrum.mass) = (mass.bounds, Some(mass));
        }
        Ok(spectrum)
    }

    /// Allocates `count` vectors, of which the first is random. Its entries are scaled to contribute about equally to
    /// the M-norm.
    pub fn random(
        &mut self,
        solver: &mut ShiftedSolver<'a, '_, T>,
        count: usize,
    ) -> Result<CountedBlock<'a, T>> {
        let mut vectors = solver.vectors(count)?;
        fill_seeded(vectors.part_mut(0, 1), self.seed, self.is_real);
        self.mass.iter_mut().for_each(|mass| mass.scale(vectors.part_mut(0, 1)));
        Ok(vectors)
    }

    pub fn name(&self) -> &'static str {
        if self.mass.is_some() { "M^-1 A" } else { "A" }
    }

    /// Fails if these inner bounds show that the function cannot be applied.
    pub fn check(&self, function: MatrixFunction, inner: Bounds) -> Result<()> {
        function.check_spectrum(inner, self.rounding, self.name())
    }

    /// Takes a step of a Lanczos process on M⁻¹A.
    pub fn step(
        &mut self,
        state: &CallState,
        pencil: &Pencil<T>,
        lanczos: &mut LanczosProcess<T>,
    ) -> Result<()> {
        let ([v, _], mut image) = lanczos.operands();
        let (Some(own), Some(mass)) = (&mut self.mass, pencil.mass) else {
            pencil.operator.apply_unchecked(v, image)?;
            return lanczos.finish_step(state, None, Some(pencil.operator));
        };
        pencil.operator.apply(v, image.view_mut())?;
        own.solve(state, mass, image)?;
        lanczos.finish_step(state, Some(mass), None)
    }
}

/// Whether the ranks that have a seed all have different seeds. The host provides only a sum, so the seeds are hashed
/// into bins and counted, until each seed has been alone in a bin.
fn are_distinct(context: &Context, seed: Option<u64>) -> Result<bool> {
    let (mut ranks, mut is_alone) = ([1.0], seed.is_none());
    context.sum(&mut ranks)?;
    for round in 0..12 {
        if context.all(is_alone || ranks[0] == 1.0)? {
            return Ok(true);
        }
        let mut bins = vec![0.0; 4 * ranks[0] as usize];
        let own = hash((seed, round)) as usize % bins.len();
        bins[own] = f64::from(seed.is_some());
        context.sum(&mut bins)?;
        is_alone |= bins[own] == 1.0;
    }
    Ok(false)
}
