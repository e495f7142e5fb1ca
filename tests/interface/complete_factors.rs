//! The complete factorisation: its kinds, orderings, threads and failures.

use crate::factors::{stored, work};
use crate::support::*;
use std::cell::Cell;
use std::rc::Rc;
use ukrylov::gallery;

on_both_scalars!(
    a_dense_factor_is_exact,
    a_constraint_row_does_not_make_the_factor_dense,
    shuffled_equations_cause_no_extra_fill,
    a_matching_is_reused_or_replaced_when_the_shift_changes,
    a_saddle_point_takes_one_sparse_factor,
    singular_matrices_are_reported_as_singular,
    a_singular_shift_does_not_affect_the_others_after_a_matching,
    a_matching_is_recomputed_when_the_values_change,
    threaded_results_are_bitwise_reproducible,
    the_monitor_can_stop_a_factorisation,
);

const LU: &str = "preconditioner=lu recycle_dim=0";

fn cube<T: Number>(side: usize, wind: f64) -> Sparse<T> {
    Sparse::from_csr(&gallery::convection_diffusion_3d(side, wind))
}

fn shuffled<T: Number>(a: &Sparse<T>) -> Sparse<T> {
    let (mut rows, mut random): (Vec<usize>, _) = ((0..a.n()).collect(), Random::new(1));
    (1..a.n()).rev().for_each(|last| rows.swap(last, random.below(last + 1)));
    Sparse::new(a.n(), a.entries().map(|(i, j, value)| (rows[i], j, value)))
}

/// Solves one system with one factor and without iterating, and returns the workspace in columns.
#[track_caller]
fn direct_columns<T: Number>(a: Sparse<T>, options: &str) -> usize {
    let problem = Problem::unrelated(a, &[0.0], 1);
    // With so short a cycle, the factor is most of the workspace.
    let mut solver = stored(&problem, &format!("{LU} cycle_length=4 {options}"));
    let (factors, solves) = work(&mut solver, &problem);
    assert!(factors == 1 && solves <= 2, "{factors} factors, {solves} solves");
    solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) / (problem.n() * size_of::<T>())
}

fn a_constraint_row_does_not_make_the_factor_dense<T: Number>() {
    let border = (0..1600).flat_map(|i| [(1600, i, T::ONE), (i, 1600, T::ONE)]);
    let problem = Problem::unrelated(
        Sparse::new(1601, Sparse::<T>::neumann(40).entries().chain(border)),
        &[0.0],
        1,
    );
    let mut solver = stored(&problem, "preconditioner=lu");
    assert!(work(&mut solver, &problem).1 <= 20);
    // A dense factor alone would take 1,601 columns.
    let columns = solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) / (1601 * size_of::<T>());
    assert!(columns <= 400, "{columns} columns");
}

/// The supernodes of this matrix are large enough to use matrix products.
fn a_dense_factor_is_exact<T: Number>() {
    let (n, mut random) = (900, Random::new(1));
    let links = Sparse::new(
        n,
        (0..20 * n).map(|at| (at % n, random.below(n), random.number::<T>())).collect::<Vec<_>>(),
    );
    for a in [links.plus(T::ONE, &links.adjoint()), links] {
        let problem = Problem::unrelated(a.shifted(T::from_real(7.0)), &[0.0], 1);
        let (factors, solves) = work(&mut stored(&problem, "preconditioner=lu"), &problem);
        assert!(factors == 1 && solves <= 2, "{factors} factors, {solves} solves");
    }
}

#[test]
fn a_complex_symmetric_matrix_keeps_one_triangle() {
    let [stiffness, mass] = gallery::clamped_block([10, 6, 6]).map(|it| Sparse::from_csr(&it));
    let damped = mass.scaled(-0.5).plus(Complex64::new(1.0, 0.02), &stiffness);
    let [half, whole] = ["", "hermitian=off"].map(|it| direct_columns(damped.clone(), it));
    assert!(10 * half <= 6 * whole, "{half} columns against {whole}");
}

/// Minimum degree alone gives 418 entries per row.
#[test]
fn a_large_cube_is_ordered_by_nested_dissection() {
    let columns = direct_columns(cube::<f64>(30, 0.3), "");
    assert!(columns <= 400, "{columns} columns");
}

fn shuffled_equations_cause_no_extra_fill<T: Number>() {
    let a = cube::<T>(12, 0.3);
    let [shuffled, plain] = [shuffled(&a), a].map(|a| direct_columns(a, ""));
    assert!(10 * shuffled <= 11 * plain, "{shuffled} columns against {plain}");
}

fn a_matching_is_reused_or_replaced_when_the_shift_changes<T: Number>() {
    let a = shuffled(&cube::<T>(6, 0.3));
    for mass in [None, Some(Sparse::chain(a.n(), 7, 8.0, 0.0))] {
        let mut solver = Solver::new(a.n(), LU);
        for (scale, shift) in [(1.0, 0.0), (1.0, 3.0), (-2.0, 0.0), (1e-3, 100.0)] {
            let problem =
                Problem { mass: mass.clone(), ..Problem::unrelated(a.scaled(scale), &[shift], 1) };
            let (factors, solves) = work(&mut solver, &problem);
            assert!(factors <= 1 && solves <= 300, "{factors} factors, {solves} solves");
        }
    }
}

fn a_saddle_point_takes_one_sparse_factor<T: Number>() {
    let (side, n) = (40, 1600);
    // Each constraint couples three neighbours, and there is one constraint for every second point.
    let links = (0..n - side).step_by(2).flat_map(|point| {
        [(point, -2.0), (point + 1, 1.0), (point + side, 1.0)]
            .map(|(j, value)| (n + point / 2, j, T::from_real(value)))
    });
    let constraints = Sparse::new(n + (n - side) / 2, links);
    for wind in [0.0, 20.0] {
        let flow = Sparse::<T>::from_csr(&gallery::convection_diffusion(side, wind));
        let a = Sparse::new(constraints.n(), flow.entries());
        let columns =
            direct_columns(a.plus(T::ONE, &constraints).plus(T::ONE, &constraints.adjoint()), "");
        assert!(columns <= 150, "{columns} columns");
    }
}

fn singular_matrices_are_reported_as_singular<T: Number>() {
    let grid = Sparse::<T>::grid(16);
    let without = |is_dropped: fn(usize, usize) -> bool| {
        Sparse::new(256, grid.entries().filter(|&(i, j, _)| !is_dropped(i, j)))
    };
    let matrices = [
        ("an empty row", without(|i, _| i == 100)),
        ("an empty row and column", without(|i, j| i == 100 || j == 100)),
        ("two rows with one column", without(|i, j| (i == 100 || i == 101) && j != 100)),
        ("shuffled, with an empty column", shuffled(&without(|_, j| j == 7))),
        ("shuffled, with a null vector", shuffled(&Sparse::neumann(16))),
    ];
    for (name, a) in matrices {
        println!("{name}");
        let problem = Problem::unrelated(a, &[0.0], 1);
        let mut solver = stored(&problem, "preconditioner=lu");
        let outcome = solver.solve(&problem.b);
        outcome.reply.is(UKRYLOV_STAGNATED).mentions(&["singular to working precision"]);
        assert!(
            outcome.matvecs <= 5000 && problem.residuals(&outcome.x)[0] <= 1.0,
            "{}",
            outcome.matvecs
        );
        Problem { b: problem.a.times(&problem.b), ..problem }.solved_by(&mut solver);
    }
}

fn a_singular_shift_does_not_affect_the_others_after_a_matching<T: Number>() {
    let a = shuffled(&Sparse::<T>::neumann(12));
    let problem =
        Problem::new(a.clone(), &[-0.01, 0.0, 0.02], a.times(&Random::new(1).block(144, 3)));
    problem.solved_by(&mut stored(&problem, "preconditioner=lu"));
}

/// The row and column scaling of the first matrix would make the second look singular.
fn a_matching_is_recomputed_when_the_values_change<T: Number>() {
    let cycle = |[diagonal, above, further]: [f64; 3]| {
        let row = move |i: usize| {
            [(0, diagonal), (1, above), (2, further)]
                .map(|(by, value)| (i, i + by, T::from_real(value)))
        };
        let entries = (0..60).flat_map(row).filter(|entry| entry.1 < 60);
        Sparse::new(60, entries.map(|(i, j, value)| ((i + 1) % 60, j, value)))
    };
    let mut solver = Solver::new(60, LU);
    for a in [cycle([1.0, 4.0, 1e-3]), cycle([4.0, 1.0, 1e-3]), cycle([1.0, 1e-3, 0.5])] {
        let problem = Problem::new(a.clone(), &[0.0], a.times(&Random::new(1).block(60, 1)));
        assert!(work(&mut solver, &problem).1 <= 100);
    }
}

fn threaded_results_are_bitwise_reproducible<T: Number>() {
    for (wind, shift) in [(0.0, -0.9), (0.3, 0.0)] {
        let problem = Problem::unrelated(cube::<T>(18, wind), &[shift; 5], 1);
        let solve = |threads: usize| {
            bits(&problem.solved_by(&mut stored(&problem, &format!("{LU} threads={threads}"))).x)
        };
        assert!(solve(2) == solve(2) && solve(5) == solve(5));
    }
}

fn the_monitor_can_stop_a_factorisation<T: Number>() {
    let problem = Problem::unrelated(cube::<T>(8, 0.3), &[0.0], 1);
    let (mut solver, first_cycle) = (stored(&problem, LU), Rc::new(Cell::new(None)));
    for (option, expected) in [("on", 0), ("off", 1)] {
        let seen = first_cycle.clone();
        solver.set_monitor(move |cycle, _, _| {
            seen.set(seen.get().or(Some(cycle)));
            cycle > 0
        });
        solver.options(&format!("monitor_setup={option}"));
        let outcome = solver.solve(&problem.b);
        assert_eq!(first_cycle.take(), Some(expected));
        if option == "on" {
            outcome.reply.is(UKRYLOV_STOPPED).mentions(&["factored"]);
            assert_eq!(norm(outcome.x.col_as_slice(0)), 0.0);
        } else {
            problem.assert_solved(&outcome, RTOL);
        }
    }
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn a_matrix_with_almost_no_diagonal_is_factored_sparsely() {
    let workload = gallery::workloads::public(&data_folder().join("awkward/bayer10.mtx.gz"));
    let a = Sparse::<f64>::from_stored(&workload.families[0].matrix);
    let problem = Problem::new(a.clone(), &[0.0], a.times(&Random::new(1).block(a.n(), 1)));
    let mut solver = stored(&problem, LU);
    assert_eq!(work(&mut solver, &problem).0, 1);
    assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= 10 << 20);
}
