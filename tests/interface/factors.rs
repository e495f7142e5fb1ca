//! The preconditioners that the library builds from a stored matrix.

use crate::support::*;

on_both_scalars!(
    each_kind_solves_and_stronger_kinds_take_fewer_steps,
    matrices_with_bad_pivots_are_solved,
    a_factor_is_reused_after_small_changes_and_rebuilt_after_large_ones,
    a_wide_range_of_shifts_gets_several_factors,
    a_singular_shift_does_not_affect_the_others,
    max_memory_is_respected,
    the_recycle_space_is_in_the_users_variables,
    auto_builds_no_factor_if_the_host_chose_a_method_or_preconditioner,
    a_factor_that_cannot_be_built_is_refused,
    auto_moves_to_stronger_factors_reproducibly,
    a_large_definite_problem_takes_little_memory,
    scales_over_thirty_decades_are_solved,
);

/// A grid whose couplings vary in strength over `decades`, with convection `wind`. A complex type adds random phases.
fn variable_grid<T: Number>(side: usize, decades: f64, wind: f64) -> Sparse<T> {
    let mut random = Random::new(1);
    let cells: Vec<f64> =
        (0..side * side).map(|_| 10f64.powf(random.between(0.0, decades))).collect();
    let mut entries: Vec<_> = (0..side).map(|i| (i, i, T::from_real(cells[i]))).collect();
    for (i, j, _) in Sparse::<f64>::grid(side).entries().filter(|(i, j, _)| i < j) {
        let (strength, phase) = (
            cells[i].min(cells[j]),
            T::from_complex(Complex64::cis(if T::COMPLEX {
                random.between(-0.02, 0.02)
            } else {
                0.0
            })),
        );
        let (diagonal, link) = (T::from_real(strength), -phase.times(strength));
        entries.extend([
            (i, i, diagonal),
            (j, j, diagonal),
            (i, j, link.times(1.0 - wind)),
            (j, i, link.conjugate().times(1.0 + wind)),
        ]);
    }
    Sparse::new(side * side, entries)
}

fn family<T: Number>(a: Sparse<T>) -> Problem<T> {
    Problem::unrelated(a, &[0.0, 1e-3, 1e-2], 2)
}

pub fn stored<T: Number>(problem: &Problem<T>, options: &str) -> Solver<T> {
    let mut solver = Solver::new(problem.n(), options);
    solver.store(problem);
    solver
}

/// Solves, and returns the numbers of factorisations and of triangular solves.
#[track_caller]
pub fn work<T: Number>(solver: &mut Solver<T>, problem: &Problem<T>) -> (usize, usize) {
    solver.store(problem);
    problem.solved_by(solver);
    (solver.count(UKRYLOV_COUNT_FACTORIZATIONS), solver.count(UKRYLOV_COUNT_PRECONDITIONER))
}

fn each_kind_solves_and_stronger_kinds_take_fewer_steps<T: Number>() {
    let with_tiles = |size: usize| {
        let grid = variable_grid::<T>(12, 1.0, 0.0);
        let tile = |(i, j, value): (usize, usize, T)| {
            (0..size * size).map(move |at| {
                (
                    size * i + at / size,
                    size * j + at % size,
                    value.times(if at / size == at % size { 1.0 } else { 0.3 }),
                )
            })
        };
        Sparse::new(size * grid.n(), grid.entries().flat_map(tile))
    };
    for a in [
        variable_grid(24, 2.0, 0.0),
        variable_grid(24, 2.0, 0.1),
        variable_grid::<f64>(24, 2.0, 0.0).convert(),
        with_tiles(2),
        with_tiles(3),
    ] {
        for mass in [None, Some(Sparse::<f64>::chain(a.n(), 7, 8.0, 0.0).scaled(0.1).convert())] {
            let problem = Problem {
                mass,
                shifts: vec![T::ZERO, T::new(1e-3, 1e-3), T::new(3e-3, 0.0)],
                ..family::<T>(a.clone())
            };
            let [jacobi, ilu, lu] = ["jacobi", "ilu", "lu"].map(|kind| {
                work(&mut stored(&problem, &format!("preconditioner={kind}")), &problem)
            });
            assert!(jacobi.0 == 1 && ilu.0 == 1 && lu.0 >= 1);
            assert!(lu.1 < ilu.1 && ilu.1 < jacobi.1, "{jacobi:?}, {ilu:?}, {lu:?}");
            assert_eq!(work(&mut stored(&problem, "preconditioner=none"), &problem), (0, 0));
        }
    }
}

fn matrices_with_bad_pivots_are_solved<T: Number>() {
    let (grid, n) = (variable_grid::<T>(8, 0.0, 0.0), 64);
    let constraints = (0..20).flat_map(|k| [(n + k, 3 * k, T::ONE), (3 * k, n + k, T::ONE)]);
    let matrices = [
        ("a saddle point", Sparse::new(n + 20, grid.entries().chain(constraints))),
        (
            "no diagonal",
            Sparse::new(n, grid.entries().map(|(i, j, value)| ((i + 13) % n, j, value))),
        ),
        ("pivots that cancel", Sparse::grid(10).shifted(T::from_real(-3.0))),
        (
            "tiny pivots",
            Sparse::new(
                n,
                (0..n).flat_map(|i| {
                    [
                        (i, i, T::from_real(1e-13)),
                        (i, i ^ 1, T::new(1.0, 0.5)),
                        (i, (i + 2) % n, T::new(0.3, 0.0)),
                        ((i + 2) % n, i, T::new(0.2, 0.0)),
                    ]
                }),
            ),
        ),
        (
            "definite, and no M-matrix",
            Sparse::new(
                4,
                (0..4).flat_map(|i| {
                    let link = T::from_real(if i == 3 { 2.0 } else { -2.0 });
                    [(i, i, T::from_real(3.0)), (i, (i + 1) % 4, link), ((i + 1) % 4, i, link)]
                }),
            ),
        ),
        ("growth without pivoting", Sparse::cyclic(1500).shifted(T::from_real(0.5))),
        ("one row", Sparse::diagonal(1, |_| T::new(-2.0, 1.0))),
    ];
    for (name, a) in matrices {
        for kind in
            ["auto", "lu", "jacobi", "ilu"].into_iter().take(if a.n() > 1000 { 2 } else { 4 })
        {
            println!("{name}, {kind}");
            let problem = Problem::unrelated(a.clone(), &[0.0], 1);
            let (_, solves) =
                work(&mut stored(&problem, &format!("preconditioner={kind}")), &problem);
            assert!(kind != "lu" || solves <= 6, "{solves} solves");
        }
    }
}

fn a_factor_is_reused_after_small_changes_and_rebuilt_after_large_ones<T: Number>() {
    let mut problem = Problem::unrelated(variable_grid::<T>(70, 1.0, 0.05), &[0.0], 1);
    let mut solver = stored(&problem, "preconditioner=lu");
    assert_eq!(work(&mut solver, &problem).0, 1);
    assert_eq!(work(&mut solver, &problem.with_sources(2)).0, 0);
    let drifts = [1e-9, 2e-9, 1e3, 1e3].map(|drift| {
        problem.a = variable_grid::<T>(70, 1.0, 0.05)
            .plus(T::from_real(drift), &variable_grid(70, 6.0 * f64::min(drift, 0.5), 0.0));
        work(&mut solver, &problem).0
    });
    assert_eq!((drifts[..2].iter().sum::<usize>(), drifts[2..].iter().sum::<usize>()), (0, 1));
    // A different sparsity pattern needs a new factor.
    problem.a = problem.a.plus(T::from_real(1e-9), &Sparse::cyclic(4900));
    assert_eq!(work(&mut solver, &problem).0, 1);
}

fn a_wide_range_of_shifts_gets_several_factors<T: Number>() {
    let shifts: Vec<f64> = (0..30).map(|at| 1e-4 * 2f64.powi(at)).collect();
    let problem =
        Problem::new(variable_grid::<T>(50, 5.0, 0.0), &shifts, Random::new(1).block(2500, 1));
    let mut solver = stored(&problem, "");
    let (factors, solves) = work(&mut solver, &problem);
    assert!((2..=15).contains(&factors) && solves <= 700, "{factors} factors, {solves} solves");
    let later = work(&mut solver, &problem.with_sources(2));
    assert!(later.0 <= 2 && later.1 < solves, "{later:?}");

    let (weights, mut solver) = (Random::new(3).block::<T>(30, 1), stored(&problem, ""));
    let x = problem.solved_by(&mut stored(&problem, "")).x;
    for (outcome, expected) in [
        (solver.solve_sums(&problem.b, &weights), &x * &weights),
        (stored(&problem, "").solve_projections(&problem.b, &problem.b), problem.b.adjoint() * &x),
    ] {
        outcome.reply.ok();
        assert!(
            norm((&outcome.x - &expected).col_as_slice(0)) <= 1e-6 * norm(expected.col_as_slice(0))
        );
    }
}

fn a_singular_shift_does_not_affect_the_others<T: Number>() {
    for (shifts, sources) in [(&[0.0, 0.0, 0.5][..], 3), (&[0.0, 0.1, 0.5], 1), (&[0.0], 1)] {
        let problem =
            Problem::new(Sparse::<T>::neumann(20), shifts, Random::new(1).block(400, sources));
        for kind in ["auto", "ilu", "lu"] {
            let outcome = stored(&problem, &format!("preconditioner={kind}")).solve(&problem.b);
            outcome.reply.is(UKRYLOV_STAGNATED);
            for (at, residual) in problem.residuals(&outcome.x).into_iter().enumerate() {
                let least = problem.source(at).iter().fold(T::ZERO, |sum, &b| sum + b).modulus()
                    / 20.0
                    / norm(problem.source(at));
                assert!(
                    residual <= if shifts[at] == 0.0 { 1.5 * least } else { RTOL },
                    "{kind}, shift {at}: {residual:e}"
                );
                assert!(norm(outcome.x.col_as_slice(at)) < 1e6, "{kind}, {shifts:?}");
            }
        }
        let consistent = Problem { b: problem.a.times(&problem.b), ..problem };
        consistent.solved_by(&mut stored(&consistent, "preconditioner=lu"));
    }
}

fn max_memory_is_respected<T: Number>() {
    let problem = family(variable_grid::<T>(110, 3.0, 0.0));
    let column = problem.n() * size_of::<T>();
    let mut solver = stored(&problem, "");
    for columns in [2000, 200, 100, 60] {
        solver.options(&format!("max_memory={}", columns * column));
        work(&mut solver, &problem);
        assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= columns * column);
    }
    solver.options("preconditioner=lu");
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_OUT_OF_MEMORY).mentions(&["max_memory"]).mentions(&["factor"]);
    assert!(!outcome.x[(0, 0)].finite());
    solver.options("max_memory=none");
    work(&mut solver, &problem);
}

fn the_recycle_space_is_in_the_users_variables<T: Number>() {
    for (kind, has_mass) in [("ilu", false), ("lu", false), ("ilu", true), ("lu", true)] {
        let mass = has_mass.then(|| Sparse::diagonal(400, |i| T::from_real(1.0 + (i % 5) as f64)));
        let problem = Problem {
            mass,
            shifts: [0.0, 0.1, 0.3].map(T::from_real).into(),
            ..family(variable_grid::<T>(20, 3.0, 0.0))
        };
        let mut solver = stored(&problem, &format!("preconditioner={kind}"));
        (0..3).for_each(|seed| _ = work(&mut solver, &problem.with_sources(seed)));
        for _ in 0..2 {
            let (value, vector) =
                (solver.recycle_values().unwrap()[0], solver.recycle_get().subcols(0, 1).cloned());
            // The eigenpair is checked with A⁻¹M, because A itself magnifies the smallest error in its large rows.
            let (mut image, mass_image) = (
                vector.clone(),
                problem.mass.as_ref().map_or(vector.clone(), |mass| mass.times(&vector)),
            );
            BandedLu::new(&problem.a).map()(mass_image.col_as_slice(0), image.col_as_slice_mut(0));
            let error = norm((&vector - scaled(&image, value.re)).col_as_slice(0))
                / norm(vector.col_as_slice(0));
            assert!(error <= 0.05, "{kind}, mass {has_mass}: {error}");
            solver.recycle_update(Some(T::ZERO)).ok();
        }
    }
}

fn auto_builds_no_factor_if_the_host_chose_a_method_or_preconditioner<T: Number>() {
    let problem = family(variable_grid::<T>(16, 3.0, 0.0));
    assert!(work(&mut stored(&problem, ""), &problem).0 > 0);
    for options in ["method=gmres", "polynomial_degree=1"] {
        assert_eq!(work(&mut stored(&problem, options), &problem), (0, 0));
    }
    assert!(work(&mut stored(&problem, "method=gmres preconditioner=ilu"), &problem).0 > 0);
    let mut solvers = [(); 3].map(|()| stored(&problem, ""));
    solvers[0].set_preconditioner(SymmetricGaussSeidel(problem.a.clone()).map()).ok();
    solvers[1].set_shift_invert(T::ZERO, BandedLu::new(&problem.a).map()).ok();
    solvers[2].set_allreduce(|_| true);
    for solver in &mut solvers {
        assert_eq!(work(solver, &problem).0, 0);
        solver.options("preconditioner=ilu");
        solver
            .solve(&problem.b)
            .reply
            .is(UKRYLOV_INVALID_STATE)
            .mentions(&["your own", "allreduce"]);
    }
}

fn a_factor_that_cannot_be_built_is_refused<T: Number>() {
    let problem = Problem {
        mass: Some(Sparse::chain(100, 1, 3.0, 0.0)),
        ..family(variable_grid::<T>(10, 1.0, 0.0))
    };
    let mut solver = stored(&problem, "preconditioner=lu polynomial_degree=3");
    solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["polynomial_degree"]);
    solver.options("polynomial_degree=auto");
    solver
        .set_mass_matrix(&Matrix::new(&Sparse::<T>::identity(99)))
        .is(UKRYLOV_INVALID_ARGUMENT)
        .mentions(&["rows"]);
    problem.solved_by(&mut solver);
    // Either matrix may be a callback, but only a stored A is factored.
    solver.set_mass(problem.mass.as_ref().map(Sparse::map)).ok();
    problem.solved_by(&mut solver);
    solver.store(&problem);
    solver.set_operator(problem.a.map()).ok();
    solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["callback"]);
    solver.options("preconditioner=auto");
    assert_eq!(problem.solved_by(&mut solver).matvecs, solver.count(UKRYLOV_COUNT_MATVECS));
}

fn auto_moves_to_stronger_factors_reproducibly<T: Number>() {
    let (grid, side) = (Sparse::<T>::grid(150), 150);
    let easy = Problem::unrelated(grid.shifted(T::from_real(8.0)), &[0.0], 1);
    assert_eq!(work(&mut stored(&easy, ""), &easy).0, 0);
    let indefinite = Problem::unrelated(
        grid.plus(T::from_real(0.01), &variable_grid(side, 0.0, 1.0)).shifted(T::from_real(-0.5)),
        &[0.0],
        1,
    );
    let [first, second] = [(); 2].map(|()| indefinite.solved_by(&mut stored(&indefinite, "")));
    assert!(
        first.matvecs <= 3000 && bits(&first.x) == bits(&second.x),
        "{} matvecs",
        first.matvecs
    );
}

fn a_large_definite_problem_takes_little_memory<T: Number>() {
    for (sources, shift) in [(3, 0.0), (1, 0.0), (3, -0.02)] {
        let problem = Problem::new(
            variable_grid::<T>(105, 2.0, 0.0),
            &[shift, 1e-3, 1.0],
            Random::new(1).block(105 * 105, sources),
        );
        let mut solver = stored(&problem, "preconditioner=ilu");
        problem.solved_by(&mut solver);
        assert!(
            shift < 0.0
                || solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= 50 * problem.n() * size_of::<T>()
        );
    }
}

fn scales_over_thirty_decades_are_solved<T: Number>() {
    let grid = variable_grid::<T>(30, 0.0, 0.0);
    let penalised = grid
        .plus(T::from_real(1e30), &Sparse::new(900, (0..30).map(|i| (870 + i, 870 + i, T::ONE))));
    for a in [penalised, grid.scaled(1e-150), grid.scaled(1e150)] {
        for kind in ["auto", "jacobi", "ilu", "lu"] {
            let problem = Problem::unrelated(a.clone(), &[0.0, 0.0], 1);
            let outcome =
                problem.solved_by(&mut stored(&problem, &format!("preconditioner={kind}")));
            assert!(
                outcome.matvecs <= if kind == "auto" { 20 } else { 3000 },
                "{kind}: {} matvecs",
                outcome.matvecs
            );
        }
    }
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn public_matrices_are_solved_with_little_work() {
    let files: Vec<_> =
        data_folder().join("public").read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let workload = ukrylov::gallery::workloads::public(&file);
        let mut solver = Solver::<Complex64>::new(workload.families[0].matrix.order(), "");
        for family in &workload.families {
            let problem = Problem::of(&workload, family);
            let (_, solves) = work(&mut solver, &problem);
            assert!(solves + solver.count(UKRYLOV_COUNT_MATVECS) <= 1500, "{}", file.display());
        }
    }
}
