//! Invalid calls must be refused with a message that names the argument, and must change nothing.

use crate::support::*;
use std::ffi::CStr;
use std::ptr::{from_ref, null, null_mut};

on_both_scalars!(
    creation,
    null_handles,
    solve_arguments,
    overlapping_blocks,
    setter_arguments,
    getter_arguments,
    calls_out_of_order,
    setters_copy_their_data,
);

const N: i64 = 30;

/// Asserts that each call is refused as an invalid argument, with a message that contains one of the given names.
macro_rules! refused {
    ($($call:expr => $($name:literal)|+;)+) => {$(
        // SAFETY: every pointer is null or valid, and sizes beyond the arrays are ones that no
        // array can have, which the library must refuse before it reads.
        let reply = Reply::of(unsafe { $call });
        reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&[$($name),+]);
    )+};
}

fn problem<T: Number>() -> Problem<T> {
    Problem::unrelated(Sparse::chain(N as usize, 1, 0.2, 0.1), &[0.0, 1.0], 1)
}

/// Runs `invalid_calls` on a solver that has solved once. Its next solve must match an untouched solver's bit for bit.
fn assert_harmless<T: Number>(invalid_calls: impl FnOnce(&mut Solver<T>)) {
    let problem = problem::<T>();
    let [mut tested, mut untouched] = [(); 2].map(|()| {
        let mut solver = Solver::new(problem.n(), "method=gmres cycle_length=5 recycle_dim=4");
        solver.must_solve(&problem);
        solver
    });
    invalid_calls(&mut tested);
    let next = problem.with_sources(2);
    assert!(bits(&next.solved_by(&mut tested).x) == bits(&next.solved_by(&mut untouched).x));
}

fn creation<T: Number>() {
    let mut out = null_mut();
    refused! {
        ukrylov_create(T::CODE, N, null_mut()) => "out";
        ukrylov_create(T::CODE, -1, &mut out) => "n";
        ukrylov_create(T::CODE, i64::MAX, &mut out) => "n";
        ukrylov_create(0, N, &mut out) => "scalar";
        ukrylov_create(99, N, &mut out) => "scalar";
    }
    assert!(out.is_null());
    // SAFETY: both accept NULL.
    unsafe {
        ukrylov_destroy(null_mut());
        ukrylov_matrix_destroy(null_mut());
    }
}

fn null_handles<T: Number>() {
    let mut block = vec![T::ONE; 2 * N as usize];
    let (none, data, mut count) = (null_mut(), block.as_mut_ptr().cast(), 0);
    refused! {
        ukrylov_set_operator(none, None, null_mut()) => "solver";
        ukrylov_set_matrix(none, Matrix::new(&problem::<T>().a).raw) => "solver";
        ukrylov_set_mass(none, None, null_mut()) => "solver";
        ukrylov_set_shifts(none, 1, data) => "solver";
        ukrylov_set_preconditioner(none, None, null_mut()) => "solver";
        ukrylov_set_shift_invert(none, data, None, null_mut()) => "solver";
        ukrylov_set_allreduce(none, None, null_mut()) => "solver";
        ukrylov_set_monitor(none, None, null_mut()) => "solver";
        ukrylov_set_method(none, UKRYLOV_METHOD_FOM) => "solver";
        ukrylov_set_tolerance(none, 1e-6, 0.0) => "solver";
        ukrylov_set_cycle_length(none, 5) => "solver";
        ukrylov_set_recycle_dim(none, 5) => "solver";
        ukrylov_set_options(none, c"".as_ptr()) => "solver";
        ukrylov_solve(none, 1, data, N, data, N) => "solver";
        ukrylov_get_residuals(none, 1, data.cast()) => "solver";
        ukrylov_get_count(none, UKRYLOV_COUNT_CYCLES, &mut count) => "solver";
        ukrylov_recycle_size(none, &mut count) => "solver";
        ukrylov_recycle_get(none, 1, data, N) => "solver";
        ukrylov_recycle_set(none, 1, data, N) => "solver";
        ukrylov_recycle_values(none, 1, data.cast()) => "solver";
        ukrylov_recycle_update(none, null()) => "solver";
        ukrylov_recycle_clear(none) => "solver";
        ukrylov_recycle_save(none, c"".as_ptr()) => "solver";
        ukrylov_recycle_load(none, c"".as_ptr()) => "solver";
    }
}

fn solve_arguments<T: Number>() {
    let sources = vec![T::ONE; 3 * N as usize];
    let mut solutions = sources.clone();
    let (b, x) = (sources.as_ptr().cast(), solutions.as_mut_ptr().cast());
    assert_harmless::<T>(|solver| {
        let s = solver.raw;
        refused! {
            ukrylov_solve(s, 2, null(), N, x, N) => "b";
            ukrylov_solve(s, 2, b, N, null_mut(), N) => "x";
            ukrylov_solve(s, -1, b, N, x, N) => "nrhs";
            ukrylov_solve(s, 0, b, N, x, N) => "nrhs";
            ukrylov_solve(s, 3, b, N, x, N) => "nrhs";
            ukrylov_solve(s, i64::MAX, b, N, x, N) => "nrhs";
            ukrylov_solve(s, 2, b, N - 1, x, N) => "ldb";
            ukrylov_solve(s, 2, b, -N, x, N) => "ldb";
            ukrylov_solve(s, 2, b, i64::MAX, x, N) => "ldb";
            ukrylov_solve(s, 2, b, N, x, N - 1) => "ldx";
            ukrylov_solve(s, 2, b, N, x, i64::MAX / 4) => "ldx";
        }
        solver.set_shifts(&[]).ok();
        refused! { ukrylov_solve(s, i64::MAX / N, b, N, x, N) => "nrhs" | "ldb"; }
        solver.set_shifts(&problem().shifts).ok();
    });
    assert_eq!(solutions, sources);
}

fn overlapping_blocks<T: Number>() {
    let mut storage = vec![T::ONE; 4 * N as usize];
    let start = storage.as_mut_ptr();
    let at = |offset: i64| start.wrapping_add(offset as usize).cast();
    assert_harmless::<T>(|solver| {
        refused! {
            ukrylov_solve(solver.raw, 2, at(0), N, at(0), N) => "overlap" | "overlaps";
            ukrylov_solve(solver.raw, 2, at(0), N, at(2 * N - 1), N) => "overlap" | "overlaps";
            ukrylov_solve(solver.raw, 1, at(2 * N - 1), N, at(0), N) => "overlap" | "overlaps";
        }
    });
    assert!(storage.iter().all(|&value| value == T::ONE));

    // Adjacent blocks do not overlap.
    let mut solver = Solver::new(N as usize, "");
    solver.set_problem(&problem::<T>());
    let (b, x) =
        MatMut::from_column_major_slice_mut(&mut storage, N as usize, 4).split_at_col_mut(2);
    solver.solve_in_place(b.as_ref(), x).ok();
}

fn setter_arguments<T: Number>() {
    let block = vec![T::ONE; 2 * N as usize];
    let data = block.as_ptr().cast();
    assert_harmless::<T>(|solver| {
        let s = solver.raw;
        let (inverse, user) = solver.inverse.register(Some(Sparse::identity(N as usize).map()));
        refused! {
            ukrylov_set_shifts(s, -1, data) => "count";
            ukrylov_set_shifts(s, i64::MAX, data) => "count";
            ukrylov_set_shifts(s, 2, null()) => "shifts";
            ukrylov_set_shift_invert(s, null(), inverse, user) => "tau";
            ukrylov_set_method(s, 6) => "method";
            ukrylov_set_method(s, -1) => "method";
            ukrylov_set_tolerance(s, -1e-3, 0.0) => "rtol";
            ukrylov_set_tolerance(s, 1e-3, -1.0) => "atol";
            ukrylov_set_cycle_length(s, -3) => "cycle_length" | "block_steps";
            ukrylov_set_recycle_dim(s, -3) => "recycle_dim" | "k";
            ukrylov_set_options(s, null()) => "text";
            ukrylov_set_options(s, c"rtol=1e-2 recycle_dims=3".as_ptr()) => "recycle_dim";
            ukrylov_set_options(s, c"rtol=1e-2 method=bicg".as_ptr()) => "method";
            ukrylov_recycle_set(s, -1, data, N) => "k";
            ukrylov_recycle_set(s, i64::MAX, data, N) => "k" | "ldu";
            ukrylov_recycle_set(s, 2, null(), N) => "u";
            ukrylov_recycle_set(s, 2, data, N - 1) => "ldu";
            ukrylov_recycle_save(s, null()) => "path";
            ukrylov_recycle_load(s, null()) => "path";
        }
        let wrong_order = Matrix::new(&Sparse::<T>::identity(N as usize + 1));
        solver.set_matrix(&wrong_order).is(UKRYLOV_INVALID_ARGUMENT).mentions(&["matrix"]);
        if !T::COMPLEX {
            let complex = Matrix::new(&problem::<Complex64>().a);
            solver.set_matrix(&complex).is(UKRYLOV_INVALID_ARGUMENT).mentions(&["complex"]);
        }
    });
}

fn getter_arguments<T: Number>() {
    let mut block = vec![T::ONE; 10 * N as usize];
    let (data, mut count) = (block.as_mut_ptr().cast(), -7);
    assert_harmless::<T>(|solver| {
        let (s, k) = (solver.raw, solver.recycle_size() as i64);
        refused! {
            ukrylov_get_residuals(s, 3, data) => "count";
            ukrylov_get_residuals(s, -1, data) => "count";
            ukrylov_get_residuals(s, 2, null_mut()) => "relative";
            ukrylov_get_count(s, 0, &mut count) => "counter";
            ukrylov_get_count(s, 99, &mut count) => "counter";
            ukrylov_get_count(s, UKRYLOV_COUNT_CYCLES, null_mut()) => "out";
            ukrylov_recycle_size(s, null_mut()) => "k";
            ukrylov_recycle_get(s, k + 1, data.cast(), N) => "k";
            ukrylov_recycle_get(s, -1, data.cast(), N) => "k";
            ukrylov_recycle_get(s, k, null_mut(), N) => "u";
            ukrylov_recycle_get(s, k, data.cast(), N - 1) => "ldu";
            ukrylov_recycle_values(s, k + 1, data) => "k";
            ukrylov_recycle_values(s, k, null_mut()) => "re_im";
        }
    });
    assert!(count == -7 && block.iter().all(|&value| value == T::ONE));
}

fn calls_out_of_order<T: Number>() {
    let problem = problem::<T>();
    let mut solver = Solver::new(problem.n(), "");
    solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["operator"]);
    solver.recycle_set(problem.b.as_ref()).ok();
    solver.recycle_update(None).is(UKRYLOV_INVALID_STATE).mentions(&["operator"]);
    // SAFETY: there is room for the one value asked for.
    let early = Reply::of(unsafe { ukrylov_get_residuals(solver.raw, 1, &mut 0.0) });
    assert!(early.status < 0, "residuals before any solve: {early:?}");

    solver.must_solve(&problem);
    solver.set_operator(None).ok();
    solver.solve(&problem.b).reply.is(UKRYLOV_INVALID_STATE).mentions(&["operator"]);
    solver.must_solve(&problem);
}

fn setters_copy_their_data<T: Number>() {
    let problem = problem::<T>();
    let (mut shifts, mut space, mut tau) = (problem.shifts.clone(), problem.b.clone(), T::ONE);
    let mut solver = Solver::new(problem.n(), "");
    solver.set_matrix(&Matrix::new(&problem.a)).ok();
    solver.set_shifts(&shifts).ok();
    solver.recycle_set(space.as_ref()).ok();
    let (inverse, user) = solver.inverse.register(Some(BandedLu::new(&problem.pencil(tau)).map()));
    // SAFETY: `tau` is one scalar, and the callback's state belongs to the solver.
    Reply::of(unsafe {
        ukrylov_set_shift_invert(solver.raw, from_ref(&tau).cast(), inverse, user)
    })
    .ok();
    tau = T::from_real(f64::NAN);
    shifts.fill(tau);
    space.col_as_slice_mut(0).fill(tau);
    problem.solved_by(&mut solver);
    std::hint::black_box((&tau, &shifts, &space));
}

#[test]
fn typed_setters_match_the_text_options() {
    let problem = problem::<f64>();
    let methods = [
        (UKRYLOV_METHOD_AUTO, "auto"),
        (UKRYLOV_METHOD_GMRES, "GMRES"),
        (UKRYLOV_METHOD_FOM, "fom"),
        (UKRYLOV_METHOD_PROJECTED_GMRES, "projected_gmres"),
        (UKRYLOV_METHOD_CG, "cg"),
        (UKRYLOV_METHOD_MINRES, "minres"),
    ];
    for (method, name) in methods {
        let text = format!("Method={name}, rtol=1d-10\natol=1e-9 cycle_length=4 recycle_dim=3");
        let [mut by_text, mut typed] = [&text, ""].map(|text| Solver::new(problem.n(), text));
        // SAFETY: the handle is alive.
        let statuses = unsafe {
            [
                ukrylov_set_method(typed.raw, method),
                ukrylov_set_tolerance(typed.raw, 1e-10, 1e-9),
                ukrylov_set_cycle_length(typed.raw, 4),
                ukrylov_set_recycle_dim(typed.raw, 3),
            ]
        };
        assert_eq!(statuses, [UKRYLOV_OK; 4]);
        assert!(
            bits(&by_text.must_solve(&problem).x) == bits(&typed.must_solve(&problem).x),
            "{name}"
        );
    }
}

#[test]
fn every_status_has_a_distinct_name() {
    // SAFETY: a name is a static C string, for any number.
    let name = |status| unsafe { CStr::from_ptr(ukrylov_status_name(status)) }.to_string_lossy();
    let statuses = (UKRYLOV_INTERNAL_ERROR..=UKRYLOV_STOPPED).chain([99]);
    let names: std::collections::BTreeSet<_> = statuses.clone().map(name).collect();
    assert_eq!(names.len(), statuses.count(), "{names:?}");
}

#[test]
fn the_version_matches_the_crate_version() {
    // SAFETY: the version is a static C string.
    let version = unsafe { CStr::from_ptr(ukrylov_version()) };
    assert_eq!(version.to_str(), Ok(env!("CARGO_PKG_VERSION")));
}
