//! Worker threads, handles in several threads, and calls from within callbacks.
//!
//! The callbacks of `support` fail the test if they run on any thread but the calling one.

use crate::support::*;
use std::cell::RefCell;
use std::ptr::{null, null_mut};
use std::rc::Rc;
use std::thread;

on_every_path!(the_same_input_gives_the_same_bits);
on_both_scalars!(
    two_threads_give_the_same_bits_every_time,
    separate_handles_solve_concurrently,
    a_solve_nests_in_a_callback,
    the_running_solver_refuses_calls,
);

/// The solutions of two families and the space that they leave.
fn fingerprint<T: Number>(path: &Path, problem: &Problem<T>, options: &str) -> Vec<[u64; 2]> {
    let mut solver = path.solver(problem);
    solver.options(options);
    let [first, second] = [1, 2].map(|seed| problem.with_sources(seed).solved_by(&mut solver).x);
    [first, second, path.space(&solver)].iter().flat_map(bits).collect()
}

fn the_same_input_gives_the_same_bits<T: Number>(path: &Path) {
    let problem = path.problem::<T>();
    assert!(fingerprint(path, &problem, "") == fingerprint(path, &problem, ""), "the bits differ");
}

fn two_threads_give_the_same_bits_every_time<T: Number>() {
    // The vectors are long enough for the work to be split, and their length is not a multiple of any SIMD width.
    let n = 100_003;
    let chosen = |path: &Path| match (path.options, path.setup) {
        ("method=gmres", Setup::OperatorOnly) => !path.shared,
        ("", Setup::Matrix) => path.shared == path.hermitian,
        _ => false,
    };
    for path in Path::all().into_iter().filter(chosen) {
        let problem = path.family(path.operator::<T>(n, 1).shifted(T::from_real(6.0)));
        let [first, second] = [(); 2].map(|()| fingerprint(&path, &problem, "threads=2"));
        assert!(first == second, "{path:?}");
    }
}

fn separate_handles_solve_concurrently<T: Number>() {
    let run = |path: &Path| fingerprint(path, &path.problem::<T>(), "threads=2");
    for paths in Path::all().chunks(9) {
        thread::scope(|scope| {
            let threads: Vec<_> = paths.iter().map(|path| scope.spawn(move || run(path))).collect();
            for (path, thread) in paths.iter().zip(threads) {
                assert!(thread.join().unwrap() == run(path), "{path:?}");
            }
        });
    }
}

#[test]
fn the_last_error_is_per_thread() {
    let mine = Solver::<f64>::new(1, "").try_options("rtol=-1");
    let other = thread::spawn(|| Solver::<f64>::new(1, "").try_options("method=none"));
    assert_ne!(other.join().unwrap().message, mine.message);
    assert_eq!(Reply::of(mine.status), mine);
}

fn a_solve_nests_in_a_callback<T: Number>() {
    let problem = Problem::<T>::unrelated(Sparse::chain(300, 1, 0.02, 0.05), &[0.0, 0.01], 1);
    let mut inner = Solver::new(problem.n(), "rtol=1e-2");
    inner.set_matrix(&Matrix::new(&problem.a)).ok();
    let statuses = Rc::new(RefCell::new(Vec::new()));
    let log = Rc::clone(&statuses);
    let inner_solve: Map<T> = Box::new(move |r, z| {
        let r = MatRef::from_column_major_slice(r, r.len(), 1);
        let z = MatMut::from_column_major_slice_mut(z, r.nrows(), 1);
        log.borrow_mut().push(inner.solve_in_place(r, z).status);
    });
    let mut outer = Solver::new(problem.n(), "");
    outer.set_preconditioner(inner_solve).ok();
    let matvecs = outer.must_solve(&problem).matvecs;
    assert!(matvecs < 40, "{matvecs} matvecs with a nearly exact preconditioner");
    assert!(statuses.borrow().iter().all(|&status| status == UKRYLOV_OK));
}

/// The statuses of one call of each kind on a solver of `n` rows.
fn call_back_into<T: Number>(solver: *mut ukrylov_solver, n: usize) -> Vec<ukrylov_status> {
    let (b, mut x) = (vec![T::ONE; n], vec![T::ONE; 2 * n]);
    let (b, x, ld) = (b.as_ptr().cast(), x.as_mut_ptr().cast(), n as i64);
    // SAFETY: the handle is alive, and the blocks are large enough for each call.
    unsafe {
        vec![
            ukrylov_solve(solver, 1, b, ld, x, ld),
            ukrylov_set_shifts(solver, 1, b),
            ukrylov_set_operator(solver, None, null_mut()),
            ukrylov_set_options(solver, c"rtol=1".as_ptr()),
            ukrylov_get_count(solver, UKRYLOV_COUNT_CYCLES, &mut 0),
            ukrylov_recycle_size(solver, &mut 0),
            ukrylov_recycle_set(solver, 1, b, ld),
            ukrylov_recycle_update(solver, null()),
            ukrylov_recycle_clear(solver),
        ]
    }
}

fn the_running_solver_refuses_calls<T: Number>() {
    let problem = Problem::<T>::unrelated(Sparse::chain(60, 1, 0.2, 0.05), &[0.0, 1.0], 1);
    let mut solver = Solver::new(problem.n(), "");
    solver.set_problem(&problem);
    let statuses = Rc::new(RefCell::new(Vec::new()));
    let (raw, n, log) = (solver.raw, solver.n, Rc::clone(&statuses));
    let intrude = move || log.borrow_mut().extend(call_back_into::<T>(raw, n));
    let (a, from_operator, from_monitor) = (problem.a.clone(), intrude.clone(), intrude.clone());
    solver.operator.replace(Box::new(move |x, y| {
        from_operator();
        a.apply(x, y);
    }));
    solver.set_monitor(move |_, _, _| {
        from_monitor();
        true
    });
    solver.set_allreduce(move |_| {
        intrude();
        true
    });
    problem.solved_by(&mut solver);
    solver.recycle_update(None).ok();
    let statuses = statuses.take();
    assert!(!statuses.is_empty() && statuses.iter().all(|&status| status == UKRYLOV_INVALID_STATE));
}
