//! Rare combinations of options and states that are each common on their own.

use crate::support::*;
use faer::Mat;

on_both_scalars!(
    fom_finishes_with_a_mass_matrix,
    a_supplied_space_shrinks_to_max_memory,
    a_space_from_a_pencil_works_without_the_mass_matrix,
    a_hermitian_family_is_solved_with_too_little_memory_for_a_cycle,
    an_update_keeps_the_space_of_a_polynomial,
    a_high_polynomial_degree_does_not_exhaust_a_small_budget,
    a_cheap_operator_gains_from_recycling,
    ranks_of_unequal_size_agree_under_a_memory_limit,
);

const N: usize = 1600;

fn slow_problem<T: Number>(wind: f64) -> Problem<T> {
    Problem::unrelated(Sparse::chain(N, 1, 0.01, wind), &[0.0, 0.01, 0.3], 1)
}

fn with_mass<T: Number>(problem: Problem<T>) -> Problem<T> {
    Problem { mass: Some(Sparse::chain(N, 3, 4.0, 0.0).scaled(0.3)), ..problem }
}

fn columns<T>(count: usize) -> usize {
    count * N * size_of::<T>()
}

fn fom_finishes_with_a_mass_matrix<T: Number>() {
    for seed in 0..6 {
        let problem = with_mass(slow_problem::<T>(0.03)).with_sources(seed);
        Solver::new(N, "method=fom").must_solve(&problem);
    }
}

fn a_supplied_space_shrinks_to_max_memory<T: Number>() {
    let (problem, folder) = (slow_problem::<T>(0.03), tempfile::tempdir().unwrap());
    let (mut trained, file) = (Solver::new(N, ""), folder.path().join("space"));
    trained.must_solve(&problem);
    trained.recycle_save(&file).ok();
    for from_file in [false, true] {
        let mut solver = Solver::new(N, &format!("max_memory={}", columns::<T>(90)));
        match from_file {
            true => solver.recycle_load(&file).ok(),
            false => solver.recycle_set(trained.recycle_get().as_ref()).ok(),
        };
        solver.must_solve(&problem.with_sources(2));
        assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= columns::<T>(90));
    }
}

fn a_space_from_a_pencil_works_without_the_mass_matrix<T: Number>() {
    let (problem, folder) = (slow_problem::<T>(0.03), tempfile::tempdir().unwrap());
    let (mut trained, file) = (Solver::new(N, ""), folder.path().join("space"));
    trained.must_solve(&with_mass(slow_problem(0.03)));
    trained.recycle_save(&file).ok();
    for update in ["on", "off"] {
        let mut loaded = Solver::new(N, &format!("cycle_length=5 recycle_update={update}"));
        loaded.recycle_load(&file).ok();
        loaded.must_solve(&problem);
    }

    trained.set_mass(None).ok();
    trained.options(&format!("operator_cost=10 max_memory={}", columns::<T>(120)));
    trained.must_solve(&problem);
    assert!(trained.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= columns::<T>(120));
}

fn a_hermitian_family_is_solved_with_too_little_memory_for_a_cycle<T: Number>() {
    let shifts = [0.0, 0.1, 0.2, 0.3, 0.4];
    let problem = Problem::new(slow_problem::<T>(0.0).a, &shifts, Random::new(1).block(N, 1));
    Solver::new(N, &format!("hermitian=on max_memory={}", columns::<T>(18))).must_solve(&problem);
}

fn an_update_keeps_the_space_of_a_polynomial<T: Number>() {
    let problem = slow_problem::<T>(0.03);
    let mut solver = Solver::new(N, "polynomial_degree=4 recycle_dim=6");
    solver.must_solve(&problem);
    solver.recycle_update(None).ok();
    // One step meets this tolerance, so nearly all matvecs are spent on the recycle space.
    solver.options("rtol=0.9");
    solver.solve(&problem.b).reply.ok();
    assert!(solver.count(UKRYLOV_COUNT_MATVECS) >= 4 * (6 + 3 + 3));
    assert!(solver.recycle_size() >= 5);
}

fn a_high_polynomial_degree_does_not_exhaust_a_small_budget<T: Number>() {
    let shifts: Vec<f64> = (0..100).map(|i| 0.1 + f64::from(i) / 50.0).collect();
    let problem = Problem::new(slow_problem::<T>(0.03).a, &shifts, Random::new(1).block(N, 1));
    Solver::new(N, "polynomial_degree=20 max_matvecs=1000").must_solve(&problem);
}

fn a_cheap_operator_gains_from_recycling<T: Number>() {
    let a = Sparse::<T>::from_csr(&ukrylov::gallery::laplacian(80));
    for shifts in [&[0.0][..], &[0.0, 1.0, 2.0]] {
        let [recycled, plain] = ["", "recycle_dim=0"].map(|k| {
            let mut solver = Solver::new(a.n(), &format!("operator_cost=10 hermitian=off {k}"));
            let family =
                |seed| solver.must_solve(&Problem::unrelated(a.clone(), shifts, seed)).matvecs;
            (0..4).map(family).sum::<usize>()
        });
        assert!(recycled < plain, "{shifts:?}: {recycled} against {plain}");
    }
}

fn ranks_of_unequal_size_agree_under_a_memory_limit<T: Number>() {
    // Six of eight guesses are exact, so the batch is narrower than the block that checked them.
    let problem = Problem::unrelated(slow_problem::<T>(0.03).a, &[0.5; 8], 1);
    let exact = Solver::new(N, "rtol=1e-12").must_solve(&problem).x;
    let guess = Mat::from_fn(N, 8, |i, j| if j < 6 { exact[(i, j)] } else { T::ONE });
    for limit in (40..140).step_by(9) {
        let parts = on_ranks(&[N - 200, 200], |rank| {
            let mut solver = rank.solver(&Path::all()[0], &problem);
            solver.options(&format!("initial_guess=given max_memory={}", columns::<T>(limit)));
            solver.solve_from(&rank.part(&problem.b), rank.part(&guess))
        });
        assert!(parts.iter().all(|part| part.reply.status == UKRYLOV_OK), "{limit} columns");
        let x = Mat::from_fn(N, 8, |i, j| parts[i / (N - 200)].x[(i % (N - 200), j)]);
        assert!(problem.residuals(&x).iter().all(|&residual| residual <= 1e-8));
    }
}
