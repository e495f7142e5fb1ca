//! Many systems, little memory and small budgets.

use crate::support::*;
use ukrylov::gallery::convection_diffusion;

fn geometric(first: f64, last: f64, count: usize) -> Vec<f64> {
    (0..count).map(|at| first * (last / first).powf(at as f64 / (count - 1) as f64)).collect()
}

#[test]
fn a_stored_matrix_is_solved_whenever_some_setting_fits() {
    let a = Sparse::<f64>::from_csr(&convection_diffusion(150, 10.0));
    let problem = Problem::new(a, &geometric(0.01, 1.0, 8), Random::new(1).block(150 * 150, 1));
    for mebibytes in [5, 6, 8] {
        let mut solver = Solver::new(problem.n(), &format!("max_memory={mebibytes}m"));
        solver.store(&problem);
        problem.solved_by(&mut solver);
        assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= mebibytes << 20);
    }
}

#[test]
fn auto_needs_no_more_memory_than_any_explicit_method() {
    let a = Sparse::<f64>::chain(5000, 1, 1.0, 0.3).shifted(10.0);
    for (sources, mass) in [(1, false), (3, false), (1, true)] {
        let mut problem =
            Problem::new(a.clone(), &[0.0, 0.1, 1.0], Random::new(1).block(5000, sources));
        problem.mass = mass.then(|| Sparse::new(5000, (0..5000).map(|row| (row, row, 2.0))));
        let solves = |options: &str, columns: usize| {
            let mut solver =
                Solver::new(5000, &format!("{options} max_memory={}", 41_000 * columns));
            solver.set_problem(&problem);
            let outcome = solver.solve(&problem.b);
            let fits = outcome.reply.status != UKRYLOV_OUT_OF_MEMORY;
            fits.then(|| problem.assert_solved(&outcome, RTOL)).is_some()
        };
        let least = (1..20).find(|&it| solves("method=gmres cycle_length=1 recycle_dim=0", it));
        assert!((least.unwrap()..20).all(|columns| solves("", columns)), "{sources}, {mass}");
    }
}

/// If the time were quadratic in the number of systems, this test would hang.
#[test]
fn very_many_systems_are_solved() {
    let many_sources = Problem::<f64>::new(Sparse::grid(3), &[], Random::new(1).block(9, 100_000));
    let many_shifts =
        Problem::new(Sparse::grid(3), &geometric(0.01, 10.0, 1 << 17), Random::new(1).block(9, 1));
    for problem in [many_sources, many_shifts] {
        let mut solver = Solver::new(9, "");
        solver.store(&problem);
        problem.solved_by(&mut solver);
    }
}

#[test]
fn projections_need_no_long_vector_per_shift() {
    let (a, n) = (Sparse::<f64>::from_csr(&convection_diffusion(48, 10.0)), 48 * 48);
    let (b, left) = (Random::new(1).block::<f64>(n, 3), Random::new(2).block::<Complex64>(n, 2));
    let b = Mat::from_fn(n, 3, |row, at| Complex64::from(b[(row, at)]));
    for count in [100, 400] {
        let shifts: Vec<_> =
            geometric(0.001, 5.0, count).iter().map(|im| Complex64::I * im).collect();
        let problem = Problem { shifts, ..Problem::new(a.convert(), &[], b.clone()) };
        let mut solver = Solver::new(n, "");
        solver.set_problem(&problem);
        solver.set_real_operator(a.map()).ok();
        let outcome = solver.solve_projections(&b, &left);
        outcome.reply.ok();
        let vectors = solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) / (16 * n);
        assert!(vectors <= 250 && outcome.matvecs <= 700, "{vectors}, {}", outcome.matvecs);
        for at in [0, count / 2, count - 1] {
            let (inverse, mut x) = (BandedLu::new(&problem.pencil(problem.shifts[at])), b.clone());
            inverse.map()(b.col_as_slice(2), x.col_as_slice_mut(0));
            let expected = left.adjoint() * x.col(0);
            let error = (outcome.x.col(at + 2 * count) - &expected).norm_l2();
            assert!(error <= 1e-6 * expected.norm_l2(), "shift {at}: {error:e}");
        }
    }
}

#[test]
fn the_state_of_the_systems_counts_against_the_limit() {
    let problem = Problem::<f64>::new(
        Sparse::grid(3),
        &geometric(0.01, 10.0, 100_000),
        Random::new(1).block(9, 1),
    );
    let mut solver = Solver::new(9, "max_memory=8m");
    solver.set_problem(&problem);
    solver.solve(&problem.b).reply.is(UKRYLOV_OUT_OF_MEMORY).mentions(&["max_memory"]);
    solver.options("max_memory=40m");
    problem.solved_by(&mut solver);
    assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= 40 << 20);
}

#[test]
fn factors_that_do_not_fit_together_are_each_built_once() {
    let (first, n) = (Sparse::<f64>::from_csr(&convection_diffusion(40, 10.0)), 1600);
    let mut random = Random::new(1);
    let sizes: Vec<f64> = (0..n).map(|_| 1.0 + 30.0 * random.between(0.0, 1.0).powi(4)).collect();
    let second = Sparse::new(n, first.entries().map(|(i, j, value)| (i, j, value * sizes[j])));
    for columns in (68..140).step_by(8) {
        let mut solver = Solver::new(n, "preconditioner=ilu");
        for a in [&first, &second] {
            let problem = Problem::unrelated(a.clone(), &[0.0, 1e2, 1e4], 1);
            solver.store(&problem);
            problem.solved_by(&mut solver);
            assert!(solver.count(UKRYLOV_COUNT_FACTORIZATIONS) <= 3, "{columns} columns");
            solver.options(&format!("max_memory={}", 8 * n * columns));
        }
    }
}

#[test]
fn a_lowered_limit_holds_even_if_there_is_nothing_to_solve() {
    let problem = Problem::<f64>::unrelated(Sparse::grid(60), &[0.0, 0.1], 1);
    for options in ["preconditioner=none", "preconditioner=lu"] {
        let mut solver = Solver::new(problem.n(), options);
        solver.store(&problem);
        problem.solved_by(&mut solver);
        assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) > 1 << 20);
        solver.options("max_memory=256k");
        solver.solve(&Mat::zeros(problem.n(), 2)).reply.ok();
        assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= 256 << 10, "{options}");
    }
}

#[test]
fn reported_residuals_are_true_after_a_budget_with_an_inexact_inverse() {
    let problem = Problem::<f64>::new(
        Sparse::grid(8),
        &geometric(0.01, 10.0, 40),
        Random::new(1).block(64, 3),
    );
    for budget in (60..=400).step_by(10) {
        let mut solver = Solver::new(64, &format!("max_matvecs={budget}"));
        solver.set_problem(&problem);
        solver.set_shift_invert(0.3, BandedLu::new(&problem.pencil(0.303)).map()).ok();
        let outcome = solver.solve_sources(&problem.b);
        for (truth, reported) in
            problem.all_pairs().residuals(&outcome.x).into_iter().zip(solver.residuals(120))
        {
            assert!(
                truth <= 1.0 + 1e-12 && truth <= 2.0 * reported + 1e-13,
                "{budget}: {truth} against {reported}"
            );
        }
    }
}

#[test]
fn reported_residuals_are_true_after_a_budget_with_a_wrong_single_operator() {
    let a = Sparse::<f64>::from_csr(&convection_diffusion(10, 10.0));
    let problem = Problem::unrelated(a.clone(), &geometric(0.01, 1.0, 4), 1);
    for budget in 1..30 {
        let mut solver = Solver::new(100, &format!("precision=mixed max_matvecs={budget}"));
        solver.set_problem(&problem);
        let _single = solver.set_single_operator(a.shifted(-4.0).convert::<f32>().map());
        let truths = problem.residuals(&solver.solve(&problem.b).x);
        for (truth, reported) in truths.into_iter().zip(solver.residuals(4)) {
            assert!(
                truth <= 1.0 + 1e-12 && truth <= 1.1 * reported,
                "{budget}: {truth} against {reported}"
            );
        }
    }
}

#[test]
fn an_option_on_one_rank_gives_one_status_on_all() {
    let agreed = [
        "max_memory=400k",
        "max_memory=1g",
        "operator_cost=measure",
        "operator_cost=10",
        "hermitian=on",
        "hermitian=off",
        "threads=2",
        "monitor_setup=on",
        "verbose=1",
    ];
    let refused = [
        "method=gmres",
        "rtol=1e-6",
        "atol=1",
        "cycle_length=3",
        "recycle_dim=2",
        "recycle_shift=first",
        "extraction=ritz",
        "recycle_update=off",
        "initial_guess=given",
        "max_matvecs=9",
        "max_cycles=1",
        "max_memory=100",
        "verify=off",
        "polynomial_degree=1",
        "preconditioner=none",
        "precision=full",
    ];
    let path = Path { setup: Setup::Preconditioner, ..Path::all()[0] };
    let problem = Problem::<f64>::new(
        Sparse::grid(10),
        &geometric(0.1, 1.0, 40),
        Random::new(1).block(100, 2),
    );
    let weights = Random::new(2).block(40, 1);
    for option in agreed.into_iter().chain(refused) {
        let statuses = on_ranks(&[50, 50], |rank| {
            let mut solver = rank.solver(&path, &problem);
            solver.options(if rank.index == 1 { option } else { "" });
            solver.solve_sums(&rank.part(&problem.b), &weights).reply.status
        });
        assert_eq!(statuses[0], statuses[1], "{option}");
        assert_eq!(statuses[0] == UKRYLOV_OK, agreed.contains(&option), "{option}");
    }
}

#[test]
fn the_monitor_gets_true_norms_under_an_exact_factor() {
    let problem =
        Problem::<f64>::new(Sparse::grid(30), &[0.5], scaled(&Random::new(1).block(900, 1), 1e3));
    let mut solver = Solver::new(900, "preconditioner=lu");
    solver.store(&problem);
    let history = solver.record_progress();
    let truth = problem.residual_norms(&problem.solved_by(&mut solver).x)[0];
    let last = history.borrow().last().unwrap().norms[0];
    assert!(0.5 * truth <= last && last <= 2.0 * truth, "{last} against {truth}");
}

#[test]
fn hermitian_off_gives_the_factor_of_a_general_matrix() {
    let problem = Problem::<f64>::unrelated(Sparse::grid(100), &[0.0], 1);
    let bytes = |solver: &mut Solver<f64>, options| {
        solver.options(options);
        problem.solved_by(solver);
        assert_eq!(solver.count(UKRYLOV_COUNT_FACTORIZATIONS), 1);
        solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES)
    };
    let mut solver = Solver::new(problem.n(), "preconditioner=lu");
    solver.store(&problem);
    assert!(bytes(&mut solver, "") + (1 << 20) < bytes(&mut solver, "hermitian=off"));
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn a_large_singular_matrix_is_named_as_the_cause() {
    let workload =
        ukrylov::gallery::workloads::public(&data_folder().join("awkward/rajat01.mtx.gz"));
    let a = Sparse::<f64>::from_stored(&workload.families[0].matrix);
    let problem = Problem::unrelated(a, &[0.0], 1);
    let mut solver = Solver::new(problem.n(), "");
    solver.store(&problem);
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["singular"]);
    assert!(
        outcome.matvecs <= 20_000 && problem.residuals(&outcome.x)[0] <= 1.0,
        "{}",
        outcome.matvecs
    );
}
