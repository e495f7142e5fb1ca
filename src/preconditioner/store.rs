//! Builds factors, keeps them between solves, and finds the best one for a shift.

use super::complete::Complete;
use super::incomplete::Incomplete;
use super::interface::{Builder, Input};
use crate::error::{Error, Result, fail};
use crate::factor::{Analysis, Factor, Failure, Fill, Kind};
use crate::kernels::{Context, Phase};
use crate::options::Preconditioner;
use crate::problem::{StoredPencil, scale_of};
use crate::scalar::Scalar;
use std::sync::Arc;

/// The most factors that are kept. With more, each would serve too few shifts to be worth keeping.
const MOST_KEPT: usize = 64;
/// The size that a factor is taken to have if its analysis has failed.
const UNAFFORDABLE: f64 = 1e30;
/// A matching for earlier values is renewed if delayed pivots multiply the memory by this.
const MOST_DELAY: f64 = 3.0;
/// If A + τM is singular, τ is moved by these shares of ‖A‖/‖M‖ in turn.
const NUDGES: [f64; 4] = [0.0, 1e-7, 1e-4, 1e-1];

/// Returns the code for a kind of factor. `None` is treated as the diagonal.
pub fn builder(kind: Preconditioner) -> &'static dyn Builder {
    match kind {
        Preconditioner::None | Preconditioner::Jacobi => &Incomplete(Kind::Jacobi),
        Preconditioner::Ilu => &Incomplete(Kind::Incomplete),
        Preconditioner::Lu => &Complete,
    }
}

/// One factor.
#[derive(Clone)]
pub struct Kept<T> {
    pub number: u32,
    pub kind: Preconditioner,
    /// The shift that it was built for.
    pub shift: T,
    /// The shift that was factored, which differs if the matrix was singular.
    pub tau: T,
    /// Whether it is for the same matrix whatever the shift, since M is a callback.
    is_unshifted: bool,
    /// The hashes of the values that it was built from, and whether the present ones differ.
    pub values: [u64; 2],
    pub is_stale: bool,
    pub bytes: u64,
    pub factor: Arc<Factor>,
}

impl<T: Scalar> Kept<T> {
    /// Whether it is a complete factor of the present matrix, and so can serve as shift-invert.
    pub fn is_inverse(&self) -> bool {
        self.kind == Preconditioner::Lu && !self.is_stale
    }

    /// Whether a new factor for this shift would be the same.
    pub fn is_exact_for(&self, shift: T) -> bool {
        !self.is_stale && (self.shift == shift || self.is_unshifted)
    }

    /// Whether it has found the matrix singular at this shift.
    pub fn is_singular_at(&self, shift: T) -> bool {
        self.is_inverse() && self.shift == shift && self.tau != shift
    }
}

/// The factors of matrices that have one pattern.
#[derive(Default)]
pub struct Factors<T> {
    analysis: Option<Analysis>,
    /// The hashes of the values that it was made for.
    analysed_values: [u64; 2],
    /// The size of a complete factor, once the pattern has been analysed.
    pub fill: Option<Fill>,
    /// The oldest comes first.
    pub kept: Vec<Kept<T>>,
    /// The number of factors that have been built.
    pub built: u32,
}

impl<T: Scalar> Factors<T> {
    pub fn bytes(&self) -> u64 {
        let analysis = self.analysis.as_ref().map_or(0, Analysis::bytes);
        analysis + self.kept_bytes()
    }

    /// The same without the analysis.
    pub fn kept_bytes(&self) -> u64 {
        self.kept.iter().map(|kept| kept.bytes).sum()
    }

    /// The factor of this kind that is nearest to the shift, first in relative and then in absolute terms.
    pub fn nearest(&self, of: &StoredPencil, kind: Preconditioner, shift: T) -> Option<&Kept<T>> {
        let distance = |kept: &Kept<T>| {
            let apart = (kept.shift - shift).modulus();
            (apart / scale_of(kept.shift.modulus() + shift.modulus()), apart)
        };
        let serves =
            |kept: &&Kept<T>| kept.kind == kind && Self::serves(of, kind, kept.shift, shift);
        let serving = self.kept.iter().filter(serves);
        serving.reduce(|best, kept| if distance(kept) < distance(best) { kept } else { best })
    }

    /// Whether a factor of this kind for τ is of use for the shift.
    pub fn serves(pencil: &StoredPencil, kind: Preconditioner, tau: T, shift: T) -> bool {
        let [tau, shift] = [tau, shift].map(T::to_complex);
        !pencil.any_tau || builder(kind).serves(tau, shift, pencil.shift_scales[0])
    }

    /// The bytes that a factor for this τ holds, and the most that it takes while it is built.
    pub fn bytes_of(&self, pencil: &StoredPencil, kind: Preconditioner, tau: T) -> [f64; 2] {
        let fill = builder(kind).estimate(pencil.outline, self.fill);
        Factor::bytes(pencil.outline, tau.to_complex(), fill)
    }

    /// Drops the factors that were built for earlier values of the matrix.
    pub fn drop_stale(&mut self) {
        self.kept.retain(|kept| !kept.is_stale);
    }

    /// Drops the oldest factors until the others take at most `room` bytes.
    pub fn evict(&mut self, room: f64) {
        while self.kept.len() >= MOST_KEPT || self.kept_bytes() as f64 > room.max(0.0) {
            self.kept.remove(0);
        }
    }

    /// Frees the analysis, and keeps only the size that it has found.
    pub fn drop_analysis(&mut self) {
        self.analysis = None;
    }

    /// Notes the present values. An analysis that has failed is forgotten, since its memory may be there now.
    pub fn begin_solve(&mut self, values: [u64; 2]) {
        self.kept.iter_mut().for_each(|kept| kept.is_stale = kept.values != values);
        if self.fill.is_some_and(|fill| fill.entries == UNAFFORDABLE) {
            self.fill = self.analysis.as_ref().map(|analysis| analysis.fill);
        }
    }

    /// Takes the next step of the analysis, which gives the size of a complete factor for τ. If that fails, no
    /// such factor fits.
    pub fn analyse(
        &mut self,
        context: &Context,
        input: Input,
        pencil: &StoredPencil,
    ) -> Result<()> {
        let Input { team, matrices, tau, .. } = input;
        if self.analysis.is_none() {
            self.analysed_values = pencil.values;
        }
        self.fill = Some(Fill { entries: UNAFFORDABLE, updates: UNAFFORDABLE, ..Fill::default() });
        let fill = context.timed(Phase::Analysis, || match &mut self.analysis {
            Some(analysis) => analysis.dissect(team).map(|()| analysis.fill),
            None => Analysis::new(team, matrices, tau).map(|it| self.analysis.insert(it).fill),
        });
        let bytes = 32.0 * matrices.entries() as f64;
        self.fill = Some(fill.map_err(|fault| with_size(fault, "the ordering", bytes))?);
        Ok(())
    }

    fn analyse_anew(
        &mut self,
        context: &Context,
        input: Input,
        pencil: &StoredPencil,
    ) -> Result<()> {
        self.drop_analysis();
        self.analyse(context, input, pencil)
    }

    /// Builds a factor for the shift τ, and returns it. Returns nothing if the analysis has been dropped, or does
    /// not suit this shift or these values. The new one can change the size of a complete factor, so the choice must
    /// be made again.
    pub fn build(
        &mut self,
        context: &Context,
        input: Input,
        pencil: &StoredPencil,
        kind: Preconditioner,
    ) -> Result<Option<&Kept<T>>> {
        let serves = |it: &&mut Analysis| it.serves(input.tau, pencil.outline.symmetry(input.tau));
        match self.analysis.as_mut().filter(serves) {
            _ if kind != Preconditioner::Lu => {}
            Some(analysis) => {
                analysis.settle();
                self.fill = Some(analysis.fill);
            }
            None => return self.analyse_anew(context, input, pencil).map(|()| None),
        }
        let shift = T::from_complex(input.tau);
        let scale = pencil.shift_scales[0].max(shift.modulus());
        let is_suspect = kind == Preconditioner::Lu
            && self.analysed_values != pencil.values
            && self.analysis.as_ref().is_some_and(Analysis::is_matched);
        let most = if is_suspect {
            MOST_DELAY * self.bytes_of(pencil, kind, shift)[1]
        } else {
            f64::INFINITY
        };
        for &nudge in &NUDGES[..if pencil.any_tau { NUDGES.len() } else { 1 }] {
            let tau = shift + T::from_real(nudge * scale);
            let nudged =
                Input { tau: tau.to_complex(), nudge, room: input.room.min(most), ..input };
            context.count(|counts| counts.factorizations += 1);
            match context
                .timed(Phase::Factorisation, || builder(kind).build(nudged, self.analysis.as_ref()))
            {
                Ok(factor) => {
                    self.built += 1;
                    self.kept.push(Kept {
                        number: self.built,
                        kind,
                        shift,
                        tau,
                        is_unshifted: !pencil.any_tau,
                        values: pencil.values,
                        is_stale: false,
                        bytes: factor.held_bytes(),
                        factor: Arc::new(factor),
                    });
                    return Ok(self.kept.last());
                }
                Err(Failure::Singular | Failure::Refused(Error::OutOfMemory(_))) if is_suspect => {
                    return self.analyse_anew(context, input, pencil).map(|()| None);
                }
                Err(Failure::Singular) => {}
                Err(Failure::Refused(fault)) => {
                    return Err(with_size(fault, kind, self.bytes_of(pencil, kind, tau)[1]));
                }
            }
        }
        fail!(Stagnated, "every factorisation was singular")
    }
}

/// Says in a failure to allocate what needed the memory.
fn with_size(fault: Error, what: impl std::fmt::Display, bytes: f64) -> Error {
    let Error::OutOfMemory(cause) = fault else { return fault };
    Error::OutOfMemory(format!("{what} needs about {bytes:.0} bytes: {cause}"))
}
