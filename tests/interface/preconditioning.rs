//! Polynomials, shift-and-invert and general preconditioners: their savings, and the combinations that are refused.

use crate::support::*;

on_both_scalars!(
    impossible_combinations_are_refused,
    polynomials_are_stable_to_degree_16,
    a_polynomial_works_with_shifts_inside_the_spectrum,
    auto_uses_a_polynomial_only_for_cheap_operators,
    a_shift_equal_to_tau_is_a_direct_solve,
    a_recycle_space_follows_an_inverse_that_has_only_been_scaled,
    a_wrong_inverse_never_gives_a_false_ok,
    a_preconditioner_saves_matvecs,
    a_useless_preconditioner_never_gives_a_false_ok,
    recycling_saves_work_with_every_setup,
    a_changed_mass_is_noticed,
);

fn slow_problem<T: Number>(shifts: &[f64]) -> Problem<T> {
    Problem::unrelated(Sparse::chain(1000, 1, 0.01, 0.01), shifts, 1)
}

fn impossible_combinations_are_refused<T: Number>() {
    let combinations: [(&str, &[&str]); 5] = [
        ("polynomial_degree=2", &["mass"]),
        ("polynomial_degree=2", &["preconditioner"]),
        ("polynomial_degree=2", &["invert"]),
        ("", &["preconditioner", "invert"]),
        ("extraction=harmonic_image", &["mass"]),
    ];
    let problem = Problem::<T>::unrelated(Sparse::chain(40, 1, 0.2, 0.1), &[0.0, 1.0], 1);
    let identity = || Sparse::<T>::identity(problem.n()).map();
    for (options, parts) in combinations {
        let mut solver = Solver::new(problem.n(), options);
        solver.set_problem(&problem);
        for &part in parts {
            match part {
                "mass" => solver.set_mass(identity()).ok(),
                "preconditioner" => solver.set_preconditioner(identity()).ok(),
                _ => solver.set_shift_invert(T::ZERO, BandedLu::new(&problem.a).map()).ok(),
            }
        }
        let outcome = solver.solve_from(&problem.b, problem.b.clone());
        let reply = &outcome.reply;
        assert!(
            matches!(reply.status, UKRYLOV_INVALID_ARGUMENT | UKRYLOV_INVALID_STATE),
            "{options} {parts:?}: {reply:?}"
        );
        for &name in parts.iter().chain(options.split_once('=').map(|(key, _)| key).as_ref()) {
            reply.mentions(&[name]);
        }
        assert!(outcome.cost() == 0 && bits(&outcome.x) == bits(&problem.b));

        solver.set_mass(None).ok();
        solver.set_preconditioner(None).ok();
        solver.set_shift_invert(T::ZERO, None).ok();
        problem.solved_by(&mut solver);
    }
}

fn polynomials_are_stable_to_degree_16<T: Number>() {
    let shifts = [0.0, 0.01, 0.1];
    // The wind gives a real operator complex roots, which must stay in conjugate pairs.
    let links = Sparse::new(1000, (3..1000).map(|i| (i, i - 3, T::from_real(0.02))));
    let windy = slow_problem(&shifts).a.plus(T::ONE, &links).plus(-T::ONE, &links.adjoint());
    for problem in [slow_problem::<T>(&shifts), Problem::unrelated(windy, &shifts, 1)] {
        let reductions = [1, 2, 5, 16].map(|degree| {
            let mut solver =
                Solver::new(problem.n(), &format!("polynomial_degree={degree} rtol=1e-11"));
            solver.set_problem(&problem);
            problem.assert_solved(&solver.solve(&problem.b), 1e-11);
            solver.count(UKRYLOV_COUNT_REDUCTIONS)
        });
        assert!(reductions.is_sorted_by(|a, b| a > b), "reductions by degree: {reductions:?}");
    }
}

fn a_polynomial_works_with_shifts_inside_the_spectrum<T: Number>() {
    // Two clusters, with shifts in the gap between them, beyond both, and far away.
    let a = Sparse::diagonal(400, |i| T::from_real(1.0 + i as f64 / 400.0 + 3.0 * (i % 2) as f64));
    let problem = Problem::unrelated(a, &[0.0, -3.0, -6.0, 1e6], 1);
    for degree in [2, 3, 8, 16] {
        let mut solver = Solver::new(problem.n(), &format!("polynomial_degree={degree}"));
        solver.must_solve(&problem);
    }
}

fn auto_uses_a_polynomial_only_for_cheap_operators<T: Number>() {
    let problem = slow_problem::<T>(&[0.0, 0.01, 0.1]);
    let run = |options: &str| {
        let mut solver = Solver::new(problem.n(), options);
        (bits(&solver.must_solve(&problem).x), solver.count(UKRYLOV_COUNT_REDUCTIONS))
    };
    let plain = run("polynomial_degree=1");
    assert!(run("").1 < plain.1, "a callback is taken for a stencil");
    for costly in [COSTLY, "max_matvecs=1e6"] {
        assert!(run(costly) == run(&format!("{costly} polynomial_degree=1")), "{costly}");
    }
    let cheap = run("operator_cost=6").1;
    assert!(2 * cheap < plain.1, "{cheap} reductions against {}", plain.1);
    let named = "method=gmres operator_cost=6";
    assert!(
        run(named) == run(&format!("{named} polynomial_degree=1")),
        "an explicit method gets no polynomial"
    );
}

fn a_shift_equal_to_tau_is_a_direct_solve<T: Number>() {
    let problem = slow_problem::<T>(&[0.25, 0.25]);
    let mut solver = Solver::new(problem.n(), "");
    let tau = problem.shifts[0];
    solver.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok();
    let outcome = solver.must_solve(&problem);
    // A system takes one step, the recovery of its solution, and the final residual check.
    assert!(outcome.inversions <= 2 * 2 && outcome.matvecs == 2);

    // Next to τ, the transformed shift 1/(σ − τ) is enormous.
    solver.must_solve(&slow_problem(&[0.25 + 1e-15, 0.25 - 1e-9, 0.3]));
}

/// Doubling A and M leaves M(A + τM)⁻¹ as it was, and halves the solutions.
fn a_recycle_space_follows_an_inverse_that_has_only_been_scaled<T: Number>() {
    let path = Path {
        options: "verify=off",
        setup: Setup::Inverse,
        mass: true,
        damped: false,
        hermitian: false,
        shared: false,
    };
    let mut problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    assert!(solver.recycle_size() > 0);
    (problem.a, problem.mass) = (problem.a.scaled(2.0), problem.mass.map(|mass| mass.scaled(2.0)));
    path.set_problem(&mut solver, &problem);
    solver.options("recycle_update=off");
    problem.with_sources(9).solved_by(&mut solver);
}

fn a_wrong_inverse_never_gives_a_false_ok<T: Number>() {
    let problem = Problem::<T>::unrelated(Sparse::chain(250, 1, 0.01, 0.01), &[0.0, 0.05, 0.1], 1);
    let tau = problem.shifts[1];
    for (error, must_succeed) in [(1e-7, true), (1e-3, true), (0.3, false), (-40.0, false)] {
        let mut solver = Solver::new(problem.n(), "max_cycles=8");
        solver.set_problem(&problem);
        let wrong = problem.pencil(tau.times(1.0 + error));
        solver.set_shift_invert(tau, BandedLu::new(&wrong).map()).ok();
        let outcome = solver.solve(&problem.b);
        problem.assert_no_false_ok(&outcome, RTOL);
        assert!(
            !must_succeed || outcome.reply.status == UKRYLOV_OK,
            "error {error}: {:?}",
            outcome.reply
        );
    }
}

fn a_preconditioner_saves_matvecs<T: Number>() {
    let problem = slow_problem::<T>(&[0.0, 0.01, 0.02]);
    let plain = Solver::new(problem.n(), "").must_solve(&problem).matvecs;
    // The scale of a preconditioner must not matter, least of all to the tolerance.
    for scale in [1.0, 1e12, 1e-12] {
        let mut solver = Solver::new(problem.n(), "");
        solver.set_preconditioner(SymmetricGaussSeidel(problem.a.scaled(scale)).map()).ok();
        let aided = solver.must_solve(&problem).matvecs;
        assert!(2 * aided < plain, "{aided} against {plain} at scale {scale:e}");
    }
}

fn a_useless_preconditioner_never_gives_a_false_ok<T: Number>() {
    let problem = slow_problem::<T>(&[0.5, 1.0]);
    let n = problem.n();
    for singular in [Sparse::new(n, []), Sparse::diagonal(n, |i| T::from_real((i % 2) as f64))] {
        let mut solver = Solver::new(n, "max_matvecs=300");
        solver.set_problem(&problem);
        solver.set_preconditioner(singular.map()).ok();
        problem.assert_no_false_ok(&solver.solve(&problem.b), RTOL);
    }
}

fn recycling_saves_work_with_every_setup<T: Number>() {
    // A few eigenvalues lie far below the rest; τ and the preconditioner do nothing about them.
    let n = 600;
    let a = Sparse::diagonal(n, |i| {
        T::from_real(if i < 8 { 1e-3 * (i + 1) as f64 } else { 1.0 + i as f64 / 200.0 })
    });
    for path in Path::all() {
        // A factor of a diagonal matrix is exact, as is a diagonal preconditioner per shift, so nothing is left to
        // recycle.
        let exact = path.factors() || path.setup == Setup::ShiftedPreconditioner;
        // Systems that are solved one after another leave the recycle space of the last shift, which is the easy one.
        if exact
            || path.takes_shifts_in_turn()
            || path.shared
            || !path.is_auto()
            || path.hermitian
            || path.options.contains("recycle_dim")
        {
            continue;
        }
        let mut problem = path.family(a.clone());
        problem.shifts = [0.0, 1e-3, 2.0].map(T::from_real).into();
        let mut solver = path.solver(&problem);
        solver.options(COSTLY);
        let [first, _, third] =
            [1, 2, 3].map(|seed| problem.with_sources(seed).solved_by(&mut solver).cost());
        assert!(10 * third < 9 * first, "{} {path:?}: {first}, later {third}", T::NAME);
    }
}

fn a_changed_mass_is_noticed<T: Number>() {
    for path in Path::all().into_iter().filter(|path| path.mass && !path.has_matrix()) {
        let mut problem = path.problem::<T>();
        let mut solver = path.solver(&problem);
        problem.solved_by(&mut solver);
        let mass = Sparse::chain(problem.n(), 3, 4.0, 0.0).scaled(0.3);
        solver.mass.replace(mass.map());
        problem.mass = Some(mass);
        path.swap_operator(&mut solver, &problem);
        let (k, fresh) = (solver.recycle_size(), path.must_solve(&problem).cost());
        let used = problem.solved_by(&mut solver).cost();
        assert!(used <= fresh * 11 / 10 + k + 1, "{} {path:?}: {used} against {fresh}", T::NAME);
    }
}
