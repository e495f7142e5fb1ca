//! Tests of `operator_cost=measure`. The measured time of a cheap operator is unpredictable, so these tests either slow
//! the operator down or assert only what holds for any measurement.

use crate::support::*;
use std::time::Duration;

fn problem() -> Problem<f64> {
    Problem::unrelated(Sparse::chain(1200, 1, 0.5, 0.05), &[0.0, 0.1], 1)
}

fn slowed(mut map: Map<f64>) -> Map<f64> {
    Box::new(move |x, y| {
        std::thread::sleep(Duration::from_millis(6));
        map(x, y)
    })
}

#[test]
fn measuring_a_costly_operator_takes_only_one_trial() {
    let (problem, mut declared_costly) = (problem(), Solver::new(1200, "operator_cost=1e9"));
    let mut solver = Solver::new(1200, "operator_cost=measure");
    solver.set_problem(&problem);
    solver.set_operator(slowed(problem.a.map())).ok();
    for (seed, trial) in [(1, 2), (2, 0)] {
        let problem = problem.with_sources(seed);
        let (measured, declared) =
            (problem.solved_by(&mut solver), declared_costly.must_solve(&problem));
        assert_eq!(measured.matvecs, declared.matvecs + trial);
        assert!(bits(&measured.x) == bits(&declared.x));
    }
}

#[test]
fn ranks_of_different_speeds_make_the_same_choice() {
    let (problem, path) = (problem(), Path::all()[0]);
    let parts = on_ranks(&[700, 0, 500], |rank| {
        let mut solver = rank.solver(&path, &problem);
        let map = rank.distribute(problem.a.map());
        solver.set_operator(if rank.index == 2 { slowed(map) } else { map }).ok();
        solver.options("operator_cost=measure");
        let outcome = solver.solve(&rank.part(&problem.b));
        outcome.reply.ok();
        outcome
    });
    assert!(parts.iter().all(|part| part.matvecs == parts[0].matvecs));
    let x =
        Mat::from_fn(
            1200,
            2,
            |i, j| if i < 700 { parts[0].x[(i, j)] } else { parts[2].x[(i - 700, j)] },
        );
    assert!(problem.residuals(&x).iter().all(|&residual| residual <= RTOL));
}

#[test]
fn the_trials_respect_the_budget_and_report_a_failure() {
    let (problem, mut solver) =
        (problem(), Solver::new(1200, "operator_cost=measure max_matvecs=3"));
    solver.set_problem(&problem);
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_NOT_CONVERGED);
    assert!(outcome.matvecs <= 3);
    solver.options("max_matvecs=auto");
    solver.operator.inject(1, Fault::Fail);
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_CALLBACK_FAILED);
    assert!(is_finite(&outcome.x));
    problem.solved_by(&mut solver);
}
