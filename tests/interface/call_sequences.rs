//! Seeded random sequences of calls, valid and not, with callbacks that fail at random.

use crate::checkpoints::Scratch;
use crate::support::*;
use std::ptr::{null, null_mut};

on_both_scalars!(no_sequence_of_calls_breaks_a_solver);

const GOOD_OPTIONS: &[&str] = &[
    "method=auto",
    "method=gmres",
    "method=fom",
    "method=projected_gmres",
    "cycle_length=1",
    "cycle_length=6",
    "cycle_length=1000000",
    "cycle_length=auto",
    "recycle_dim=0",
    "recycle_dim=3",
    "recycle_dim=1000000",
    "recycle_dim=auto",
    "extraction=ritz",
    "extraction=harmonic",
    "extraction=harmonic_image",
    "recycle_shift=cycle",
    "recycle_shift=-0.5",
    "recycle_update=off",
    "recycle_update=on",
    "initial_guess=given",
    "initial_guess=zero",
    "hermitian=on",
    "hermitian=auto",
    "polynomial_degree=1",
    "polynomial_degree=5",
    "operator_cost=2",
    "threads=1",
    "threads=2",
    "max_matvecs=9",
    "max_matvecs=2000",
    "max_cycles=1",
    "max_cycles=200",
    "max_memory=9k",
    "max_memory=1g",
];
const BAD_OPTIONS: &[&str] =
    &["rtol=1 rtoll=1", "rtol=1 method=", "rtol=1 cycle_length=-1", "rtol=nan", "=", "é"];
const DEFAULTS: &str = "method=auto cycle_length=auto recycle_dim=auto extraction=auto recycle_shift=auto \
    recycle_update=on initial_guess=zero hermitian=auto polynomial_degree=auto operator_cost=auto \
    max_matvecs=100000 max_cycles=10000 max_memory=1g";

/// A solver, together with the problem that the calls so far have set on it.
struct CallSequence<T> {
    solver: Solver<T>,
    problem: Problem<T>,
    has_operator: bool,
    random: Random,
    scratch: Scratch,
    solved: usize,
}

impl<T: Number> CallSequence<T> {
    fn step(&mut self) {
        match self.random.below(12) {
            0..=1 => self.change_problem(),
            2 => self.change_preconditioning(),
            3..=4 => self.solver.options(self.random.pick(GOOD_OPTIONS)),
            5 => self.make_invalid_call(),
            6..=7 => self.use_recycle_space(),
            _ => self.solve(),
        }
    }

    fn chain(&mut self, reaction: f64) -> Sparse<T> {
        let (seed, wind) = (self.random.below(3) as u64, self.random.pick(&[0.0, 0.2]));
        Sparse::chain(self.solver.n, seed, reaction, wind)
    }

    fn change_problem(&mut self) {
        match self.random.below(8) {
            0..=2 => {
                (self.problem.a, self.has_operator) = (self.chain(0.3), true);
                if self.random.chance(0.5) {
                    self.solver.set_operator(self.problem.a.map()).ok();
                } else {
                    self.solver.set_matrix(&Matrix::new(&self.problem.a)).ok();
                }
            }
            3 if self.random.chance(0.3) => {
                self.has_operator = false;
                self.solver.set_operator(None).ok();
            }
            3..=4 => {
                self.problem.mass = self.random.chance(0.4).then(|| self.chain(8.0));
                self.solver.set_mass(self.problem.mass.as_ref().map(Sparse::map)).ok();
            }
            _ => {
                let count = self.random.below(6);
                self.problem.shifts =
                    (0..count).map(|_| self.random.number::<T>() + T::from_real(0.5)).collect();
                self.solver.set_shifts(&self.problem.shifts).ok();
            }
        }
    }

    /// An inverse or a preconditioner becomes stale when the problem changes, which is allowed.
    fn change_preconditioning(&mut self) {
        let tau = T::from_real(0.25);
        let (pencil, present) = (self.problem.pencil(tau), self.random.chance(0.4));
        match self.random.below(4) {
            0 => self
                .solver
                .set_shift_invert(tau, present.then(|| BandedLu::new(&pencil).map()))
                .ok(),
            1 => self
                .solver
                .set_preconditioner(present.then(|| SymmetricGaussSeidel(pencil).map()))
                .ok(),
            2 if present => {
                let last = 1 + self.random.below(5);
                self.solver.set_monitor(move |cycle, _, _| cycle != last);
            }
            2 => self.solver.unset_monitor(),
            _ => self.solver.set_allreduce(|_| true),
        }
    }

    fn make_invalid_call(&mut self) {
        let (raw, n) = (self.solver.raw, self.solver.n as i64);
        let space = bits(&self.solver.recycle_get());
        let reply = match self.random.below(6) {
            0 => self.solver.try_options(self.random.pick(BAD_OPTIONS)),
            1 => self.solver.set_shifts(&[T::ONE, T::from_real(f64::NAN)]),
            2 => self.solver.set_matrix(&Matrix::new(&Sparse::<T>::identity(n as usize + 1))),
            3 => self.solver.recycle_load(&self.scratch.file().join("absent")),
            // SAFETY: the handle is alive, and null blocks must be refused.
            4 => Reply::of(unsafe { ukrylov_solve(raw, 1, null(), n, null_mut(), n) }),
            // SAFETY: as above.
            _ => Reply::of(unsafe { ukrylov_recycle_set(raw, 1, null(), n) }),
        };
        assert!(reply.status < 0, "an invalid call was accepted");
        assert!(bits(&self.solver.recycle_get()) == space, "{reply:?} changed the space");
    }

    fn use_recycle_space(&mut self) {
        match self.random.below(6) {
            0 => self.solver.recycle_clear().ok(),
            1 => {
                let k = self.random.below(self.solver.n.min(8) + 1);
                self.solver.recycle_set(self.random.block(self.solver.n, k).as_ref()).ok();
            }
            2 => self.solver.recycle_save(&self.scratch.file()).ok(),
            3 if self.scratch.file().exists() => {
                self.solver.recycle_load(&self.scratch.file()).ok()
            }
            3..=4 => {
                self.maybe_inject();
                let shift = self.random.chance(0.5).then(|| self.random.number());
                let reply = self.solver.recycle_update(shift);
                assert!(reply.status <= 0, "{reply:?}");
            }
            _ => {
                let values = self.solver.recycle_values().unwrap_or_default();
                assert!(!values.iter().any(|value| value.is_nan()), "{values:?}");
            }
        }
        assert!(is_finite(&self.solver.recycle_get()));
    }

    /// May inject a fault. Returns the index of the callback, the number of the faulty call, and the expected status.
    fn maybe_inject(&mut self) -> Option<(usize, usize, ukrylov_status)> {
        let faults =
            [(Fault::Fail, UKRYLOV_CALLBACK_FAILED), (Fault::Output(f64::NAN), UKRYLOV_NOT_FINITE)];
        self.random.chance(0.4).then(|| {
            let (role, call) = (self.random.pick(&[0, 0, 0, 1, 2, 3]), 1 + self.random.below(12));
            let (fault, status) = self.random.pick(&faults);
            self.solver.callbacks()[role].0.inject(call, fault);
            (role, call, status)
        })
    }

    fn solve(&mut self) {
        let (n, shifts) = (self.solver.n, self.problem.shifts.len());
        let columns =
            if shifts == 0 { 1 + self.random.below(4) } else { self.random.pick(&[1, shifts]) };
        self.problem.b = self.random.block(n, columns);
        let guess = self.random.block(n, self.problem.systems());
        let injected = self.maybe_inject();
        let outcome = self.solver.solve_from(&self.problem.b, guess.clone());
        let reply = &outcome.reply;
        assert!(is_finite(&outcome.x), "X is not finite after {reply:?}");

        let struck =
            injected.filter(|&(role, call, _)| self.solver.callbacks()[role].0.calls.get() >= call);
        match (struck, reply.status) {
            (Some((_, _, status)), _) => assert!(reply.status == status, "{injected:?}: {reply:?}"),
            (None, UKRYLOV_OK) => {
                assert!(self.has_operator, "solved without an operator");
                self.problem.assert_solved(&outcome, RTOL);
                self.solved += 1;
            }
            (None, UKRYLOV_CALLBACK_FAILED | UKRYLOV_NOT_FINITE | UKRYLOV_IO_ERROR) => {
                panic!("without cause: {reply:?}")
            }
            (None, UKRYLOV_INVALID_ARGUMENT | UKRYLOV_INVALID_STATE) if outcome.cost() == 0 => {
                assert!(bits(&outcome.x) == bits(&guess), "{reply:?} wrote to X");
            }
            _ => {}
        }
    }

    /// After any sequence of calls, the plain problem must still be solved with the default options.
    fn finish(mut self) -> usize {
        self.solver.options(DEFAULTS);
        self.solver.unset_monitor();
        self.solver.set_preconditioner(None).ok();
        self.solver.set_shift_invert(T::ZERO, None).ok();
        self.problem.b = self.random.block(self.solver.n, 1);
        self.solver.must_solve(&self.problem);
        self.solved
    }
}

fn no_sequence_of_calls_breaks_a_solver<T: Number>() {
    let (sequences, mut solved) = (150, 0);
    for seed in 0..sequences {
        println!("{} seed {seed}", T::NAME);
        let mut random = Random::new(seed);
        let n = random.pick(&[1, 2, 7, 20, 45]);
        let problem = Problem::<T>::unrelated(Sparse::chain(n, 0, 0.3, 0.2), &[0.0, 1.0], seed);
        let mut solver = Solver::new(n, "max_cycles=200");
        solver.set_problem(&problem);
        let mut sequence = CallSequence {
            solver,
            problem,
            has_operator: true,
            random,
            scratch: Scratch::new(),
            solved: 0,
        };
        (0..60).for_each(|_| sequence.step());
        solved += sequence.finish();
    }
    // The test would prove little if most solves were refused.
    assert!(solved as u64 >= 5 * sequences, "only {solved} solves succeeded");
}
