//! The table of options. The `Options` struct, the parser, the error messages and the manual's table are all generated
//! from it.

use super::choices::{Cost, Method, PrecisionMode, Preconditioner, RecycleShift};
use super::values::{BIT, BYTES, COST, SHIFT, TOLERANCE, Values, whole};
use crate::recycle::Extraction;

/// The description of one option, for code that handles all options in the same way.
pub struct Entry {
    pub name: &'static str,
    #[cfg(feature = "internals")]
    pub help: &'static str,
    pub accepts: fn() -> String,
    /// Sets the option from text. On failure, returns the keyword that may have been meant, if there is one.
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
const PRECISIONS: &[(&str, Option<PrecisionMode>)] =
    &[("auto", None), ("full", Some(PrecisionMode::Full)), ("mixed", Some(PrecisionMode::Mixed))];
const EXTRACTIONS: &[(&str, Option<Extraction>)] = &[
    ("auto", None),
    ("harmonic", Some(Extraction::Harmonic)),
    ("harmonic_image", Some(Extraction::HarmonicImage)),
    ("ritz", Some(Extraction::Ritz)),
];

options! {
    method: Method = Method::Auto, (METHODS, None),
        "The Krylov method. With `auto` the solver chooses. `gmres` minimises each residual, and `fom` makes \
         it orthogonal to the search space. Both add the recycle space to an ordinary Krylov space. \
         `projected_gmres` also keeps the Krylov basis orthogonal to A times the recycle space. `cg` and \
         `minres` are short recurrences, and choosing either declares that A is Hermitian.";
    rtol: f64 = 1e-8, (&[], TOLERANCE),
        "The relative tolerance. A system has converged when its residual norm is at most `rtol` times the \
         norm of its right-hand side, or at most `atol`. For a function of the matrix, both tolerances bound \
         the error instead. In a single-precision solver the default is `1e-5`.";
    atol: f64 = 0.0, (&[], TOLERANCE),
        "The absolute tolerance. If `rtol` and `atol` are both 0, a solve runs until it reaches `max_matvecs` \
         or `max_cycles`, or until every residual is exactly 0.";
    cycle_length: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 1_000_000>()),
        "The number of block steps between two restarts.";
    recycle_dim: Option<usize> = None, (&[("auto", None)], whole::<_, 0, 1_000_000>()),
        "The maximum number of vectors that the solver keeps from cycle to cycle and from solve to solve. 0 \
         turns recycling off.";
    recycle_shift: RecycleShift = RecycleShift::Auto, (SHIFT_RULES, SHIFT),
        "The shift σ whose slow modes (eigenvectors with eigenvalues near −σ) are recycled. `first` uses the \
         first shift, and `cycle` moves to the next shift in each cycle. `auto` uses the unsolved shift for \
         which −σ lies deepest inside the spectrum.";
    extraction: Option<Extraction> = None, (EXTRACTIONS, None),
        "The kind of approximate eigenvector that is recycled: harmonic Ritz vectors, those vectors \
         multiplied by A + σI (`harmonic_image`), or Ritz vectors. `auto` uses Ritz vectors for FOM and for a \
         real basis with complex shifts, and harmonic Ritz vectors otherwise.";
    recycle_update: bool = true, (&[("on", true), ("off", false)], None),
        "With `off`, solves use the recycle space but do not change it.";
    initial_guess: bool = false, (&[("zero", false), ("given", true)], None),
        "With `given`, the solve starts from the contents of x. With `zero`, it ignores them.";
    max_matvecs: Option<u64> = None, (&[("auto", None)], whole::<_, 0, { u64::MAX }>()),
        "The maximum number of columns that one solve applies the operator to. `auto` allows 100,000 per \
         system.";
    max_cycles: Option<u64> = None, (&[("none", None)], whole::<_, 0, { u64::MAX }>()),
        "The maximum number of cycles in one solve.";
    max_memory: Option<u64> = None, (&[("none", None)], BYTES),
        "The limit on the workspace of each rank, in bytes. The solver reduces the sizes that are set to \
         `auto` until they fit. The units `k`, `m`, `g`, `t` and `kib` to `tib` are powers of 1024, and `kb` \
         to `tb` are powers of 1000.";
    verify: bool = true, (&[("on", true), ("off", false)], None),
        "With `on`, the solver recomputes each residual from x before it reports success. With `off`, it \
         relies on the iteration's own estimates and saves those matvecs.";
    hermitian: Option<bool> = None, (&[("auto", None), ("on", Some(true)), ("off", Some(false))], None),
        "`on` declares that A equals its conjugate transpose, which allows short recurrences. `auto` inspects \
         a stored matrix, and tests a callback with two matvecs. `off` prevents any use of symmetry, \
         including in factorisations.";
    operator_cost: Cost = Cost::Auto, (&[("auto", Cost::Auto), ("measure", Cost::Measure)], COST),
        "The cost of one matvec, in floating-point operations per row. The solver uses it to decide whether \
         to spend extra matvecs to save other work. `measure` times the callback, and is the only setting \
         whose results may differ from run to run. `auto` computes the cost of a stored matrix. It assumes \
         that a callback is as cheap as a stencil, or that it is very expensive if `max_matvecs` or \
         `max_cycles` is set.";
    polynomial_degree: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 64>()),
        "The degree of the polynomial preconditioner, where 1 turns it off. `auto` uses a polynomial if \
         matvecs are cheap enough for it to save time.";
    preconditioner: Option<Preconditioner> = None, (PRECONDITIONERS, None),
        "What the solver builds from a stored matrix: nothing, the diagonal (`jacobi`), an incomplete \
         factorisation (`ilu`), or a complete one that it uses for shift-invert (`lu`). `auto` chooses the \
         one with the least estimated work. It builds nothing if you set `method` or `polynomial_degree`, an \
         allreduce, or your own preconditioner or shift-invert. `none` does not turn off the polynomial \
         preconditioner.";
    precision: Option<PrecisionMode> = None, (PRECISIONS, None),
        "`mixed` iterates in single precision and corrects the residuals in double precision. `auto` does so \
         where that is faster. Both switch to `full` if single precision is not accurate enough. The \
         tolerance and the final check of the residuals are the same for all three values.";
    threads: Option<usize> = None, (&[("auto", None)], whole::<_, 1, 1024>()),
        "The number of threads for the solver's own work. `auto` follows `OMP_NUM_THREADS`. If that variable \
         is not set, it uses one thread if an allreduce is set, and every available core otherwise.";
    monitor_setup: bool = false, (&[("on", true), ("off", false)], None),
        "With `on`, the monitor is also called many times per second while a stored matrix is being ordered \
         or factored, so that it can stop a long factorisation. Those calls repeat the number of the last \
         cycle, which is 0 before the first cycle.";
    verbose: bool = false, (&[], BIT),
        "With 1, the solver prints its choices, the progress of each cycle and its timings to standard error.";
}
