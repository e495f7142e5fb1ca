//! Mixed precision in a double-precision solver, and the operator in single precision.

use crate::support::*;

on_both_scalars!(
    mixed_precision_reaches_any_tolerance_that_full_precision_does,
    a_drifting_sequence_takes_few_more_matvecs,
    any_scale_is_solved,
    an_ill_conditioned_problem_falls_back_to_full_precision_permanently,
    the_recycle_space_is_orthonormal_in_double_precision,
    a_checkpoint_resumes_without_new_images,
    a_converged_recycle_space_is_updated_when_the_operator_changes,
);

/// The counts below assume plain cycles. With a polynomial, each residual replacement takes as many matvecs as its
/// degree.
const PLAIN: &str = "polynomial_degree=1";

/// Convection and diffusion on a grid that is large enough for `auto` to choose mixed precision.
fn convection_diffusion<T: Number>(seed: u64) -> Problem<T> {
    let (grid, n) = (Sparse::<T>::grid(48), 48 * 48);
    let a = grid.plus(T::from_real(0.01), &Sparse::chain(n, seed, 0.1, 0.5));
    Problem::unrelated(a, &[0.0, 0.01, 0.1], seed)
}

fn mixed_precision_reaches_any_tolerance_that_full_precision_does<T: Number>() {
    let problem = convection_diffusion::<T>(1);
    for rtol in [1e-2, 1e-6, 1e-13] {
        let [mixed, full] = ["mixed", "full"].map(|precision| {
            let mut solver =
                Solver::new(problem.n(), &format!("{PLAIN} precision={precision} rtol={rtol}"));
            solver.set_problem(&problem);
            let outcome = solver.solve(&problem.b);
            problem.assert_solved(&outcome, rtol);
            outcome.matvecs
        });
        assert!(100 * mixed <= 106 * full, "{rtol:e}: {mixed} matvecs against {full}");
    }
}

fn a_drifting_sequence_takes_few_more_matvecs<T: Number>() {
    let [(auto, lean), (full, ample)] = ["auto", "full"].map(|precision| {
        let mut solver = Solver::<T>::new(48 * 48, &format!("{PLAIN} precision={precision}"));
        let matvecs: usize =
            (1..4).map(|seed| solver.must_solve(&convection_diffusion(seed)).matvecs).sum();
        (matvecs, solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES))
    });
    assert!(100 * auto <= 105 * full && lean < ample, "{auto} matvecs against {full}");
}

fn any_scale_is_solved<T: Number>() {
    for (scale, options) in [1e-200, 1e-42, 1e-25, 1e19, 1e37, 1e200]
        .into_iter()
        .flat_map(|scale| ["", "polynomial_degree=5"].map(|options| (scale, options)))
    {
        let plain = Problem::unrelated(Sparse::<T>::chain(300, 1, 0.1, 0.05), &[0.0, 0.0], 1);
        let problem = Problem { a: plain.a.scaled(scale), ..plain };
        for stored in [false, true] {
            let mut solver =
                Solver::new(300, &format!("precision=mixed preconditioner=none {options}"));
            if stored {
                solver.store(&problem)
            } else {
                solver.set_problem(&problem)
            }
            let matvecs = problem.solved_by(&mut solver).matvecs;
            assert!(matvecs <= 600, "{scale:e} {options}: {matvecs} matvecs");
        }
    }
}

fn an_ill_conditioned_problem_falls_back_to_full_precision_permanently<T: Number>() {
    let a = Sparse::diagonal(2000, |i| {
        T::from_real(if i < 3 { 1e-8 * (i + 1) as f64 } else { i as f64 / 2000.0 + 0.05 })
    });
    let [mixed, full] = ["auto", "full"].map(|precision| {
        let mut solver =
            Solver::new(2000, &format!("{PLAIN} hermitian=off precision={precision} rtol=1e-7"));
        [1, 2, 3].map(|seed| {
            let problem = Problem::unrelated(a.clone(), &[0.0], seed);
            solver.set_problem(&problem);
            let outcome = solver.solve(&problem.b);
            problem.assert_solved(&outcome, 1e-7);
            outcome.matvecs
        })
    });
    assert!(
        mixed[0] <= 2 * full[0] && mixed[2] <= full[2] + 5,
        "{mixed:?} matvecs against {full:?}"
    );
}

fn departure_from_identity<T: Number>(u: &Mat<T>) -> f64 {
    let entry = |i: usize, j: usize| {
        let terms =
            u.col_as_slice(i).iter().zip(u.col_as_slice(j)).map(|(a, &b)| a.conjugate() * b);
        terms.fold(-T::from_real(f64::from(i == j)), |sum, term| sum + term).modulus()
    };
    (0..u.ncols())
        .flat_map(|i| (0..=i).map(move |j| (i, j)))
        .map(|(i, j)| entry(i, j))
        .fold(0.0, f64::max)
}

fn the_recycle_space_is_orthonormal_in_double_precision<T: Number>() {
    let (problem, path) = (convection_diffusion::<T>(1), Path { options: PLAIN, ..Path::all()[0] });
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    let alone = solver.recycle_get();
    let parts = on_ranks(&[1000, 48 * 48 - 1000], |rank| {
        let mut solver = rank.solver(&path, &problem);
        solver.solve(&rank.part(&problem.b)).reply.ok();
        solver.recycle_get()
    });
    let shared = Mat::from_fn(problem.n(), parts[0].ncols(), |i, j| {
        if i < 1000 { parts[0][(i, j)] } else { parts[1][(i - 1000, j)] }
    });
    for u in [alone, shared] {
        assert!(
            u.ncols() > 30 && departure_from_identity(&u) <= 1e-11,
            "{:e}",
            departure_from_identity(&u)
        );
    }
}

fn a_checkpoint_resumes_without_new_images<T: Number>() {
    let (problem, file) = (convection_diffusion::<T>(1), tempfile::NamedTempFile::new().unwrap());
    let mut solver = Solver::new(problem.n(), PLAIN);
    solver.must_solve(&problem);
    solver.recycle_save(file.path()).ok();
    let next = problem.with_sources(9);
    let unbroken = solver.must_solve(&next).matvecs;
    for (precision, allowance) in [("auto", 6), ("full", 46)] {
        let mut resumed = Solver::new(problem.n(), &format!("{PLAIN} precision={precision}"));
        resumed.recycle_load(file.path()).ok();
        let matvecs = resumed.must_solve(&next).matvecs;
        assert!(
            matvecs <= unbroken + allowance,
            "{precision}: {matvecs} matvecs against {unbroken}"
        );
    }
}

/// Extractions are skipped once they change nothing, and must begin again when the operator changes.
fn a_converged_recycle_space_is_updated_when_the_operator_changes<T: Number>() {
    let with_modes_at = |first: usize| {
        let value = |i: usize| {
            if (first..first + 4).contains(&i) {
                1e-3 * (i - first + 1) as f64
            } else {
                0.1 + i as f64 / 300.0
            }
        };
        Sparse::diagonal(300, |i| T::from_real(value(i)))
    };
    let mut solver = Solver::new(300, "recycle_dim=4 cycle_length=20");
    for first in [0, 4] {
        let costs: Vec<_> = (0..8)
            .map(|seed| {
                solver.must_solve(&Problem::unrelated(with_modes_at(first), &[0.0], seed)).matvecs
            })
            .collect();
        assert!(10 * costs[7] <= 6 * costs[0], "{costs:?}");
    }
}

/// The fraction of the matvecs that used the single-precision operator, and the number of matvecs.
fn with_single<T: Number, S: Number>(
    solver: &mut Solver<T>,
    problem: &Problem<T>,
    map: Map<S>,
) -> (f64, usize) {
    let (reply, single) = solver.set_single_operator(map);
    reply.ok();
    let (double, all) = (problem.solved_by(solver).matvecs, solver.count(UKRYLOV_COUNT_MATVECS));
    assert_eq!((single.violation.get(), double + single.columns.get()), (None, all));
    (single.columns.get() as f64 / all as f64, all)
}

#[test]
fn the_single_operator_takes_nearly_all_matvecs() {
    let problem = convection_diffusion::<f64>(1);
    let complex =
        Problem { b: Random::new(1).block(problem.n(), 3), ..problem.convert::<Complex64>() };
    for (options, shares) in [
        (PLAIN, 0.95..1.0),
        ("", 0.9..1.0),
        ("polynomial_degree=8", 0.8..1.0),
        ("precision=full", 0.0..1e-9),
    ] {
        let (mut real, mut own, mut planes) = (
            Solver::new(problem.n(), options),
            Solver::new(problem.n(), options),
            Solver::new(problem.n(), options),
        );
        real.set_problem(&problem);
        own.set_problem(&complex);
        planes.set_problem(&complex);
        planes.set_real_operator(problem.a.map()).ok();
        let found = [
            with_single(&mut real, &problem, problem.a.convert::<f32>().map()),
            with_single(&mut own, &complex, problem.a.convert::<Complex32>().map()),
            with_single(&mut planes, &complex, problem.a.convert::<f32>().map()),
        ];
        assert!(found.iter().all(|(share, _)| shares.contains(share)), "{options}: {found:?}");
    }
}

#[test]
fn a_single_operator_that_is_wrong_or_overflows_costs_only_matvecs() {
    let problem = convection_diffusion::<f64>(1);
    let usual = Solver::new(problem.n(), "").must_solve(&problem).matvecs;
    for factor in [0.0, 1.001, -1.0, 1e60] {
        let mut solver = Solver::new(problem.n(), "");
        solver.set_problem(&problem);
        let (_, matvecs) =
            with_single(&mut solver, &problem, problem.a.scaled(factor).convert::<f32>().map());
        assert!(matvecs <= 3 * usual, "{factor}: {matvecs} matvecs against {usual}");
    }
}

#[test]
fn a_failure_of_the_single_operator_is_reported() {
    let problem = convection_diffusion::<f64>(1);
    let mut solver = Solver::new(problem.n(), "");
    solver.set_problem(&problem);
    let (_, single) = solver.set_single_operator(problem.a.convert::<f32>().map());
    single.inject(5, Fault::Fail);
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_CALLBACK_FAILED).mentions(&["single-precision operator"]);
    assert!(is_finite(&outcome.x));
    problem.solved_by(&mut solver);
}

#[test]
fn an_overflow_on_one_rank_makes_all_fall_back_to_full_precision() {
    let (problem, path) = (convection_diffusion::<f64>(1), Path::all()[0]);
    let parts = on_ranks(&[1000, 48 * 48 - 1000], |rank| {
        let mut solver = rank.solver(&path, &problem);
        let factor = if rank.index == 0 { 1.0 } else { 1e60 };
        let (_, _single) = solver
            .set_single_operator(rank.distribute(problem.a.scaled(factor).convert::<f32>().map()));
        let outcome = solver.solve(&rank.part(&problem.b));
        outcome.reply.ok();
        outcome.x
    });
    let x = Mat::from_fn(problem.n(), 3, |i, j| {
        if i < 1000 { parts[0][(i, j)] } else { parts[1][(i - 1000, j)] }
    });
    assert!(problem.residuals(&x).iter().all(|&residual| residual <= RTOL));
}

/// With such rows, rounding errors look like a null vector, which could end each cycle after a step or two.
#[test]
fn rows_of_very_different_size_do_not_slow_convergence() {
    let size = |row: usize| 10f64.powf(5.0 * (row as f64 * 0.618034).fract());
    let (grid, n) = (Sparse::<f64>::neumann(48), 48 * 48);
    let a = Sparse::new(n, grid.entries().map(|(i, j, value)| (i, j, size(i) * value)));
    let problem = Problem::new(a, &[1e-3], Mat::from_fn(n, 1, |i, _| ((i * i) as f64).cos()));
    let mut solver = Solver::new(n, "preconditioner=jacobi precision=mixed recycle_dim=12");
    solver.store(&problem);
    let matvecs = problem.solved_by(&mut solver).matvecs;
    assert!(matvecs <= 2000, "{matvecs} matvecs");
}
