//! Solvers for `UKRYLOV_FLOAT` and `UKRYLOV_FLOAT_COMPLEX`, checked in double precision.

use crate::support::*;

const SINGLE_RTOL: f64 = 1e-5;

/// Makes a test of each `fn check<T: Number>()`.
macro_rules! on_both_singles {
    ($($check:ident),+) => {
        mod both_singles {
            $(#[test]
            fn $check() {
                super::$check::<f32>();
                super::$check::<num_complex::Complex32>();
            })+
        }
    };
}

on_both_singles!(
    sums_and_projections_match_the_solutions,
    a_tolerance_below_rounding_is_never_claimed,
    the_recycle_space_passes_through_arrays_and_files,
    a_matrix_keeps_its_scalar_type,
    ranks_solve_together
);

fn residuals<T: Number>(problem: &Problem<T>, x: &Mat<T>) -> Vec<f64> {
    problem.convert::<Complex64>().residuals(&convert(x))
}

#[track_caller]
fn assert_solved<T: Number>(problem: &Problem<T>, outcome: &Outcome<T>) {
    outcome.reply.ok();
    let residuals = residuals(problem, &outcome.x);
    assert!(residuals.iter().all(|&residual| residual <= SINGLE_RTOL), "false OK: {residuals:?}");
}

#[test]
fn every_path_solves_a_sequence() {
    fn check<T: Number>(path: &Path) {
        let problem = path.problem::<T>();
        let mut solver = path.solver(&problem);
        for seed in 0..3 {
            let problem = problem.with_sources(seed);
            let outcome = solver.solve(&problem.b);
            assert_solved(&problem, &outcome);
            assert!(outcome.cost() <= 600, "{} matvecs", outcome.cost());
        }
    }
    run_table(check::<f32>, check::<Complex32>);
}

fn sums_and_projections_match_the_solutions<T: Number>() {
    let shifts: Vec<T> = (0..40).map(|at| T::new(0.3 + 0.1 * at as f64, 0.2)).collect();
    for (wind, options, real) in [
        (0.0, "hermitian=on", true),
        (0.0, "hermitian=on", false),
        (0.05, "", true),
        (0.05, "", false),
    ] {
        let a = Sparse::<f64>::chain(240, 1, 0.1, wind);
        let b = convert(&Random::new(1).block::<f64>(240, 2));
        let problem =
            Problem { a: a.convert(), mass: None, damping: None, shifts: shifts.clone(), b };
        let mut solver = Solver::<T>::new(240, options);
        solver.set_problem(&problem);
        let _kept = real.then(|| solver.set_real_operator_in(a.convert::<f32>().map()));
        let all = solver.solve_sources(&problem.b);
        assert_solved(&problem.all_pairs(), &all);

        let (x, weights, left) = (
            convert::<T, Complex64>(&all.x),
            Random::new(2).block::<T>(40, 1),
            Random::new(3).block::<T>(240, 3),
        );
        let (sums, projections) =
            (solver.solve_sums(&problem.b, &weights), solver.solve_projections(&problem.b, &left));
        let expected_sums = Mat::from_fn(240, 2, |i, j| {
            (0..40).map(|at| weights[(at, 0)].to_complex() * x[(i, at + 40 * j)]).sum::<Complex64>()
        });
        let expected_projections = convert::<T, Complex64>(&left).adjoint() * &x;
        for (found, expected) in [(sums, expected_sums), (projections, expected_projections)] {
            found.reply.ok();
            let error =
                (convert::<T, Complex64>(&found.x) - &expected).norm_l2() / expected.norm_l2();
            assert!(error <= 10.0 * SINGLE_RTOL, "{options}: {error:e}");
        }
    }
}

fn a_tolerance_below_rounding_is_never_claimed<T: Number>() {
    for path in Path::all().into_iter().filter(|path| ["", "hermitian=on"].contains(&path.options))
    {
        let problem = path.problem::<T>();
        let mut solver = path.solver(&problem);
        solver.options("rtol=1e-10");
        let outcome = solver.solve(&problem.b);
        outcome.reply.is(UKRYLOV_STAGNATED);
        let worst = residuals(&problem, &outcome.x).into_iter().fold(0.0, f64::max);
        assert!(
            worst <= 2e-6 && outcome.cost() <= 5000,
            "{path:?}: {worst:e} after {} matvecs",
            outcome.cost()
        );
    }
}

fn the_recycle_space_passes_through_arrays_and_files<T: Number>() {
    let problem = Problem::unrelated(Sparse::<T>::grid(40), &[0.0], 1);
    let (next, file) = (problem.with_sources(2), tempfile::NamedTempFile::new().unwrap());
    let new_solver = || {
        let mut solver = Solver::<T>::new(problem.n(), "polynomial_degree=1");
        solver.set_problem(&problem);
        solver
    };
    let (mut first, mut loaded, mut given) = (new_solver(), new_solver(), new_solver());
    // A cheap Hermitian callback gets a recycle space only on request. Supplying a space counts as a request.
    first.options("recycle_dim=40");
    let cold = first.solve(&problem.b);
    assert_solved(&problem, &cold);
    first.recycle_save(file.path()).ok();
    loaded.recycle_load(file.path()).ok();
    given.recycle_set(first.recycle_get().as_ref()).ok();
    given.recycle_update(None).ok();
    let least =
        8.0 * (std::f64::consts::PI / 82.0).sin().powi(2) * problem.a.row(0)[0].1.re() / 4.0;
    for solver in [&mut first, &mut loaded, &mut given] {
        assert!((solver.recycle_values().unwrap()[0].re / least - 1.0).abs() <= 1e-3);
        let warm = solver.solve(&next.b);
        assert_solved(&next, &warm);
        assert!(
            10 * warm.matvecs <= 9 * cold.matvecs,
            "{} matvecs after {}",
            warm.matvecs,
            cold.matvecs
        );
    }
}

fn a_matrix_keeps_its_scalar_type<T: Number>() {
    let (a, x) = (Sparse::<T>::chain(50, 1, 0.1, 0.05), Random::new(1).block::<T>(50, 3));
    let (matrix, mut scalar) = (Matrix::new(&a), 0);
    // SAFETY: the matrix is alive, and the outputs that are not wanted are NULL.
    Reply::of(unsafe {
        ukrylov_matrix_info(matrix.raw, &mut scalar, std::ptr::null_mut(), std::ptr::null_mut())
    })
    .ok();
    assert_eq!(scalar, T::CODE);
    let error =
        convert::<T, Complex64>(&matrix.times(&x)) - a.convert::<Complex64>().times(&convert(&x));
    assert!(error.norm_max() <= 1e-6);
}

fn ranks_solve_together<T: Number>() {
    for path in Path::all().into_iter().filter(|path| {
        !path.has_matrix()
            && path.setup == Setup::OperatorOnly
            && ["", "hermitian=on"].contains(&path.options)
    }) {
        let problem = path.problem::<T>();
        let parts = on_ranks(&[100, 0, 140], |rank| {
            rank.solver(&path, &problem).solve(&rank.part(&problem.b))
        });
        let x = Mat::from_fn(240, 3, |i, j| {
            if i < 100 { parts[0].x[(i, j)] } else { parts[2].x[(i - 100, j)] }
        });
        parts.iter().for_each(|part| part.reply.ok());
        assert!(
            residuals(&problem, &x).iter().all(|&residual| residual <= SINGLE_RTOL),
            "{path:?}"
        );
    }
}

#[test]
fn a_second_operator_in_single_precision_is_refused() {
    let (reply, _) =
        Solver::<f32>::new(3, "").set_single_operator(Sparse::<f32>::identity(3).map());
    reply.is(UKRYLOV_INVALID_STATE).mentions(&["double-precision solver"]);
}

#[test]
fn a_solution_that_overflows_is_reported() {
    let problem =
        Problem::unrelated(Sparse::<f32>::chain(240, 1, 0.1, 0.05).scaled(1e-10), &[0.0], 1);
    let mut solver = Solver::new(240, "");
    solver.set_problem(&problem);
    let outcome = solver.solve(&scaled(&problem.b, 1e35));
    outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(&["overflows"]);
    assert!(is_finite(&outcome.x));
}

#[test]
fn reported_residuals_match_the_rounded_solutions_with_a_real_operator() {
    let a = Sparse::<f32>::chain(8, 1, 0.5, 0.3);
    for seed in 0..20 {
        let b = convert(&Random::new(seed).block::<f32>(8, 1));
        let problem = Problem::<Complex32>::new(a.convert(), &[0.1, 0.4], b);
        let mut solver = Solver::new(8, "");
        let (_kept, own) = (solver.set_real_operator_in(a.map()), problem.clone());
        let exact =
            move |shift, x: &[_], y: &mut [_]| BandedLu::new(&own.pencil(shift)).map()(x, y);
        solver.set_shifted_preconditioner(exact).ok();
        solver.set_shifts(&problem.shifts).ok();
        let outcome = solver.solve(&problem.b);
        assert_solved(&problem, &outcome);
        // The reference is the host's own product, because the solver has no other access to A.
        for (reported, found) in solver.residuals(2).iter().zip(problem.residuals(&outcome.x)) {
            assert!(
                (reported - found).abs() <= 0.5 * f64::from(f32::EPSILON),
                "{reported} for {found}"
            );
        }
    }
}
