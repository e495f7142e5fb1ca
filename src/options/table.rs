//! The one table of options, behind parsing, printing, messages and the manual.

use super::settings::{Arithmetic, Method, Options, Preconditioner, RecycleShift};
use super::values::{Bytes, Costs, NonNegative, Shift, Switch, Unset, Values, Whole, Words};
use crate::recycle::Extraction;

/// One option. Its default is what `show` prints of `Options::default()`.
pub(super) struct Entry {
    pub(super) name: &'static str,
    #[cfg(feature = "internals")]
    pub(super) help: &'static str,
    pub(super) accepts: fn() -> String,
    pub(super) nearest: fn(&str) -> Option<&'static str>,
    pub(super) set: fn(&mut Options, &str) -> Option<()>,
    pub(super) show: fn(&Options) -> String,
}

/// The values of a field, with their type taken from that field.
fn of<T, V: Values<T> + 'static>(_field: fn(&Options) -> T, values: V) -> impl Values<T> {
    values
}

/// An [`Entry`] for each `field: values, help;`, named after the field.
macro_rules! entries {
    ($($field:ident: $values:expr, $help:literal;)+) => {
        [$(Entry {
            name: stringify!($field),
            #[cfg(feature = "internals")]
            help: $help,
            accepts: || of(|options| options.$field, $values).describe(),
            nearest: |text| of(|options| options.$field, $values).nearest(text),
            set: |options, text| $values.parse(text).map(|value| options.$field = value),
            show: |options| $values.show(options.$field).unwrap_or_default(),
        }),+]
    };
}

const METHODS: Words<Method> = Words(&[
    ("auto", Method::Auto),
    ("gmres", Method::Gmres),
    ("fom", Method::Fom),
    ("projected_gmres", Method::ProjectedGmres),
]);
const SHIFT_RULES: Words<RecycleShift> = Words(&[
    ("auto", RecycleShift::Auto),
    ("first", RecycleShift::First),
    ("cycle", RecycleShift::Cycle),
]);
const PRECONDITIONERS: Words<Preconditioner> = Words(&[
    ("none", Preconditioner::None),
    ("jacobi", Preconditioner::Jacobi),
    ("ilu", Preconditioner::Ilu),
    ("lu", Preconditioner::Lu),
]);
const PRECISIONS: Words<Arithmetic> =
    Words(&[("full", Arithmetic::Full), ("mixed", Arithmetic::Mixed)]);
const EXTRACTIONS: Words<Extraction> = Words(&[
    ("harmonic", Extraction::Harmonic),
    ("harmonic_image", Extraction::HarmonicImage),
    ("ritz", Extraction::Ritz),
]);

pub(super) const TABLE: [Entry; 20] = entries! {
    method: METHODS,
        "With `auto` the solver chooses. `gmres` minimises each residual, and `fom` makes it \
         orthogonal to the search space; both add the recycle space to an unprojected Krylov \
         space. `projected_gmres` also keeps the Krylov basis orthogonal to A times the recycle \
         space.";
    rtol: NonNegative,
        "A system has converged once its residual norm is at most `rtol` times the norm of its \
         right-hand side, or at most `atol`.";
    atol: NonNegative,
        "This is the absolute tolerance. With `rtol` and `atol` both 0, a solve runs until a \
         budget ends it or every residual is exactly 0.";
    cycle_length: Unset("auto", Whole(1, 1_000_000)),
        "A cycle takes this many block steps before it restarts.";
    recycle_dim: Unset("auto", Whole(0, 1_000_000)),
        "The solver carries at most this many vectors from cycle to cycle and from solve to solve. \
         With 0 it recycles nothing.";
    recycle_shift: Shift(SHIFT_RULES),
        "The solver recycles the slow modes of this shift. `first` names the first shift, `cycle` \
         takes the next shift in each cycle, and `auto` takes the unsolved one that lies deepest \
         in the spectrum.";
    extraction: Unset("auto", EXTRACTIONS),
        "The solver recycles harmonic Ritz vectors, their images under A + σI, or Ritz vectors. \
         `auto` takes Ritz vectors for FOM and for a real basis under complex shifts, and harmonic \
         ones otherwise.";
    recycle_update: Switch,
        "With `off`, solves use the recycle space and leave it unchanged.";
    initial_guess: Words(&[("zero", false), ("given", true)]),
        "With `given`, the solve starts from the contents of x. With `zero`, it ignores them.";
    max_matvecs: Unset("auto", Whole(0, u64::MAX)),
        "A solve applies the operator to at most this many columns. `auto` allows 100,000 for each \
         system.";
    max_cycles: Unset("none", Whole(0, u64::MAX)),
        "A solve takes at most this many cycles.";
    max_memory: Unset("none", Bytes),
        "The workspace on each rank takes at most this many bytes, and the sizes left at `auto` \
         shrink to fit. The units `k`, `m`, `g`, `t` and `kib` to `tib` are powers of 1024, and \
         `kb` to `tb` are powers of 1000.";
    verify: Switch,
        "With `off`, the solver trusts the residuals of its recurrences, and saves the matvecs \
         that recompute them from x.";
    hermitian: Unset("auto", Switch),
        "`on` declares that A equals its conjugate transpose, which allows short recurrences. \
         `auto` tests a stored matrix, and assumes that a callback is not Hermitian. `off` forbids any use \
         of symmetry, in factorisations too.";
    operator_cost: Unset("auto", Costs),
        "The number is the floating-point operations for each row of one matvec. It decides whether the \
         solver spends matvecs to save other work. `measure` times the callback to find it, and is the one \
         setting whose results may differ from run to run. `auto` judges a stored matrix itself, and \
         spares the matvecs of a callback.";
    polynomial_degree: Unset("auto", Whole(1, 64)),
        "The polynomial preconditioner has this degree, and 1 turns it off. `auto` uses one where \
         matvecs are cheap enough for it to save time.";
    preconditioner: Unset("auto", PRECONDITIONERS),
        "From a stored matrix the solver builds nothing, the diagonal, an incomplete \
         factorisation, or a complete one that serves as shift-invert. `auto` chooses by counted \
         work. It builds nothing for a named `method`, for a given `polynomial_degree`, among \
         ranks, or beside your own preconditioner or shift-invert. `none` leaves the polynomial to \
         its own option.";
    precision: Unset("auto", PRECISIONS),
        "`mixed` iterates in single precision and corrects the residuals in double, and `auto` does so \
         where it pays. Both return to `full` when they must. The tolerance and the closing check are \
         the same in all three.";
    threads: Unset("auto", Whole(1, 1024)),
        "The solver does its own work on this many threads. `auto` follows `OMP_NUM_THREADS`. \
         Without that variable it takes one thread if an allreduce is set, and otherwise every \
         available core.";
    verbose: Whole(0, 1),
        "With 1, the solver prints its choices, each cycle's progress and its timings to standard \
         error.";
};
