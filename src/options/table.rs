//! The one table of options, behind their struct, parsing, printing, messages and the manual.

use super::choices::{Arithmetic, Cost, Method, Preconditioner, RecycleShift};
use super::values::{BIT, BYTES, COST, SHIFT, TOLERANCE, Values, whole};
use crate::recycle::Extraction;

/// One option, for the code that treats all alike.
pub struct Entry {
    pub name: &'static str,
    #[cfg(feature = "internals")]
    pub help: &'static str,
    pub accepts: fn() -> String,
    /// If it refuses the text, it returns any word that may have been meant.
    pub set: fn(&mut Options, &str) -> Result<(), Option<&'static str>>,
    pub show: fn(&Options) -> String,
}

/// Makes a field and an [`Entry`] of each `name: type = default, (words, numbers), help;`.
macro_rules! options {
    ($($name:ident: $type:ty = $default:expr, ($words:expr, $number:expr), $help:literal;)+) => {
        /// The settings of a solver. `None` stands for `auto`, or for no limit.
        #[derive(Clone, Debug, PartialEq)]
        pub struct Options {
            $(#[doc = $help] pub $name: $type),+
        }

        pub const DEFAULTS: Options = Options { $($name: $default),+ };

        pub const TABLE: &[Entry] = &[$(Entry {
            name: stringify!($name),
            #[cfg(feature = "internals")]
            help: $help,
            accepts: || Values::<$type>($words, $number).describe(),
            set: |options, text| Values($words, $number).parse(text).map(|it| options.$name = it),
            show: |options| Values($words, $number).show(options.$name),
        }),+];
    };
}

const METHODS: &[(&str, Method)] = &[
    ("auto", Method::Auto),
    ("gmres", Method::Gmres),
    ("fom", Method::Fom),
    ("projected_gmres", Method::ProjectedGmres),
    ("cg", Method::Cg),
    ("minres", Method::Minres),
];
const SHIFT_RULES: &[(&str, RecycleShift)] =
    &[("auto", RecycleShift::Auto), ("first", RecycleShift::First), ("cycle", RecycleShift::Cycle)];
const PRECONDITIONERS: &[(&str, Option<Preconditioner>)] = &[
    ("auto", None),
    ("none", Some(Preconditioner::None)),
    ("jacobi", Some(Preconditioner::Jacobi)),
    ("ilu", Some(Preconditioner::Ilu)),
    ("lu", Some(Preconditioner::Lu)),
];
const PRECISIONS: &[(&str, Option<Arithmetic>)] =
    &[("auto", None), ("full", Some(Arithmetic::Full)), ("mixed", Some(Arithmetic::Mixed))];
const EXTRACTIONS: &[(&str, Option<Extraction>)] = &[
    ("auto", None),
    ("harmonic", Some(Extraction::Harmonic)),
    ("harmonic_image", Some(Extraction::HarmonicImage)),
    ("ritz", Some(Extraction::Ritz)),
];

options! {
    method: Method = Method::Auto, (METHODS, None),
        "With `auto` the solver chooses. `gmres` minimises each residual, and `fom` makes it \
         orthogonal to the search space; both add the recycle space to an unprojected Krylov \
         space. `projected_gmres` also keeps the Krylov basis orthogonal to A times the recycle \
         space. `cg` and `minres` are the short recurrences for a Hermitian A, and naming either declares that.";
    rtol: f64 = 1e-8, (&[], TOLERANCE),
        "A system has converged once its residual norm is at most `rtol` times the norm of its \
         right-hand side, or at most `atol`. For a function of the matrix, both bound the error.";
    atol: f64 = 0.0, (&[], TOLERANCE),
        "This is the absolute tolerance. With `rtol` and `atol` both 0, a solve runs until a \
         budget ends it or every residual is exactly 0.";
    cycle_length: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 1_000_000>()),
        "A cycle takes this many block steps before it restarts.";
    recycle_dim: Option<usize> = None, (&[("auto", None)], whole::<_, 0, 1_000_000>()),
        "The solver carries at most this many vectors from cycle to cycle and from solve to solve. \
         With 0 it recycles nothing.";
    recycle_shift: RecycleShift = RecycleShift::Auto, (SHIFT_RULES, SHIFT),
        "The solver recycles the slow modes of this shift. `first` names the first shift, `cycle` \
         takes the next shift in each cycle, and `auto` takes the unsolved one that lies deepest \
         in the spectrum.";
    extraction: Option<Extraction> = None, (EXTRACTIONS, None),
        "The solver recycles harmonic Ritz vectors, their images under A + σI, or Ritz vectors. \
         `auto` takes Ritz vectors for FOM and for a real basis under complex shifts, and harmonic \
         ones otherwise.";
    recycle_update: bool = true, (&[("on", true), ("off", false)], None),
        "With `off`, solves use the recycle space and leave it unchanged.";
    initial_guess: bool = false, (&[("zero", false), ("given", true)], None),
        "With `given`, the solve starts from the contents of x. With `zero`, it ignores them.";
    max_matvecs: Option<u64> = None, (&[("auto", None)], whole::<_, 0, { u64::MAX }>()),
        "A solve applies the operator to at most this many columns. `auto` allows 100,000 for each \
         system.";
    max_cycles: Option<u64> = None, (&[("none", None)], whole::<_, 0, { u64::MAX }>()),
        "A solve takes at most this many cycles.";
    max_memory: Option<u64> = None, (&[("none", None)], BYTES),
        "The workspace on each rank takes at most this many bytes, and the sizes left at `auto` \
         shrink to fit. The units `k`, `m`, `g`, `t` and `kib` to `tib` are powers of 1024, and \
         `kb` to `tb` are powers of 1000.";
    verify: bool = true, (&[("on", true), ("off", false)], None),
        "With `off`, the solver trusts the residuals of its recurrences, and saves the matvecs \
         that recompute them from x.";
    hermitian: Option<bool> = None, (&[("auto", None), ("on", Some(true)), ("off", Some(false))], None),
        "`on` declares that A equals its conjugate transpose, which allows short recurrences. \
         `auto` tests a stored matrix, and a callback by two matvecs. `off` forbids any use \
         of symmetry, in factorisations too.";
    operator_cost: Cost = Cost::Auto, (&[("auto", Cost::Auto), ("measure", Cost::Measure)], COST),
        "The number is the floating-point operations for each row of one matvec. It decides whether the \
         solver spends matvecs to save other work. `measure` times the callback to find it, and is the one \
         setting whose results may differ from run to run. `auto` judges a stored matrix itself. It \
         takes a callback for a stencil, or for very costly if `max_matvecs` or `max_cycles` is set.";
    polynomial_degree: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 64>()),
        "The polynomial preconditioner has this degree, and 1 turns it off. `auto` uses one where \
         matvecs are cheap enough for it to save time.";
    preconditioner: Option<Preconditioner> = None, (PRECONDITIONERS, None),
        "From a stored matrix the solver builds nothing, the diagonal, an incomplete \
         factorisation, or a complete one that serves as shift-invert. `auto` chooses by counted \
         work. It builds nothing for a named `method`, for a given `polynomial_degree`, among \
         ranks, or beside your own preconditioner or shift-invert. `none` leaves the polynomial to \
         its own option.";
    precision: Option<Arithmetic> = None, (PRECISIONS, None),
        "`mixed` iterates in single precision and corrects the residuals in double, and `auto` does so \
         where it pays. Both return to `full` when they must. The tolerance and the closing check are \
         the same in all three.";
    threads: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 1024>()),
        "The solver does its own work on this many threads. `auto` follows `OMP_NUM_THREADS`. \
         Without that variable it takes one thread if an allreduce is set, and otherwise every \
         available core.";
    monitor_setup: bool = false, (&[("on", true), ("off", false)], None),
        "With `on`, the monitor is also called many times a second while a stored matrix is ordered or \
         factored, so that it can stop a long factorisation. Those calls repeat the number of the last \
         cycle, which is 0 before the first.";
    verbose: bool = false, (&[], BIT),
        "With 1, the solver prints its choices, each cycle's progress and its timings to standard \
         error.";
}
