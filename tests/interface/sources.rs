//! Sources that the shifts share: in a block, on a real basis, and recycled from one to the next.

use crate::support::*;

on_both_scalars!(
    a_block_saves_matvecs,
    dependent_sources_and_sources_that_converge_at_different_rates_are_solved,
    later_sources_get_cheaper,
    a_changing_operator_costs_almost_no_extra_matvecs,
    a_change_of_operator_or_shifts_is_noticed,
    the_space_survives_a_checkpoint,
    ranks_deflate_consistently,
    any_budget_is_respected_while_recycling,
    little_more_than_two_columns_per_shift_is_enough_memory,
);

const N: usize = 1500;

/// Twenty small eigenvalues below the bulk of the spectrum. The non-Hermitian case adds a cyclic coupling.
fn outliers<T: Number>(hermitian: bool, sources: usize) -> Problem<T> {
    let value = |i: usize| {
        if i < 20 { 1e-4 * (1 + i * i) as f64 } else { 0.3 + 10.0 * i as f64 / N as f64 }
    };
    let coupling = if hermitian { T::ZERO } else { T::new(0.03, 0.02) };
    let a = Sparse::diagonal(N, |i| T::from_real(value(i)))
        .plus(coupling, &Sparse::new(N, (20..N).map(|i| ((i + 1) % N, i, T::ONE))));
    Problem::new(a, &[0.0, 1e-4, 1e-3, 0.1, 2.0], Random::new(1).block(N, sources))
}

/// A budget makes the solver minimise matvecs, so that it uses blocks and recycling.
fn options(hermitian: bool) -> &'static str {
    if hermitian { "hermitian=on max_matvecs=1e6" } else { "max_matvecs=1e6" }
}

fn solver_for<T: Number>(problem: &Problem<T>, hermitian: bool) -> Solver<T> {
    let mut solver = Solver::new(N, options(hermitian));
    solver.set_problem(problem);
    solver
}

/// The number of matvecs for each of these sources, with one call per source.
fn costs<T: Number>(
    solver: &mut Solver<T>,
    problem: &Problem<T>,
    seeds: std::ops::Range<u64>,
) -> Vec<usize> {
    seeds.map(|seed| problem.with_sources(seed).solved_by(solver).matvecs).collect()
}

fn a_block_saves_matvecs<T: Number>() {
    let problem = outliers::<T>(true, 8);
    let outcome = solver_for(&problem, true).solve_sources(&problem.b);
    problem.all_pairs().assert_solved(&outcome, RTOL);
    let alone = problem.with_source(0).solved_by(&mut solver_for(&problem, true)).matvecs;
    assert!(outcome.matvecs < 4 * alone, "{} for eight, {alone} for one", outcome.matvecs);
}

fn dependent_sources_and_sources_that_converge_at_different_rates_are_solved<T: Number>() {
    for hermitian in [true, false] {
        let mut problem = outliers::<T>(hermitian, 3);
        let (b, image) = (problem.b.clone(), problem.a.times(&problem.b));
        problem.b = Mat::from_fn(N, 9, |i, at| match at {
            0 | 1 => b[(i, at)],
            2 => b[(i, 0)] - b[(i, 1)].times(2.0),
            3 => b[(i, 0)] + b[(i, 2)].times(1e-9),
            4 => b[(i, 1)] + b[(i, 2)].times(1e-13),
            5 => image[(i, 0)],
            6 => T::from_real(f64::from(i == 3)),
            7 => b[(i, 2)].times(f64::from(i > N - 10)),
            _ => T::ZERO,
        });
        let outcome = solver_for(&problem, hermitian).solve_sources(&problem.b);
        problem.all_pairs().assert_solved(&outcome, RTOL);
        let alone = problem.with_source(0).solved_by(&mut solver_for(&problem, hermitian)).matvecs;
        assert!(outcome.matvecs < 4 * alone, "{} for all, {alone} for one", outcome.matvecs);
    }
}

fn later_sources_get_cheaper<T: Number>() {
    for hermitian in [true, false] {
        let problem = outliers::<T>(hermitian, 1);
        let mut solver = solver_for(&problem, hermitian);
        let costs = costs(&mut solver, &problem, 0..7);
        assert!(costs.iter().all(|&cost| 100 * cost <= 105 * costs[0]), "{costs:?}");
        assert!(3 * costs[5].min(costs[6]) < costs[0], "{costs:?}");
        let sum = solver.solve_sums(&problem.b, &Mat::identity(5, 5));
        problem.assert_solved(&sum, RTOL);
        let whole = solver.solve_projections(&problem.b, &Mat::identity(N, N));
        problem.assert_solved(&whole, RTOL);
        assert!(2 * sum.matvecs.max(whole.matvecs) < costs[0]);
    }
}

fn a_changing_operator_costs_almost_no_extra_matvecs<T: Number>() {
    for hermitian in [true, false] {
        let mut problem = outliers::<T>(hermitian, 1);
        let mut solver = solver_for(&problem, hermitian);
        for _ in 0..4 {
            problem.a = problem.a.scaled(1.0 + 1e-9);
            solver.operator.replace(problem.a.map());
            let fresh = problem.solved_by(&mut solver_for(&problem, hermitian)).matvecs;
            assert!(problem.solved_by(&mut solver).matvecs <= fresh + 1);
        }
    }
}

fn a_change_of_operator_or_shifts_is_noticed<T: Number>() {
    for hermitian in [true, false] {
        let mut problem = outliers::<T>(hermitian, 1);
        let mut solver = solver_for(&problem, hermitian);
        let plain = costs(&mut solver, &problem, 0..4)[0];
        problem.shifts[1] = T::new(3e-4, 1e-4);
        assert!(solver.must_solve(&problem).matvecs < plain);
        // The change lies in the bulk of the spectrum, so it does not affect the recycle space.
        problem.a = problem.a.plus(T::ONE, &Sparse::new(N, [(N / 2, N / 2, T::ONE)]));
        solver.must_solve(&problem);
        problem.a = problem.a.shifted(T::from_real(1e-5));
        solver.must_solve(&problem);
    }
}

fn the_space_survives_a_checkpoint<T: Number>() {
    for (hermitian, options) in
        [(true, ""), (false, ""), (true, "recycle_update=off"), (false, "recycle_update=off")]
    {
        let (problem, file) =
            (outliers::<T>(hermitian, 1), tempfile::NamedTempFile::new().unwrap());
        let mut first = solver_for(&problem, hermitian);
        let before = costs(&mut first, &problem, 0..4);
        first.recycle_save(file.path()).ok();
        let mut second = solver_for(&problem, hermitian);
        second.options(options);
        second.recycle_load(file.path()).ok();
        let after = costs(&mut second, &problem, 4..7);
        assert!(
            after[0] < before[0] && 3 * after[1].min(after[2]) < before[0],
            "{before:?}, then {after:?}"
        );
    }
}

fn ranks_deflate_consistently<T: Number>() {
    for hermitian in [true, false] {
        let problem = outliers::<T>(hermitian, 1);
        let path = Path {
            damped: false,
            options: options(hermitian),
            setup: Setup::OperatorOnly,
            mass: false,
            hermitian,
            shared: true,
        };
        let last = problem.with_sources(4);
        let parts = on_ranks(&[10, 0, N - 10], |rank| {
            let mut solver = rank.solver(&path, &problem);
            (0..5)
                .map(|seed| solver.solve(&rank.part(&problem.with_sources(seed).b)))
                .collect::<Vec<_>>()
        });
        parts.iter().flatten().for_each(|outcome| outcome.reply.ok());
        let x = Mat::from_fn(N, 5, |i, at| {
            if i < 10 { parts[0][4].x[(i, at)] } else { parts[2][4].x[(i - 10, at)] }
        });
        assert!(last.residuals(&x).iter().all(|&residual| residual <= RTOL));
        assert!(2 * parts[1][4].matvecs < parts[1][0].matvecs);
    }
}

fn any_budget_is_respected_while_recycling<T: Number>() {
    let problem = outliers::<T>(true, 1);
    let mut solver = solver_for(&problem, true);
    let mut failures = 0;
    for call in [5, 300, 5, 60, 130, 2, 40] {
        solver.options("max_matvecs=1e6");
        solver.operator.inject(call, Fault::Fail);
        let failed = solver.solve(&problem.b);
        let struck = solver.operator.calls.get() >= call;
        failed.reply.is(if struck { UKRYLOV_CALLBACK_FAILED } else { UKRYLOV_OK });
        failures += usize::from(struck);
        assert!(problem.residuals(&failed.x).iter().all(|&residual| residual <= 1.0));
        solver.options(&format!("max_matvecs={call}"));
        let short = solver.solve(&problem.b);
        problem.assert_no_false_ok(&short, RTOL);
        assert!(short.matvecs <= call);
        if call != 60 && call != 130 {
            solver.options("max_matvecs=1e6");
            problem.solved_by(&mut solver);
        }
    }
    assert!(failures >= 5);
}

fn little_more_than_two_columns_per_shift_is_enough_memory<T: Number>() {
    let n = 20_000;
    let problem = Problem::new(
        Sparse::<T>::chain(n, 1, 0.01, 0.0),
        &[0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0],
        Random::new(1).block(n, 1),
    );
    for stored in [false, true] {
        let [roomy, tight] =
            ["none".into(), (26 * n * size_of::<T>()).to_string()].map(|limit: String| {
                let mut solver = Solver::new(n, &format!("hermitian=on max_memory={limit}"));
                solver.set_problem(&problem);
                if stored {
                    solver.set_matrix(&Matrix::new(&problem.a)).ok();
                }
                problem.solved_by(&mut solver).matvecs
            });
        assert!(tight <= roomy, "{tight} against {roomy}");
    }
}

mod real_operator {
    use super::*;

    fn problem_and_solver(
        hermitian: bool,
        shifts: usize,
        complex_sources: bool,
    ) -> (Problem<Complex64>, Solver<Complex64>) {
        let real = outliers::<f64>(hermitian, 1);
        let b = if complex_sources { Random::new(2).block(N, 1) } else { convert(&real.b) };
        let shifts = (1..=shifts).map(|at| Complex64::new(1e-4, 2e-4).scale(at as f64)).collect();
        let problem = Problem { a: real.a.convert(), mass: None, damping: None, shifts, b };
        let mut solver = solver_for(&problem, hermitian);
        solver.set_real_operator(real.a.map()).ok();
        (problem, solver)
    }

    #[test]
    fn real_sources_take_one_real_column_per_step_and_complex_ones_two() {
        for (hermitian, shifts, complex) in [
            (true, 5, false),
            (false, 5, false),
            (true, 1, false),
            (false, 1, false),
            (true, 5, true),
            (false, 5, true),
        ] {
            let (problem, mut solver) = problem_and_solver(hermitian, shifts, complex);
            let real = problem.solved_by(&mut solver).matvecs;
            assert_eq!(real, solver.count(UKRYLOV_COUNT_MATVECS));
            let usual = problem.solved_by(&mut solver_for(&problem, hermitian)).matvecs as f64;
            let most = if complex { 2.05 } else { 1.5 };
            assert!(
                real as f64 <= most * usual,
                "{hermitian}, {shifts}, {complex}: {real} against {usual}"
            );
        }
    }

    #[test]
    fn later_sources_get_cheaper_on_a_real_basis() {
        for hermitian in [true, false] {
            let (problem, mut solver) = problem_and_solver(hermitian, 5, false);
            let source = |seed| Problem {
                b: convert(&Random::new(seed).block::<f64>(N, 1)),
                ..problem.clone()
            };
            let costs: Vec<_> =
                (0..6).map(|seed| source(seed).solved_by(&mut solver).matvecs).collect();
            assert!(5 * costs[4].min(costs[5]) < 2 * costs[0], "{costs:?}");
        }
    }

    #[test]
    fn complex_left_vectors_work_and_the_budget_counts_real_columns() {
        let (problem, mut solver) = problem_and_solver(true, 40, false);
        let left = Random::new(4).block::<Complex64>(N, 2);
        let g = solver.solve_projections(&problem.b, &left);
        g.reply.ok();
        let expected = left.adjoint() * problem.solved_by(&mut solver).x;
        assert!((&g.x - &expected).norm_l2() <= 1e-6 * expected.norm_l2());
        for budget in [0, 1, 2, 3, 50, 51] {
            let (problem, mut solver) = problem_and_solver(false, 3, true);
            solver.options(&format!("max_matvecs={budget}"));
            let outcome = solver.solve(&problem.b);
            assert!(outcome.reply.status == UKRYLOV_NOT_CONVERGED && outcome.matvecs <= budget);
        }
    }

    #[test]
    fn a_real_operator_works_with_every_setup_and_in_a_real_solver() {
        for path in Path::all().into_iter().filter(|path| !path.has_matrix()) {
            let a = path.operator::<f64>(240, 1);
            let mut problem = path.family::<Complex64>(a.convert());
            problem.b = convert(&convert::<_, f64>(&problem.b));
            let mut solver = path.solver(&problem);
            solver.set_real_operator(a.map()).ok();
            problem.solved_by(&mut solver);
        }
        let problem = outliers::<f64>(true, 1);
        let mut solver = solver_for(&problem, true);
        solver.set_real_operator(problem.a.map()).ok();
        problem.solved_by(&mut solver);
        solver.set_real_operator(None).ok();
        solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["operator"]);
    }
}
