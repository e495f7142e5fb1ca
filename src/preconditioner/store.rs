//! Builds factors, keeps them between solves, and finds the best one for a shift.

use super::complete::Complete;
use super::incomplete::Incomplete;
use super::interface::{BuildInput, Builder};
use crate::error::{Error, Result, fail};
use crate::factor::{Analysis, Factor, Failure, Fill, Kind};
use crate::kernels::{Context, Phase};
use crate::options::Preconditioner;
use crate::problem::{StoredPencil, scale_of};
use crate::scalar::Scalar;
use std::sync::Arc;

/// The maximum number of factors that are kept. With more, each would be used for too few shifts to be worth keeping.
const MAX_KEPT: usize = 64;
/// The size that is assumed for a complete factor if its analysis has failed.
const UNAFFORDABLE: f64 = 1e30;
/// A matching that was computed for earlier values is recomputed if delayed pivots multiply the memory by this.
const MAX_DELAY_GROWTH: f64 = 3.0;
/// If A + τM is singular, τ is moved by each of these fractions of ‖A‖/‖M‖ in turn.
const PERTURBATIONS: [f64; 4] = [0.0, 1e-7, 1e-4, 1e-1];

/// Returns the builder for a kind of factor. `None` is treated as the diagonal.
pub fn builder(kind: Preconditioner) -> &'static dyn Builder {
    match kind {
        Preconditioner::None | Preconditioner::Jacobi => &Incomplete(Kind::Jacobi),
        Preconditioner::Ilu => &Incomplete(Kind::Incomplete),
        Preconditioner::Lu => &Complete,
    }
}

/// A factor in the store.
#[derive(Clone)]
pub struct KeptFactor<T> {
    pub id: u32,
    pub kind: Preconditioner,
    /// The shift that the factor was requested for.
    pub shift: T,
    /// The shift that was actually factored. It differs from `shift` if the matrix was singular there.
    pub tau: T,
    /// Whether the factor is of A alone and so is the same for every shift, which is the case if M is a callback.
    is_unshifted: bool,
    /// The hashes of the matrix entries that were factored, and whether the current entries differ from them.
    pub value_hashes: [u64; 2],
    pub is_stale: bool,
    pub bytes: u64,
    pub factor: Arc<Factor>,
}

impl<T: Scalar> KeptFactor<T> {
    /// Whether this is a complete factor of the current matrix, and so can be used for shift-invert.
    pub fn is_inverse(&self) -> bool {
        self.kind == Preconditioner::Lu && !self.is_stale
    }

    /// Whether a new factor for this shift would be the same.
    pub fn is_exact_for(&self, shift: T) -> bool {
        !self.is_stale && (self.shift == shift || self.is_unshifted)
    }

    /// Whether the factorisation found the matrix singular at this shift.
    pub fn is_singular_at(&self, shift: T) -> bool {
        self.is_inverse() && self.shift == shift && self.tau != shift
    }
}

/// The factors of matrices with one sparsity pattern, and the analysis that they share.
#[derive(Default)]
pub struct Factors<T> {
    analysis: Option<Analysis>,
    /// The hashes of the matrix entries from which the analysis was computed.
    analysed_values: [u64; 2],
    /// The size of a complete factor, once the pattern has been analysed.
    pub fill: Option<Fill>,
    /// The stored factors, oldest first.
    pub kept: Vec<KeptFactor<T>>,
    /// The number of factors that have been built.
    pub built: u32,
}

impl<T: Scalar> Factors<T> {
    pub fn bytes(&self) -> u64 {
        let analysis = self.analysis.as_ref().map_or(0, Analysis::bytes);
        analysis + self.kept_bytes()
    }

    /// The bytes of the stored factors, without the analysis.
    pub fn kept_bytes(&self) -> u64 {
        self.kept.iter().map(|kept| kept.bytes).sum()
    }

    /// The factor of this kind that is nearest to the shift, first in relative and then in absolute terms.
    pub fn nearest(
        &self,
        of: &StoredPencil,
        kind: Preconditioner,
        shift: T,
    ) -> Option<&KeptFactor<T>> {
        let distance = |kept: &KeptFactor<T>| {
            let difference = (kept.shift - shift).modulus();
            (difference / scale_of(kept.shift.modulus() + shift.modulus()), difference)
        };
        let is_usable = |kept: &&KeptFactor<T>| {
            kept.kind == kind && Self::is_usable_for(of, kind, kept.shift, shift)
        };
        let usable = self.kept.iter().filter(is_usable);
        usable.reduce(|best, kept| if distance(kept) < distance(best) { kept } else { best })
    }

    /// Whether a factor of this kind for τ is usable for the shift.
    pub fn is_usable_for(pencil: &StoredPencil, kind: Preconditioner, tau: T, shift: T) -> bool {
        let [tau, shift] = [tau, shift].map(T::to_complex);
        !pencil.allows_any_tau || builder(kind).is_usable_for(tau, shift, pencil.shift_scales[0])
    }

    /// The bytes that a factor for this τ would occupy when it is finished, and the peak while it is built.
    pub fn estimated_bytes(&self, pencil: &StoredPencil, kind: Preconditioner, tau: T) -> [f64; 2] {
        let fill = builder(kind).estimate(pencil.summary, self.fill);
        Factor::bytes(pencil.summary, tau.to_complex(), fill)
    }

    /// Drops the factors that were built for earlier values of the matrix.
    pub fn drop_stale(&mut self) {
        self.kept.retain(|kept| !kept.is_stale);
    }

    /// Drops the oldest factors until the rest occupy at most `max_bytes` and the store can take one more.
    pub fn evict(&mut self, max_bytes: f64) {
        while self.kept.len() >= MAX_KEPT || self.kept_bytes() as f64 > max_bytes.max(0.0) {
            self.kept.remove(0);
        }
    }

    /// Frees the analysis, but keeps the factor size that it predicted.
    pub fn drop_analysis(&mut self) {
        self.analysis = None;
    }

    /// Marks the factors of other matrix entries as stale. A failed analysis is forgotten, since enough memory for it
    /// may be available by now.
    pub fn begin_solve(&mut self, values: [u64; 2]) {
        self.kept.iter_mut().for_each(|kept| kept.is_stale = kept.value_hashes != values);
        if self.fill.is_some_and(|fill| fill.entries == UNAFFORDABLE) {
            self.fill = self.analysis.as_ref().map(|analysis| analysis.fill);
        }
    }

    /// Runs the next step of the analysis (minimum degree first, then nested dissection), which predicts the size of a
    /// complete factor for τ. If the step fails, the size is recorded as too large for any memory.
    pub fn analyse(
        &mut self,
        context: &Context,
        input: BuildInput,
        pencil: &StoredPencil,
    ) -> Result<()> {
        let BuildInput { team, matrices, tau, .. } = input;
        if self.analysis.is_none() {
            self.analysed_values = pencil.values;
        }
        self.fill =
            Some(Fill { entries: UNAFFORDABLE, multiply_adds: UNAFFORDABLE, ..Fill::default() });
        let fill = context.timed(Phase::Analysis, || match &mut self.analysis {
            Some(analysis) => analysis.dissect(team).map(|()| analysis.fill),
            None => Analysis::new(team, matrices, tau).map(|it| self.analysis.insert(it).fill),
        });
        let bytes = 32.0 * matrices.entries() as f64;
        self.fill = Some(fill.map_err(|error| with_size(error, "the ordering", bytes))?);
        Ok(())
    }

    fn reanalyse(
        &mut self,
        context: &Context,
        input: BuildInput,
        pencil: &StoredPencil,
    ) -> Result<()> {
        self.drop_analysis();
        self.analyse(context, input, pencil)
    }

    /// Builds a factor for the shift τ, and returns it. If the analysis has been dropped, or does not suit this shift
    /// or these entries, it is redone and `None` is returned. The new analysis can change the size of a complete
    /// factor, so the policy must choose again.
    pub fn build(
        &mut self,
        context: &Context,
        input: BuildInput,
        pencil: &StoredPencil,
        kind: Preconditioner,
    ) -> Result<Option<&KeptFactor<T>>> {
        let is_valid =
            |it: &&mut Analysis| it.is_valid_for(input.tau, pencil.summary.symmetry(input.tau));
        match self.analysis.as_mut().filter(is_valid) {
            _ if kind != Preconditioner::Lu => {}
            Some(analysis) => {
                analysis.finalise();
                self.fill = Some(analysis.fill);
            }
            None => return self.reanalyse(context, input, pencil).map(|()| None),
        }
        let shift = T::from_complex(input.tau);
        let scale = pencil.shift_scales[0].max(shift.modulus());
        let has_old_matching = kind == Preconditioner::Lu
            && self.analysed_values != pencil.values
            && self.analysis.as_ref().is_some_and(Analysis::is_matched);
        let max_bytes = if has_old_matching {
            MAX_DELAY_GROWTH * self.estimated_bytes(pencil, kind, shift)[1]
        } else {
            f64::INFINITY
        };
        for &perturbation in
            &PERTURBATIONS[..if pencil.allows_any_tau { PERTURBATIONS.len() } else { 1 }]
        {
            let tau = shift + T::from_real(perturbation * scale);
            let perturbed = BuildInput {
                tau: tau.to_complex(),
                perturbation,
                max_bytes: input.max_bytes.min(max_bytes),
                ..input
            };
            context.count(|counts| counts.factorizations += 1);
            match context.timed(Phase::Factorisation, || {
                builder(kind).build(perturbed, self.analysis.as_ref())
            }) {
                Ok(factor) => {
                    self.built += 1;
                    self.kept.push(KeptFactor {
                        id: self.built,
                        kind,
                        shift,
                        tau,
                        is_unshifted: !pencil.allows_any_tau,
                        value_hashes: pencil.values,
                        is_stale: false,
                        bytes: factor.held_bytes(),
                        factor: Arc::new(factor),
                    });
                    return Ok(self.kept.last());
                }
                Err(Failure::Singular | Failure::Aborted(Error::OutOfMemory(_)))
                    if has_old_matching =>
                {
                    return self.reanalyse(context, input, pencil).map(|()| None);
                }
                Err(Failure::Singular) => {}
                Err(Failure::Aborted(error)) => {
                    return Err(with_size(error, kind, self.estimated_bytes(pencil, kind, tau)[1]));
                }
            }
        }
        fail!(Stagnated, "the matrix was singular in every attempt to factor it")
    }
}

/// Adds to an out-of-memory error what needed the memory, and how much.
fn with_size(error: Error, what: impl std::fmt::Display, bytes: f64) -> Error {
    let Error::OutOfMemory(cause) = error else { return error };
    Error::OutOfMemory(format!("{what} needs about {bytes:.0} bytes: {cause}"))
}
