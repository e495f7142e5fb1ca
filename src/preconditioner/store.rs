//! Builds factors, keeps them between solves, and finds the best one for a shift.

use super::complete::Complete;
use super::incomplete::Incomplete;
use super::interface::{Builder, Order};
use crate::error::{Error, Result, fail};
use crate::factor::{Analysis, Factor, Failure, Fill, Kind, Matrices};
use crate::kernels::{Context, Phase};
use crate::options::Preconditioner;
use crate::problem::StoredPencil;
use crate::scalar::{Precision, Scalar};
use std::sync::Arc;

/// The most factors that are kept. With more, each would serve too few shifts to be worth keeping.
const MOST_KEPT: usize = 64;
/// If A + τM is singular, τ is moved by these shares of ‖A‖/‖M‖ in turn.
const NUDGES: [f64; 4] = [0.0, 1e-7, 1e-4, 1e-1];
/// τ is also moved if pivoting would take this many times the work.
const COSTLY_PIVOTING: f64 = 30.0;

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
    /// The hashes of the values that it was built from.
    pub values: [u64; 2],
    pub bytes: u64,
    /// The work that has been done with it since the values changed.
    pub stale_work: f64,
    pub factor: Arc<Factor>,
}

/// The factors of matrices that have one pattern.
pub struct Factors<T> {
    analysis: Option<Analysis>,
    /// The size of a complete factor, once the pattern has been analysed.
    pub fill: Option<Fill>,
    /// The oldest comes first.
    pub kept: Vec<Kept<T>>,
    /// The number of factors that have been built.
    pub built: u32,
}

impl<T: Scalar> Factors<T> {
    pub fn new() -> Self {
        Self { analysis: None, fill: None, kept: Vec::new(), built: 0 }
    }

    pub fn bytes(&self) -> u64 {
        self.kept.iter().map(|kept| kept.bytes).sum()
    }

    pub fn get(&self, number: u32) -> Option<&Kept<T>> {
        self.kept.iter().find(|kept| kept.number == number)
    }

    /// The factor of this kind that is nearest to the shift, first in relative and then in absolute terms.
    pub fn nearest(
        &self,
        pencil: &StoredPencil,
        kind: Preconditioner,
        shift: T,
    ) -> Option<&Kept<T>> {
        let distance = |kept: &Kept<T>| {
            let apart = (kept.shift - shift).modulus();
            let size = kept.shift.modulus() + shift.modulus();
            (if apart == 0.0 { 0.0 } else { apart / size }, apart)
        };
        let serving = (self.kept.iter())
            .filter(|kept| kept.kind == kind && Self::serves(pencil, kind, kept.shift, shift));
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

    /// Drops the oldest factors until the others take at most `room` bytes.
    pub fn evict(&mut self, room: f64) {
        while self.kept.len() >= MOST_KEPT || self.bytes() as f64 > room.max(0.0) {
            self.kept.remove(0);
        }
    }

    /// Forgets an analysis that has failed, since the memory for it may be there now.
    pub fn retry_analysis(&mut self) {
        self.fill = self.analysis.as_ref().map(Analysis::fill);
    }

    /// Orders the matrix, which gives the size of a complete factor. If that fails, no such factor fits.
    pub fn analyse(&mut self, context: &Context, matrices: Matrices) -> Result<()> {
        self.fill = Some(Fill { entries: 1e30, updates: 1e30, pivoted: false });
        let analysis = context.timed(Phase::Analysis, || Analysis::new(matrices)).map_err(
            |cause| match cause {
                Error::OutOfMemory(cause) => Error::OutOfMemory(format!(
                    "the ordering needs about {} bytes: {cause}",
                    32 * matrices.outline().entries
                )),
                cause => cause,
            },
        )?;
        (self.fill, self.analysis) = (Some(analysis.fill()), Some(analysis));
        Ok(())
    }

    /// Builds a factor for this shift, and returns it. Returns nothing if the matrix turns out to need
    /// pivoting, since the size of a complete factor has then changed and the choice must be made again.
    pub fn build(
        &mut self,
        context: &Context,
        (matrices, pencil): (Matrices, &StoredPencil),
        kind: Preconditioner,
        shift: T,
        precision: Precision,
    ) -> Result<Option<&Kept<T>>> {
        let scale = pencil.shift_scales[0].max(shift.modulus());
        let nudges = &NUDGES[..if pencil.any_tau { NUDGES.len() } else { 1 }];
        let mut pivoted: Option<Result<Analysis>> = None;
        for (attempt, nudge) in nudges.iter().enumerate() {
            let tau = shift + T::from_real(nudge * scale);
            let (analysis, avoid_pivoting) = (self.analysis.as_ref(), pivoted.is_some());
            let order = Order {
                context,
                matrices,
                tau: tau.to_complex(),
                precision,
                analysis,
                avoid_pivoting,
            };
            context.count(|counts| counts.factorizations += 1);
            match context.timed(Phase::Factorisation, || builder(kind).build(&order)) {
                Ok(factor) => {
                    let bytes = factor.held_bytes();
                    self.built += 1;
                    self.kept.push(Kept {
                        number: self.built,
                        kind,
                        shift,
                        tau,
                        values: pencil.values,
                        bytes: bytes.unwrap_or(self.bytes_of(pencil, kind, tau)[0] as u64),
                        stale_work: 0.0,
                        factor: Arc::new(factor),
                    });
                    return Ok(self.kept.last());
                }
                Err(Failure::Singular) => {}
                Err(Failure::Refused(Error::OutOfMemory(cause))) => {
                    let [_, peak] = self.bytes_of(pencil, kind, tau);
                    fail!(
                        OutOfMemory,
                        "{} needs about {peak:.0} bytes: {cause}",
                        kind.description()
                    );
                }
                Err(Failure::Refused(fault)) => return Err(fault),
                Err(Failure::NeedsPivoting) => {
                    let analyse = || context.timed(Phase::Analysis, || Analysis::pivoted(matrices));
                    let analysis = pivoted.take().unwrap_or_else(analyse);
                    // A constraint row leaves one tiny pivot, and would make a pivoted factor dense.
                    let most = COSTLY_PIVOTING * self.fill.map_or(0.0, |fill| fill.updates);
                    let is_cheap = analysis.as_ref().is_ok_and(|it| it.fill().updates <= most);
                    if is_cheap || attempt + 2 >= nudges.len() {
                        let analysis = analysis?;
                        (self.fill, self.analysis) = (Some(analysis.fill()), Some(analysis));
                        return Ok(None);
                    }
                    pivoted = Some(analysis);
                }
            }
        }
        fail!(Stagnated, "every factorisation was singular")
    }
}
