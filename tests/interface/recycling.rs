//! The recycle space as the caller sees it.

use crate::support::*;

on_both_scalars!(
    a_new_solver_has_no_space,
    a_space_that_was_set_can_be_read_back,
    the_space_finds_the_smallest_eigenpairs,
    a_space_moves_to_another_solver,
    clearing_forgets_the_space,
    a_frozen_space_does_not_change,
    a_frozen_space_is_kept_through_a_solve_without_recycling,
    shift_invert_shows_the_eigenvectors_of_the_pencil,
    an_unchanged_operator_costs_one_probe,
    a_small_change_is_noticed,
    an_update_extracts_for_the_given_shift,
    an_update_follows_the_operator,
    a_failed_update_loses_nothing,
    recycle_dim_may_change_between_solves,
    a_space_stays_accurate_over_1000_solves,
);

const N: usize = 200;
const K: usize = 6;
pub const OPTIONS: &str = "method=gmres cycle_length=12 recycle_dim=6";

fn eigenvalue(i: usize) -> f64 {
    if i < K { 0.01 * (i + 1) as f64 } else { 1.0 + i as f64 / N as f64 }
}

/// A is upper bidiagonal, so that the first K unit vectors span the invariant subspace of the slow modes.
pub fn problem<T: Number>() -> Problem<T> {
    let links = Sparse::new(N, (1..N).map(|i| (i - 1, i, T::new(0.004, 0.002))));
    let a = Sparse::diagonal(N, |i| T::from_real(eigenvalue(i))).plus(T::ONE, &links);
    Problem::unrelated(a, &[0.0, 0.005], 1)
}

/// A solver that has solved three families, and the cost of the first.
pub fn trained<T: Number>() -> (Solver<T>, usize) {
    let mut solver = Solver::new(N, OPTIONS);
    let costs = [1, 2, 3].map(|seed| solver.must_solve(&problem().with_sources(seed)).matvecs);
    (solver, costs[0])
}

/// The largest sine of the angle between a column of `block` and the range of `basis`.
fn distance<T: Number>(block: &Mat<T>, basis: &Mat<T>) -> f64 {
    let block: Mat<Complex64> = convert(block);
    let q = convert::<T, Complex64>(basis).qr().compute_thin_Q();
    let outside = &block - &q * (q.adjoint() * &block);
    let sine = |j| norm(outside.col_as_slice(j)) / norm(block.col_as_slice(j));
    (0..block.ncols()).map(sine).max_by(f64::total_cmp).expect("the block has columns")
}

fn unit_vectors<T: Number>(rows: std::ops::Range<usize>) -> Mat<T> {
    Mat::from_fn(N, rows.len(), |i, j| T::from_real(f64::from(i == rows.start + j)))
}

#[track_caller]
fn assert_values<T: Number>(solver: &Solver<T>, expected: impl Fn(usize) -> f64, tolerance: f64) {
    let mut values = solver.recycle_values().unwrap();
    values.sort_by(|a, b| a.re.total_cmp(&b.re));
    let close =
        |(i, value): (usize, &Complex64)| (value - expected(i)).norm() <= tolerance * expected(i);
    assert!(values.len() == K && values.iter().enumerate().all(close), "{values:?}");
}

fn a_new_solver_has_no_space<T: Number>() {
    let mut solver = Solver::<T>::new(N, "recycle_dim=0");
    assert_eq!(solver.recycle_get().ncols(), 0);
    solver.recycle_clear().ok();
    solver.must_solve(&problem());
    assert_eq!(solver.recycle_size(), 0);
}

fn a_space_that_was_set_can_be_read_back<T: Number>() {
    let space = Random::new(1).block::<T>(N, 5);
    let mut solver = Solver::new(N, "");
    solver.recycle_set(space.as_ref()).ok();
    assert_eq!(solver.recycle_size(), 5);
    assert!(distance(&space, &solver.recycle_get()) < 1e-13);
    solver.recycle_set(space.subcols(0, 0)).ok();
    assert_eq!(solver.recycle_size(), 0);
}

fn the_space_finds_the_smallest_eigenpairs<T: Number>() {
    for extraction in ["harmonic", "ritz"] {
        // The values are eigenvalues of A, whichever shift they were extracted for.
        let mut solver =
            Solver::new(N, &format!("{OPTIONS} extraction={extraction} recycle_shift=0.005"));
        let [first, _, third] =
            [1, 2, 3].map(|seed| solver.must_solve(&problem::<T>().with_sources(seed)).matvecs);
        assert!(3 * third < 2 * first, "{extraction}: {first}, later {third}");
        assert!(distance(&unit_vectors(0..K), &solver.recycle_get()) < 1e-4);
        assert_values(&solver, eigenvalue, 1e-4);
    }
}

fn a_space_moves_to_another_solver<T: Number>() {
    let (mut source, _) = trained::<T>();
    let mut target = Solver::new(N, OPTIONS);
    target.recycle_set(source.recycle_get().as_ref()).ok();
    let next = problem().with_sources(4);
    let (stayed, moved) = (source.must_solve(&next).matvecs, target.must_solve(&next).matvecs);
    assert!(moved <= stayed + K, "{moved} against {stayed}");
}

fn clearing_forgets_the_space<T: Number>() {
    let (mut solver, _) = trained::<T>();
    solver.recycle_clear().ok();
    assert_eq!(solver.recycle_size(), 0);
    let fresh = Solver::<T>::new(N, OPTIONS).must_solve(&problem());
    assert!(bits(&solver.must_solve(&problem()).x) == bits(&fresh.x));
}

fn a_frozen_space_does_not_change<T: Number>() {
    let (_, cold) = trained::<T>();
    for method in ["auto", "gmres", "fom", "projected_gmres"] {
        let mut solver = Solver::new(N, &format!("{OPTIONS} method={method} recycle_update=off"));
        // Add a random vector, which no extraction would keep, to the useful ones.
        let mut space = unit_vectors::<T>(0..K + 1);
        space.col_as_slice_mut(K).copy_from_slice(problem().with_sources(8).source(0));
        solver.options(&format!("recycle_dim={}", K + 1));
        solver.recycle_set(space.as_ref()).ok();
        for seed in 1..3 {
            let cost = solver.must_solve(&problem().with_sources(seed)).matvecs;
            assert!(cost < cold, "{method}: {cost} against {cold} without a space");
        }
        assert_eq!(solver.recycle_size(), K + 1);
        assert!(distance(&space, &solver.recycle_get()) < 1e-12, "{method}");
    }
}

/// Runs a solve of one block step, and returns the number of matvecs in addition to that step.
fn overhead<T: Number>(solver: &mut Solver<T>) -> usize {
    solver.options("cycle_length=1 max_cycles=1 verify=off");
    let outcome = solver.solve(&problem().with_sources(5).b);
    outcome.reply.is(UKRYLOV_NOT_CONVERGED);
    outcome.matvecs - 2
}

fn an_unchanged_operator_costs_one_probe<T: Number>() {
    let (mut solver, _) = trained::<T>();
    assert_eq!(overhead(&mut solver), 1);
    solver.set_operator(problem().a.map()).ok();
    assert_eq!(overhead(&mut solver), 1, "setting the same operator again changes nothing");
    solver.set_shifts(&[T::ONE, T::ZERO]).ok();
    assert_eq!(overhead(&mut solver), 1, "C = AU does not depend on the shifts");
}

fn a_small_change_is_noticed<T: Number>() {
    for change in [1.0, 1e-3, 1e-6] {
        let (mut solver, _) = trained::<T>();
        let changed =
            problem::<T>().a.plus(T::ONE, &Sparse::new(N, [(7, 2, T::from_real(change))]));
        solver.operator.replace(changed.map());
        let cost = overhead(&mut solver);
        assert!((K..=K + 1).contains(&cost), "{cost} matvecs after a change of {change}");
    }
}

fn an_update_extracts_for_the_given_shift<T: Number>() {
    let mut problem = problem::<T>();
    problem.a = Sparse::diagonal(N, |i| T::from_real(1.0 + i as f64));
    // A solve within an invariant subspace leaves a basis that holds its eigenvectors exactly.
    problem.b = Mat::from_fn(N, 2, |i, j| problem.b[(i, j)].times(f64::from(i < 20)));
    let mut solver = Solver::new(N, OPTIONS);
    solver.must_solve(&problem);
    assert_values(&solver, |i| 1.0 + i as f64, 1e-8);

    solver.recycle_update(Some(T::from_real(-12.4))).ok();
    assert!(solver.operator.columns.get() <= 1, "the operator is unchanged");
    assert_values(&solver, |i| 10.0 + i as f64, 1e-8);
    assert!(distance(&unit_vectors(9..9 + K), &solver.recycle_get()) < 1e-8);
    problem.solved_by(&mut solver);
}

fn an_update_follows_the_operator<T: Number>() {
    let mut solver = Solver::new(N, OPTIONS);
    solver.set_problem(&problem::<T>());
    solver.recycle_set(unit_vectors(0..K).as_ref()).ok();
    solver.recycle_update(None).ok();
    assert_values(&solver, eigenvalue, 1e-10);

    // The basis of the last cycle belongs to the old operator and must not be used.
    problem().solved_by(&mut solver);
    solver.operator.replace(problem().a.scaled(3.0).map());
    solver.recycle_update(None).ok();
    assert!(solver.operator.columns.get() <= K + 1);
    assert_values(&solver, |i| 3.0 * eigenvalue(i), 1e-8);
    assert_eq!(overhead(&mut solver), 1);
}

fn a_failed_update_loses_nothing<T: Number>() {
    for (fault, status) in
        [(Fault::Fail, UKRYLOV_CALLBACK_FAILED), (Fault::Output(f64::NAN), UKRYLOV_NOT_FINITE)]
    {
        // The probe is the first call, and the new C = AU the second.
        for call in [1, 2] {
            let (mut solver, cold) = trained::<T>();
            let mut next = problem::<T>();
            next.a = next.a.scaled(1.01);
            solver.operator.replace(next.a.map());
            solver.operator.inject(call, fault);
            solver.recycle_update(None).is(status);
            assert!(distance(&unit_vectors(0..K), &solver.recycle_get()) < 1e-4);
            assert!(next.solved_by(&mut solver).matvecs < cold);
        }
    }
}

fn recycle_dim_may_change_between_solves<T: Number>() {
    let (mut solver, _) = trained::<T>();
    for k in [12, 3, 0, 6] {
        solver.options(&format!("recycle_dim={k}"));
        problem().with_sources(k as u64).solved_by(&mut solver);
        // A real solver keeps a conjugate pair whole.
        let size = solver.recycle_size();
        assert!(k == 0 || size.abs_diff(k) <= usize::from(!T::COMPLEX), "{size} for {k}");
    }
}

fn a_space_stays_accurate_over_1000_solves<T: Number>() {
    for method in ["gmres", "projected_gmres"] {
        let (mut solver, _) = trained::<T>();
        solver.options(&format!("method={method}"));
        let problem = problem::<T>();
        let costs: Vec<_> = (0..1000)
            .map(|seed| problem.with_sources(seed).solved_by(&mut solver).matvecs)
            .collect();
        let [early, late] = [&costs[..100], &costs[900..]].map(|costs| costs.iter().sum::<usize>());
        assert!(100 * late <= 102 * early, "{method}: {early} matvecs at first, {late} at last");
        assert!(distance(&unit_vectors(0..K), &solver.recycle_get()) < 1e-6);
        assert_values(&solver, eigenvalue, 1e-6);
    }
}

fn a_frozen_space_is_kept_through_a_solve_without_recycling<T: Number>() {
    let (mut solver, _) = trained::<T>();
    let before = solver.recycle_get();
    solver.options("recycle_update=off recycle_dim=0");
    let without =
        Solver::new(N, &format!("{OPTIONS} recycle_dim=0")).must_solve(&problem::<T>()).matvecs;
    assert_eq!(solver.must_solve(&problem()).matvecs, without);
    assert!(distance(&solver.recycle_get(), &before) < 1e-12 && solver.recycle_size() == K);
}

fn shift_invert_shows_the_eigenvectors_of_the_pencil<T: Number>() {
    // A = MB, so the pencil has B's eigenvectors, of which the first K span the first K unit vectors.
    let (mass, b) = (Sparse::<T>::chain(N, 7, 1.0, 0.0), problem::<T>());
    let product =
        mass.entries().flat_map(|(i, k, m)| b.a.row(k).iter().map(move |&(j, b)| (i, j, m * b)));
    let pencil = Problem { a: Sparse::new(N, product), mass: Some(mass.clone()), ..b.clone() };
    let fresh = |options: &str| {
        let mut solver = Solver::new(N, &format!("{OPTIONS} {options}"));
        let tau = T::from_real(0.3);
        solver.set_problem(&pencil);
        solver.set_shift_invert(tau, BandedLu::new(&pencil.pencil(tau)).map()).ok();
        solver
    };
    let (mut solver, wanted) = (fresh(""), unit_vectors::<T>(0..K));
    let cold = [1, 2, 3].map(|seed| pencil.with_sources(seed).solved_by(&mut solver).inversions)[0];
    let u = solver.recycle_get();
    assert!(distance(&wanted, &u) < 1e-4, "{}", distance(&wanted, &u));
    let dense: Mat<Complex64> = convert(&u);
    assert!((dense.adjoint() * &dense - Mat::<Complex64>::identity(K, K)).norm_l2() < 1e-10);

    let (scratch, mut resumed) = (crate::checkpoints::Scratch::new(), fresh(""));
    solver.recycle_save(&scratch.file()).ok();
    resumed.recycle_load(&scratch.file()).ok();
    assert_eq!(bits(&resumed.recycle_get()), bits(&u));
    assert_eq!(pencil.solved_by(&mut resumed).inversions, pencil.solved_by(&mut solver).inversions);
    assert!(distance(&wanted, &resumed.recycle_get()) < 1e-4);

    let mut given = fresh("recycle_update=off");
    given.recycle_set(wanted.as_ref()).ok();
    assert!(pencil.solved_by(&mut given).inversions < cold);
    assert_eq!(bits(&given.recycle_get()), bits(&wanted));
    given.recycle_update(None).ok();
    assert_values(&given, eigenvalue, 1e-9);
}
