//! An initial guess must help or do no harm, and a solve can be resumed over several short calls.

use crate::support::*;

on_both_scalars!(
    a_guess_costs_little_more_than_none,
    a_solve_resumed_with_small_budgets_converges,
    poor_guesses_do_not_waste_the_budget,
    a_guess_is_kept_when_a_restart_from_zero_fails
);

fn twelve_shifts<T: Number>(side: usize) -> Problem<T> {
    let shifts: Vec<f64> =
        (0..12).map(|i| if i == 0 { 0.0 } else { 1e-3 * 2f64.powi(i - 1) }).collect();
    Problem::new(Sparse::grid(side), &shifts, Random::new(1).block(side * side, 1))
}

fn solver<T: Number>(problem: &Problem<T>, options: &str, stored: bool) -> Solver<T> {
    let mut solver = Solver::new(problem.n(), options);
    solver.set_problem(problem);
    if stored {
        solver.set_matrix(&Matrix::new(&problem.a)).ok();
    }
    solver
}

fn a_guess_costs_little_more_than_none<T: Number>() {
    let old = twelve_shifts::<T>(64);
    for stored in [false, true] {
        let cold = old.solved_by(&mut solver(&old, "", stored));
        for (drift, share) in [(1e-1, 1.2), (1e-3, 1.2), (1e-6, 1.2), (1e-8, 1.2), (1e-11, 0.3)] {
            let mut random = Random::new(2);
            let diagonal = Sparse::diagonal(old.n(), |_| T::from_real(random.between(0.0, drift)));
            let new = Problem { a: old.a.plus(T::ONE, &diagonal), ..old.clone() };
            let from_zero = new.solved_by(&mut solver(&new, "", stored)).matvecs;
            let warm =
                solver(&new, "initial_guess=given", stored).solve_from(&new.b, cold.x.clone());
            new.assert_solved(&warm, RTOL);
            assert!(
                warm.matvecs as f64 <= share * from_zero as f64,
                "{drift}: {} against {from_zero}",
                warm.matvecs
            );
        }
    }
}

/// Solves repeatedly, starting each call from the previous x, and returns the number of calls.
fn resume<T: Number>(problem: &Problem<T>, options: &str, stored: bool) -> usize {
    let mut solver = solver(problem, &format!("initial_guess=given {options}"), stored);
    let mut x = Mat::full(problem.n(), problem.systems(), T::ZERO);
    for calls in 1.. {
        let (before, outcome) = (problem.residuals(&x), solver.solve_from(&problem.b, x));
        if outcome.reply.status == UKRYLOV_OK {
            problem.assert_solved(&outcome, RTOL);
            return calls;
        }
        let after = problem.residuals(&outcome.x);
        assert!(before.iter().zip(&after).all(|(before, after)| *after <= 1.001 * before));
        // The last call may do no more than confirm the result of the previous call.
        assert!(
            norm(&after) < 0.99 * norm(&before) || before.iter().all(|&r| r < 2.0 * RTOL),
            "call {calls}"
        );
        x = outcome.x;
    }
    unreachable!()
}

fn a_solve_resumed_with_small_budgets_converges<T: Number>() {
    let problem = twelve_shifts::<T>(40);
    for stored in [false, true] {
        assert!(resume(&problem, "max_matvecs=30", stored) <= 20);
        assert!(resume(&problem, "max_matvecs=100", stored) <= 20);
    }
    let guess = Mat::full(problem.n(), 12, T::ONE);
    let outcome =
        solver(&problem, "initial_guess=given max_matvecs=12", false).solve_from(&problem.b, guess);
    outcome.reply.is(UKRYLOV_NOT_CONVERGED).mentions(&["at least 28"]);
}

fn a_guess_is_kept_when_a_restart_from_zero_fails<T: Number>() {
    // From a zero guess, this problem needs more matvecs than the budget of one call.
    let problem = Problem::new(
        Sparse::<T>::chain(1500, 1, 1e-4, 0.0),
        &[0.0, 1e-5, 1e-4],
        Random::new(1).block(1500, 1),
    );
    assert!((2..=20).contains(&resume(&problem, "max_matvecs=520 preconditioner=none", true)));
}

fn poor_guesses_do_not_waste_the_budget<T: Number>() {
    let problem =
        Problem::new(Sparse::<T>::grid(100), &[0.0, 1e-4], Random::new(1).block(10_000, 1));
    let needed = problem.solved_by(&mut solver(&problem, "", false)).matvecs;
    let budget = (needed * 3 / 2).max(500);
    let mut solver = solver(&problem, &format!("initial_guess=given max_matvecs={budget}"), false);
    let outcome = solver.solve_from(&problem.b, Mat::full(problem.n(), 2, T::ONE));
    let is_solved = outcome.reply.status == UKRYLOV_OK;
    assert!(budget < 2 * needed && (is_solved || outcome.matvecs > budget * 9 / 10));
    assert!(problem.residuals(&outcome.x).iter().all(|&residual| residual < 1e-4));
}
