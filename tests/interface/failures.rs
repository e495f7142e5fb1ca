//! Solves that cannot succeed. Every path must report the failure correctly, and leave the solver usable.

use crate::support::*;
use std::collections::BTreeSet;

on_every_path!(
    one_singular_shift,
    a_singular_galerkin_matrix,
    restarts_without_progress,
    a_tolerance_below_rounding,
    a_single_precision_operator,
    a_false_claim_of_symmetry,
    non_finite_inputs,
    non_finite_callback_outputs,
    a_callback_fails_at_any_call,
    the_monitor_stops_at_any_cycle,
    the_matvec_budget_is_a_hard_cap,
    an_exhausted_budget_leaves_an_iterate_to_resume_from,
    a_workspace_that_does_not_fit,
);

const NOT_FINITE: [f64; 3] = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY];

/// Asserts that the reported residuals match the returned X.
#[track_caller]
fn assert_true_residuals<T: Number>(solver: &Solver<T>, problem: &Problem<T>, x: &Mat<T>) {
    let (reported, actual) = (solver.residuals(problem.systems()), problem.residuals(x));
    // Near rounding level, two correct evaluations agree only in their order of magnitude.
    let agree = |(&r, &a): (&f64, &f64)| {
        (r - a).abs() <= 1e-3 * a || (a < 1e-13 && r < 4.0 * a && a < 4.0 * r)
    };
    assert!(
        reported.iter().zip(&actual).all(agree),
        "reported {reported:?}, but they are {actual:?}"
    );
}

fn one_singular_shift<T: Number>(path: &Path) {
    // The Laplacian of a graph has the constant vector as its null space, exactly.
    let n = 60;
    let edge = |(i, j)| [(i, i, 0.5), (j, j, 0.5), (i, j, -0.5), (j, i, -0.5)];
    let edges = (0..n).flat_map(|i| [(i, (i + 1) % n), (i, (7 * i + 3) % n)]);
    let mut problem = path.family(Sparse::new(n, edges.flat_map(edge)).convert::<T>());
    problem.mass =
        path.mass.then(|| Sparse::diagonal(n, |i| T::from_real(1.0 + (i % 3) as f64 / 4.0)));
    // The mass and damping terms are subtracted from A, so that the shift −0.375 gives exactly the Laplacian.
    problem.damping = path.damped.then(|| Sparse::identity(n).scaled(2.0));
    let rest = Problem { a: Sparse::new(n, []), ..problem.clone() };
    problem.a = problem.a.plus(-T::ONE, &rest.pencil(T::from_real(-0.375)));
    problem.shifts[1] = T::from_real(-0.375);
    problem.b = Mat::from_fn(n, problem.b.ncols(), |i, j| problem.b[(i, j)] + T::from_real(0.25));

    let mut solver = path.solver(&problem);
    let outcome = solver.solve(&problem.b);
    assert!(outcome.reply.status > 0, "{:?}", outcome.reply);
    outcome.reply.mentions(&["-0.375", "-3.75e-1"]);
    let residuals = problem.residuals(&outcome.x);
    assert!(residuals[0] <= RTOL && residuals[2] <= RTOL, "the others are unsolved: {residuals:?}");
    assert!(residuals[1] <= 1.0, "worse than no solution at all: {residuals:?}");
    assert_true_residuals(&solver, &problem, &outcome.x);

    problem.shifts[1] = T::from_real(0.25);
    path.set_problem(&mut solver, &problem);
    problem.solved_by(&mut solver);
}

fn a_singular_galerkin_matrix<T: Number>(path: &Path) {
    let n = 40;
    let links = Sparse::new(n, (1..n).map(|i| (i, i - 1, T::ONE)));
    let mut problem = path.family(links.plus(-T::ONE, &links.adjoint()));
    problem.shifts = vec![T::ZERO];
    problem.b = convert::<f64, T>(&Random::new(1).block(n, 1));
    if path.shared {
        problem.shifts.push(T::ZERO);
    }
    for steps in [1, 5] {
        let mut solver = path.solver(&problem);
        solver.options(&format!("cycle_length={steps} max_matvecs=1000"));
        problem.assert_no_false_ok(&solver.solve(&problem.b), RTOL);
    }
}

fn restarts_without_progress<T: Number>(path: &Path) {
    let n = 400;
    let sources = if path.shared { 1 } else { 2 };
    let b = Mat::from_fn(n, sources, |i, j| T::from_real(f64::from(i == j * n / 2)));
    let problem = Problem { shifts: vec![T::ZERO; 2], b, ..path.family(Sparse::cyclic(n)) };
    let mut solver = path.solver(&problem);
    solver.options("cycle_length=4");
    let progress = solver.record_progress();
    let outcome = solver.solve(&problem.b);
    problem.assert_no_false_ok(&outcome, RTOL);
    // An inverse solves this, and so may a path that is free to choose a longer recurrence.
    let must_stagnate = !path.is_auto() && path.setup == Setup::OperatorOnly;
    if path.setup == Setup::Preconditioner && outcome.reply.status == UKRYLOV_NOT_CONVERGED {
        // Depending on rounding, the preconditioned cycles may converge very slowly until the budget runs out.
        outcome.reply.mentions(&["max_matvecs"]);
        assert!(problem.residuals(&outcome.x).iter().all(|&residual| residual < 1e-3));
    } else if must_stagnate || outcome.reply.status > 0 {
        outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["cycle_length"]);
        if matches!(path.setup, Setup::Preconditioner | Setup::VaryingPreconditioner) {
            outcome.reply.mentions(&["a better preconditioner", "singular to working precision"]);
        }
        // A preconditioner may gain many digits first. The stagnant cycles are then bounded as a fraction of all
        // cycles.
        let worst: Vec<f64> =
            progress.borrow().iter().map(|cycle| cycle.norms[0].max(cycle.norms[1])).collect();
        let idle = worst.iter().filter(|&&norm| norm <= 1.01 * worst[worst.len() - 1]).count();
        assert!(
            outcome.cost() <= 2000
                || (path.setup != Setup::OperatorOnly && 3 * idle <= worst.len()),
            "gave up only after {}, idle in {idle} of {} cycles",
            outcome.cost(),
            worst.len()
        );
    }
}

fn a_tolerance_below_rounding<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let ordinary = path.must_solve(&problem).cost();
    let mut solver = path.solver(&problem);
    solver.options("rtol=1e-19");
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_STAGNATED);
    let residuals = problem.residuals(&outcome.x);
    assert!(residuals.iter().all(|&r| r < 1e-12), "{residuals:?}");
    assert_true_residuals(&solver, &problem, &outcome.x);
    assert!(outcome.cost() <= 30 * ordinary, "{} against {ordinary} for 1e-8", outcome.cost());
}

fn a_single_precision_operator<T: Number>(path: &Path) {
    if path.requests_factor() {
        return;
    }
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    let mut exact = problem.a.map();
    let rounded: Map<T> = Box::new(move |x, y| {
        exact(x, y);
        y.iter_mut().for_each(|y| *y = T::new(f64::from(y.re() as f32), f64::from(y.im() as f32)));
    });
    solver.set_operator(rounded).ok();
    solver.options("rtol=1e-12");
    let outcome = solver.solve(&problem.b);
    assert!(outcome.reply.status > 0, "{:?}", outcome.reply);
    // Without a shift, the residual cannot fall below the rounding of b to single precision.
    let reported = solver.residuals(3);
    assert!((1e-8..1e-5).contains(&reported[0]), "{reported:?}");
    let actual = problem.residuals(&outcome.x);
    assert!(actual.iter().all(|&r| r < 1e-5), "{actual:?}");

    solver.options("rtol=1e-5");
    problem.assert_solved(&solver.solve(&problem.b), 1.01e-5);
}

fn a_false_claim_of_symmetry<T: Number>(path: &Path) {
    for wind in [1e-9, 1e-5, 0.3] {
        let problem = path.family(Sparse::<f64>::chain(240, 1, 0.1, wind).convert::<T>());
        let mut solver = path.blank_solver(problem.n());
        path.set_problem(&mut solver, &problem);
        solver.options("hermitian=on");
        for seed in 0..2 {
            problem.with_sources(seed).solved_by(&mut solver);
        }
    }
}

fn non_finite_inputs<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    let space = bits(&path.space(&solver));
    let clean = Random::new(1).block::<T>(problem.n(), 3);
    for bad in NOT_FINITE.map(|bad| if T::COMPLEX { T::new(1.0, bad) } else { T::from_real(bad) }) {
        let spoiled = |block: &Mat<T>| {
            let mut spoiled = block.clone();
            spoiled[(block.nrows() - 1, block.ncols() - 1)] = bad;
            spoiled
        };
        let mut refuse = |start, b: &Mat<T>, x: &Mat<T>, names: &[&str]| {
            solver.options(start);
            let outcome = solver.solve_from(b, x.clone());
            outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(names);
            assert_eq!(outcome.cost(), 0);
            assert!(bits(&outcome.x) == bits(x), "a refused call wrote to X");
        };
        refuse("initial_guess=given", &problem.b, &spoiled(&clean), &["x", "guess"]);
        refuse("initial_guess=zero", &spoiled(&problem.b), &clean, &["b", "right-hand side"]);
        solver.set_shifts(&[T::ONE, bad]).is(UKRYLOV_NOT_FINITE).mentions(&["shift", "shifts"]);
        let status = if path.damped { UKRYLOV_INVALID_STATE } else { UKRYLOV_NOT_FINITE };
        solver.recycle_set(spoiled(&clean).as_ref()).is(status).mentions(&["u", "recycle space"]);
        solver.recycle_update(Some(bad)).is(UKRYLOV_NOT_FINITE).mentions(&["shift"]);
        let mut other = Solver::new(problem.n(), "");
        other.set_shift_invert(bad, problem.a.map()).is(UKRYLOV_NOT_FINITE).mentions(&["tau"]);
    }
    assert!(bits(&path.space(&solver)) == space, "a refused call changed the space");
    problem.solved_by(&mut solver);
}

/// The first few and last few numbers of `1..=count`, and some in between.
fn sample(count: usize) -> BTreeSet<usize> {
    let chosen = |&i: &usize| i <= 3 || i + 3 > count || i % (count / 4 + 1) == 0;
    (1..=count).filter(chosen).collect()
}

/// Injects faults into each callback in turn, in a solve that starts with a stale recycle space.
fn inject_faults<T: Number>(path: &Path, fault: impl Fn(usize) -> Fault, status: ukrylov_status) {
    let problem = path.family(path.operator::<T>(100, 1));
    let space = Random::new(2).block(problem.n(), 3);
    let prepared = || {
        let mut solver = path.solver(&problem);
        path.set_space(&mut solver, space.as_ref());
        solver
    };
    let mut rehearsal = prepared();
    problem.solved_by(&mut rehearsal);
    for (role, (rehearsed, names)) in rehearsal.callbacks().into_iter().enumerate() {
        for call in sample(rehearsed.calls.get()) {
            let mut solver = prepared();
            solver.callbacks()[role].0.inject(call, fault(call));
            let outcome = solver.solve(&problem.b);
            let context =
                format!("{names:?} call {call} of {}: {:?}", rehearsed.calls.get(), outcome.reply);
            assert!(outcome.reply.status == status, "{context}");
            outcome.reply.mentions(names);
            // The cycle treats a polynomial as one operator, so it may finish applying the polynomial.
            let later_calls = solver.callbacks()[role].0.calls.get() - call;
            assert!(
                later_calls <= if status == UKRYLOV_NOT_FINITE { 3 } else { 0 },
                "the solve did not stop immediately: {context}"
            );
            assert!(
                is_finite(&outcome.x) && is_finite(&path.space(&solver)),
                "not finite: {context}"
            );
            problem.solved_by(&mut solver);
        }
    }
}

fn non_finite_callback_outputs<T: Number>(path: &Path) {
    inject_faults::<T>(path, |call| Fault::Output(NOT_FINITE[call % 3]), UKRYLOV_NOT_FINITE);
}

fn a_callback_fails_at_any_call<T: Number>(path: &Path) {
    inject_faults::<T>(path, |_| Fault::Fail, UKRYLOV_CALLBACK_FAILED);
}

fn the_monitor_stops_at_any_cycle<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut rehearsal = path.solver(&problem);
    let history = rehearsal.record_progress();
    problem.solved_by(&mut rehearsal);
    let cycles = history.borrow().len();
    assert!(cycles > 0, "the monitor was never called");
    for last in sample(cycles) {
        let mut solver = path.solver(&problem);
        solver.set_monitor(move |cycle, _, _| cycle != last);
        let outcome = solver.solve(&problem.b);
        if last == cycles && outcome.reply.status == UKRYLOV_OK {
            problem.assert_solved(&outcome, RTOL);
        } else {
            outcome.reply.is(UKRYLOV_STOPPED).mentions(&["monitor"]);
        }
        assert_eq!(solver.count(UKRYLOV_COUNT_CYCLES), last);
        assert!(problem.residuals(&outcome.x).iter().all(|&r| r <= 1.0), "not the best iterate");
        solver.unset_monitor();
        problem.solved_by(&mut solver);
    }
}

fn the_matvec_budget_is_a_hard_cap<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let needed = path.must_solve(&problem).matvecs;
    for cap in sample(needed) {
        for carries_a_space in [false, true] {
            let mut solver = path.solver(&problem);
            if carries_a_space {
                path.set_space(&mut solver, Random::new(2).block(problem.n(), 5).as_ref());
            }
            solver.options(&format!("max_matvecs={cap}"));
            let outcome = solver.solve(&problem.b);
            assert!(outcome.matvecs <= cap, "{} matvecs under a cap of {cap}", outcome.matvecs);
            if outcome.reply.status == UKRYLOV_OK {
                problem.assert_solved(&outcome, RTOL);
            } else {
                outcome.reply.is(UKRYLOV_NOT_CONVERGED).mentions(&["max_matvecs"]);
                let residuals = problem.residuals(&outcome.x);
                assert!(
                    residuals.iter().all(|&r| r <= 1.0),
                    "cap {cap}: worse than zero: {residuals:?}"
                );
            }
        }
    }
}

fn an_exhausted_budget_leaves_an_iterate_to_resume_from<T: Number>(path: &Path) {
    // A complete factor converges in too few steps to be stopped half way.
    if path.factors_completely() {
        return;
    }
    let problem = path.problem::<T>();
    let whole = path.must_solve(&problem);
    let mut solver = path.solver(&problem);
    // Shift-and-invert applies the operator too seldom for a cap on matvecs to stop it half way.
    if path.inverts() {
        solver.options("cycle_length=4 max_cycles=1");
    } else {
        solver.options(&format!("max_matvecs={}", whole.matvecs * 2 / 3));
    }
    let first = solver.solve(&problem.b);
    first.reply.is(UKRYLOV_NOT_CONVERGED).mentions(&["max_cycles", "max_matvecs"]);
    let residuals = problem.residuals(&first.x);
    // Lanczos solves unrelated sources one by one, so the budget may run out before the last one is started.
    let begun = if path.hermitian && !path.shared || path.takes_shifts_in_turn() { 2 } else { 3 };
    assert!(residuals[..begun].iter().all(|&r| r < 0.1), "the work was lost: {residuals:?}");
    assert_true_residuals(&solver, &problem, &first.x);

    solver.options("initial_guess=given max_matvecs=100000 max_cycles=10000");
    let second = solver.solve_from(&problem.b, first.x);
    problem.assert_solved(&second, RTOL);
    // From a guess, the residuals of a shared source need not be collinear any more.
    if !path.shared && !path.inverts() {
        assert!(
            second.cost() < whole.cost(),
            "{} to resume, {} for a whole solve",
            second.cost(),
            whole.cost()
        );
    }
}

fn a_workspace_that_does_not_fit<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    solver.options("max_memory=2000");
    let x = Random::new(1).block(problem.n(), 3);
    let outcome = solver.solve_from(&problem.b, x.clone());
    outcome.reply.is(UKRYLOV_OUT_OF_MEMORY).mentions(&["max_memory"]).mentions(&["bytes"]);
    assert!(bits(&outcome.x) == bits(&x), "a refused call wrote to X");
    solver.options("max_memory=1g");
    problem.solved_by(&mut solver);
}
