//! Hermitian callbacks: detection of symmetry, multi-shift CG and MINRES, and preconditioned CG.

use crate::support::*;

on_both_scalars!(
    the_defaults_match_textbook_cg,
    any_definiteness_is_solved_by_either_method,
    a_zero_pivot_does_not_break_cg,
    sums_and_projections_agree_with_the_solutions,
    random_problems_give_no_false_ok,
    any_degree_of_asymmetry_is_solved,
    a_change_of_symmetry_is_noticed,
    only_a_costly_stencil_is_solved_in_blocks,
    blocks_that_saved_no_work_are_not_tried_again,
    a_costly_operator_keeps_its_basis,
    a_costly_cycle_grows_to_keep_its_basis,
    a_cheap_operator_keeps_its_basis_once_that_is_cheaper,
    unverified_residuals_are_met_for_a_nearly_hermitian_costly_operator,
    a_solve_that_the_monitor_stops_repeatedly_still_converges,
    a_definite_preconditioner_selects_cg,
    an_unsuitable_preconditioner_falls_back_to_gmres,
    ranks_and_threads_take_the_same_steps,
);

const POLES: [f64; 6] = [1e-3, 1e-2, 0.1, 0.5, 2.0, 10.0];

/// A Laplacian with random phases on its links. For a real type, only their real parts are kept.
fn lattice<T: Number>(side: usize, seed: u64) -> Sparse<T> {
    let (grid, mut random) = (Sparse::<T>::grid(side), Random::new(seed));
    let links = grid.entries().filter(|(i, j, _)| i < j).flat_map(|(i, j, _)| {
        let angle = random.between(-0.3, 0.3);
        let link = -T::new(angle.cos(), angle.sin());
        [(i, j, link), (j, i, link.conjugate())]
    });
    Sparse::new(side * side, links.collect::<Vec<_>>()).shifted(T::from_real(4.0))
}

fn inner<T: Number>(x: &[T], y: &[T]) -> f64 {
    x.iter().zip(y).map(|(x, &y)| (x.conjugate() * y).re()).sum()
}

/// Textbook preconditioned CG. Returns the solution and the number of steps.
fn textbook_cg<T: Number>(a: &Sparse<T>, mut solve: Map<T>, b: &[T], rtol: f64) -> (Vec<T>, usize) {
    let [mut x, mut p, mut q, mut z] = [(); 4].map(|()| vec![T::ZERO; b.len()]);
    let (mut r, mut rho, mut steps) = (b.to_vec(), 1.0, 0);
    while norm(&r) > rtol * norm(b) {
        solve(&r, &mut z);
        let beta = inner(&r, &z) / rho;
        rho *= beta;
        p.iter_mut().zip(&z).for_each(|(p, &z)| *p = z + p.times(beta));
        a.apply(&p, &mut q);
        let alpha = rho / inner(&p, &q);
        x.iter_mut().zip(&p).for_each(|(x, p)| *x += p.times(alpha));
        r.iter_mut().zip(&q).for_each(|(r, q)| *r -= q.times(alpha));
        steps += 1;
    }
    (x, steps)
}

fn vectors<T: Number>(solver: &Solver<T>) -> usize {
    solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) / (solver.n * size_of::<T>())
}

fn the_defaults_match_textbook_cg<T: Number>() {
    let n = 64 * 64;
    for shifts in [&POLES[..1], &POLES] {
        let (mut solver, mut sizes) = (Solver::new(n, ""), Vec::new());
        for seed in 0..3 {
            let problem =
                Problem::new(lattice::<T>(64, seed), shifts, Random::new(seed).block(n, 1));
            let outcome = solver.must_solve(&problem);
            let (a, b) = (problem.pencil(problem.shift(0)), problem.source(0));
            let [(peer, steps), (exact, _)] =
                [RTOL, 1e-14].map(|rtol| textbook_cg(&a, Sparse::identity(n).map(), b, rtol));
            let error = |x: &[T]| norm(&Vec::from_iter(x.iter().zip(&exact).map(|(&x, &y)| x - y)));
            assert!(error(outcome.x.col_as_slice(0)) <= 1.5 * error(&peer));
            assert!(
                outcome.matvecs <= steps + shifts.len() + 3,
                "{} after {steps}",
                outcome.matvecs
            );
            assert!(solver.count(UKRYLOV_COUNT_REDUCTIONS) <= outcome.matvecs + 20);
            sizes.push(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES));
        }
        assert!(vectors(&solver) <= 20 && sizes.iter().all(|&size| size == sizes[0]), "{sizes:?}");
    }
}

/// Definite, indefinite, negative definite and complex shifts.
fn mixed_shifts<T: Number>() -> Vec<T> {
    vec![T::new(0.01, 0.0), T::new(-1.2345, 0.0), T::new(-9.0, 0.0), T::new(-2.111, 0.05)]
}

fn any_definiteness_is_solved_by_either_method<T: Number>() {
    for (sources, method) in [1, 4].into_iter().flat_map(|it| [(it, "cg"), (it, "minres")]) {
        let b = Random::new(1).block(400, sources);
        let problem = Problem {
            a: lattice::<T>(20, 1),
            mass: None,
            damping: None,
            shifts: mixed_shifts(),
            b,
        };
        let mut solver = Solver::new(400, &format!("method={method} operator_cost=300"));
        solver.set_problem(&problem);
        let outcome = solver.solve_sources(&problem.b);
        problem.all_pairs().assert_solved(&outcome, RTOL);
        // All shifts share one Krylov space, and in a block so do all sources.
        assert!(outcome.matvecs <= 700 + 100 * sources, "{method}: {}", outcome.matvecs);
        assert!(sources * solver.operator.calls.get() <= 2 * outcome.matvecs);
    }
}

/// Starting from one site of a bipartite graph, every second Lanczos tridiagonal matrix is singular.
fn a_zero_pivot_does_not_break_cg<T: Number>() {
    let hops = (1..200).map(|i| (i - 1, i, T::from_real(if i % 2 == 1 { 1.0 } else { 0.7 })));
    let hops = Sparse::new(200, hops);
    let b = Mat::from_fn(200, 1, |i, _| T::from_real(f64::from(i == 0)));
    let problem = Problem::new(hops.plus(T::ONE, &hops.adjoint()), &[0.0, 1e-13, 1e-7], b);
    assert!(Solver::new(200, "method=cg").must_solve(&problem).matvecs <= 115);
}

fn sums_and_projections_agree_with_the_solutions<T: Number>() {
    let shifts = Vec::from_iter((0..300).map(|at| T::new(0.01 * (1 + at) as f64, 0.02)));
    let (weights, left) = (Random::new(2).block::<T>(300, 2), Random::new(3).block::<T>(900, 2));
    for (sources, options) in [(1, "method=cg"), (3, "method=cg operator_cost=600"), (1, "")] {
        let b = Random::new(1).block(900, sources);
        let problem = Problem {
            a: lattice::<T>(30, 1),
            mass: None,
            damping: None,
            shifts: shifts.clone(),
            b,
        };
        let mut solver = Solver::new(900, options);
        solver.set_problem(&problem);
        let [sums, projections] =
            [solver.solve_sums(&problem.b, &weights), solver.solve_projections(&problem.b, &left)];
        let whole = solver.solve_sources(&problem.b);
        problem.all_pairs().assert_solved(&whole, RTOL);
        let x: Mat<Complex64> = convert(&whole.x);
        let last_sums = x.subcols(300 * (sources - 1), 300) * convert::<_, Complex64>(&weights);
        let read = convert::<_, Complex64>(&left).adjoint() * &x;
        for (outcome, expected) in [(sums, last_sums), (projections, read)] {
            outcome.reply.ok();
            let found: Mat<Complex64> = convert(&outcome.x);
            let found = found.subcols(found.ncols() - expected.ncols(), expected.ncols());
            assert!((found - &expected).norm_l2() <= 1e-6 * expected.norm_l2(), "{options}");
            assert!(outcome.matvecs <= 300 * sources, "{options}: {}", outcome.matvecs);
        }
    }
}

fn random_problems_give_no_false_ok<T: Number>() {
    for seed in 0..150 {
        let random = &mut Random::new(seed);
        let (n, scale) =
            (1 + random.below(70), random.pick(&[1.0, 1.0, 1e-120, 1e-9, 1e30, 1e120]));
        let a = match random.below(4) {
            0 => Sparse::diagonal(n, |_| T::from_real(random.pick(&[-1.0, 0.5, 1.0, 1e-5]))),
            1 => Sparse::<T>::chain(n, seed, 1e6, 0.0),
            _ => Sparse::<T>::chain(n, seed, 0.01, 0.0),
        };
        let shift =
            |_| T::new(random.between(-0.5, 1.0), random.pick(&[0.0, 0.0, 0.1])).times(scale);
        let shifts: Vec<T> = (0..1 + seed % 5).map(shift).collect();
        let sources = 1 + random.below(5);
        let problem = Problem {
            a: a.scaled(scale),
            mass: None,
            damping: None,
            shifts,
            b: random.block(n, sources),
        };
        let method = random.pick(&["auto", "cg", "minres"]);
        let more = ["", "", "operator_cost=500", COSTLY, "cycle_length=1", "max_matvecs=40"];
        let options = format!("method={method} {}", random.pick(&more));
        let mut solver = Solver::new(n, &options);
        solver.set_problem(&problem);
        let outcome = solver.solve_sources(&problem.b);
        match options.contains("max_matvecs") {
            true => problem.all_pairs().assert_no_false_ok(&outcome, RTOL),
            false => problem.all_pairs().assert_solved(&outcome, RTOL),
        }
    }
}

fn any_degree_of_asymmetry_is_solved<T: Number>() {
    let symmetric = lattice::<T>(30, 1);
    let problem = Problem::new(symmetric.clone(), &POLES, Random::new(1).block(900, 1));
    let usual = Solver::new(900, "").must_solve(&problem).matvecs;
    let skews = [Sparse::cyclic(900), Sparse::new(900, [(450, 20, T::ONE)])];
    for (skew, options) in skews.iter().flat_map(|it| [(it, ""), (it, "method=cg")]) {
        for size in [1e-13, 1e-10, 3e-9, 1e-7, 1e-4, 0.01] {
            let a = symmetric.plus(T::from_real(size), skew);
            let matvecs =
                Solver::new(900, options).must_solve(&Problem { a, ..problem.clone() }).matvecs;
            assert!(matvecs <= 2 * usual, "{size:e} {options}: {matvecs} against {usual}");
        }
    }
}

fn a_change_of_symmetry_is_noticed<T: Number>() {
    let family = |wind| {
        Problem::new(Sparse::<T>::chain(900, 1, 0.02, wind), &POLES, Random::new(1).block(900, 1))
    };
    let (symmetric, general, mut solver) = (family(0.0), family(0.03), Solver::new(900, ""));
    let first = solver.must_solve(&symmetric);
    assert_eq!(
        solver.must_solve(&symmetric).matvecs,
        first.matvecs - 2,
        "symmetry is tested only once"
    );
    let fresh = Solver::new(900, "").must_solve(&general).matvecs;
    assert!(solver.must_solve(&general).matvecs <= fresh + 2);
    let is_cg = |_: &usize| bits(&solver.must_solve(&symmetric).x) == bits(&first.x);
    assert!((0..6).find(is_cg).is_some(), "symmetry was never tested again");
}

/// The mean number of columns per call of the operator, in a solve with four sources.
fn mean_width<T: Number>(solver: &mut Solver<T>, a: &Sparse<T>) -> f64 {
    let problem = Problem::new(a.clone(), &[0.0, 1e-4], Random::new(1).block(a.n(), 4));
    solver.set_problem(&problem);
    let outcome = solver.solve_sources(&problem.b);
    problem.all_pairs().assert_solved(&outcome, RTOL);
    outcome.matvecs as f64 / solver.operator.calls.get() as f64
}

/// A block diagonal matrix with these eigenvalues. Its dense blocks of order 256 make it costly to apply.
fn dense_blocks<T: Number>(eigenvalue: impl Fn(usize) -> f64) -> Sparse<T> {
    // The eigenvectors of a block are the columns of a Hadamard matrix, so an entry depends on i XOR j.
    let sign = |bits: usize| if bits.count_ones().is_multiple_of(2) { 1.0 } else { -1.0 };
    let entry = |block: usize, gap: usize| {
        (0..256).map(|k| sign(k & gap) * eigenvalue(4 * k + block) / 256.0).sum::<f64>()
    };
    let values: Vec<_> = (0..1024).map(|at| T::from_real(entry(at / 256, at % 256))).collect();
    let row = |i: usize| (0..256).map(move |gap| (i, i ^ gap, i / 256 * 256 + gap));
    Sparse::new(1024, (0..1024).flat_map(row).map(|(i, j, at)| (i, j, values[at])))
}

fn few_small_eigenvalues(index: usize) -> f64 {
    if index < 24 { 1e-4 * (1 + index * index) as f64 } else { 1.0 + (index as f64).sqrt() / 16.0 }
}

fn only_a_costly_stencil_is_solved_in_blocks<T: Number>() {
    let light = Sparse::<T>::diagonal(1024, |i| T::from_real(few_small_eigenvalues(i)));
    assert!(mean_width(&mut Solver::new(1024, ""), &light) < 1.1);
    let mut solver = Solver::<T>::new(1024, "");
    for _ in 0..2 {
        assert!(mean_width(&mut solver, &dense_blocks(few_small_eigenvalues)) > 3.5);
    }
}

fn blocks_that_saved_no_work_are_not_tried_again<T: Number>() {
    let (a, mut solver) =
        (dense_blocks::<T>(|i| 0.05 + (i as f64 / 1024.0).powf(1.5)), Solver::new(1024, ""));
    assert!(mean_width(&mut solver, &a) > 3.5 && mean_width(&mut solver, &a) < 1.1);
}

/// If the eigenvalues decay like those of a kernel matrix, a short recurrence needs many times n steps.
fn a_costly_operator_keeps_its_basis<T: Number>() {
    let a = Sparse::<T>::diagonal(300, |i| T::from_real(1e3 * 0.95_f64.powi(i as i32)));
    for (sources, declared) in [(1, ""), (1, "hermitian=on"), (3, "")] {
        let problem = Problem::new(a.clone(), &POLES, Random::new(1).block(300, sources));
        let [kept, short, cramped] =
            ["operator_cost=8000", "max_memory=600k", "operator_cost=8000 max_memory=600k"].map(
                |options| {
                    let mut solver = Solver::new(300, &format!("{declared} {options}"));
                    solver.set_problem(&problem);
                    let outcome = solver.solve_sources(&problem.b);
                    problem.all_pairs().assert_solved(&outcome, RTOL);
                    outcome.matvecs
                },
            );
        assert!(
            kept <= 330 && 4 * kept < short && cramped <= short * 11 / 10,
            "{kept}, {short}, {cramped}"
        );
    }
}

/// A single system is solved by restarted cycles, which leave a recycle space. These cycles must also grow until they
/// hold the whole basis.
fn a_costly_cycle_grows_to_keep_its_basis<T: Number>() {
    let a = Sparse::<T>::diagonal(1300, |i| T::from_real(1e3 * 0.95_f64.powi(i as i32)));
    let problem = Problem::unrelated(a, &[1e-3], 1);
    let [kept, restarted] = ["operator_cost=8000", "max_matvecs=1e6"]
        .map(|options| Solver::new(1300, options).must_solve(&problem).matvecs);
    assert!(kept <= 600 && 2 * kept < restarted, "{kept} against {restarted}");
}

fn a_cheap_operator_keeps_its_basis_once_that_is_cheaper<T: Number>() {
    let a = Sparse::<T>::diagonal(200, |i| T::from_real(0.89_f64.powi(i as i32)));
    for shifts in [&[0.0][..], &[0.0, 1e-10, 1e-3]] {
        let problem = Problem::new(a.clone(), shifts, Random::new(1).block(200, 1));
        let mut solver = Solver::new(200, "rtol=1e-5");
        solver.set_problem(&problem);
        let outcome = solver.solve(&problem.b);
        problem.assert_solved(&outcome, 1e-5);
        assert!(outcome.matvecs <= 8 * 200, "{} matvecs", outcome.matvecs);
    }
}

fn unverified_residuals_are_met_for_a_nearly_hermitian_costly_operator<T: Number>() {
    let (forward, b) = (Sparse::<T>::cyclic(2500), Random::new(1).block(2500, 4));
    let skew = forward.plus(-T::ONE, &forward.adjoint());
    let problem = Problem::new(Sparse::grid(50).plus(T::from_real(5e-10), &skew), &[0.0, 0.1], b);
    let mut solver = Solver::new(2500, "rtol=1e-11 verify=off operator_cost=1e5");
    solver.set_problem(&problem);
    problem.all_pairs().assert_solved(&solver.solve_sources(&problem.b), 1e-11);
}

/// For a smooth source the residual of CG grows at first, so its early iterates are rejected.
fn a_solve_that_the_monitor_stops_repeatedly_still_converges<T: Number>() {
    let problem = Problem::new(Sparse::<T>::grid(50), &[0.0], Mat::full(2500, 1, T::ONE));
    let mut solver = Solver::new(2500, "initial_guess=given");
    solver.set_problem(&problem);
    solver.set_monitor(|_, matvecs, _| matvecs < 16);
    let mut outcome = solver.solve_from(&problem.b, Mat::zeros(2500, 1));
    for _ in 0..200 {
        if outcome.reply.status != UKRYLOV_OK {
            outcome = solver.solve_from(&problem.b, outcome.x);
        }
    }
    problem.assert_solved(&outcome, RTOL);
}

fn a_definite_preconditioner_selects_cg<T: Number>() {
    let problem = Problem::unrelated(lattice::<T>(60, 1), &[1e-3], 1);
    let smoother = || SymmetricGaussSeidel(problem.pencil(problem.shift(0))).map();
    let (_, steps) =
        textbook_cg(&problem.pencil(problem.shift(0)), smoother(), problem.source(0), RTOL);
    for options in ["", "method=cg"] {
        let mut solver = Solver::new(problem.n(), options);
        solver.set_preconditioner(smoother()).ok();
        solver.must_solve(&problem);
        assert!(solver.preconditioner.columns.get() <= steps + 1 && vectors(&solver) <= 10);
    }
}

fn an_unsuitable_preconditioner_falls_back_to_gmres<T: Number>() {
    let problem = Problem::unrelated(lattice::<T>(60, 1), &[1e-3], 1);
    let a = problem.pencil(problem.shift(0));
    let forward = |a: Sparse<T>| -> Map<T> {
        Box::new(move |x, y| {
            for i in 0..x.len() {
                let known = a.row(i).iter().filter(|it| it.0 < i);
                y[i] = known.fold(x[i], |sum, &(j, value)| sum - value * y[j]).times(0.25);
            }
        })
    };
    let maps: [&dyn Fn() -> Map<T>; 3] =
        [&|| forward(a.clone()), &|| SymmetricGaussSeidel(a.clone()).varying_map(), &|| {
            Sparse::identity(a.n()).scaled(-1.0).map()
        }];
    for (kind, map) in maps.into_iter().enumerate() {
        let [tried, general] = ["", "hermitian=off"].map(|options| {
            let mut solver = Solver::new(problem.n(), options);
            solver.set_preconditioner(map()).ok();
            solver.must_solve(&problem).matvecs
        });
        assert!(2 * tried <= 3 * general, "{kind}: {tried} against {general}");
    }
}

fn ranks_and_threads_take_the_same_steps<T: Number>() {
    let problem = Problem::new(lattice::<T>(30, 1), &POLES, Random::new(1).block(900, 1));
    let (alone, path) = (Solver::new(900, "").must_solve(&problem), Path::all()[0]);
    let parts =
        on_ranks(&[333, 0, 567], |rank| rank.solver(&path, &problem).solve(&rank.part(&problem.b)));
    assert!(parts.iter().all(|part| part.reply.status == 0 && part.matvecs == alone.matvecs));
    let x =
        Mat::from_fn(
            900,
            6,
            |i, j| if i < 333 { parts[0].x[(i, j)] } else { parts[2].x[(i - 333, j)] },
        );
    assert!(problem.residuals(&x).iter().all(|&residual| residual <= RTOL));

    // The vectors are long enough for every pass to be split among threads, and their length is not a multiple of any
    // SIMD width.
    let n = 500_003;
    let a = Sparse::<T>::diagonal(n, |i| T::from_real(1.0 + (i % 1000) as f64 / 500.0));
    let problem = Problem::new(a, &[0.0, 1.0], Random::new(1).block(n, 1));
    let [one, two, again] =
        [1, 2, 2].map(|it| Solver::new(n, &format!("threads={it}")).must_solve(&problem));
    assert!(one.matvecs == two.matvecs && bits(&two.x) == bits(&again.x));
}

#[test]
fn problems_that_an_explicit_method_cannot_solve_are_refused() {
    let problem = Problem::<Complex64>::unrelated(lattice(5, 1), &[0.1], 1);
    let with_mass = Problem { mass: Some(Sparse::identity(25)), ..problem.clone() };
    let complex = Problem { shifts: vec![Complex64::I], ..with_mass.clone() };
    for (problem, options, cause) in [
        (&problem, "method=cg hermitian=off", "hermitian=off"),
        (&problem, "method=minres polynomial_degree=3", "polynomial_degree"),
        (&with_mass, "method=minres", "mass matrix"),
        (&complex, "method=cg", "complex shifts"),
    ] {
        let mut solver = Solver::new(25, options);
        solver.set_problem(problem);
        solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&[cause]);
    }
    Solver::new(25, "method=cg").must_solve(&with_mass);
}

#[test]
fn a_singular_pencil_does_not_make_cg_overflow() {
    let (a, mass) = (|i| (i % 3) as f32, |i| 1.0 + 0.25 * (i % 4) as f32);
    for seed in 0..10 {
        let (a, mass) = (Sparse::diagonal(40, a), Some(Sparse::diagonal(40, mass)));
        let problem = Problem {
            a,
            mass,
            damping: None,
            shifts: vec![0.0],
            b: Random::new(seed).block(40, 1),
        };
        let mut solver = Solver::new(40, "method=cg");
        solver.set_problem(&problem);
        solver.solve(&problem.b).reply.is(UKRYLOV_STAGNATED);
    }
}
