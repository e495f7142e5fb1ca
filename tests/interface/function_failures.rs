//! Every failure of a function of a matrix must name its cause, and leave the solver usable.

use crate::support::*;
use std::ptr::null_mut;

on_both_scalars!(
    an_unsuitable_matrix_is_refused,
    wrong_bounds_are_refused_on_every_path,
    an_overflowing_exponential_is_reported,
    an_unattainable_tolerance_leaves_the_best_result,
    a_budget_and_a_monitor_end_the_call,
    a_failed_callback_is_reported,
    bad_arguments_are_refused
);

fn chain<T: Number>(reaction: f64) -> Sparse<T> {
    Sparse::chain(100, 1, reaction, 0.0)
}

fn an_unsuitable_matrix_is_refused<T: Number>() {
    let (sound, b) = (Spectral::<T>::new(chain(0.1), None), Random::new(1).block::<T>(100, 1));
    let one_entry = chain::<T>(0.1).plus(T::ONE, &Sparse::new(100, [(3, 70, T::from_real(1e-5))]));
    let hidden = Sparse::diagonal(100, |i| T::from_real(if i == 0 { -1e-6 } else { i as f64 }));
    let cases = [
        (Sparse::chain(100, 1, 0.1, 0.2), None, exp(-1.0), "not hermitian"),
        (one_entry, None, power(0.5), "not hermitian"),
        (chain(0.1), Some(Sparse::chain(100, 1, 1.0, 0.2)), LOG, "mass matrix is not hermitian"),
        (chain(0.1), Some(chain(-0.5)), exp(-1.0), "mass matrix is singular"),
        (chain(0.1), Some(Sparse::neumann(10)), SIGN, "mass matrix is singular"),
        (chain(-0.01), None, power(-0.5), "negative eigenvalue"),
        (chain(-0.01), Some(chain(1.0)), LOG, "negative eigenvalue"),
        (chain(0.1).scaled(-1.0), None, power(2.0), "negative eigenvalue"),
        (hidden, None, power(0.5), "negative eigenvalue"),
        (Sparse::neumann(10), None, power(-0.5), "singular"),
        (Sparse::grid(10).shifted(T::from_real(-4.0)), None, SIGN, "singular"),
        (Sparse::new(100, []), None, SIGN, "singular"),
    ];
    for (a, mass, function, cause) in cases {
        for (is_stored, options) in [(false, ""), (true, ""), (true, "preconditioner=lu")] {
            let (problem, mut solver) = (
                Problem { mass: mass.clone(), ..Problem::new(a.clone(), &[], b.clone()) },
                Solver::new(100, options),
            );
            if is_stored {
                solver.store(&problem)
            } else {
                solver.set_problem(&problem)
            }
            let outcome = solver.apply_function(function, &b);
            outcome.reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&[cause]);
            assert!(outcome.x[(0, 0)].re().is_nan(), "y has been written");
            solver.store(&sound.problem);
            sound.must_apply(&mut solver, function, 1e-8);
        }
    }
}

fn wrong_bounds_are_refused_on_every_path<T: Number>() {
    let cases = [
        (0.01, power(-0.5), [0.5, 6.0]),
        (0.01, LOG, [0.001, 1.0]),
        (-0.5, power(0.5), [0.01, 6.0]),
        (-0.5, SIGN, [0.3, 6.0]),
        (-0.5, SIGN, [1e-4, 1.0]),
        (-0.5, exp(-10.0), [0.0, 6.0]),
        (0.01, exp(5.0), [0.0, 1.0]),
    ];
    for (reaction, function, bounds) in cases {
        for mass in [None, Some(Sparse::diagonal(100, |i| T::from_real(1.0 + 0.002 * i as f64)))] {
            let mut pencil = Spectral::<T>::new(chain(reaction), mass);
            for (is_stored, options, sources) in
                [(false, "", 1), (false, COSTLY, 4), (true, "preconditioner=lu", 1)]
            {
                pencil.problem.b = Random::new(1).block(100, sources);
                let mut solver = pencil.solver(is_stored, options);
                solver.set_spectrum(bounds).ok();
                let outcome = solver.apply_function(function, &pencil.problem.b);
                outcome
                    .reply
                    .is(UKRYLOV_INVALID_ARGUMENT)
                    .mentions(&["are wrong", "negative eigenvalue"]);
            }
        }
    }
    // Here the error estimate meets the tolerance before the iteration has found the eigenvalue outside the bounds.
    let small = Spectral::<T>::new(
        Sparse::diagonal(40, |i| T::from_real(if i == 0 { 0.95 } else { 0.3 })),
        None,
    );
    let mut solver = small.solver(false, "method=gmres");
    solver.set_spectrum([0.3, 0.35]).ok();
    let outcome = solver.apply_function(exp(0.9), &small.problem.b);
    let is_right = || small.errors(exp(0.9), &outcome.x).iter().all(|&error| error <= RTOL);
    assert!(outcome.reply.status == UKRYLOV_INVALID_ARGUMENT || is_right());
    // Slightly wrong bounds do no harm.
    let pencil = Spectral::<T>::new(chain(0.01), None);
    let [low, high] = pencil.bounds(LOG);
    for (is_stored, options) in [(false, ""), (true, "preconditioner=lu")] {
        let mut solver = pencil.solver(is_stored, options);
        solver.set_spectrum([1.05 * low, 0.95 * high]).ok();
        pencil.must_apply(&mut solver, power(-0.5), 1e-9);
    }
}

fn an_overflowing_exponential_is_reported<T: Number>() {
    let pencil = Spectral::<T>::new(chain(0.1), None);
    let (b, top) = (&pencil.problem.b, pencil.values[99]);
    for (time, size) in [(720.0, 1.0), (1e6, 1.0), (1e300, 1.0), (100.0, 1e300)] {
        let outcome = pencil.solver(false, "").apply_function(exp(time / top), &scaled(b, size));
        outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(&["exponential overflows"]);
    }
    // Bounds that would allow an overflow do not cause one.
    let mut solver = pencil.solver(true, "");
    solver.set_spectrum([0.0, 3.0 * top]).ok();
    pencil.must_apply(&mut solver, exp(700.0 / top), 1e-8);
    let outcome = pencil.solver(false, "").apply_function(power(-1.0), &scaled(b, 1e-320));
    outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(&["underflows"]);
    let mut solver = Solver::<T>::new(100, "");
    solver.set_operator(Sparse::identity(100).scaled(1e305).map()).ok();
    solver.apply_function(exp(-5e-301), b).reply.is(UKRYLOV_NOT_FINITE).mentions(&["overflow"]);
    let single = Spectral::<f32>::new(chain(0.1), None);
    let outcome = single.solver(false, "").apply_function(exp(30.0), &single.problem.b);
    outcome.reply.is(UKRYLOV_NOT_FINITE).mentions(&["exponential overflows"]);
}

fn an_unattainable_tolerance_leaves_the_best_result<T: Number>() {
    let pencil = Spectral::<T>::new(chain(0.01), None);
    for (function, options) in
        [(power(-0.5), "rtol=1e-16"), (LOG, "rtol=0"), (exp(-1.0), "rtol=1e-17")]
    {
        let mut solver = pencil.solver(false, options);
        let outcome = solver.apply_function(function, &pencil.problem.b);
        outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["out of reach"]).mentions(&["rtol"]);
        let worst = pencil.errors(function, &outcome.x).into_iter().chain(solver.residuals(2));
        assert!(
            worst.fold(0.0, f64::max) < 1e-11 && outcome.matvecs < 30_000,
            "{}",
            outcome.matvecs
        );
        // Meeting the absolute tolerance is enough.
        solver.options("atol=1e-6");
        let outcome = solver.apply_function(function, &pencil.problem.b);
        outcome.reply.ok();
        assert!(pencil.errors(function, &outcome.x).iter().all(|&error| error < 1e-6));
    }
    // A noisy operator never gives a false success.
    let (mut solver, a, mut random) =
        (pencil.solver(false, "rtol=1e-12"), pencil.problem.a.clone(), Random::new(1));
    solver.operator.replace(Box::new(move |x, y| {
        a.apply(x, y);
        y.iter_mut()
            .for_each(|entry| *entry = entry.times(1.0 + 1e-10 * random.between(-1.0, 1.0)));
    }));
    solver.apply_function(power(-0.5), &pencil.problem.b).reply.is(UKRYLOV_STAGNATED);
    pencil.must_apply(&mut solver, power(-0.5), 1e-7);
}

fn a_budget_and_a_monitor_end_the_call<T: Number>() {
    let pencil = Spectral::<T>::new(chain(0.01), None);
    for function in [power(-0.5), power(-1.5), power(1.5), SIGN] {
        let mut solver = pencil.solver(false, "recycle_dim=0");
        let history = solver.record_progress();
        let needed = pencil.must_apply(&mut solver, function, 1e-8).matvecs;
        let reports = history.take();
        assert!(
            reports.iter().all(|it| it.norms.len() == 2) && reports.is_sorted_by_key(|it| it.cycle)
        );
        assert!(reports[0].norms[0].is_infinite() && reports[reports.len() - 1].norms[1] < 1e-4);
        let is_within_estimate = |solver: &Solver<T>, y: &Mat<T>| {
            pencil
                .errors(function, y)
                .iter()
                .zip(solver.residuals(2))
                .all(|(error, estimate)| *error <= 1.001 * estimate)
        };
        for budget in [0, 1, 10, needed / 3, needed / 2, 3 * needed / 4] {
            solver.options(&format!("max_matvecs={budget}"));
            let outcome = solver.apply_function(function, &pencil.problem.b);
            // A budget makes the solver minimise matvecs, so a large budget may be enough.
            if outcome.reply.status != UKRYLOV_OK || budget < needed / 2 {
                outcome.reply.is(UKRYLOV_NOT_CONVERGED).mentions(&["max_matvecs"]);
            }
            assert!(
                outcome.matvecs <= budget && is_within_estimate(&solver, &outcome.x),
                "{function:?} {budget}"
            );
        }
        solver.options("max_matvecs=auto");
        for last in [1, reports.len() / 2, reports.len() - 1] {
            solver.set_monitor(move |cycle, _, _| cycle < last);
            let outcome = solver.apply_function(function, &pencil.problem.b);
            outcome.reply.is(UKRYLOV_STOPPED);
            assert!(
                solver.count(UKRYLOV_COUNT_CYCLES) == last
                    && is_within_estimate(&solver, &outcome.x)
            );
        }
    }
}

fn a_failed_callback_is_reported<T: Number>() {
    for (function, mass) in
        [(power(1.5), Some(chain(2.0))), (exp(-1.0), Some(chain(2.0))), (LOG, None)]
    {
        let (callbacks, pencil) =
            (1 + usize::from(mass.is_some()), Spectral::<T>::new(chain(0.1), mass));
        let mut solver = pencil.solver(false, "recycle_dim=0");
        pencil.must_apply(&mut solver, function, 1e-8);
        let calls = [solver.operator.calls.get(), solver.mass.calls.get()];
        for (which, step) in (0..callbacks).flat_map(|which| (0..=8).map(move |step| (which, step)))
        {
            for (fault, status) in [
                (Fault::Fail, UKRYLOV_CALLBACK_FAILED),
                (Fault::Output(f64::NAN), UKRYLOV_NOT_FINITE),
            ] {
                let (callback, names) = solver.callbacks()[which];
                callback.inject(1 + (calls[which] - 1) * step / 8, fault);
                solver.apply_function(function, &pencil.problem.b).reply.is(status).mentions(names);
            }
        }
        pencil.must_apply(&mut solver, function, 1e-8);
    }
}

fn bad_arguments_are_refused<T: Number>() {
    let pencil = Spectral::<T>::new(chain(0.1), None);
    let (mut solver, b) = (pencil.solver(false, ""), &pencil.problem.b);
    for (function, status, cause) in [
        ((0, 0.0), UKRYLOV_INVALID_ARGUMENT, "function"),
        (power(2.5), UKRYLOV_INVALID_ARGUMENT, "between"),
        ((UKRYLOV_FUNCTION_SIGN, 1.0), UKRYLOV_INVALID_ARGUMENT, "parameter"),
        ((UKRYLOV_FUNCTION_LOG, f64::NAN), UKRYLOV_INVALID_ARGUMENT, "parameter"),
        (power(f64::NAN), UKRYLOV_NOT_FINITE, "parameter"),
        (exp(f64::INFINITY), UKRYLOV_NOT_FINITE, "parameter"),
    ] {
        solver.apply_function(function, b).reply.is(status).mentions(&[cause]);
    }
    solver.apply_function(LOG, &scaled(b, f64::NAN)).reply.is(UKRYLOV_NOT_FINITE).mentions(&["b"]);
    Solver::<T>::new(100, "")
        .apply_function(LOG, b)
        .reply
        .is(UKRYLOV_INVALID_STATE)
        .mentions(&["operator"]);
    solver.set_spectrum([0.0, 6.0]).ok();
    solver.set_spectrum([2.0, 1.0]).is(UKRYLOV_INVALID_ARGUMENT).mentions(&["reversed"]);
    solver.set_spectrum([1.0, f64::INFINITY]).is(UKRYLOV_NOT_FINITE);
    solver
        .apply_function(LOG, b)
        .reply
        .is(UKRYLOV_INVALID_STATE)
        .mentions(&["positive lower bound"]);
    pencil.must_apply(&mut solver, exp(-1.0), 1e-8);
    for bounds in [[1e-300, 1e300], [1e-20, 6.0]] {
        solver.set_spectrum(bounds).ok();
        let outcome = solver.apply_function(SIGN, b);
        outcome.reply.is(UKRYLOV_INVALID_STATE).mentions(&["bounds"]);
    }
}

#[test]
fn a_rational_power_reports_the_capacity_that_it_needs() {
    let call = |[power, low, high, tolerance]: [f64; 4], capacity: usize| {
        let (mut count, mut constant, mut terms) =
            (-1, f64::NAN, [vec![f64::NAN; capacity], vec![f64::NAN; capacity]]);
        let [shifts, weights] =
            terms.each_mut().map(|it| if capacity == 0 { null_mut() } else { it.as_mut_ptr() });
        // SAFETY: both arrays have room for `capacity` values.
        let reply = Reply::of(unsafe {
            ukrylov_rational_power(
                power,
                low,
                high,
                tolerance,
                capacity as i64,
                &mut count,
                &mut constant,
                shifts,
                weights,
                null_mut(),
            )
        });
        let at_two = constant
            + terms[0]
                .iter()
                .zip(&terms[1])
                .map(|(shift, weight)| weight / (2.0 + shift))
                .sum::<f64>();
        (reply, count, at_two)
    };
    for capacity in [0, 11] {
        let (reply, count, value) = call([-0.5, 1e-5, 6.0, 1e-6], capacity);
        reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&["capacity"]);
        assert!(count == 12 && value.is_nan());
    }
    let (reply, count, value) = call([-0.5, 1e-5, 6.0, 1e-6], 12);
    assert!(
        reply.status == UKRYLOV_OK && count == 12 && (value * 2.0_f64.sqrt() - 1.0).abs() <= 1e-6
    );
    for (arguments, status, cause) in [
        ([1.0, 1.0, 2.0, 1e-6], UKRYLOV_INVALID_ARGUMENT, "power"),
        ([0.0, 1.0, 2.0, 1e-6], UKRYLOV_INVALID_ARGUMENT, "power"),
        ([0.5, 0.0, 2.0, 1e-6], UKRYLOV_INVALID_ARGUMENT, "low"),
        ([0.5, 3.0, 2.0, 1e-6], UKRYLOV_INVALID_ARGUMENT, "low"),
        ([0.5, 1e-200, 1e200, 1e-6], UKRYLOV_INVALID_ARGUMENT, "high"),
        ([0.5, 1.0, 2.0, 0.0], UKRYLOV_INVALID_ARGUMENT, "tolerance"),
        ([0.5, 1.0, 2.0, 1e-17], UKRYLOV_INVALID_ARGUMENT, "out of reach"),
        ([0.5, 1.0, f64::NAN, 1e-6], UKRYLOV_NOT_FINITE, "high"),
        ([0.9, 1e300, 1e301, 1e-6], UKRYLOV_NOT_FINITE, "overflow"),
    ] {
        let (reply, count, _) = call(arguments, 40);
        reply.is(status).mentions(&[cause]);
        assert_eq!(count, -1);
    }
}
