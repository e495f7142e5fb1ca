//! Functions of a matrix, against dense eigendecompositions.

use crate::support::*;
use std::cell::RefCell;
use std::rc::Rc;

on_both_scalars!(
    every_function_meets_its_tolerance,
    a_mass_matrix_gives_the_function_of_the_pencil,
    an_eigenvalue_with_little_weight_in_b_is_found,
    an_eigenvalue_that_the_random_vector_misses_is_found_by_the_solves,
    an_ill_conditioned_matrix_is_bounded_through_its_factor,
    a_function_works_with_the_hosts_preconditioners,
    any_scale_and_any_order_are_supported,
    given_bounds_or_an_unchanged_matrix_skip_the_spectrum_estimate,
    many_sources_share_their_work,
    max_memory_is_respected,
    ranks_and_threads_agree,
    a_changed_operator_is_noticed_when_ranks_hold_identical_data,
    an_exact_preconditioner_does_not_hide_a_bound_state,
    the_shifts_and_the_history_do_not_matter,
    random_problems_give_no_false_ok
);

const DEFINITE: [Function; 5] = [power(-0.5), power(0.125), LOG, exp(-3.0), exp(2.0)];
const POWERS: [f64; 13] =
    [-2.0, -1.5, -1.0, -0.999_999, -1e-9, 0.0, 0.5, 0.75, 0.9, 1.0, 1.25, 1.9, 2.0];

fn definite<T: Number>() -> Spectral<T> {
    Spectral::new(Sparse::chain(120, 1, 0.01, 0.0), None)
}

fn indefinite<T: Number>(mass: Option<Sparse<T>>) -> Spectral<T> {
    Spectral::new(Sparse::chain(120, 2, -1.0, 0.0), mass)
}

fn mass<T: Number>() -> Option<Sparse<T>> {
    Some(Sparse::chain(120, 3, 1.0, 0.0))
}

fn every_function_meets_its_tolerance<T: Number>() {
    let (definite, indefinite) = (definite::<T>(), indefinite::<T>(None));
    let on_definite =
        DEFINITE.into_iter().chain(POWERS.map(power)).chain([SIGN]).map(|it| (&definite, it));
    let on_indefinite = [SIGN, exp(-5.0), exp(0.5), exp(0.0), exp(1e-310), exp(-1e-200)]
        .map(|it| (&indefinite, it));
    for (pencil, function) in on_definite.chain(on_indefinite) {
        for (is_stored, has_bounds, rtol) in
            [(false, false, 1e-8), (false, true, 1e-11), (true, false, 1e-3), (true, true, 1e-8)]
        {
            let mut solver = pencil.solver(is_stored, "");
            solver.set_spectrum(if has_bounds { pencil.bounds(function) } else { [0.0; 2] }).ok();
            let outcome = pencil.must_apply(&mut solver, function, rtol);
            assert_eq!(outcome.matvecs, solver.count(UKRYLOV_COUNT_MATVECS));
        }
    }
}

fn a_mass_matrix_gives_the_function_of_the_pencil<T: Number>() {
    let definite = Spectral::new(Sparse::<T>::chain(120, 1, 0.01, 0.0), mass());
    let on_definite =
        DEFINITE.into_iter().chain([-1.5, 0.9, 1.0, 1.5].map(power)).map(|it| (&definite, it));
    let indefinite = indefinite::<T>(mass());
    for (pencil, function) in on_definite.chain([SIGN, exp(-4.0)].map(|it| (&indefinite, it))) {
        pencil.must_apply(&mut pencil.solver(false, ""), function, 1e-8);
        let mut solver = pencil.solver(true, "");
        solver.set_spectrum(pencil.bounds(function)).ok();
        pencil.must_apply(&mut solver, function, 1e-8);
        // Beams have rotations and displacements in units that differ this much.
        let graded = pencil.in_units(|i| -14 * (i % 2) as i32 - 10);
        graded.must_apply(&mut graded.solver(true, ""), function, 1e-8);
    }
}

fn an_eigenvalue_with_little_weight_in_b_is_found<T: Number>() {
    let bulk =
        |first: f64| (0..80).map(move |at| if at == 0 { first } else { 1.0 + 0.1 * f64::from(at) });
    for (first, function, rtol) in [
        (1e-7, power(-0.5), 1e-8),
        (1e-7, power(-1.0), 1e-6),
        (1e-7, LOG, 1e-8),
        (-1e-9, SIGN, 1e-8),
        (-15.0, exp(-1.0), 1e-6),
    ] {
        for weight in [1e-3, 1e-6, 1e-9, 0.0] {
            let mut pencil = Spectral::<T>::with_values(&Vec::from_iter(bulk(first)), 4);
            pencil.weigh_sources(|at| if at == 0 { weight } else { 1.0 });
            for is_stored in [false, true] {
                pencil.must_apply(&mut pencil.solver(is_stored, ""), function, rtol);
            }
        }
    }
}

fn an_eigenvalue_that_the_random_vector_misses_is_found_by_the_solves<T: Number>() {
    // The third matvec of a call is with the solver's random vector, which is the same for any operator.
    let (n, seen) = (60, Rc::new(RefCell::new(Vec::<Vec<T>>::new())));
    let (mut spy, record) = (Solver::<T>::new(n, ""), Rc::clone(&seen));
    let identity: Map<T> = Box::new(move |x, y| {
        record.borrow_mut().push(x.to_vec());
        y.copy_from_slice(x);
    });
    spy.set_operator(identity).ok();
    spy.apply_function(power(-0.5), &Mat::full(n, 1, T::ONE)).reply.ok();
    // This A has the eigenvalues 1e-4 and 2 on the first two rows. The first eigenvector is orthogonal to the random
    // vector.
    let v = [0, 1].map(|at| seen.borrow()[2][at]);
    let v = v.map(|entry| entry.times(1.0 / norm(&v)));
    let corner = (0..4).map(|at| (at / 2, at % 2, v[at / 2] * v[at % 2].conjugate().times(2.0)));
    let diagonal =
        (0..n).map(|i| (i, i, T::from_real(if i < 2 { 1e-4 } else { 1.0 + i as f64 / 30.0 })));
    let pencil = Spectral::new(Sparse::new(n, corner.chain(diagonal)), None);
    let mut solver = pencil.solver(false, "");
    let first = pencil.must_apply(&mut solver, power(-0.5), 1e-8).matvecs;
    assert!(3 * pencil.must_apply(&mut solver, power(-0.5), 1e-8).matvecs < 2 * first);
}

/// The Laplacian on a line. The ratio of its extreme eigenvalues is about 0.4·n².
fn line<T: Number>(n: usize) -> Sparse<T> {
    let links = (1..n).flat_map(|i| [(i, i - 1, -T::ONE), (i - 1, i, -T::ONE)]);
    Sparse::new(n, links).shifted(T::from_real(2.0))
}

/// The error for a source that is the sum of three eigenvectors of `line`.
fn error_on_line<T: Number>(
    solver: &mut Solver<T>,
    function: Function,
    f: impl Fn(f64) -> f64,
) -> (f64, usize) {
    let n = solver.n;
    let sum = |f: &dyn Fn(f64) -> f64| {
        let angle = |mode: usize| std::f64::consts::PI * mode as f64 / (n + 1) as f64;
        let term = |i: usize, mode| {
            f(4.0 * (0.5 * angle(mode)).sin().powi(2)) * angle(mode * (i + 1) % (2 * n + 2)).sin()
        };
        Mat::from_fn(n, 1, |i, _| {
            T::from_real([1, 40, n / 2].map(|mode| term(i, mode)).iter().sum())
        })
    };
    let (outcome, exact) = (solver.apply_function(function, &sum(&|_| 1.0)), sum(&f));
    outcome.reply.ok();
    (norm((&outcome.x - &exact).col_as_slice(0)) / norm(exact.col_as_slice(0)), outcome.matvecs)
}

fn an_ill_conditioned_matrix_is_bounded_through_its_factor<T: Number>() {
    let (n, mut solver) = (10_000, Solver::<T>::new(10_000, "rtol=1e-6"));
    type Exact = fn(f64) -> f64;
    let cases: [(f64, Function, Exact); 5] = [
        (1.0, power(-0.5), |x| x.powf(-0.5)),
        (1.0, LOG, f64::ln),
        (1.0, exp(-1e6), |x| (-1e6 * x).exp()),
        (-1.0, exp(1e6), |x| (-1e6 * x).exp()),
        (-1.0, SIGN, |_| -1.0),
    ];
    for (side, function, f) in cases {
        solver.set_matrix(&Matrix::new(&line::<T>(n).scaled(side))).ok();
        let (error, matvecs) = error_on_line(&mut solver, function, f);
        // Lanczos would take over 10,000 steps.
        assert!(error <= 2e-6 && matvecs < 1500, "{function:?}: {error} in {matvecs} matvecs");
        error_on_line(&mut solver, function, f);
        assert_eq!(solver.count(UKRYLOV_COUNT_FACTORIZATIONS), 0, "{function:?}");
    }
    let b = Random::new(1).block(n, 1);
    for shift in [-1e-4, -2e-7, -1.2e-7] {
        solver.set_matrix(&Matrix::new(&line::<T>(n).shifted(T::from_real(shift)))).ok();
        solver
            .apply_function(LOG, &b)
            .reply
            .is(UKRYLOV_INVALID_ARGUMENT)
            .mentions(&["negative eigenvalue"]);
    }
    solver.set_matrix(&Matrix::new(&Sparse::<T>::neumann(100))).ok();
    solver.apply_function(SIGN, &b).reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&["singular"]);
}

fn a_function_works_with_the_hosts_preconditioners<T: Number>() {
    for pencil in [definite::<T>(), Spectral::new(Sparse::chain(120, 1, 0.01, 0.0), mass())] {
        let (problem, tau) = (&pencil.problem, T::from_real(0.05));
        for (setup, function) in
            (0..3).flat_map(|setup| [power(-0.5), exp(-30.0), SIGN].map(|it| (setup, it)))
        {
            let (mut solver, own) = (pencil.solver(false, ""), problem.clone());
            let exact =
                move |shift: T, x: &[T], y: &mut [T]| BandedLu::new(&own.pencil(shift)).map()(x, y);
            match setup {
                0 => solver.set_preconditioner(BandedLu::new(&problem.pencil(tau)).map()).ok(),
                1 => solver.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok(),
                _ => solver.set_shifted_preconditioner(exact).ok(),
            }
            pencil.must_apply(&mut solver, function, 1e-8);
        }
    }
    let (pencil, single) =
        (definite::<T>(), |it: &Spectral<T>| it.problem.a.convert::<Complex32>());
    for function in [power(-0.5), exp(-300.0)] {
        let (mut solver, a) = (pencil.solver(false, ""), single(&pencil));
        let calls = match T::COMPLEX {
            true => {
                let (_, callback) = solver.set_single_operator(a.map());
                pencil.must_apply(&mut solver, function, 1e-8);
                callback.calls.get()
            }
            false => {
                let (_, callback) = solver.set_single_operator(a.convert::<f32>().map());
                pencil.must_apply(&mut solver, function, 1e-8);
                callback.calls.get()
            }
        };
        assert!(calls > 0, "{function:?}");
    }
}

fn any_scale_and_any_order_are_supported<T: Number>() {
    for (unit, size) in [(1e-140, 1e100), (1e140, 1e-100), (1.0, 1e-290), (1e8, 1e290)] {
        let mut pencil = definite::<T>();
        pencil.problem.a = pencil.problem.a.scaled(unit);
        pencil.problem.b = scaled(&pencil.problem.b, size);
        pencil.values.iter_mut().for_each(|value| *value *= unit);
        for function in [power(-0.5), power(1.2), LOG, SIGN, exp(-1.0 / unit)] {
            pencil.must_apply(&mut pencil.solver(false, ""), function, 1e-8);
        }
    }
    for values in [&[3.0][..], &[3.0; 5], &[0.5, 2.0], &[1e-3, 4.0, 4.0, 4.0]] {
        let mut pencil = Spectral::<T>::with_values(values, 1);
        pencil.problem.b.col_mut(1).fill(T::ZERO);
        for (function, is_stored) in
            DEFINITE.into_iter().chain([SIGN]).flat_map(|it| [(it, false), (it, true)])
        {
            pencil.must_apply(&mut pencil.solver(is_stored, ""), function, 1e-10);
        }
    }
    let zero = Spectral::<T>::new(Sparse::new(4, []), None);
    zero.must_apply(&mut zero.solver(true, ""), exp(-1.0), 1e-10);
    for (rows, columns) in [(0, 2), (4, 0), (4, 1)] {
        let mut solver = Solver::<T>::new(rows, "");
        solver.set_operator(Sparse::identity(rows).map()).ok();
        let outcome = solver.apply_function(LOG, &Mat::full(rows, columns, T::ZERO));
        assert!(
            outcome.reply.status == UKRYLOV_OK && is_finite(&outcome.x) && outcome.matvecs == 0
        );
    }
}

fn given_bounds_or_an_unchanged_matrix_skip_the_spectrum_estimate<T: Number>() {
    let (a, b) = (Sparse::<T>::chain(3000, 1, 1e-3, 0.0), Random::new(2).block::<T>(3000, 1));
    let matvecs = |solver: &mut Solver<T>| {
        let outcome = solver.apply_function(power(-0.5), &b);
        outcome.reply.ok();
        outcome.matvecs as f64
    };
    let mut solver = Solver::new(3000, "");
    solver.set_operator(a.map()).ok();
    let one_solve = solver.solve(&b).matvecs as f64;
    let [first, second] = [matvecs(&mut solver), matvecs(&mut solver)];
    solver.recycle_clear().ok();
    solver.set_spectrum([1e-3, 5.0]).ok();
    let bounded = matvecs(&mut solver);
    assert!(
        first <= 2.1 * one_solve && bounded <= 1.35 * one_solve,
        "{first}, {bounded}, {one_solve}"
    );
    assert!(second <= 0.8 * first, "{second} after {first}");
}

fn many_sources_share_their_work<T: Number>() {
    let mut pencil = definite::<T>();
    let alone = pencil.must_apply(&mut pencil.solver(false, COSTLY), power(-0.5), 1e-8).matvecs;
    pencil.problem.b = Random::new(3).block(120, 60);
    for (function, bounds) in [(power(-0.5), [0.0; 2]), (SIGN, pencil.bounds(SIGN))] {
        let mut solver = pencil.solver(false, COSTLY);
        solver.set_spectrum(bounds).ok();
        let together = pencil.must_apply(&mut solver, function, 1e-8).matvecs;
        assert!(function == SIGN || together <= 10 * alone, "{together} against {alone}");
    }
}

fn max_memory_is_respected<T: Number>() {
    let n = 6000;
    let (a, b) = (Sparse::<T>::chain(n, 1, 0.05, 0.0), Random::new(2).block::<T>(n, 3));
    for (function, is_stored) in [(power(-0.5), false), (exp(-20.0), false), (SIGN, true)] {
        let mut solver = Solver::<T>::new(n, "");
        let problem = Problem::new(a.clone(), &[], b.clone());
        if is_stored {
            solver.store(&problem)
        } else {
            solver.set_problem(&problem)
        }
        let free = solver.apply_function(function, &b);
        free.reply.ok();
        for columns in [100, 40, 4] {
            let limit = columns * n * size_of::<T>();
            solver.options(&format!("max_memory={limit}"));
            let outcome = solver.apply_function(function, &b);
            if columns == 4 {
                outcome.reply.is(UKRYLOV_OUT_OF_MEMORY).mentions(&["max_memory"]);
                assert!(outcome.x[(0, 0)].re().is_nan(), "y has been written");
                continue;
            }
            outcome.reply.ok();
            assert!(
                solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= limit,
                "{function:?} in {columns}"
            );
            let size = |block: &Mat<T>| norm(block.col_as_slice(2));
            assert!(size(&(&outcome.x - &free.x)) <= 2e-8 * size(&free.x).max(size(&b)));
        }
    }
}

fn ranks_and_threads_agree<T: Number>() {
    let with_mass = Spectral::new(Sparse::<T>::chain(120, 1, 0.1, 0.0), mass());
    for (pencil, function) in
        [(definite(), power(-0.5)), (indefinite(None), SIGN), (with_mass, exp(-1.0))]
    {
        let (problem, [low, high]) = (&pencil.problem, pencil.bounds(function));
        let parts = on_ranks(&[70, 0, 50], |rank| {
            let limit = if rank.index == 2 { "max_memory=2m threads=2" } else { "" };
            let mut solver = Solver::new(rank.rows.len(), limit);
            rank.connect(&mut solver);
            solver.set_operator(rank.distribute(problem.a.map())).ok();
            solver.set_mass(problem.mass.as_ref().map(|mass| rank.distribute(mass.map()))).ok();
            let b = rank.part(&problem.b);
            let outcome = solver.apply_function(function, &b);
            outcome.reply.ok();
            // Only one rank clears its state, fails, stops, or has different arguments.
            let is_odd = rank.index == 0;
            _ = is_odd.then(|| solver.recycle_clear());
            solver.apply_function(function, &b).reply.ok();
            for call in [2, 9, 60] {
                solver.recycle_clear().ok();
                is_odd.then(|| solver.operator.inject(call, Fault::Fail));
                solver.apply_function(function, &b).reply.is(UKRYLOV_CALLBACK_FAILED);
            }
            solver
                .apply_function(if is_odd { LOG } else { function }, &b)
                .reply
                .is(UKRYLOV_INVALID_ARGUMENT);
            solver.set_spectrum([low, if is_odd { high } else { 2.0 * high }]).ok();
            solver.apply_function(function, &b).reply.is(UKRYLOV_INVALID_ARGUMENT);
            solver.set_spectrum([0.0; 2]).ok();
            solver.set_monitor(move |cycle, _, _| !is_odd || cycle < 2);
            solver.apply_function(function, &b).reply.is(UKRYLOV_STOPPED);
            outcome.x
        });
        let y = Mat::from_fn(
            120,
            2,
            |i, j| if i < 70 { parts[0][(i, j)] } else { parts[2][(i - 70, j)] },
        );
        assert!(pencil.errors(function, &y).iter().all(|&error| error <= RTOL));
    }
}

fn a_changed_operator_is_noticed_when_ranks_hold_identical_data<T: Number>() {
    // The matrix has two equal halves, coupled so that the lowest mode has opposite signs on them.
    let coupled = |strength: f64| {
        let links = [(0, 0, -1.0), (0, 30, 1.0), (30, 0, 1.0), (30, 30, -1.0)];
        let links = Sparse::new(60, links.map(|(i, j, value)| (i, j, T::from_real(value))));
        Sparse::diagonal(60, |i| T::from_real(1.0 + (i % 30) as f64 / 30.0))
            .plus(T::from_real(strength), &links)
    };
    let mut pencil = Spectral::new(coupled(0.5 - 0.5e-7), None);
    pencil.weigh_sources(|at| if at == 0 { 1e-9 } else { 1.0 });
    let (problem, ones) = (&pencil.problem, Mat::full(60, 1, T::ONE));
    for (a, b, is_same) in [
        (&problem.a, &ones, false),
        (&coupled(0.0), &problem.b, false),
        (&problem.a, &problem.b, true),
    ] {
        let parts = on_ranks(&[30, 30], |rank| {
            let mut solver = Solver::new(30, "rtol=1e-5");
            rank.connect(&mut solver);
            solver.set_operator(rank.distribute(a.map())).ok();
            let first = solver.apply_function(power(-1.5), &rank.part(b));
            solver.operator.replace(rank.distribute(problem.a.map()));
            let second = solver.apply_function(power(-1.5), &rank.part(&problem.b));
            second.reply.ok();
            assert!(!is_same || second.matvecs < first.matvecs);
            second.x
        });
        let y = Mat::from_fn(60, 2, |i, j| parts[i / 30][(i % 30, j)]);
        assert!(pencil.errors(power(-1.5), &y).iter().all(|&error| error <= 1e-5));
    }
}

fn an_exact_preconditioner_does_not_hide_a_bound_state<T: Number>() {
    let well = Sparse::new(200, [(70, 70, T::from_real(-0.2))]);
    let pencil = Spectral::new(line::<T>(200).plus(T::ONE, &well), None);
    let (mut solver, a) = (pencil.solver(false, ""), pencil.problem.a.clone());
    solver
        .set_shifted_preconditioner(move |shift, x, y| BandedLu::new(&a.shifted(shift)).map()(x, y))
        .ok();
    pencil.must_apply(&mut solver, exp(-1e3), 1e-6);
    for bounds in [[0.0; 2], [1e-4, 4.0]] {
        solver.set_spectrum(bounds).ok();
        let outcome = solver.apply_function(power(-0.5), &pencil.problem.b);
        outcome.reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&["negative eigenvalue"]);
    }
}

fn the_shifts_and_the_history_do_not_matter<T: Number>() {
    let pencil = definite::<T>();
    let shifted = Problem::new(pencil.problem.a.clone(), &[0.5, 1.0], pencil.problem.b.clone());
    for function in [power(0.25), exp(-10.0)] {
        let fresh = pencil.must_apply(&mut pencil.solver(false, "recycle_dim=0"), function, 1e-8).x;
        let mut solver = pencil.solver(false, "recycle_dim=0");
        let before = solver.must_solve(&shifted).x;
        solver.set_shift_tolerances(&[0.1, 0.1]).ok();
        solver.options("initial_guess=given");
        for _ in 0..2 {
            assert_eq!(bits(&pencil.must_apply(&mut solver, function, 1e-8).x), bits(&fresh));
        }
        solver.set_shift_tolerances(&[]).ok();
        solver.options("initial_guess=zero");
        assert_eq!(bits(&solver.solve(&shifted.b).x), bits(&before));

        let mut solver = pencil.solver(true, "preconditioner=lu");
        let fresh = pencil.must_apply(&mut solver, function, 1e-8).x;
        pencil.must_apply(&mut solver, SIGN, 1e-4);
        solver.recycle_clear().ok();
        assert_eq!(bits(&pencil.must_apply(&mut solver, function, 1e-8).x), bits(&fresh));
    }
}

#[test]
fn single_precision_meets_its_default_tolerance() {
    fn check<T: Number>() {
        for mass in [None, mass::<T>()] {
            let pencil = Spectral::new(Sparse::<T>::chain(120, 1, 0.01, 0.0), mass);
            for function in DEFINITE.into_iter().chain([SIGN, power(1.5)]) {
                for is_stored in [false, true] {
                    pencil.must_apply(&mut pencil.solver(is_stored, ""), function, 1e-5);
                }
            }
            let outcome = pencil.solver(false, "rtol=1e-9").apply_function(LOG, &pencil.problem.b);
            outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["out of reach"]);
        }
    }
    check::<f32>();
    check::<Complex32>();
}

fn random_problems_give_no_false_ok<T: Number>() {
    let count: u64 =
        std::env::var("UKRYLOV_TEST_PROBLEMS").map_or(150, |count| count.parse().unwrap());
    let mut successes = 0;
    let first: u64 = std::env::var("UKRYLOV_TEST_SEED").map_or(0, |seed| seed.parse().unwrap());
    // In the last problem, a block method that keeps its whole basis fills all n dimensions.
    for seed in (first..first + count).chain([12692]) {
        let random = &mut Random::new(seed);
        let (n, digits) = (1 + random.below(50), random.between(0.0, 5.0));
        let (exponent, time) =
            (random.between(-2.0, 2.0), 10.0_f64.powf(random.between(-2.0, 2.0)));
        let function =
            random.pick(&[power(exponent), power(-0.5), SIGN, LOG, exp(-time), exp(0.2 * time)]);
        let is_definite =
            function != SIGN && (function.0 != UKRYLOV_FUNCTION_EXP || random.chance(0.5));
        let value = |_| {
            10.0_f64.powf(-random.between(0.0, digits))
                * if is_definite || random.chance(0.6) { 1.0 } else { -0.3 }
        };
        let mut pencil = Spectral::<T>::with_values(&Vec::from_iter((0..n).map(value)), seed);
        if random.chance(0.3) {
            pencil = Spectral::new(pencil.problem.a, Some(Sparse::chain(n, seed, 0.5, 0.0)));
        }
        let slope = random.pick(&[0.0, 0.0, -8.0, 8.0]) / n as f64;
        pencil.weigh_sources(|at| 10.0_f64.powf(slope * at as f64));
        let rtol = random.pick(&[0.1, 1e-3, 1e-6, 1e-8]);
        let options = random.pick(&[
            "",
            "",
            "",
            COSTLY,
            "hermitian=off",
            "recycle_dim=5",
            "method=gmres",
            "max_matvecs=150",
            "max_memory=60k",
        ]);
        let mut solver = pencil.solver(random.chance(0.5), &format!("{options} rtol={rtol}"));
        let [low, high] = pencil.bounds(function);
        let wrong = [low + 0.3 * (high - low), high - 0.6 * (high - low)];
        // Wrong bounds can be detected only if b has components outside them.
        let bounds = random.pick(&[
            [0.0; 2],
            [0.0; 2],
            [low, high],
            if slope == 0.0 && rtol < 1e-4 { wrong } else { [low, high] },
        ]);
        solver.set_spectrum(bounds).ok();
        let outcome = solver.apply_function(function, &pencil.problem.b);
        let case = format!(
            "seed {seed}: n = {n}, {function:?}, {rtol}, {options}, {low:e} to {high:e}, {bounds:?}, {:?}",
            outcome.reply
        );
        match outcome.reply.status {
            UKRYLOV_OK => {
                let errors = pencil.errors(function, &outcome.x);
                assert!(
                    errors.iter().all(|&error| error <= rtol),
                    "false success: {errors:?} for {case}"
                );
                successes += 1;
            }
            UKRYLOV_INVALID_ARGUMENT => assert!(bounds == wrong, "{case}"),
            UKRYLOV_NOT_CONVERGED | UKRYLOV_OUT_OF_MEMORY => {
                assert!(options.starts_with("max"), "{case}")
            }
            status => assert!(status == UKRYLOV_STAGNATED && rtol < 1e-4, "{case}"),
        }
    }
    assert!(successes >= count * 3 / 4, "{successes} successes");
}
