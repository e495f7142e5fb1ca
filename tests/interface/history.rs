//! The two cases in which a solve is guaranteed not to depend on earlier solves.

use crate::support::*;

on_every_path!(a_cleared_solver_matches_a_new_one_bit_for_bit);
on_both_scalars!(
    a_callback_without_recycling_does_not_depend_on_earlier_solves,
    clearing_drops_the_factors
);

fn assert_same<T: Number>(used: &Outcome<T>, new: &Outcome<T>, what: &str) {
    assert!(used.matvecs == new.matvecs && bits(&used.x) == bits(&new.x), "{what}");
}

fn a_cleared_solver_matches_a_new_one_bit_for_bit<T: Number>(path: &Path) {
    if path.setup == Setup::VaryingPreconditioner {
        // This preconditioner depends on its own earlier calls.
        return;
    }
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    problem.with_sources(7).solved_by(&mut solver);
    solver.recycle_clear().ok();
    assert_same(&problem.solved_by(&mut solver), &path.must_solve(&problem), path.options);
}

/// The problems are large enough for a polynomial, mixed precision and deflation, and one fails in single precision.
fn a_callback_without_recycling_does_not_depend_on_earlier_solves<T: Number>() {
    let family = |reaction, scale, sources| {
        let a = Sparse::<T>::chain(2500, 1, reaction, 0.0).scaled(scale);
        Problem::new(a, &[0.0, 1e-3 * scale], Random::new(3).block(2500, sources))
    };
    let problems = [
        family(2.0, 1.0, 2),
        family(0.01, 1.0, 1),
        family(0.01, 1.0, 1),
        family(0.5, 1e40, 2),
        family(0.1, 1.0, 2),
    ];
    for more in ["", "hermitian=on", "operator_cost=10", "precision=mixed", "max_memory=2m"] {
        let options = format!("recycle_dim=0 {more}");
        let mut solver = Solver::new(2500, more);
        solver.must_solve(&problems[1]);
        solver.options(&options);
        for problem in &problems {
            assert_same(
                &solver.must_solve(problem),
                &Solver::new(2500, &options).must_solve(problem),
                more,
            );
        }
    }
}

fn clearing_drops_the_factors<T: Number>() {
    let problem = Problem::<T>::unrelated(Sparse::grid(50), &[0.0, 0.1], 1);
    let mut solver = Solver::new(problem.n(), "preconditioner=lu");
    solver.store(&problem);
    let (first, built) =
        (problem.solved_by(&mut solver), solver.count(UKRYLOV_COUNT_FACTORIZATIONS));
    problem.solved_by(&mut solver);
    solver.recycle_clear().ok();
    assert_same(&problem.solved_by(&mut solver), &first, "after the clear");
    assert!(built > 0 && solver.count(UKRYLOV_COUNT_FACTORIZATIONS) == built);
}
