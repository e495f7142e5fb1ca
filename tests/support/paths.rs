//! The table of solve paths. Add a row for each new path, so that every test that uses the table covers it.

use super::*;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

/// What a path sets on the solver in addition to, or in place of, an operator callback.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Setup {
    OperatorOnly,
    Matrix,
    /// A real stored matrix, whatever the solver's scalar type.
    RealMatrix,
    Preconditioner,
    VaryingPreconditioner,
    /// A preconditioner that receives each column's shift.
    ShiftedPreconditioner,
    Inverse,
    /// Shift-and-invert with τ equal to one of the shifts.
    InverseAtShift,
    /// Shift-and-invert from the factors of a slightly different matrix.
    ApproximateInverse,
}

/// A configuration that selects one code path through the library.
#[derive(Clone, Copy, Debug)]
pub struct Path {
    pub options: &'static str,
    pub setup: Setup,
    pub mass: bool,
    pub damped: bool,
    pub hermitian: bool,
    /// Whether all shifts share one right-hand side.
    pub shared: bool,
}

const fn path(options: &'static str, setup: Setup) -> Path {
    Path { options, setup, mass: false, damped: false, hermitian: false, shared: false }
}

const fn hermitian(path: Path) -> Path {
    Path { hermitian: true, ..path }
}

const fn with_mass(path: Path) -> Path {
    Path { mass: true, ..path }
}

const fn damped(path: Path) -> Path {
    Path { damped: true, ..path }
}

const PATHS: &[Path] = &[
    path("", Setup::OperatorOnly),
    path("recycle_dim=0", Setup::OperatorOnly),
    path("method=gmres", Setup::OperatorOnly),
    path("method=gmres recycle_dim=0", Setup::OperatorOnly),
    path("method=gmres extraction=harmonic recycle_shift=cycle", Setup::OperatorOnly),
    path("method=gmres extraction=harmonic_image", Setup::OperatorOnly),
    path("method=gmres extraction=ritz", Setup::OperatorOnly),
    path("method=fom", Setup::OperatorOnly),
    path("method=fom recycle_dim=0", Setup::OperatorOnly),
    path("method=projected_gmres", Setup::OperatorOnly),
    hermitian(path("hermitian=on", Setup::OperatorOnly)),
    hermitian(path("hermitian=on recycle_dim=0", Setup::OperatorOnly)),
    hermitian(path("", Setup::OperatorOnly)),
    hermitian(path("operator_cost=1e4", Setup::OperatorOnly)),
    hermitian(path("recycle_dim=0", Setup::Preconditioner)),
    path("", Setup::Matrix),
    path("preconditioner=none", Setup::Matrix),
    path("preconditioner=none", Setup::RealMatrix),
    hermitian(path("preconditioner=none", Setup::Matrix)),
    hermitian(path("preconditioner=none", Setup::RealMatrix)),
    path("preconditioner=jacobi", Setup::RealMatrix),
    hermitian(path("preconditioner=ilu recycle_dim=0", Setup::Matrix)),
    with_mass(path("preconditioner=lu", Setup::RealMatrix)),
    path("", Setup::ShiftedPreconditioner),
    path("polynomial_degree=4", Setup::OperatorOnly),
    path("method=gmres polynomial_degree=3", Setup::OperatorOnly),
    path("", Setup::Inverse),
    with_mass(path("", Setup::Inverse)),
    with_mass(path("method=gmres", Setup::InverseAtShift)),
    path("", Setup::InverseAtShift),
    with_mass(path("", Setup::ApproximateInverse)),
    path("", Setup::Preconditioner),
    path("method=gmres", Setup::VaryingPreconditioner),
    with_mass(path("", Setup::Preconditioner)),
    with_mass(path("", Setup::OperatorOnly)),
    path("precision=mixed", Setup::OperatorOnly),
    path("precision=mixed preconditioner=none polynomial_degree=4", Setup::Matrix),
    with_mass(path("precision=mixed", Setup::Preconditioner)),
    damped(path("", Setup::OperatorOnly)),
    damped(with_mass(path("precision=mixed", Setup::ShiftedPreconditioner))),
    damped(with_mass(path("", Setup::Inverse))),
    damped(path("method=gmres", Setup::InverseAtShift)),
    damped(path("", Setup::ApproximateInverse)),
    damped(with_mass(path("preconditioner=lu", Setup::RealMatrix))),
];

impl Path {
    /// Every path, with unrelated right-hand sides and with a shared one.
    pub fn all() -> Vec<Self> {
        let both = |path: &Self| [false, true].map(|shared| Self { shared, ..*path });
        PATHS.iter().flat_map(both).collect()
    }

    pub fn is_auto(&self) -> bool {
        !self.options.contains("method=")
    }

    /// Whether the path requests mixed precision. A shared source may still be solved in full precision.
    pub fn is_mixed_precision(&self) -> bool {
        self.options.contains("precision=mixed")
    }

    /// The number of matvecs per basis vector.
    pub fn degree(&self) -> usize {
        let degree = self.options.split_once("polynomial_degree=");
        degree.map_or(1, |(_, degree)| degree.parse().expect("the degree comes last"))
    }

    pub fn has_matrix(&self) -> bool {
        matches!(self.setup, Setup::Matrix | Setup::RealMatrix)
    }

    /// Whether the library may factor the matrix. `tests/interface/factors.rs` bounds the work of such paths.
    pub fn factors(&self) -> bool {
        self.has_matrix() && !self.options.contains("preconditioner=none")
    }

    /// Whether the options request a factor. The library then refuses a callback, an allreduce and a polynomial.
    pub fn requests_factor(&self) -> bool {
        self.factors() && self.options.contains("preconditioner=")
    }

    /// Whether the path uses a complete factor, which `auto` chooses for these small matrices.
    pub fn factors_completely(&self) -> bool {
        self.factors() && (!self.requests_factor() || self.options.contains("preconditioner=lu"))
    }

    pub fn inverts(&self) -> bool {
        matches!(self.setup, Setup::Inverse | Setup::InverseAtShift | Setup::ApproximateInverse)
    }

    /// Whether the path solves the systems of different shifts one after another.
    pub fn takes_shifts_in_turn(&self) -> bool {
        self.damped && !self.inverts() && !self.factors()
    }

    /// Sets the recycle space. A damped path must refuse it.
    #[track_caller]
    pub fn set_space<T: Number>(&self, solver: &mut Solver<T>, space: MatRef<T>) {
        solver.recycle_set(space).is(if self.damped { UKRYLOV_INVALID_STATE } else { UKRYLOV_OK });
    }

    /// The recycle space, or an empty block for a damped path, whose space the host cannot read.
    pub fn space<T: Number>(&self, solver: &Solver<T>) -> Mat<T> {
        if self.damped { Mat::new() } else { solver.recycle_get() }
    }

    /// A definite operator with the symmetry and the scalar type that this path needs.
    pub fn operator<T: Number>(&self, n: usize, seed: u64) -> Sparse<T> {
        let wind = if self.hermitian { 0.0 } else { 0.05 };
        match self.setup {
            Setup::RealMatrix => Sparse::<f64>::chain(n, seed, 0.1, wind).convert(),
            _ => Sparse::chain(n, seed, 0.1, wind),
        }
    }

    /// Three shifted systems on `a`, with this path's mass, damping and kind of right-hand side.
    pub fn family<T: Number>(&self, a: Sparse<T>) -> Problem<T> {
        let n = a.n();
        Problem {
            a,
            mass: self.mass.then(|| Sparse::chain(n, 77, 8.0, 0.0).scaled(0.125)),
            damping: self.damped.then(|| Sparse::chain(n, 78, 4.0, 0.5).scaled(0.125)),
            shifts: vec![T::ZERO, T::new(0.125, 0.0625), T::new(0.5, 0.0)],
            b: Random::new(5).block(n, if self.shared { 1 } else { 3 }),
        }
    }

    /// A family that every path can solve, and that is too large for the Krylov space to fill all dimensions.
    pub fn problem<T: Number>(&self) -> Problem<T> {
        self.family(self.operator(240, 1))
    }

    /// A solver with only its options set. An explicit method gets short cycles, so that it restarts and recycles.
    pub fn blank_solver<T: Number>(&self, n: usize) -> Solver<T> {
        let sizes = if self.is_auto() { "" } else { "cycle_length=10 recycle_dim=6" };
        Solver::new(n, &format!("{sizes} {}", self.options))
    }

    pub fn solver<T: Number>(&self, problem: &Problem<T>) -> Solver<T> {
        let mut solver = self.blank_solver(problem.n());
        self.set_problem(&mut solver, problem);
        solver
    }

    /// Solves on a fresh solver, and asserts success.
    #[track_caller]
    pub fn must_solve<T: Number>(&self, problem: &Problem<T>) -> Outcome<T> {
        problem.solved_by(&mut self.solver(problem))
    }

    pub fn set_problem<T: Number>(&self, solver: &mut Solver<T>, problem: &Problem<T>) {
        self.set_problem_wrapped(solver, problem, |map| map);
        if let Some(mass) = problem.mass.as_ref().filter(|_| self.has_matrix()) {
            solver.set_mass_matrix(&Matrix::new(mass)).ok();
        }
        if let Some(damping) = problem.damping.as_ref().filter(|_| self.has_matrix()) {
            solver.set_damping_matrix(&Matrix::new(damping)).ok();
        }
        match self.setup {
            Setup::Matrix => solver.set_matrix(&Matrix::new(&problem.a)).ok(),
            Setup::RealMatrix => solver.set_matrix(&Matrix::new(&problem.a.convert::<f64>())).ok(),
            _ => {}
        }
    }

    /// Sets the shifts and the callbacks, each passed through `wrap`.
    pub fn set_problem_wrapped<T: Number>(
        &self,
        solver: &mut Solver<T>,
        problem: &Problem<T>,
        wrap: impl Fn(Map<T>) -> Map<T>,
    ) {
        solver.set_shifts(&problem.shifts).ok();
        solver.set_operator(wrap(problem.a.map())).ok();
        solver.set_mass(problem.mass.as_ref().map(|mass| wrap(mass.map()))).ok();
        solver.set_damping(problem.damping.as_ref().map(|damping| wrap(damping.map()))).ok();
        if self.setup == Setup::ShiftedPreconditioner {
            // The Jacobi preconditioner. A zero on the diagonal counts as one.
            let (shift, masses) = (
                Rc::new(Cell::new(T::ZERO)),
                problem.mass.clone().unwrap_or(Sparse::identity(problem.n())),
            );
            let diagonal = |matrix: &Sparse<T>, i: usize| {
                matrix.row(i).iter().find(|entry| entry.0 == i).map_or(T::ZERO, |entry| entry.1)
            };
            let (a, current) = (problem.a.clone(), Rc::clone(&shift));
            let mut map = wrap(Box::new(move |x, y| {
                for i in 0..x.len() {
                    let pivot = diagonal(&a, i) + current.get() * diagonal(&masses, i);
                    y[i] = if pivot == T::ZERO { x[i] } else { x[i].divided_by(pivot) };
                }
            }));
            solver
                .set_shifted_preconditioner(move |own, x, y| {
                    shift.set(own);
                    map(x, y)
                })
                .ok();
        }
        match self.preconditioner_or_inverse(problem).map(wrap) {
            Some(map) if self.inverts() => solver.set_shift_invert(self.tau(problem), map).ok(),
            Some(map) => solver.set_preconditioner(map).ok(),
            None => {}
        }
    }

    /// Changes the operator without telling the library. A stored matrix has to be set again.
    pub fn swap_operator<T: Number>(&self, solver: &mut Solver<T>, problem: &Problem<T>) {
        if self.has_matrix() {
            return self.set_problem(solver, problem);
        }
        solver.operator.replace(problem.a.map());
        match self.preconditioner_or_inverse(problem) {
            Some(map) if self.inverts() => solver.inverse.replace(map),
            Some(map) => solver.preconditioner.replace(map),
            None => {}
        }
    }

    /// The shift that the inverse or the preconditioner is built for.
    fn tau<T: Number>(&self, problem: &Problem<T>) -> T {
        let last = problem.shift(problem.systems() - 1);
        if self.setup == Setup::InverseAtShift { last } else { last.times(0.37) }
    }

    fn preconditioner_or_inverse<T: Number>(&self, problem: &Problem<T>) -> Option<Map<T>> {
        let pencil = |error: f64| problem.pencil(self.tau(problem).times(1.0 + error));
        Some(match self.setup {
            Setup::OperatorOnly
            | Setup::Matrix
            | Setup::RealMatrix
            | Setup::ShiftedPreconditioner => {
                return None;
            }
            Setup::Preconditioner => SymmetricGaussSeidel(pencil(0.0)).map(),
            Setup::VaryingPreconditioner => SymmetricGaussSeidel(pencil(0.0)).varying_map(),
            Setup::Inverse | Setup::InverseAtShift => BandedLu::new(&pencil(0.0)).map(),
            Setup::ApproximateInverse => BandedLu::new(&pencil(1e-4)).map(),
        })
    }
}

/// Runs a check on every path, and lists all the cases that fail.
///
/// Each row of the table runs in both scalar types and with both kinds of source, in two of the four
/// pairings. `UKRYLOV_TEST_THOROUGH` adds the other two.
pub fn run_table(real: fn(&Path), complex: fn(&Path)) {
    let mut failures = Vec::new();
    let thorough = std::env::var_os("UKRYLOV_TEST_THOROUGH").is_some();
    for (place, path) in Path::all().into_iter().enumerate() {
        let mut scalars = [(f64::NAME, real), (Complex64::NAME, complex)];
        scalars.rotate_left((place / 2 + place) % 2);
        for &(scalar, check) in &scalars[..1 + usize::from(thorough)] {
            if let Err(panic) = catch_unwind(AssertUnwindSafe(|| check(&path))) {
                let cause = panic.downcast_ref::<String>().map_or("see above", |text| text);
                failures.push(format!("{scalar} {path:?}: {cause}"));
            }
        }
    }
    assert!(failures.is_empty(), "{} cases fail:\n{}", failures.len(), failures.join("\n"));
}

/// Makes a test of each `fn check<T: Number>(path: &Path)`.
macro_rules! on_every_path {
    ($($check:ident),+ $(,)?) => {
        mod every_path {
            $(#[test]
            fn $check() {
                crate::support::run_table(super::$check::<f64>, super::$check::<num_complex::Complex64>);
            })+
        }
    };
}
pub(crate) use on_every_path;

/// Makes a test of each `fn check<T: Number>()`.
macro_rules! on_both_scalars {
    ($($check:ident),+ $(,)?) => {
        mod both_scalars {
            $(#[test]
            fn $check() {
                super::$check::<f64>();
                super::$check::<num_complex::Complex64>();
            })+
        }
    };
}
pub(crate) use on_both_scalars;
