//! BiCGStab, which `auto` chooses for a cheap unsymmetric callback that gains nothing from recycling.

use crate::support::*;
use std::cell::Cell;
use std::rc::Rc;

on_both_scalars!(
    a_sequence_takes_as_many_matvecs_as_textbook_bicgstab,
    falling_back_from_bicgstab_costs_few_extra_matvecs,
    unrelated_solves_do_not_prevent_the_switch_to_bicgstab,
    a_stop_returns_the_best_iterate,
    a_singular_system_is_reported_as_singular,
    a_fault_leaves_a_usable_solver,
    guesses_sums_and_any_scale_are_solved,
    the_recycle_space_is_kept_current_once_the_host_reads_it,
    ranks_agree_although_only_one_reads_the_space,
);

const SIDE: usize = 60;
const N: usize = SIDE * SIDE;

/// An implicit time step of convection and diffusion. The smaller `reaction` is, the harder it is.
fn time_step<T: Number>(reaction: f64) -> Problem<T> {
    let links = (0..N - 1).filter(|i| (i + 1) % SIDE > 0);
    let wind = links.flat_map(|i| [(i, i + 1, T::new(0.3, 0.05)), (i + 1, i, T::new(-0.3, 0.05))]);
    let a = Sparse::grid(SIDE).plus(T::ONE, &Sparse::new(N, wind));
    Problem { shifts: vec![T::new(reaction, 0.1 * reaction)], ..Problem::unrelated(a, &[0.0], 1) }
}

/// The number of matvecs that van der Vorst's algorithm takes on the first system.
fn textbook_matvecs<T: Number>(problem: &Problem<T>) -> usize {
    let dot = |x: &Mat<T>, y: &Mat<T>| {
        (0..N).fold(T::ZERO, |sum, i| sum + x[(i, 0)].conjugate() * y[(i, 0)])
    };
    let less = |x: &Mat<T>, c: T, y: &Mat<T>| Mat::from_fn(N, 1, |i, _| x[(i, 0)] - c * y[(i, 0)]);
    let (a, b) = (problem.pencil(problem.shift(0)), &problem.b);
    let (mut r, mut p, mut matvecs) = (b.clone(), b.clone(), 0);
    while norm(r.col_as_slice(0)) > RTOL * norm(b.col_as_slice(0)) {
        let (rho, v) = (dot(b, &r), a.times(&p));
        let alpha = rho / dot(b, &v);
        let s = less(&r, alpha, &v);
        let t = a.times(&s);
        let omega = dot(&t, &s) / dot(&t, &t);
        r = less(&s, omega, &t);
        p = less(&r, -(alpha / omega) * dot(b, &r) / rho, &less(&p, omega, &v));
        matvecs += 2;
    }
    matvecs
}

/// A solver that has solved this problem often enough to switch to BiCGStab.
fn solver_on_bicgstab<T: Number>(problem: &Problem<T>) -> Solver<T> {
    let mut solver = Solver::new(N, "");
    for seed in 0..4 {
        solver.must_solve(&problem.with_sources(seed));
    }
    assert!(has_used_bicgstab(&solver));
    solver
}

/// BiCGStab takes one reduction per matvec, whereas cycles on a polynomial take fewer.
fn has_used_bicgstab<T: Number>(solver: &Solver<T>) -> bool {
    solver.count(UKRYLOV_COUNT_REDUCTIONS) > solver.count(UKRYLOV_COUNT_MATVECS)
}

fn a_sequence_takes_as_many_matvecs_as_textbook_bicgstab<T: Number>() {
    for reaction in [20.0, 2.0, 0.5] {
        let problem = time_step::<T>(reaction);
        let (mut solver, mut ours, mut textbook) = (solver_on_bicgstab(&problem), 0, 0);
        for next in (4..10).map(|seed| problem.with_sources(seed)) {
            // The final residual check takes one matvec.
            ours += next.solved_by(&mut solver).matvecs - 1;
            textbook += textbook_matvecs(&next);
        }
        assert!(100 * ours <= 105 * textbook, "{reaction}: {ours} against {textbook}");
    }
}

fn falling_back_from_bicgstab_costs_few_extra_matvecs<T: Number>() {
    let easy = time_step::<T>(2.0);
    let slow_modes = Sparse::diagonal(N, |i| T::from_real(if i < 4 { -1e-3 } else { 1.0 }));
    let indefinite = slow_modes.plus(T::from_real(1e-4), &easy.a);
    // On a nearly skew-symmetric matrix ω is tiny. With a point source, r̂ᴴr vanishes on a cyclic one.
    let skew = easy.a.plus(-T::ONE, &easy.a.adjoint()).shifted(T::from_real(0.02));
    let cyclic = Sparse::cyclic(N).shifted(T::from_real(1.5));
    let point = Mat::from_fn(N, 1, |i, _| T::from_real(f64::from(i == 7)));
    for (a, b) in [(indefinite, easy.b.clone()), (skew, easy.b.clone()), (cyclic, point)] {
        let hard = Problem::new(a, &[0.0], b);
        let fresh = Solver::new(N, "").must_solve(&hard).matvecs;
        let tried = solver_on_bicgstab(&easy).must_solve(&hard).matvecs;
        assert!(tried <= fresh + fresh / 4 + 70, "{tried} against {fresh}");
    }
}

fn a_singular_system_is_reported_as_singular<T: Number>() {
    let easy = time_step::<T>(2.0);
    let entries = easy.a.shifted(T::from_real(2.0));
    let a = Sparse::new(N, entries.entries().filter(|entry| entry.0 != 5 && entry.1 != 5));
    let (problem, mut solver) =
        (Problem::new(a, &[0.0], easy.b.clone()), solver_on_bicgstab(&easy));
    solver.set_problem(&problem);
    let outcome = solver.solve(&problem.b);
    outcome.reply.mentions(&["singular"]);
    problem.assert_no_false_ok(&outcome, RTOL);
}

fn a_fault_leaves_a_usable_solver<T: Number>() {
    let problem = time_step::<T>(0.5);
    let mut solver = solver_on_bicgstab(&problem);
    let faults =
        [(Fault::Fail, UKRYLOV_CALLBACK_FAILED), (Fault::Output(f64::NAN), UKRYLOV_NOT_FINITE)];
    for ((fault, status), call) in faults.into_iter().flat_map(|it| [(it, 9), (it, 10)]) {
        solver.operator.inject(call, fault);
        let outcome = solver.solve(&problem.b);
        outcome.reply.is(status).mentions(&["operator"]);
        assert!(solver.operator.calls.get() == call && is_finite(&outcome.x));
        problem.solved_by(&mut solver);
        assert!(has_used_bicgstab(&solver));
    }
}

fn unrelated_solves_do_not_prevent_the_switch_to_bicgstab<T: Number>() {
    let problem = time_step::<T>(0.3);
    let shared = Problem::new(problem.a.clone(), &[0.3, 0.4, 0.5, 0.6, 0.7], problem.b.clone());
    let mut solver = Solver::new(N, "rtol=1e-3");
    solver.set_problem(&problem);
    solver.solve(&problem.b).reply.ok();
    solver.options("rtol=1e-8");
    solver.must_solve(&shared);
    solver.set_problem(&problem);
    solver.operator.inject(20, Fault::Fail);
    solver.solve(&problem.b).reply.is(UKRYLOV_CALLBACK_FAILED);
    (0..3).for_each(|seed| drop(solver.must_solve(&problem.with_sources(seed))));
    assert!(has_used_bicgstab(&solver));
}

fn a_stop_returns_the_best_iterate<T: Number>() {
    let mut problem = time_step::<T>(0.3);
    let mut solver = solver_on_bicgstab(&problem);
    problem.a = problem.a.plus(T::from_real(2.0), &problem.a.plus(-T::ONE, &problem.a.adjoint()));
    problem.shifts = vec![T::from_real(3.0)];
    solver.set_problem(&problem);
    // With one step in a cycle, the monitor sees every rise of the residual.
    solver.options("cycle_length=1");
    let least = Rc::new(Cell::new(f64::INFINITY));
    let seen = Rc::clone(&least);
    solver.set_monitor(move |_, _, norms| norms[0] < seen.replace(seen.get().min(norms[0])));
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_STOPPED);
    assert!(has_used_bicgstab(&solver));
    assert!(problem.residual_norms(&outcome.x)[0] <= 1.001 * least.get());
}

fn guesses_sums_and_any_scale_are_solved<T: Number>() {
    let problem = time_step::<T>(2.0);
    let mut solver = solver_on_bicgstab(&problem);
    let Outcome { x, matvecs, .. } = problem.solved_by(&mut solver);
    let sum = solver.solve_sums(&problem.b, &Mat::full(1, 1, T::from_real(2.0)));
    assert!((0..N).all(|i| (sum.x[(i, 0)] - x[(i, 0)].times(2.0)).modulus() < 1e-7));
    solver.options("initial_guess=given");
    let resumed = solver.solve_from(&problem.b, scaled(&x, 1.0 + 1e-5));
    problem.assert_solved(&resumed, RTOL);
    assert!(2 * resumed.matvecs < matvecs + 4, "{} against {matvecs}", resumed.matvecs);
    for scale in [1e-200, 1e-155, 1e100, 1e200] {
        let a = problem.pencil(problem.shift(0)).scaled(scale);
        solver_on_bicgstab(&problem).must_solve(&Problem::new(a, &[0.0], problem.b.clone()));
    }
}

fn the_recycle_space_is_kept_current_once_the_host_reads_it<T: Number>() {
    let problem = time_step::<T>(2.0);
    let moved = Problem { a: problem.a.shifted(T::ONE), ..problem.clone() };
    let mut solver = solver_on_bicgstab(&problem);
    let before = solver.recycle_values().ok().unwrap()[0];
    solver.must_solve(&moved);
    let after = solver.recycle_values().ok().unwrap()[0];
    assert!(after.re > before.re + 0.5, "{before} and then {after}");

    // CG leaves no recycle space. Once the host has asked for one, `auto` switches to a method that does.
    let hermitian = Problem::unrelated(Sparse::<T>::grid(SIDE), &[0.0], 1);
    let mut solver = Solver::new(N, "");
    let sizes = [(); 2].map(|()| {
        solver.must_solve(&hermitian);
        solver.recycle_get().ncols()
    });
    assert!(sizes[0] == 0 && sizes[1] > 0, "{sizes:?}");
}

fn ranks_agree_although_only_one_reads_the_space<T: Number>() {
    let (problem, path) = (time_step::<T>(2.0), Path::all()[0]);
    let parts = on_ranks(&[1500, 0, N - 1500], |rank| {
        let mut solver = rank.solver(&path, &problem);
        [false, false, false, true].map(|reads| {
            if reads && rank.index == 0 {
                assert!(solver.recycle_values().is_ok());
            }
            let outcome = solver.solve(&rank.part(&problem.b));
            outcome.reply.ok();
            (outcome.x, has_used_bicgstab(&solver))
        })
    });
    for ((first, _), (last, _)) in parts[0].iter().zip(&parts[2]) {
        let x =
            Mat::from_fn(N, 1, |i, _| if i < 1500 { first[(i, 0)] } else { last[(i - 1500, 0)] });
        assert!(problem.residuals(&x)[0] <= RTOL);
    }
    assert!(parts.iter().all(|solves| solves[2].1 && !solves[3].1));
}
