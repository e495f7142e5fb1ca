//! Relaxed precision: with shared sources, the single-precision operator is used for the last steps.

use crate::support::*;

const N: usize = 1600;

/// A real operator with convection `wind`, real sources and complex shifts.
fn family(wind: f64, sources: usize) -> (Sparse<f64>, Problem<Complex64>) {
    let a = Sparse::<f64>::grid(40).plus(0.1, &Sparse::chain(N, 1, 0.1, wind));
    let shifts = [0.0, 0.01, 0.1, 1.0].map(|shift| Complex64::new(shift, 0.1 * shift)).into();
    let b = convert(&Random::new(1).block::<f64>(N, sources));
    (a.clone(), Problem { a: a.convert(), mass: None, damping: None, shifts, b })
}

/// The total number of matvecs and the number in single precision. The single-precision operator is `factor` times A.
fn matvecs(wind: f64, sources: usize, is_real: bool, options: &str, factor: f64) -> [usize; 2] {
    let (a, problem) = family(wind, sources);
    let mut solver = Solver::new(N, options);
    solver.set_problem(&problem);
    let (_, complex) = solver.set_single_operator(a.scaled(factor).convert::<Complex32>().map());
    let real = is_real.then(|| {
        solver.set_real_operator(a.map()).ok();
        solver.set_single_operator(a.scaled(factor).convert::<f32>().map()).1
    });
    problem.all_pairs().assert_solved(&solver.solve_sources(&problem.b), RTOL);
    let single = real.map_or(complex.columns.get(), |real| real.columns.get());
    [solver.count(UKRYLOV_COUNT_MATVECS), single]
}

#[test]
fn the_single_operator_takes_many_of_the_matvecs_and_adds_few() {
    for (wind, sources, options) in [
        (0.0, 1, ""),
        (0.0, 1, "method=minres"),
        (0.0, 4, "operator_cost=300"),
        (0.5, 1, ""),
        (0.5, 1, "polynomial_degree=1"),
        (0.5, 3, "polynomial_degree=1"),
    ] {
        for is_real in [false, true] {
            let [all, single] = matvecs(wind, sources, is_real, options, 1.0);
            let [full, none] =
                matvecs(wind, sources, is_real, &format!("{options} precision=full"), 1.0);
            let case =
                format!("{wind} {sources} {is_real} {options}: {single} of {all}, against {full}");
            // Collinear FOM compares the two operators first, on a complex column each.
            assert!(4 * single > all && 100 * (all - 4) <= 105 * full && none == 0, "{case}");
        }
    }
}

#[test]
fn a_single_operator_that_is_wrong_or_overflows_costs_only_matvecs() {
    for (wind, sources) in [(0.0, 1), (0.0, 4), (0.5, 1)] {
        let [usual, _] = matvecs(wind, sources, false, "operator_cost=1000", 1.0);
        for factor in [0.0, 1.001, -1.0, 1e60] {
            let [all, _] = matvecs(wind, sources, false, "operator_cost=1000", factor);
            assert!(all <= 4 * usual, "{wind} {sources} {factor}: {all} against {usual}");
        }
    }
}

/// Two tiny eigenvalues appear only late, so their part of x is computed in relaxed precision.
#[test]
fn shifts_that_miss_the_tolerance_restart_together() {
    let value = |i: usize| if i < 2 { 1e-7 * (1 + 9 * i) as f64 } else { 0.01 + i as f64 / 1600.0 };
    let shifts = Vec::from_iter((0..40).map(|at| 1e-8 * 1.4_f64.powi(at)));
    let problem = Problem::new(Sparse::diagonal(N, value), &shifts, Random::new(1).block(N, 1));
    let [plain, relaxed] = ["precision=full", ""].map(|options| {
        let mut solver = Solver::<f64>::new(N, &format!("rtol=1e-4 {options}"));
        solver.set_problem(&problem);
        let _single = solver.set_single_operator(problem.a.convert::<f32>().map());
        problem.assert_solved(&solver.solve(&problem.b), 1e-4);
        solver.count(UKRYLOV_COUNT_MATVECS)
    });
    assert!(plain < relaxed && relaxed <= 3 * plain, "{relaxed} against {plain}");
}

#[test]
fn a_nan_from_the_operator_itself_is_reported() {
    let (a, problem) = family(0.5, 1);
    let mut solver = Solver::new(N, "");
    solver.set_problem(&problem);
    let _single = solver.set_single_operator(a.convert::<Complex32>().map());
    solver.operator.inject(15, Fault::Output(f64::NAN));
    solver.solve(&problem.b).reply.is(UKRYLOV_NOT_FINITE).mentions(&["operator", "NaN"]);
}

#[test]
fn sums_are_accurate_with_relaxed_precision() {
    let (a, mut problem) = family(0.0, 1);
    problem.shifts = (1..=200).map(|at| Complex64::new(0.01, 0.001) * f64::from(at)).collect();
    let (weights, mut solver) = (Random::new(2).block::<Complex64>(200, 1), Solver::new(N, ""));
    solver.set_problem(&problem);
    let expected = problem.solved_by(&mut solver).x * &weights;
    solver.set_real_operator(a.map()).ok();
    let (_, single) = solver.set_single_operator(a.convert::<f32>().map());
    let sum = solver.solve_sums(&problem.b, &weights);
    sum.reply.ok();
    assert!((&sum.x - &expected).norm_l2() <= 1e-6 * expected.norm_l2());
    assert!(sum.matvecs < 200 && 3 * single.columns.get() > sum.matvecs, "{}", sum.matvecs);
}

#[test]
fn later_sources_of_one_operator_are_still_deflated() {
    let value = |i: usize| if i < 10 { 1e-3 * (1 + i) as f64 } else { 0.3 + i as f64 / 200.0 };
    let coupling = Sparse::new(N, (10..N).map(|i| ((i + 1) % N, i, 0.03)));
    let a = Sparse::diagonal(N, value).plus(1.0, &coupling);
    let problem = Problem::new(a, &[0.0, 1e-4, 0.1], Random::new(1).block(N, 1));
    let [full, relaxed] = ["precision=full", ""].map(|options| {
        let mut solver = Solver::new(N, &format!("{COSTLY} rtol=1e-11 {options}"));
        solver.set_problem(&problem);
        let _single = solver.set_single_operator(problem.a.convert::<f32>().map());
        [0, 1, 2, 3, 4].map(|seed| {
            let next = problem.with_sources(seed);
            next.assert_solved(&solver.solve(&next.b), 1e-11);
            solver.count(UKRYLOV_COUNT_MATVECS)
        })
    });
    // The first solve relaxes its precision, and still leaves a space that deflates the second.
    assert!(2 * relaxed[4] < relaxed[0] && 4 * relaxed[1] < 5 * full[1], "{relaxed:?} {full:?}");
    assert!(4 * relaxed[2] < 5 * full[2], "{relaxed:?} {full:?}");
}

#[test]
fn an_overflow_on_one_rank_makes_all_fall_back_to_full_precision() {
    let ((a, problem), path) = (family(0.0, 1), Path::all()[0]);
    let parts = on_ranks(&[700, N - 700], |rank| {
        let mut solver = rank.solver(&path, &problem);
        let rounded = a.scaled(if rank.index == 0 { 1.0 } else { 1e60 }).convert::<Complex32>();
        let (_, single) = solver.set_single_operator(rank.distribute(rounded.map()));
        let outcome = solver.solve(&rank.part(&problem.b));
        assert!(outcome.reply.status == UKRYLOV_OK && single.columns.get() > 0);
        outcome.x
    });
    let x =
        Mat::from_fn(N, 4, |i, j| if i < 700 { parts[0][(i, j)] } else { parts[1][(i - 700, j)] });
    assert!(problem.residuals(&x).iter().all(|&residual| residual <= RTOL));
}

#[test]
fn a_budget_is_respected_and_any_scale_is_solved() {
    for wind in [0.0, 0.5] {
        let (a, problem) = family(wind, 1);
        for (scale, budget) in [(1.0, 1), (1.0, 5), (1e-39, 9000), (1e-25, 9000), (1e30, 9000)] {
            let shifts = problem.shifts.iter().map(|shift| shift * scale).collect();
            let scaled = Problem { a: a.scaled(scale).convert(), shifts, ..problem.clone() };
            let hermitian = if wind == 0.0 { "on" } else { "off" };
            let options = format!("precision=mixed hermitian={hermitian} max_matvecs={budget}");
            let mut solver = Solver::new(N, &options);
            solver.set_problem(&scaled);
            let _single = solver.set_single_operator(scaled.a.convert::<Complex32>().map());
            let outcome = solver.solve(&scaled.b);
            assert!(solver.count(UKRYLOV_COUNT_MATVECS) <= budget);
            if budget > 5 {
                scaled.assert_solved(&outcome, RTOL);
            }
        }
    }
}
