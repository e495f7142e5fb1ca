//! Penalty rows, which are up to thirty decades larger than the rest.

use crate::support::*;

on_every_path!(penalty_rows);
on_both_scalars!(penalty_rows_cost_about_what_cg_takes, penalty_rows_among_ranks);

const PENALTIES: [f64; 3] = [1e12, 1e16, 1e30];

/// Applies the penalty to the first `count` rows, and sets b to zero in those rows.
fn penalised<T: Number>(mut problem: Problem<T>, count: usize, penalty: f64) -> Problem<T> {
    let rows = Sparse::new(problem.n(), (0..count).map(|i| (i, i, T::ONE)));
    problem.a = problem.a.plus(T::from_real(penalty), &rows);
    problem.b.subrows_mut(0, count).fill(T::ZERO);
    problem
}

fn penalty_rows<T: Number>(path: &Path) {
    for penalty in PENALTIES {
        let problem = penalised(path.problem::<T>(), 20, penalty);
        let outcome = path.solver(&problem).solve(&problem.b);
        // The solver may not replace an explicit method, and a varying preconditioner is not a change of variables.
        if path.is_auto() || outcome.reply.status == UKRYLOV_OK {
            problem.assert_solved(&outcome, RTOL);
        } else {
            outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["scaling"]);
        }
    }
}

fn penalty_rows_cost_about_what_cg_takes<T: Number>() {
    for (penalty, setup) in PENALTIES
        .into_iter()
        .flat_map(|penalty| ["none", "jacobi", "stored", "cg"].map(|setup| (penalty, setup)))
    {
        let problem = penalised(Problem::unrelated(Sparse::<T>::grid(40), &[0.0], 1), 40, penalty);
        let mut solver = Solver::new(1600, "");
        solver.set_problem(&problem);
        let jacobi =
            Sparse::diagonal(1600, |i| T::from_real(1.0 / if i < 40 { penalty } else { 4.0 }));
        match setup {
            "jacobi" => solver.set_preconditioner(jacobi.map()).ok(),
            "stored" => solver.set_matrix(&Matrix::new(&problem.a)).ok(),
            "cg" => solver.options("method=cg"),
            _ => {}
        }
        let matvecs = problem.solved_by(&mut solver).matvecs;
        assert!(matvecs <= 600, "{matvecs} matvecs for {penalty:e} with {setup}");
    }
}

fn penalty_rows_among_ranks<T: Number>() {
    let path = Path::all()[0];
    let problem = penalised(path.problem::<T>(), 20, 1e30);
    let parts =
        on_ranks(&[20, 0, 220], |rank| rank.solver(&path, &problem).solve(&rank.part(&problem.b)));
    problem.assert_solved(&crate::ranks::joined(parts), RTOL);
}
