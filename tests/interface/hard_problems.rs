//! Degenerate and badly scaled problems, which every path must solve.

use crate::support::*;
use std::f64::consts::PI;

on_every_path!(
    a_drifting_sequence,
    no_shifts,
    zero_right_hand_sides,
    the_cost_of_dependent_columns_follows_their_rank,
    nearly_dependent_columns,
    columns_of_wildly_different_norms,
    extreme_scales,
    multiples_of_the_identity,
    eigenvectors_as_sources,
    an_exact_guess,
    a_rough_guess,
    tiny_orders,
    real_values_in_any_scalar,
    only_complex_eigenvalues_and_odd_k,
    an_operator_that_changes_without_notice,
    changing_shifts,
    degenerate_recycle_spaces,
    padding_is_neither_read_nor_written,
);

fn a_drifting_sequence<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    for step in 0..4 {
        problem.solved_by(&mut solver);
        problem = problem.with_sources(step);
        problem.a = problem.a.plus(T::from_real(1e-3), &path.operator(problem.n(), 10 + step));
        path.swap_operator(&mut solver, &problem);
    }
}

fn no_shifts<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    problem.shifts.clear();
    path.must_solve(&problem);
}

fn zero_right_hand_sides<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>().with_column_per_system();
    let mut solver = path.solver(&problem);
    let guess = Random::new(2).block(problem.n(), 3);
    for zero_columns in [1..2, 0..3] {
        zero_columns.clone().for_each(|j| problem.b.col_as_slice_mut(j).fill(T::ZERO));
        for start in ["initial_guess=zero", "initial_guess=given"] {
            solver.options(start);
            let outcome = solver.solve_from(&problem.b, guess.clone());
            problem.assert_solved(&outcome, RTOL);
            for j in zero_columns.clone() {
                assert_eq!(norm(outcome.x.col_as_slice(j)), 0.0, "{start}");
                assert_eq!(solver.residuals(3)[j], 0.0);
            }
        }
    }
}

/// Multiples of one source under one shift, each moved by its own noise of the given size.
fn multiples<T: Number>(path: &Path, factors: &[f64], noise: f64) -> Problem<T> {
    let mut problem = path.problem::<T>();
    let mut random = Random::new(3);
    problem.shifts = vec![T::from_real(0.03125); factors.len()];
    problem.b = Mat::from_fn(problem.n(), factors.len(), |i, j| {
        problem.b[(i, 0)].times(factors[j]) + random.number::<T>().times(noise)
    });
    problem
}

fn the_cost_of_dependent_columns_follows_their_rank<T: Number>(path: &Path) {
    // Preconditioned CG gives each system a recurrence of its own.
    if path.hermitian && path.setup == Setup::Preconditioner {
        return;
    }
    let alone = path.must_solve(&multiples::<T>(path, &[1.0], 0.0)).cost();
    for noise in [0.0, 1e-14] {
        let together = path.must_solve(&multiples::<T>(path, &[1.0, 1.0, -3.0, 0.1], noise)).cost();
        // Each further column still needs its recovery, through a polynomial or an inverse, and its residual check.
        // In mixed precision its residual is also replaced.
        let replaced = usize::from(path.is_mixed_precision()) * path.degree();
        assert!(
            together <= alone * 11 / 10 + 3 * (4 + replaced),
            "{together} against {alone} alone"
        );
    }
}

fn nearly_dependent_columns<T: Number>(path: &Path) {
    for noise in [1e-4, 1e-7, 1e-8, 1e-9] {
        path.must_solve(&multiples::<T>(path, &[1.0, 1.0, -3.0], noise));
    }
}

fn columns_of_wildly_different_norms<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>().with_column_per_system();
    problem.b = Mat::from_fn(problem.n(), 3, |i, j| problem.b[(i, j)].times([1e-15, 1e15, 1.0][j]));
    path.must_solve(&problem);
}

fn extreme_scales<T: Number>(path: &Path) {
    let (huge, tiny) = (1e150, 1e-150);
    for (of_a, of_b) in
        [(huge, 1.0), (tiny, 1.0), (1.0, huge), (1.0, tiny), (huge, huge), (tiny, tiny)]
    {
        let mut problem = path.problem::<T>();
        problem.a = problem.a.scaled(of_a);
        problem.shifts.iter_mut().for_each(|shift| *shift = shift.times(of_a));
        let mut solver = path.solver(&problem);
        for seed in 0..2 {
            problem.b = scaled(&problem.with_sources(seed).b, of_b);
            let outcome = solver.solve(&problem.b);
            assert!(
                outcome.reply.status == UKRYLOV_OK,
                "A·{of_a:e}, B·{of_b:e}: {:?}",
                outcome.reply
            );
            problem.assert_solved(&outcome, RTOL);
        }
    }
}

/// Solves twice, so that the second solve uses the recycle space that the first has left.
#[track_caller]
fn solve_twice<T: Number>(solver: &mut Solver<T>, problem: &Problem<T>) {
    problem.solved_by(solver);
    problem.with_sources(9).solved_by(solver);
}

fn multiples_of_the_identity<T: Number>(path: &Path) {
    for factor in [2.0, 0.0] {
        let mut problem = path.family(Sparse::<T>::identity(50).scaled(factor));
        problem.shifts[0] = T::from_real(-0.25);
        solve_twice(&mut path.solver(&problem), &problem);
    }
}

fn eigenvectors_as_sources<T: Number>(path: &Path) {
    let n = 50;
    let links = Sparse::new(n, (1..n).map(|i| (i, i - 1, -T::ONE)));
    let second_difference = links.plus(T::ONE, &links.adjoint()).shifted(T::from_real(2.25));
    let diagonal = Sparse::diagonal(n, |i| T::from_real(1.0 + i as f64 / 16.0));
    // The sine is an eigenvector up to rounding, and the unit vector exactly.
    let sine = |i: usize, j: usize| (PI * ((i + 1) * (j + 1)) as f64 / 51.0).sin();
    let unit = |i: usize, j: usize| f64::from(i == j);
    for (a, eigenvector) in [(second_difference, sine as fn(_, _) -> _), (diagonal, unit)] {
        let mut problem = path.family(a);
        problem.b = Mat::from_fn(n, problem.b.ncols(), |i, j| T::from_real(eigenvector(i, j)));
        solve_twice(&mut path.solver(&problem), &problem);
    }
}

fn an_exact_guess<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    let exact = Random::new(4).block(problem.n(), 3);
    problem.b = problem.image(&exact);
    let mut solver = path.solver(&problem);
    solver.options("initial_guess=given");
    let outcome = solver.solve_from(&problem.b, exact.clone());
    problem.assert_solved(&outcome, RTOL);
    assert!(bits(&outcome.x) == bits(&exact), "the guess was changed");
    assert!(outcome.cost() <= 2 * 3, "cost {}", outcome.cost());
}

fn a_rough_guess<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    solver.options("initial_guess=given");
    let guess = scaled(&Random::new(4).block(problem.n(), 3), 100.0);
    problem.assert_solved(&solver.solve_from(&problem.b, guess), RTOL);
}

fn tiny_orders<T: Number>(path: &Path) {
    for n in [1, 2, 3, 5, 14] {
        for systems in [1, 2, 7] {
            let mut problem = path.family(path.operator::<T>(n, 1));
            problem.shifts = (0..systems).map(|i| T::new(0.25, 0.125).times(i as f64)).collect();
            problem.b = Random::new(6).block(n, if path.shared { 1 } else { systems });
            for sizes in ["", "cycle_length=30 recycle_dim=20"] {
                let mut solver = path.solver(&problem);
                solver.options(&format!("{sizes} {}", path.options));
                solve_twice(&mut solver, &problem);
                let order = if path.damped { 2 * n } else { n };
                assert!(solver.recycle_size() <= order, "a space larger than {order}");
            }
        }
    }
}

fn real_values_in_any_scalar<T: Number>(path: &Path) {
    let real = path.problem::<f64>();
    let mut problem = Problem::<T>::new(real.a.convert(), &real.shifts, convert(&real.b));
    problem.mass = real.mass.as_ref().map(Sparse::convert);
    problem.damping = real.damping.as_ref().map(Sparse::convert);
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    problem.b = convert(&real.with_sources(9).b);
    problem.solved_by(&mut solver);
}

fn only_complex_eigenvalues_and_odd_k<T: Number>(path: &Path) {
    if path.hermitian {
        return;
    }
    let rotation = |pair: usize| {
        let (i, re) = (2 * pair, 0.1 + pair as f64 / 20.0);
        let im = 0.05 + re / 4.0;
        [(i, i, re), (i, i + 1, im), (i + 1, i, -im), (i + 1, i + 1, re)]
    };
    let problem = path.family(Sparse::new(160, (0..80).flat_map(rotation)).convert::<T>());
    for k in [1, 5] {
        let mut solver = path.solver(&problem);
        solver.options(&format!("recycle_dim={k}"));
        solve_twice(&mut solver, &problem);
        assert!(solver.recycle_size() <= k + 1);
    }
}

/// Asserts that a solver that has solved other problems takes little more work than a new one.
#[track_caller]
fn assert_costs_little_more_than_a_new_solver<T: Number>(
    path: &Path,
    solver: &mut Solver<T>,
    problem: &Problem<T>,
) {
    let k = solver.recycle_size();
    let (used, fresh) = (problem.solved_by(solver), path.must_solve(problem));
    for (used, fresh) in [(used.matvecs, fresh.matvecs), (used.inversions, fresh.inversions)] {
        // An old factor is tried for a cycle or two, to save a factorisation.
        let tried = if path.factors() { 100 } else { 0 };
        assert!(
            used <= fresh * 11 / 10 + k + 1 + tried,
            "{used} against {fresh} for a new solver, with k = {k}"
        );
    }
}

fn an_operator_that_changes_without_notice<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    for (seed, scale) in [(2, 1.0), (3, 7.0)] {
        problem.a = path.operator(problem.n(), seed).scaled(scale);
        path.swap_operator(&mut solver, &problem);
        assert_costs_little_more_than_a_new_solver(path, &mut solver, &problem);
    }
}

fn changing_shifts<T: Number>(path: &Path) {
    let mut problem = path.problem::<T>();
    let mut solver = path.solver(&problem);
    problem.solved_by(&mut solver);
    for shifts in [&[2.0, 0.75, 1.0][..], &[0.0625], &[0.25, -0.03125, 3.0, 0.0, 1.0]] {
        problem.shifts = shifts.iter().map(|&shift| T::new(shift, shift / 4.0)).collect();
        problem.b = Random::new(8).block(problem.n(), if path.shared { 1 } else { shifts.len() });
        path.set_problem(&mut solver, &problem);
        assert_costs_little_more_than_a_new_solver(path, &mut solver, &problem);
    }
}

fn degenerate_recycle_spaces<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let n = problem.n();
    let noise = Random::new(7).block::<T>(n, 4);
    let spaces = [
        Mat::from_fn(n, 6, |i, j| noise[(i, j % 2)].times(1.0 + j as f64)),
        Mat::from_fn(n, 4, |i, j| noise[(i, j)].times([1e100, 0.0, 1e-100, 1.0][j])),
        Mat::full(n, 4, T::ZERO),
        Mat::from_fn(n, 5, |i, j| if j < 3 { problem.source(j)[i] } else { noise[(i, j - 3)] }),
        problem.image(&problem.with_column_per_system().b),
        path.must_solve(&problem).x,
    ];
    for space in spaces {
        let mut solver = path.solver(&problem);
        path.set_space(&mut solver, space.as_ref());
        solve_twice(&mut solver, &problem);
    }
}

fn padding_is_neither_read_nor_written<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    let n = problem.n();
    // The padding is NaN, so a read corrupts the result, and a write changes the NaN's payload.
    let poison = T::from_real(f64::from_bits(f64::NAN.to_bits() | 0xBAD));
    let padded = |block: &Mat<T>| {
        Mat::from_fn(n + 11, block.ncols(), |i, j| if i < n { block[(i, j)] } else { poison })
    };
    let assert_padding_intact = |block: &Mat<T>| {
        let rows = block.subrows(0, n).to_owned();
        assert!(bits(&padded(&rows)) == bits(block), "the padding was written");
        assert!(is_finite(&rows), "the padding was read");
        rows
    };
    for start in ["initial_guess=zero", "initial_guess=given"] {
        let mut solver = path.solver(&problem);
        solver.options(start);
        path.set_space(&mut solver, padded(&Random::new(1).block(n, 3)).subrows(0, n));
        let (b, mut x) = (padded(&problem.b), padded(&Mat::full(n, 3, T::ZERO)));
        solver.solve_in_place(b.subrows(0, n), x.subrows_mut(0, n)).ok();
        assert!(bits(&b) == bits(&padded(&problem.b)), "B was written");
        assert!(problem.residuals(&assert_padding_intact(&x)).iter().all(|&r| r <= RTOL));

        if !path.damped {
            let mut u = padded(&Mat::full(n, solver.recycle_size(), poison));
            solver.recycle_get_into(u.subrows_mut(0, n)).ok();
            assert_padding_intact(&u);
        }
    }
}
