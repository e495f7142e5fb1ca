//! Every source with every shift, as solutions, sums or projections.

use crate::support::*;

on_every_path!(each_output_matches_a_dense_solve, each_output_is_the_same_among_ranks);
on_both_scalars!(
    memory_does_not_grow_with_the_shifts,
    an_inexact_operator_gives_no_false_ok,
    a_false_claim_of_symmetry_gives_no_false_ok,
    each_shift_meets_its_own_tolerance,
    checking_an_easy_shift_does_not_accept_a_hard_one,
    a_singular_shift_does_not_affect_the_others,
    a_budget_is_respected_and_the_reported_residuals_are_true,
    a_failure_or_a_stop_leaves_finite_outputs,
    threaded_results_are_bitwise_reproducible,
    scales_do_not_matter,
    bad_input_changes_nothing,
    an_empty_request_succeeds,
);

/// The matrices of `base`, with `count` shifts and `sources` random sources.
fn with_shifts_and_sources<T: Number>(
    base: Problem<T>,
    count: usize,
    sources: usize,
) -> Problem<T> {
    let shift = |at: usize| T::new(0.02, 0.01).times(at as f64 * 30.0 / count as f64);
    Problem {
        shifts: (0..count).map(shift).collect(),
        b: Random::new(3).block(base.n(), sources),
        ..base
    }
}

fn chain<T: Number>(n: usize, hermitian: bool, count: usize, sources: usize) -> Problem<T> {
    let a = Sparse::chain(n, 1, 0.05, if hermitian { 0.0 } else { 0.05 });
    with_shifts_and_sources(Problem::unrelated(a, &[0.0], 1), count, sources)
}

fn solver_for<T: Number>(problem: &Problem<T>, hermitian: bool, options: &str) -> Solver<T> {
    let mut solver = Solver::new(problem.n(), options);
    solver.options(if hermitian { "hermitian=on" } else { "" });
    solver.set_problem(problem);
    solver
}

/// The weights and left vectors of a request, and the sums and projections that direct solves give for them.
struct Expected<T> {
    weights: Mat<T>,
    left: Mat<T>,
    sums: Mat<T>,
    projections: Mat<T>,
}

impl<T: Number> Expected<T> {
    fn of(problem: &Problem<T>) -> Self {
        let (count, sources) = (problem.shifts.len(), problem.b.ncols());
        let mut x = Mat::<T>::zeros(problem.n(), count * sources);
        for (at, &shift) in problem.shifts.iter().enumerate() {
            let mut inverse = BandedLu::new(&problem.pencil(shift)).map();
            (0..sources).for_each(|j| {
                inverse(problem.b.col_as_slice(j), x.col_as_slice_mut(at + count * j))
            });
        }
        let (weights, left) =
            (Random::new(8).block::<T>(count, 2), Random::new(9).block::<T>(problem.n(), 3));
        let inner =
            |terms: &mut dyn Iterator<Item = T>| terms.fold(T::ZERO, |sum, term| sum + term);
        let sums = Mat::from_fn(problem.n(), 2 * sources, |row, at| {
            inner(&mut (0..count).map(|i| weights[(i, at % 2)] * x[(row, i + count * (at / 2))]))
        });
        let projections = Mat::from_fn(3, x.ncols(), |p, at| {
            inner(&mut (0..problem.n()).map(|row| left[(row, p)].conjugate() * x[(row, at)]))
        });
        Self { weights, left, sums, projections }
    }

    /// Asks for the sums and for the projections.
    fn ask(&self, solver: &mut Solver<T>, b: &Mat<T>) -> [Outcome<T>; 2] {
        [solver.solve_sums(b, &self.weights), solver.solve_projections(b, &self.left)]
    }

    fn errors(&self, outcomes: &[Outcome<T>; 2]) -> [f64; 2] {
        [error(&outcomes[0].x, &self.sums), error(&outcomes[1].x, &self.projections)]
    }

    #[track_caller]
    fn assert_met(&self, outcomes: &[Outcome<T>; 2]) {
        outcomes.iter().for_each(|outcome| outcome.reply.ok());
        let errors = self.errors(outcomes);
        // The condition numbers are below 100.
        assert!(errors.iter().all(|&error| error <= 100.0 * RTOL), "errors {errors:?}");
    }
}

fn error<T: Number>(found: &Mat<T>, expected: &Mat<T>) -> f64 {
    let length = |block: &Mat<T>| {
        norm(&block.col_iter().flat_map(|column| column.iter()).copied().collect::<Vec<_>>())
    };
    length(&(found - expected)) / length(expected)
}

/// Either few shifts with many sources, or more shifts than the solver ever holds solutions for at once.
fn shapes(path: &Path) -> (usize, usize) {
    if path.shared { (131, 1) } else { (3, 3) }
}

fn each_output_matches_a_dense_solve<T: Number>(path: &Path) {
    let (count, sources) = shapes(path);
    let problem = with_shifts_and_sources(path.problem::<T>(), count, sources);
    let mut solver = path.solver(&problem);
    problem.all_pairs().assert_solved(&solver.solve_sources(&problem.b), RTOL);
    let expected = Expected::of(&problem);
    expected.assert_met(&expected.ask(&mut solver, &problem.b));
    assert!(solver.residuals(count * sources).iter().all(|&residual| residual <= RTOL));
}

fn each_output_is_the_same_among_ranks<T: Number>(path: &Path) {
    if path.has_matrix() || !path.is_auto() {
        return;
    }
    let problem = with_shifts_and_sources(path.problem::<T>(), if path.shared { 40 } else { 3 }, 2);
    let expected = Expected::of(&problem);
    let parts = on_ranks(&[150, 0, 90], |rank| {
        let (mut solver, b) = (rank.solver(path, &problem), rank.part(&problem.b));
        // The ranks have memory for windows of solutions of different sizes. With a narrow window, sums are formed
        // directly.
        solver.options(&format!("max_memory={}", 2_000_000 + 1_000_000 * rank.index));
        [
            solver.solve_sums(&b, &expected.weights),
            solver.solve_projections(&b, &rank.part(&expected.left)),
        ]
    });
    assert!(parts.iter().all(|part| bits(&part[1].x) == bits(&parts[0][1].x)));
    let [first, _, last] = <[_; 3]>::try_from(parts).ok().unwrap();
    let [mut sums, projections] = first;
    sums.x = Mat::from_fn(240, 4, |row, at| {
        if row < 150 { sums.x[(row, at)] } else { last[0].x[(row - 150, at)] }
    });
    expected.assert_met(&[sums, projections]);
}

fn memory_does_not_grow_with_the_shifts<T: Number>() {
    const N: usize = 3000;
    for (hermitian, mass) in [(true, false), (false, false), (false, true)] {
        let bytes = [200, 600].map(|count| {
            let mut problem = chain::<T>(N, hermitian, count, 1);
            problem.a = problem.a.shifted(T::from_real(2.0));
            problem.mass =
                mass.then(|| Sparse::diagonal(N, |i| T::from_real(1.0 + (i % 3) as f64)));
            let (expected, mut solver) =
                (Expected::of(&problem), solver_for(&problem, hermitian, ""));
            expected.assert_met(&expected.ask(&mut solver, &problem.b));
            solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES)
        });
        // Each shift still has some short vectors.
        assert!(bytes[1] < bytes[0] + 100 * N * size_of::<T>(), "{bytes:?}");
    }
}

fn an_inexact_operator_gives_no_false_ok<T: Number>() {
    for hermitian in [true, false] {
        let problem = chain::<T>(300, hermitian, 140, 1);
        let mut solver = solver_for(&problem, hermitian, "rtol=1e-12 max_matvecs=600");
        let a = problem.a.clone();
        let single = |value: f64| f64::from(value as f32);
        solver.operator.replace(Box::new(move |x, y| {
            a.apply(x, y);
            y.iter_mut().for_each(|y| *y = T::new(single(y.re()), single(y.im())));
        }));
        for outcome in Expected::of(&problem).ask(&mut solver, &problem.b) {
            assert!(outcome.reply.status > 0 && is_finite(&outcome.x), "{:?}", outcome.reply);
        }
    }
}

/// Another method may still solve such a problem, but a success must meet the tolerance.
fn a_false_claim_of_symmetry_gives_no_false_ok<T: Number>() {
    for wind in [1e-2, 1e-7, 1e-10] {
        let problem =
            Problem { a: Sparse::chain(300, 1, 0.05, wind), ..chain::<T>(300, true, 140, 1) };
        let (expected, mut solver) =
            (Expected::of(&problem), solver_for(&problem, true, "rtol=1e-12"));
        let outcomes = expected.ask(&mut solver, &problem.b);
        for (outcome, error) in outcomes.iter().zip(expected.errors(&outcomes)) {
            assert!(outcome.reply.status > 0 || error <= 1e-10, "wind {wind}: {error:e}");
        }
    }
}

fn each_shift_meets_its_own_tolerance<T: Number>() {
    for hermitian in [true, false] {
        let (problem, tolerances) = (chain::<T>(2000, hermitian, 3, 2), [1e-3, 1e-6, 1e-12]);
        let mut solver = solver_for(&problem, hermitian, "rtol=1e-12");
        let tight = solver.solve_sources(&problem.b).matvecs;
        solver.recycle_clear().ok();
        solver.set_shift_tolerances(&tolerances).ok();
        let outcome = solver.solve_sources(&problem.b);
        outcome.reply.ok();
        let residuals = problem.all_pairs().residuals(&outcome.x);
        assert!(
            residuals.iter().zip(tolerances.repeat(2)).all(|(&found, most)| found <= most),
            "{residuals:?}"
        );
        assert!(3 * outcome.matvecs < 2 * tight, "{} against {tight}", outcome.matvecs);

        let paired = Problem { b: Random::new(1).block(2000, 3), ..problem.clone() };
        let residuals = paired.residuals(&solver.solve(&paired.b).x);
        assert!(
            residuals.iter().zip(tolerances).all(|(&found, most)| found <= most),
            "{residuals:?}"
        );
        solver.set_shifts(&problem.shifts[..2]).ok();
        solver.solve_sources(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["tolerances"]);
        solver.set_shift_tolerances(&[]).ok();
        solver.solve_sources(&problem.b).reply.ok();
    }
}

/// Projections on the identity are the solutions, whose residuals can then be recomputed.
fn checking_an_easy_shift_does_not_accept_a_hard_one<T: Number>() {
    let second = Sparse::<T>::new(
        100,
        (0..100)
            .map(|i| (i, i, T::from_real(2.0)))
            .chain((1..100).flat_map(|i| [(i, i - 1, -T::ONE), (i - 1, i, -T::ONE)])),
    );
    let fourth = Sparse::new(
        100,
        second
            .entries()
            .flat_map(|(i, k, a)| second.row(k).iter().map(move |&(j, b)| (i, j, a * b))),
    );
    let shifts: Vec<f64> = (0..40).map(|at| 0.01 * f64::from(at)).collect();
    let (problem, tolerances) = (
        Problem::new(fourth, &shifts, Random::new(1).block(100, 1)),
        [vec![1e-7], vec![1e-10; 39]].concat(),
    );
    let mut solver = solver_for(&problem, true, "");
    solver.set_shift_tolerances(&tolerances).ok();
    let outcome = solver.solve_projections(&problem.b, &Mat::identity(100, 100));
    outcome.reply.ok();
    let residuals = problem.residuals(&outcome.x);
    assert!(residuals.iter().zip(tolerances).all(|(&found, most)| found <= most), "{residuals:?}");
}

fn a_singular_shift_does_not_affect_the_others<T: Number>() {
    let problem =
        with_shifts_and_sources(Problem::unrelated(Sparse::<T>::neumann(12), &[0.0], 1), 40, 2);
    let expected =
        Expected::of(&Problem { shifts: problem.shifts[1..].to_vec(), ..problem.clone() });
    for hermitian in [true, false] {
        let outcome =
            solver_for(&problem, hermitian, "").solve_projections(&problem.b, &expected.left);
        outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["shift 0"]).mentions(&["source 1"]);
        let others = Mat::from_fn(3, 78, |p, at| outcome.x[(p, at + 1 + at / 39)]);
        assert!(error(&others, &expected.projections) <= 1e-6);
    }
}

fn a_budget_is_respected_and_the_reported_residuals_are_true<T: Number>() {
    for hermitian in [true, false] {
        let problem = chain::<T>(400, hermitian, 140, 1);
        let (mut expected, mut solved) = (Expected::of(&problem), 0);
        expected.left = Mat::identity(400, 400);
        for budget in [0, 1, 2, 3, 7, 20, 60, 100, 1000] {
            let mut solver = solver_for(&problem, hermitian, &format!("max_matvecs={budget}"));
            let [sums, whole] = expected.ask(&mut solver, &problem.b);
            assert!(sums.matvecs.max(whole.matvecs) <= budget && is_finite(&sums.x));
            assert!(sums.reply.status > 0 || error(&sums.x, &expected.sums) <= 1e-6);
            problem.assert_no_false_ok(&whole, RTOL);
            solved += usize::from(whole.reply.status == UKRYLOV_OK);
            for (told, truth) in solver.residuals(140).into_iter().zip(problem.residuals(&whole.x))
            {
                assert!(
                    truth <= 1.01 * told + 1e-14 && truth <= 1.0 + 1e-14,
                    "budget {budget}: {truth:e}, told {told:e}"
                );
            }
        }
        assert!((1..4).contains(&solved));
    }
}

fn a_failure_or_a_stop_leaves_finite_outputs<T: Number>() {
    for (hermitian, count) in [(true, 140), (false, 140), (true, 4)] {
        let problem = chain::<T>(400, hermitian, count, 2);
        let (expected, mut solver) = (
            Expected::of(&problem),
            solver_for(&problem, hermitian, "recycle_dim=0 cycle_length=10 operator_cost=700"),
        );
        for call in [1, 2, 30] {
            solver.operator.inject(call, Fault::Fail);
            let sums = solver.solve_sums(&problem.b, &expected.weights);
            solver.operator.inject(call, Fault::Output(f64::NAN));
            let projections = solver.solve_projections(&problem.b, &expected.left);
            sums.reply.is(UKRYLOV_CALLBACK_FAILED);
            projections.reply.is(UKRYLOV_NOT_FINITE);
            assert!(is_finite(&sums.x) && is_finite(&projections.x));
        }
        solver.set_monitor(move |cycle, _, norms| cycle < 3 && norms.len() == 2 * count);
        let stopped = expected.ask(&mut solver, &problem.b);
        stopped
            .iter()
            .for_each(|outcome| _ = outcome.reply.is(UKRYLOV_STOPPED).mentions(&["cycle 3"]));
        assert!(expected.errors(&stopped).iter().all(|&error| error < 0.1));
        solver.unset_monitor();
        expected.assert_met(&expected.ask(&mut solver, &problem.b));
    }
}

fn threaded_results_are_bitwise_reproducible<T: Number>() {
    let mut problem = chain::<T>(30_000, true, 130, 2);
    problem.a = problem.a.shifted(T::from_real(2.0));
    let expected = Expected::of(&problem);
    let [first, second] =
        [(); 2].map(|()| expected.ask(&mut solver_for(&problem, true, "threads=3"), &problem.b));
    expected.assert_met(&first);
    assert!(first.iter().zip(&second).all(|(first, second)| bits(&first.x) == bits(&second.x)));
}

/// Sources that are zero, repeat, or differ by hundreds of decades.
fn scales_do_not_matter<T: Number>() {
    for (hermitian, count) in [(true, 140), (false, 140), (true, 4)] {
        let (mut problem, factors) =
            (chain::<T>(200, hermitian, count, 4), [1e-200, 0.0, 1e200, -3.0]);
        problem.b = Mat::from_fn(200, 4, |row, at| problem.b[(row, at % 3)]);
        let (expected, b) = (
            Expected::of(&problem),
            Mat::from_fn(200, 4, |row, at| problem.b[(row, at)].times(factors[at])),
        );
        let outcomes = expected.ask(&mut solver_for(&problem, hermitian, ""), &b);
        for (outcome, expected) in outcomes.iter().zip([&expected.sums, &expected.projections]) {
            outcome.reply.ok();
            let width = expected.ncols() / 4;
            for (at, factor) in factors.into_iter().enumerate() {
                let [found, expected] =
                    [&outcome.x, expected].map(|block| block.subcols(at * width, width).cloned());
                assert!(
                    found == scaled(&expected, factor)
                        || error(&found, &scaled(&expected, factor)) <= 1e-6,
                    "source {at}"
                );
            }
        }
    }
}

fn bad_input_changes_nothing<T: Number>() {
    let problem = chain::<T>(20, true, 3, 2);
    let (mut solver, mut memory) = (solver_for(&problem, true, ""), vec![T::ONE; 400]);
    let (raw, start) = (solver.raw, memory.as_mut_ptr());
    let at = |offset: usize| start.wrapping_add(offset).cast::<std::ffi::c_void>();
    let null = std::ptr::null_mut();
    // SAFETY: each call is refused before it touches a block, and the offsets lie within `memory`.
    let refusals = unsafe {
        [
            (Reply::of(ukrylov_solve_sources(raw, -1, at(0), 20, at(100), 20)), "nsources"),
            (Reply::of(ukrylov_solve_sources(raw, 1 << 40, at(0), 20, at(100), 20)), "nsources"),
            (Reply::of(ukrylov_solve_sources(raw, 2, at(0), 20, at(39), 20)), "overlap"),
            (Reply::of(ukrylov_solve_sources(raw, 2, at(0), 20, at(100), 19)), "ldx"),
            (Reply::of(ukrylov_solve_sums(raw, 2, at(0), 20, -1, at(50), at(100), 20)), "nsums"),
            (
                Reply::of(ukrylov_solve_sums(raw, 2, at(0), 20, i64::MAX, at(50), at(100), 20)),
                "nsums",
            ),
            (Reply::of(ukrylov_solve_sums(raw, 2, at(0), 20, 2, null, at(100), 20)), "weights"),
            (Reply::of(ukrylov_solve_sums(raw, 2, at(0), 20, 2, at(95), at(100), 20)), "overlap"),
            (Reply::of(ukrylov_solve_sums(raw, 2, at(179), 20, 2, at(50), at(100), 20)), "overlap"),
            (Reply::of(ukrylov_solve_projections(raw, 2, at(0), 20, 2, at(0), 19, at(100))), "ldl"),
            (
                Reply::of(ukrylov_solve_projections(raw, 2, at(0), 20, 2, at(111), 20, at(100))),
                "overlap",
            ),
            (Reply::of(ukrylov_solve_projections(raw, 2, at(0), 20, 2, at(0), 20, null)), "g"),
            (Reply::of(ukrylov_set_shift_tolerances(raw, 2, null.cast())), "rtol"),
            (solver.set_shift_tolerances(&[1e-3, -1.0, 1e-3]), "negative"),
        ]
    };
    refusals
        .iter()
        .for_each(|(reply, cause)| _ = reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&[cause]));
    assert!(memory.iter().all(|&value| value == T::ONE));
    solver.set_shift_tolerances(&[f64::NAN; 3]).is(UKRYLOV_NOT_FINITE);

    let mut spoilt = Expected::of(&problem);
    (spoilt.weights[(2, 1)], spoilt.left[(5, 1)]) =
        (T::from_real(f64::INFINITY), T::from_real(f64::NAN));
    for (outcome, name) in spoilt.ask(&mut solver, &problem.b).into_iter().zip(["weights", "left"])
    {
        outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(&[name]);
        assert!(outcome.matvecs == 0 && !outcome.x[(0, 0)].finite());
    }
    let expected = Expected::of(&problem);
    for (option, status, cause) in [
        ("initial_guess=given", UKRYLOV_INVALID_STATE, "guess"),
        ("initial_guess=zero max_memory=100", UKRYLOV_OUT_OF_MEMORY, "max_memory"),
    ] {
        solver.options(option);
        for outcome in expected.ask(&mut solver, &problem.b) {
            outcome.reply.is(status).mentions(&[cause]);
            assert!(!outcome.x[(0, 0)].finite());
        }
    }
    solver.options("max_memory=none");
    expected.assert_met(&expected.ask(&mut solver, &problem.b));
    solver
        .solve_sums(&scaled(&problem.b, 1e300), &scaled(&expected.weights, 1e300))
        .reply
        .is(UKRYLOV_NOT_FINITE)
        .mentions(&["overflows"]);
}

fn an_empty_request_succeeds<T: Number>() {
    let problem = chain::<T>(50, true, 3, 2);
    let (mut solver, none) = (solver_for(&problem, true, ""), Mat::<T>::zeros(50, 0));
    solver.solve_sources(&none).reply.ok();
    solver.solve_projections(&none, &problem.b).reply.ok();
    solver.solve_projections(&problem.b, &none).reply.ok();
    solver.solve_sums(&problem.b, &Mat::zeros(3, 0)).reply.ok();
    solver.set_shifts(&[]).ok();
    let unshifted = Problem { shifts: vec![T::ZERO], ..problem };
    let expected = Expected::of(&unshifted);
    expected.assert_met(&expected.ask(&mut solver, &unshifted.b));
}
