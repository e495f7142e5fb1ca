//! Damped families, (A + σD + σ²M)x = b. The table of paths has rows for them too.

use crate::support::*;
use std::path::PathBuf;

type C = Complex64;

/// A square membrane with a dashpot on one edge. Its natural frequencies lie between 4/side and 3.
fn membrane(side: usize, dashpot: f64, frequencies: impl Iterator<Item = f64>) -> Problem<C> {
    let (n, mut random) = (side * side, Random::new(4));
    Problem {
        a: Sparse::grid(side),
        mass: Some(Sparse::diagonal(n, |_| random.between(0.8, 1.2).into())),
        damping: Some(Sparse::new(n, (0..side).map(|i| (i, i, dashpot.into())))),
        shifts: frequencies.map(|omega| C::new(0.0, omega)).collect(),
        b: Random::new(5).block(n, 1),
    }
}

fn up_to(highest: f64, count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |at| highest * at as f64 / (count - 1) as f64)
}

/// Two shift-invert solvers: one with stored matrices, and one with callbacks and an inverse for the middle shift.
fn shift_invert_solvers<T: Number>(problem: &Problem<T>, options: &str) -> [Solver<T>; 2] {
    let [mut stored, mut hosted] = [(); 2].map(|()| Solver::new(problem.n(), options));
    stored.store(problem);
    hosted.set_problem(problem);
    let tau = problem.shifts[problem.shifts.len() / 2];
    hosted.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok();
    [stored, hosted]
}

fn inversions<T: Number>(solver: &Solver<T>) -> usize {
    solver.count(UKRYLOV_COUNT_PRECONDITIONER)
}

/// Asserts that the error of each solution is within the bound that its residual implies.
#[track_caller]
fn assert_near_dense(problem: &Problem<C>, x: &Mat<C>, systems: impl Iterator<Item = usize>) {
    for at in systems {
        let (inverse, b) = (problem.dense_inverse(at), problem.b.col(at % problem.b.ncols()));
        let error = (x.col(at) - &inverse * b).norm_l2();
        assert!(
            error <= RTOL * inverse.norm_l2() * b.norm_l2(),
            "system {at} has the error {error}"
        );
    }
}

#[test]
fn the_units_do_not_matter() {
    let plain = membrane(12, 0.3, up_to(1.0, 40));
    let usual = shift_invert_solvers(&plain, "").map(|mut solver| {
        plain.solved_by(&mut solver);
        inversions(&solver)
    });
    for (ratio, mass) in [(1e3, 1.0), (1e9, 1e-6), (1e15, 1.0), (1e15, 1e-12), (1e-12, 1e40)] {
        let rate = f64::sqrt(ratio);
        let problem = Problem {
            a: plain.a.scaled(mass * ratio),
            mass: plain.mass.as_ref().map(|it| it.scaled(mass)),
            damping: plain.damping.as_ref().map(|it| it.scaled(mass * rate)),
            shifts: plain.shifts.iter().map(|shift| shift * rate).collect(),
            b: plain.b.clone(),
        };
        for (mut solver, usual) in shift_invert_solvers(&problem, "").into_iter().zip(usual) {
            assert_near_dense(&problem, &problem.solved_by(&mut solver).x, (0..40).step_by(13));
            assert!(10 * inversions(&solver) <= 11 * usual, "{} for {usual}", inversions(&solver));
        }
    }
}

/// A model that couples a structure with a fluid has unknowns of very different sizes.
#[test]
fn the_unknowns_may_have_different_units() {
    let plain = membrane(20, 0.3, up_to(1.0, 60));
    let unit = |j: usize| if j % 20 < 3 { 1e9 } else { 1.0 };
    let rescaled =
        |it: &Sparse<C>| Sparse::new(400, it.entries().map(|(i, j, x)| (i, j, x * unit(j))));
    let [mass, damping] = [&plain.mass, &plain.damping].map(|it| it.as_ref().map(rescaled));
    let problem = Problem { a: rescaled(&plain.a), mass, damping, ..plain };
    for mut solver in shift_invert_solvers(&problem, "") {
        problem.solved_by(&mut solver);
        assert!(inversions(&solver) <= 400, "{} inversions", inversions(&solver));
    }
}

#[test]
fn a_resonance_with_very_little_damping_is_solved() {
    // With M = I the lowest natural frequency is known. The sweep hits it, and passes close on both sides.
    let natural = f64::sqrt(8.0) * (std::f64::consts::PI / 26.0).sin();
    let near = [-1e-3, -1e-6, 0.0, 1e-6, 1e-3].map(|offset| natural * (1.0 + offset));
    let mut problem = membrane(12, 1e-4, up_to(1.0, 20).chain(near));
    problem.mass = None;
    let mut plain = Solver::new(144, "");
    plain.set_problem(&problem);
    for mut solver in shift_invert_solvers(&problem, "").into_iter().chain([plain]) {
        let x = problem.solved_by(&mut solver).x;
        assert!(x.col(22).norm_l2() > 1e5 * x.col(19).norm_l2().min(1.0));
        assert_near_dense(&problem, &x, 20..25);
        let g = solver.solve_projections(&problem.b, &problem.b);
        g.reply.ok();
        let expected = problem.b.adjoint() * &x;
        assert!((0..25).all(|at| (g.x[(0, at)] / expected[(0, at)] - 1.0).norm() < 1e-5));
    }
}

#[test]
fn the_damping_and_the_mass_may_be_anything() {
    let (base, n) = (membrane(10, 0.3, up_to(0.8, 9)), 100);
    let zero = Sparse::new(n, []);
    let half = Sparse::diagonal(n, |i| C::from((i % 2) as f64));
    let twisted = Sparse::<C>::chain(n, 3, 0.0, 0.7).scaled(0.2);
    let gyroscopic = twisted.plus(-C::ONE, &twisted.adjoint());
    for (mass, damping) in [
        (&zero, &half),
        (&half, &zero),
        (&zero, &zero),
        (&twisted, &gyroscopic),
        (&half, &twisted.scaled(1e4)),
    ] {
        let problem =
            Problem { mass: Some(mass.clone()), damping: Some(damping.clone()), ..base.clone() };
        for options in ["", "preconditioner=lu", "preconditioner=ilu", "preconditioner=none"] {
            let mut solver = Solver::new(n, options);
            solver.store(&problem);
            assert_near_dense(&problem, &problem.solved_by(&mut solver).x, [0, 8].into_iter());
        }
        let [mut stored, mut hosted] = shift_invert_solvers(&problem, "");
        problem.solved_by(&mut hosted);
        // With D as a callback only A can be factored.
        stored.set_damping(damping.map()).ok();
        problem.solved_by(&mut stored);
    }
}

#[test]
fn a_free_structure_is_singular_only_at_zero_frequency() {
    let problem = Problem { a: Sparse::neumann(12), ..membrane(12, 0.3, up_to(1.0, 11)) };
    for mut solver in shift_invert_solvers(&problem, "") {
        let outcome = solver.solve(&problem.b);
        outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["singular"]).mentions(&["shift 0"]);
        assert!(problem.residuals(&outcome.x)[1..].iter().all(|&residual| residual <= RTOL));
    }
}

#[test]
fn a_sweep_takes_few_factors() {
    let problem = membrane(60, 0.3, up_to(0.4, 200));
    let [mut solver, _] = shift_invert_solvers(&problem, "");
    problem.solved_by(&mut solver);
    let (factors, steps) = (solver.count(UKRYLOV_COUNT_FACTORIZATIONS), inversions(&solver));
    assert!(factors <= 3 && steps <= 170, "{factors} factors and {steps} inversions");
    // The next load reuses the factors.
    problem.with_sources(6).solved_by(&mut solver);
    assert!(solver.count(UKRYLOV_COUNT_FACTORIZATIONS) <= factors / 2);
}

#[test]
fn finished_projections_are_kept_when_a_sweep_needs_more_factors() {
    let problem = membrane(40, 0.3, up_to(1.0, 300));
    let [mut whole, mut projected, mut summed] = [(); 3].map(|()| Solver::new(1600, ""));
    [&mut whole, &mut projected, &mut summed].into_iter().for_each(|it| it.store(&problem));
    let (x, weights) = (problem.solved_by(&mut whole).x, Random::new(2).block::<C>(300, 1));
    assert!(whole.count(UKRYLOV_COUNT_FACTORIZATIONS) > 1);
    let (g, y) = (
        projected.solve_projections(&problem.b, &problem.b),
        summed.solve_sums(&problem.b, &weights),
    );
    for (outcome, expected) in [(g, problem.b.adjoint() * &x), (y, &x * &weights)] {
        outcome.reply.ok();
        assert!((&outcome.x - &expected).norm_l2() <= 1e-6 * expected.norm_l2());
    }
    let counts = [&whole, &projected, &summed].map(inversions);
    assert!(10 * counts[1] <= 12 * counts[0] && counts[2] <= 2 * counts[0], "{counts:?}");
    assert!(projected.count(UKRYLOV_COUNT_MATVECS) < 100);
}

#[test]
fn recycling_shortens_the_later_systems() {
    let shared = membrane(30, 0.3, (0..16).map(|at| 0.5 + 0.01 * f64::from(at)));
    let problem = Problem { b: Random::new(1).block(900, 16), ..shared };
    let [with, without] = ["", "recycle_dim=0"].map(|options| {
        let [_, mut hosted] = shift_invert_solvers(&problem, options);
        problem.solved_by(&mut hosted);
        let later = problem.with_sources(2).solved_by(&mut hosted).inversions;
        hosted.set_shift_invert(C::ZERO, None).ok();
        hosted.set_preconditioner(BandedLu::new(&problem.pencil(C::new(0.1, 0.55))).map()).ok();
        [later, problem.solved_by(&mut hosted).matvecs]
    });
    assert!((0..2).all(|at| 10 * with[at] <= 9 * without[at]), "{with:?} against {without:?}");
}

#[test]
fn a_single_precision_solver_meets_its_tolerance() {
    let problem = membrane(12, 1.0, up_to(0.6, 30)).convert::<Complex32>();
    let mut plain = Solver::new(144, "rtol=1e-4");
    plain.set_problem(&problem);
    for mut solver in shift_invert_solvers(&problem, "rtol=1e-4").into_iter().chain([plain]) {
        let outcome = solver.solve(&problem.b);
        outcome.reply.ok();
        let residuals = problem.convert::<C>().residuals(&convert(&outcome.x));
        assert!(residuals.iter().all(|&residual| residual <= 1e-4), "{residuals:?}");
    }
}

#[test]
fn features_incompatible_with_damping_are_refused_until_it_is_unset() {
    let problem = membrane(8, 0.3, up_to(0.5, 3));
    let [_, mut solver] = shift_invert_solvers(&problem, "");
    problem.solved_by(&mut solver);
    let (size, file) =
        (solver.recycle_size(), PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("damped.bin"));
    let mut u = Random::new(1).block::<C>(64, 1);
    let mut replies = vec![
        solver.recycle_set(u.as_ref()),
        solver.recycle_get_into(u.as_mut()),
        solver.recycle_values().unwrap_err(),
        solver.recycle_update(None),
        solver.recycle_save(&file),
        solver.recycle_load(&file),
        solver.apply_function(power(-0.5), &problem.b).reply,
    ];
    let usual = "method=auto polynomial_degree=auto extraction=auto recycle_update=on";
    for options in [
        "method=cg",
        "method=minres",
        "polynomial_degree=3",
        "extraction=harmonic_image",
        "recycle_update=off",
    ] {
        solver.options(options);
        replies.push(solver.solve(&problem.b).reply);
        solver.options(usual);
    }
    replies.iter().for_each(|reply| _ = reply.is(UKRYLOV_INVALID_STATE).mentions(&["damping"]));
    solver.set_damping_matrix(&Matrix::new(&Sparse::<C>::identity(3))).is(UKRYLOV_INVALID_ARGUMENT);
    solver.set_shifts(&[C::ZERO, C::new(0.0, 1e160)]).ok();
    solver.solve(&problem.b).reply.is(UKRYLOV_NOT_FINITE).mentions(&["square of shift 1"]);
    assert!(size > 0 && solver.recycle_size() == size);

    let undamped = Problem { damping: None, ..problem };
    solver.set_shift_invert(C::ZERO, None).ok();
    solver.set_problem(&undamped);
    assert_eq!(solver.recycle_size(), 0);
    solver.recycle_set(u.as_ref()).ok();
    undamped.solved_by(&mut solver);
    solver.recycle_save(&file).ok();
}

/// The error of a shift grows with its distance from τ, so checking only a shift near τ would miss it.
#[test]
fn projections_far_from_tau_meet_the_tolerance() {
    let natural = f64::sqrt(8.0) * (std::f64::consts::PI / 8.0).sin();
    let near = (0..11).map(|at| natural * (1.0 + 1e-4 * f64::from(at)));
    let damped = Problem { mass: None, ..membrane(3, 1e-4, near.chain([0.0, 30.0])) };
    let squares = damped.shifts.iter().map(|shift| shift * shift).collect();
    let undamped = Problem { damping: None, shifts: squares, ..damped.clone() };
    for problem in [damped, undamped].map(|it| it.convert::<Complex32>()) {
        for mut solver in shift_invert_solvers(&problem, "rtol=3e-3") {
            // The projections on the unit vectors are the solutions.
            let outcome = solver.solve_projections(
                &problem.b,
                &Mat::from_fn(9, 9, |i, j| f32::from(i == j).into()),
            );
            let (true_ones, claimed) =
                (problem.convert::<C>().residuals(&convert(&outcome.x)), solver.residuals(13));
            assert!(claimed[11..].iter().all(|&it| it <= 3e-3), "{claimed:?}");
            assert!(
                true_ones[11..].iter().all(|&it| it <= 3e-3),
                "{true_ones:?} against {claimed:?}"
            );
        }
    }
}

/// The shifts near τ hardly use the inverse far from the source, so checking only them would miss its error there.
#[test]
fn projections_are_accurate_although_the_inverse_is_wrong_far_from_the_source() {
    let n = 200;
    let links = (1..n).flat_map(|i| [(i, i - 1, -C::ONE), (i - 1, i, -C::ONE)]);
    let damped = Problem {
        a: Sparse::new(n, links).shifted(2.0.into()),
        mass: Some(Sparse::identity(n)),
        damping: Some(Sparse::identity(n).scaled(0.01)),
        shifts: (0..40).map(|at| C::from(0.02 + 0.01 * f64::from(at))).collect(),
        b: Mat::from_fn(n, 1, |i, _| f64::from(i == 0).into()),
    };
    let squares = damped.shifts.iter().map(|shift| shift * shift).collect();
    let undamped = Problem { damping: None, shifts: squares, ..damped.clone() };
    for problem in [damped, undamped] {
        let (tau, error) =
            (problem.shifts[20], Sparse::diagonal(n, |i| f64::from(i >= 150).into()));
        let mut solver = Solver::new(n, "");
        solver.set_problem(&problem);
        solver
            .set_shift_invert(
                tau,
                BandedLu::new(&problem.pencil(tau).plus(1e-4.into(), &error)).map(),
            )
            .ok();
        let outcome = solver.solve_projections(&problem.b, &Mat::identity(n, n));
        problem.assert_solved(&outcome, RTOL);
    }
}

#[test]
fn the_solutions_survive_a_change_to_longer_cycles() {
    let problem = membrane(16, 0.05, [0.1, 1.5, 2.0].into_iter());
    let mut solver = Solver::new(256, "verify=off rtol=1e-6");
    solver.set_problem(&problem);
    solver.set_shift_invert(C::ZERO, BandedLu::new(&problem.a).map()).ok();
    let outcome = solver.solve(&problem.b);
    problem.assert_solved(&outcome, 1e-6);
    // Cycles of the usual length have at most 100 directions.
    assert!(
        outcome.inversions > 100 * solver.count(UKRYLOV_COUNT_CYCLES) - 100,
        "{}",
        outcome.inversions
    );
}
