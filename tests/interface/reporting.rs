//! Counters, residuals, the monitor and the options that end a solve.

use crate::support::*;

on_every_path!(
    counters_match_the_callbacks,
    reported_residuals_are_the_true_ones,
    the_monitor_sees_every_cycle,
    verify_off_skips_the_final_residual_check,
    an_absolute_tolerance,
    without_a_tolerance_a_budget_ends_the_solve,
);
on_both_scalars!(a_solve_stops_inside_the_cycle, solved_systems_leave_the_block);

fn counters_match_the_callbacks<T: Number>(path: &Path) {
    if path.requests_factor() {
        return;
    }
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    let sums = std::rc::Rc::new(std::cell::Cell::new(0));
    let counted = sums.clone();
    solver.set_allreduce(move |_| {
        counted.set(counted.get() + 1);
        true
    });
    // The counters are for the last solve alone.
    for seed in 0..2 {
        let outcome = problem.with_sources(seed).solved_by(&mut solver);
        if !path.has_matrix() {
            assert_eq!(solver.count(UKRYLOV_COUNT_MATVECS), outcome.matvecs);
            assert_eq!(solver.count(UKRYLOV_COUNT_OPERATOR_CALLS), solver.operator.calls.get());
        }
        let aided = solver.preconditioner.columns.get() + outcome.inversions;
        assert_eq!(solver.count(UKRYLOV_COUNT_PRECONDITIONER), aided);
        assert_eq!(solver.count(UKRYLOV_COUNT_REDUCTIONS), sums.take());
    }
}

fn reported_residuals_are_the_true_ones<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    let actual = problem.residuals(&problem.solved_by(&mut solver).x);
    let reported = solver.residuals(3);
    let agree = reported.iter().zip(&actual).all(|(r, a)| (r - a).abs() < 1e-14);
    assert!(agree, "reported {reported:?}, but they are {actual:?}");
}

fn the_monitor_sees_every_cycle<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    // The norms are absolute. A scale far from one distinguishes them from relative norms.
    problem.b = scaled(&problem.b, 1e6);
    let unwatched = path.must_solve(&problem);
    let mut solver = path.solver(&problem);
    let history = solver.record_progress();
    let outcome = problem.solved_by(&mut solver);
    assert!(bits(&outcome.x) == bits(&unwatched.x), "the monitor changed the result");

    let history = history.take();
    let cycles = 1..=solver.count(UKRYLOV_COUNT_CYCLES);
    assert!(history.iter().map(|progress| progress.cycle).eq(cycles), "{history:?}");
    assert!(history.is_sorted_by_key(|progress| progress.matvecs));
    let last = history.last().expect("there was a cycle");
    assert!(
        last.matvecs <= outcome.matvecs && history.iter().all(|progress| progress.norms.len() == 3)
    );
    let largest = |norms: &[f64]| norms.iter().copied().fold(0.0, f64::max);
    let (seen, actual) = (largest(&last.norms), largest(&problem.residual_norms(&outcome.x)));
    assert!((0.5..2.0).contains(&(seen / actual)), "the monitor saw {seen:e} of {actual:e}");
}

fn verify_off_skips_the_final_residual_check<T: Number>(path: &Path) {
    // An inexact inverse needs the residual check to reach the solution. Mixed precision always checks.
    if path.setup == Setup::ApproximateInverse || path.is_mixed_precision() {
        return;
    }
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    solver.options("verify=off");
    let unverified = problem.solved_by(&mut solver).matvecs;
    let verified = path.must_solve(&problem).matvecs;
    // When shifts are solved in turn, the matvecs of one shift decide how many recycled vectors the next one gets.
    assert!(unverified + 3 == verified || path.takes_shifts_in_turn() && unverified < verified);
}

fn an_absolute_tolerance<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>().with_column_per_system();
    // The first system must reach atol, the second meets atol from the start, and the third must reach rtol.
    problem.b = Mat::from_fn(problem.n(), 3, |i, j| problem.b[(i, j)].times([1.0, 1e-9, 1e7][j]));
    let mut solver = path.solver(&problem);
    solver.options("atol=1e-3");
    let outcome = solver.solve(&problem.b);
    outcome.reply.ok();
    let norms = problem.residual_norms(&outcome.x);
    assert!(
        norms[0] <= 1e-3 && norms[1] <= 1e-3 && problem.residuals(&outcome.x)[2] <= RTOL,
        "{norms:?}"
    );
    let strict = path.must_solve(&problem).cost();
    assert!(outcome.cost() < strict, "{} with atol, {strict} without", outcome.cost());
}

fn without_a_tolerance_a_budget_ends_the_solve<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    solver.options("rtol=0 atol=0 cycle_length=2 max_cycles=3");
    solver.solve(&problem.b).reply.is(UKRYLOV_NOT_CONVERGED).mentions(&["max_cycles"]);
    assert_eq!(solver.count(UKRYLOV_COUNT_CYCLES), 3);
}

/// A matrix with five distinct eigenvalues, on which a Krylov method ends after five steps.
fn five_eigenvalues<T: Number>() -> Sparse<T> {
    Sparse::diagonal(300, |i| T::from_real(1.0 + (i % 5) as f64))
}

fn a_solve_stops_inside_the_cycle<T: Number>() {
    let blurred =
        five_eigenvalues::<T>().plus(T::from_real(1e-11), &Sparse::chain(300, 1, 0.0, 0.1));
    for method in ["gmres", "fom", "projected_gmres"] {
        let mut solver =
            Solver::new(300, &format!("method={method} cycle_length=40 recycle_dim=4"));
        let outcome = solver.must_solve(&Problem::unrelated(blurred.clone(), &[0.0, 1.0], 1));
        assert_eq!(outcome.matvecs, 2 * 5 + 2, "{method}");
        assert!(solver.recycle_size() >= 3, "{method}: the short cycle must still renew the space");
    }
}

fn solved_systems_leave_the_block<T: Number>() {
    let a = Sparse::<T>::chain(1000, 1, 0.02, 0.02);
    let [alone, together] = [&[0.0][..], &[0.0, 1e3, 1e4, 1e5]].map(|shifts| {
        let mut problem = Problem::unrelated(a.clone(), shifts, 1);
        problem
            .b
            .col_as_slice_mut(0)
            .copy_from_slice(Random::new(2).block(1000, 1).col_as_slice(0));
        Solver::new(1000, "method=gmres cycle_length=10 recycle_dim=5").must_solve(&problem).matvecs
    });
    assert!(together <= alone * 11 / 10 + 3 * (10 + 1), "{together} against {alone} alone");
}
