//! A singular shift with an inconsistent right-hand side must stop early, at the least-squares residual.

use crate::support::*;

on_every_path!(a_neumann_problem);
on_both_scalars!(
    every_budget_gives_a_good_iterate,
    the_solve_ends_soon_after_the_least_squares_residual_is_reached,
    a_shift_on_an_eigenvalue
);

/// The relative least-squares residual for a constant null vector, |Σb|/(√n‖b‖).
fn least_residual<T: Number>(b: &[T]) -> f64 {
    b.iter().fold(T::ZERO, |sum, &entry| sum + entry).modulus() / (b.len() as f64).sqrt() / norm(b)
}

/// Asserts that the first system has a residual of at most `residual`, and that ‖x‖ is at most 10⁵‖b‖.
#[track_caller]
fn assert_good<T: Number>(problem: &Problem<T>, outcome: &Outcome<T>, residual: f64) {
    let (found, size) = (problem.residuals(&outcome.x)[0], norm(outcome.x.col_as_slice(0)));
    assert!(found <= residual, "{found:e} against {residual:e}: {:?}", outcome.reply);
    assert!(size <= 1e5 * norm(problem.source(0)), "x has norm {size:e}");
}

fn a_neumann_problem<T: Number>(path: &Path) {
    let problem = path.family(Sparse::<T>::neumann(14));
    let outcome = path.solver(&problem).solve(&problem.b);
    outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["shift 0"]);
    // FOM's iterates minimise nothing.
    let least = if path.options.contains("fom") { 0.9 } else { least_residual(problem.source(0)) };
    assert_good(&problem, &outcome, 1.1 * least);
    assert!(problem.residuals(&outcome.x)[1..].iter().all(|&residual| residual <= RTOL));
    // The linearisation of a damped family has twice the order, so a null vector takes longer to find.
    let most = if path.damped { 2000 } else { 1500 * path.degree() };
    assert!(!path.is_auto() || outcome.cost() <= most, "{}", outcome.cost());
}

fn every_budget_gives_a_good_iterate<T: Number>() {
    for (side, shifts, stored) in [
        (32, &[0.0, 0.1][..], true),
        (32, &[0.0, 0.1], false),
        (24, &[0.0, 0.1], false),
        (60, &[0.0], true),
    ] {
        let problem =
            Problem::new(Sparse::<T>::neumann(side), shifts, Random::new(3).block(side * side, 1));
        for budget in [150, 230, 400, 1000, 4000].into_iter().filter(|&budget| budget > 4 * side) {
            let mut solver = Solver::new(problem.n(), &format!("max_matvecs={budget}"));
            solver.set_problem(&problem);
            if stored {
                solver.set_matrix(&Matrix::new(&problem.a)).ok();
            }
            let outcome = solver.solve(&problem.b);
            assert_good(&problem, &outcome, 1.1 * least_residual(problem.source(0)));
            assert!(outcome.matvecs <= 1600, "{} matvecs", outcome.matvecs);
        }
    }
}

fn the_solve_ends_soon_after_the_least_squares_residual_is_reached<T: Number>() {
    for (side, stored) in [(20, false), (32, true)] {
        let problem = Problem::unrelated(Sparse::<T>::neumann(side), &[0.0], 1);
        let solve = |options: &str| {
            let mut solver = Solver::new(problem.n(), options);
            solver.set_problem(&problem);
            if stored {
                solver.set_matrix(&Matrix::new(&problem.a)).ok();
            }
            solver.solve(&problem.b)
        };
        let (whole, least) = (solve(""), least_residual(problem.source(0)));
        whole.reply.is(UKRYLOV_STAGNATED).mentions(&["shift 0"]);
        whole.reply.mentions(&["singular to working precision"]);
        assert_good(&problem, &whole, 1.001 * least);
        assert_good(&problem, &solve("max_matvecs=200"), 1.001 * least);
        assert!(whole.matvecs <= 5 * 200, "gave up only after {}", whole.matvecs);
    }
}

fn a_shift_on_an_eigenvalue<T: Number>() {
    let eigenvalue = |k: f64| 2.0 - 2.0 * (k * std::f64::consts::PI / 21.0).cos();
    for (shift, options) in
        [(2.0 * eigenvalue(1.0), ""), (eigenvalue(2.0) + eigenvalue(3.0), "hermitian=on")]
    {
        let problem =
            Problem::new(Sparse::<T>::grid(20), &[0.1, -shift], Random::new(1).block(400, 1));
        let mut solver = Solver::new(400, options);
        solver.set_problem(&problem);
        let outcome = solver.solve(&problem.b);
        outcome
            .reply
            .is(UKRYLOV_STAGNATED)
            .mentions(&["shift 1"])
            .mentions(&["singular to working precision"]);
        assert!(outcome.matvecs <= 500, "{} matvecs", outcome.matvecs);
    }
}
