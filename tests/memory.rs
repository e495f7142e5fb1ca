//! The library's memory use, measured by a counting allocator.

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use support::*;

const N: usize = 40_000;
/// Anything at least as long as a real column counts as n-long.
const LONG: usize = N * size_of::<f64>();

/// One thread's use of the heap. With `threads=1`, this covers all of a solver's memory.
#[derive(Clone, Copy)]
struct HeapUse {
    live: isize,
    peak: isize,
    allocations: usize,
    long_allocations: usize,
    /// Which n-long allocation, counting from 1, is to fail; 0 for none.
    refused: usize,
}

thread_local! {
    static HEAP_USE: Cell<HeapUse> = const { Cell::new(HeapUse::EMPTY) };
}

impl HeapUse {
    const EMPTY: Self = Self { live: 0, peak: 0, allocations: 0, long_allocations: 0, refused: 0 };

    /// Records an allocation and returns true, or returns false if it is the one to refuse.
    fn admit(size: usize) -> bool {
        let mut heap_use = HEAP_USE.get();
        heap_use.allocations += 1;
        heap_use.long_allocations += usize::from(size >= LONG);
        let admitted = size < LONG || heap_use.long_allocations != heap_use.refused;
        if admitted {
            heap_use.live += size as isize;
            heap_use.peak = heap_use.peak.max(heap_use.live);
        }
        HEAP_USE.set(heap_use);
        admitted
    }

    /// Runs `work` and returns its use of the heap. Unless `refused` is 0, the n-long allocation with that number
    /// fails.
    fn of(refused: usize, work: impl FnOnce()) -> Self {
        HEAP_USE.set(Self { refused, ..Self::EMPTY });
        work();
        HEAP_USE.replace(Self::EMPTY)
    }
}

struct Counting;

// SAFETY: every request goes to the system allocator unchanged, or is refused with null.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !HeapUse::admit(layout.size()) {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller guarantees the same conditions.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // The system moves a large block by its page tables, without holding it twice.
        let before = HEAP_USE.get();
        HEAP_USE.set(HeapUse { live: before.live - layout.size() as isize, ..before });
        if !HeapUse::admit(size) {
            HEAP_USE.set(HeapUse { live: before.live, ..HEAP_USE.get() });
            return std::ptr::null_mut();
        }
        // SAFETY: the caller guarantees the same conditions.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let heap_use = HEAP_USE.get();
        HEAP_USE.set(HeapUse { live: heap_use.live - layout.size() as isize, ..heap_use });
        // SAFETY: the caller guarantees the same conditions.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

on_every_path!(
    the_workspace_is_counted_and_reused,
    the_workspace_follows_the_formula,
    a_failed_allocation_returns_a_status
);
on_both_scalars!(
    a_matrix_in_a_callback_allocates_once,
    memory_does_not_grow_over_many_solves,
    destroying_frees_everything
);

/// A large problem that takes few steps, with storage for its solution.
struct Job<T> {
    problem: Problem<T>,
    x: Mat<T>,
}

impl<T: Number> Job<T> {
    fn new(path: &Path, n: usize) -> Self {
        let problem = path.family(path.operator(n, 1).shifted(T::from_real(200.0)));
        Self { problem, x: Mat::full(n, 3, T::ZERO) }
    }

    fn solver(&self, path: &Path) -> Solver<T> {
        let mut solver = path.solver(&self.problem);
        solver.options("threads=1");
        solver
    }

    /// Solves, and counts only the library's allocations.
    fn solve(&mut self, solver: &mut Solver<T>, refused: usize) -> (Reply, HeapUse) {
        let mut reply = None;
        let heap_use = HeapUse::of(refused, || {
            reply = Some(solver.solve_in_place(self.problem.b.as_ref(), self.x.as_mut()))
        });
        let reply = reply.expect("the solve ran");
        if reply.status == UKRYLOV_OK {
            assert!(self.problem.residuals(&self.x).iter().all(|&r| r <= RTOL), "false OK");
        }
        (reply, heap_use)
    }

    fn must_solve(&mut self, solver: &mut Solver<T>) -> HeapUse {
        let (reply, heap_use) = self.solve(solver, 0);
        reply.ok();
        heap_use
    }
}

fn the_workspace_is_counted_and_reused<T: Number>(path: &Path) {
    let mut job = Job::<T>::new(path, N);
    let mut solver = job.solver(path);
    let HeapUse { live, peak, .. } = job.must_solve(&mut solver);
    let counted = solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) as isize;
    // The count leaves out a few short lists. It includes the small matrices of a full cycle, which this short solve
    // never forms.
    assert!(
        peak <= counted + 4096 && 5 * live >= 4 * counted,
        "{counted} bytes counted, {live} held, {peak} at the peak"
    );
    // After such a short solve, `auto` returns to full precision, which needs a larger basis.
    job.problem = job.problem.with_sources(2);
    let second = job.must_solve(&mut solver);
    let widened =
        path.is_auto() && solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) as isize > counted * 11 / 10;
    assert!(widened || second.long_allocations == 0, "in the second solve");
    for seed in 0..2 {
        job.problem = job.problem.with_sources(seed);
        assert_eq!(job.must_solve(&mut solver).long_allocations, 0, "in repeat {seed}");
    }
}

/// The columns that docs/memory.md gives for three systems and these sizes.
fn documented_columns<T: Number>(path: &Path, cycle_length: usize, k: usize) -> usize {
    let s = if path.takes_shifts_in_turn() { 1 } else { 3 };
    let c = 4;
    let named = |option| path.options.contains(option);
    let preconditioned = matches!(
        path.setup,
        Setup::Preconditioner | Setup::VaryingPreconditioner | Setup::ShiftedPreconditioner
    );
    let plain_mass = path.mass && !path.inverts() && !path.damped;
    let collinear = path.is_auto() && path.shared && !(preconditioned || plain_mass || s == 1);
    let w = if collinear { 1 } else { s };
    let m = cycle_length * w;
    let packed = usize::from(path.has_matrix()) * 2 * c;
    // With an explicit `recycle_dim`, a callback is not tested for symmetry.
    if path.hermitian && collinear && (named("hermitian=on") || path.has_matrix()) {
        return s + cycle_length + 1 + if path.has_matrix() { 2 * s + 8 } else { 4 };
    }
    let base = 2 * k + m + 2 * s + 2 * c;
    let additions = [
        (collinear || named("method=fom"), w),
        (path.is_auto() && !collinear, 2 * w),
        (preconditioned, m),
        (plain_mass, m + k + c + usize::from(path.is_auto()) * w),
        (
            path.inverts(),
            c + usize::from(path.mass || path.damped)
                * (k + m + 2 * c + usize::from(path.is_auto()) * w),
        ),
        (path.damped, c),
        (path.damped && path.inverts(), 2 * k + m + w + usize::from(path.is_auto()) * w),
        (path.degree() > 1, 3 * c),
        (named("harmonic_image"), k),
    ];
    base + packed
        + additions.iter().map(|&(applies, columns)| usize::from(applies) * columns).sum::<usize>()
}

fn the_workspace_follows_the_formula<T: Number>(path: &Path) {
    // An inexact inverse changes its role during the solve, so a different formula applies. Factors have their own
    // formula, and mixed precision has its own test.
    if path.setup == Setup::ApproximateInverse
        || path.requests_factor()
        || path.is_mixed_precision()
    {
        return;
    }
    let mut job = Job::<T>::new(path, N / 4);
    let mut solver = job.solver(path);
    solver.options(&format!(
        "precision=full cycle_length=12 recycle_dim=9 polynomial_degree={}",
        path.degree()
    ));
    let held = job.must_solve(&mut solver).live as usize / (N / 4 * size_of::<T>());
    let documented = documented_columns::<T>(path, 12, 9);
    assert!(
        10 * held.abs_diff(documented) <= documented,
        "{held} columns held, {documented} documented"
    );
}

fn a_failed_allocation_returns_a_status<T: Number>(path: &Path) {
    let mut job = Job::<T>::new(path, N);
    for refused in 1.. {
        let mut solver = job.solver(path);
        let (reply, heap_use) = job.solve(&mut solver, refused);
        if heap_use.long_allocations < refused {
            assert!(refused > 1, "nothing was allocated");
            return reply.ok();
        }
        if reply.status != UKRYLOV_OK {
            reply.is(UKRYLOV_OUT_OF_MEMORY).mentions(&["bytes"]);
            assert!(is_finite(&job.x));
            job.must_solve(&mut solver);
        }
    }
}

#[test]
fn mixed_precision_takes_under_two_thirds_of_the_memory() {
    let path = Path::all()[0];
    let [mixed, full] = ["precision=auto", "precision=full"].map(|precision| {
        let mut job = Job::<f64>::new(&path, N);
        let mut solver = job.solver(&path);
        solver.options(&format!("{precision} polynomial_degree=1"));
        job.must_solve(&mut solver).live
    });
    assert!(3 * mixed <= 2 * full, "{mixed} bytes against {full}");
}

#[test]
fn the_limit_holds_for_many_shifts() {
    let (b, weights) = (Random::new(1).block::<f64>(25, 1), Random::new(2).block(10_000, 8));
    let shifts: Vec<_> = (1..=10_000).map(|at| 1e-3 * f64::from(at)).collect();
    for wind in [0.0, 0.3] {
        let problem = Problem::new(Sparse::chain(25, 1, 1.0, wind), &shifts, b.clone());
        for (mebibytes, call) in [4, 8, 16].into_iter().flat_map(|it| [(it, 0), (it, 1), (it, 2)]) {
            let mut solver = Solver::new(25, &format!("threads=1 max_memory={mebibytes}m"));
            solver.set_problem(&problem);
            let mut output_bytes = 0;
            let HeapUse { peak, .. } = HeapUse::of(0, || {
                let outcome = match call {
                    0 => solver.solve(&b),
                    1 => solver.solve_sums(&b, &weights),
                    _ => solver.solve_projections(&b, &b),
                };
                outcome.reply.ok();
                output_bytes = 8 * outcome.x.col_stride() * outcome.x.ncols() as isize;
            });
            assert!(
                peak - output_bytes <= mebibytes << 20,
                "{peak} bytes: {mebibytes}, {call}, {wind}"
            );
        }
    }
}

#[test]
fn a_failed_allocation_on_one_rank_returns_a_status_on_all() {
    let path = Path::all()[0];
    let problem = Job::<f64>::new(&path, 2 * N).problem;
    let statuses = on_ranks(&[N, N], |rank| {
        let (mut solver, b) = (rank.solver(&path, &problem), rank.part(&problem.b));
        let mut x = b.clone();
        let mut statuses = Vec::with_capacity(2);
        for refused in [rank.index, 0] {
            HeapUse::of(refused, || {
                statuses.push(solver.solve_in_place(b.as_ref(), x.as_mut()).status)
            });
        }
        statuses
    });
    assert_eq!(statuses, [[UKRYLOV_OUT_OF_MEMORY, UKRYLOV_OK]; 2]);
}

#[test]
fn a_failed_allocation_keeps_the_recycle_space() {
    let mut solver = Solver::<f64>::new(N, "threads=1");
    solver.recycle_set(Random::new(1).block(N, 2).as_ref()).ok();
    let (before, larger) = (solver.recycle_get(), Random::new(2).block(N, 50));
    HeapUse::of(1, || {
        solver.recycle_set(larger.as_ref()).is(UKRYLOV_OUT_OF_MEMORY);
    });
    assert!(bits(&solver.recycle_get()) == bits(&before));
}

/// One path for each kind of workspace.
fn kinds_of_workspace() -> impl Iterator<Item = Path> {
    Path::all().into_iter().filter(|path| match path.options {
        "" => {
            !path.has_matrix()
                && path.mass == (path.setup != Setup::OperatorOnly)
                && (!path.mass || path.shared)
        }
        options => path.shared && matches!(options, "hermitian=on" | "polynomial_degree=4"),
    })
}

fn memory_does_not_grow_over_many_solves<T: Number>() {
    for path in kinds_of_workspace() {
        let mut job = Job::<T>::new(&path, 64);
        let mut solver = job.solver(&path);
        solver.options("recycle_dim=4");
        let mut live = 0;
        let mut held_after = |seed| {
            job.problem = job.problem.with_sources(seed);
            live += job.must_solve(&mut solver).live;
            live
        };
        let held: Vec<_> = (0..1000).map(&mut held_after).collect();
        // The small matrices vary with the length of the last cycle. A leak of one byte per solve would still be
        // detected.
        let [early, late] = [&held[..500], &held[500..]].map(|half| half.iter().max());
        assert!(late <= early, "{path:?}: {early:?} bytes, later {late:?}");
    }
}

fn destroying_frees_everything<T: Number>() {
    for path in kinds_of_workspace() {
        let problem = path.problem::<T>();
        let use_a_solver = || {
            let mut solver = path.solver(&problem);
            solver.options("threads=1");
            problem.solved_by(&mut solver);
            problem.solved_by(&mut solver);
        };
        // The first use may allocate data that the thread keeps permanently.
        use_a_solver();
        assert_eq!(HeapUse::of(0, use_a_solver).live, 0, "{path:?}");
    }
}

fn a_matrix_in_a_callback_allocates_once<T: Number>() {
    let matrix = Matrix::new(&Sparse::<T>::chain(N, 1, 1.0, 0.0));
    // The one allocation that is left is the test's own result.
    let allocations = [2, 1, 19, 4].map(|width| {
        let x = Random::new(1).block::<T>(N, width);
        HeapUse::of(0, || drop(matrix.times(&x))).long_allocations
    });
    assert_eq!(allocations, [2, 1, 1, 1]);
}

#[test]
fn a_step_on_one_hermitian_source_allocates_nothing() {
    let problem = Problem::new(Sparse::<f64>::grid(50), &[0.0, 0.1], Random::new(1).block(2500, 1));
    for method in ["cg", "minres"] {
        let counts = std::rc::Rc::new(std::cell::RefCell::new(Vec::with_capacity(1000)));
        let (log, a) = (counts.clone(), problem.a.clone());
        let map: Map<f64> = Box::new(move |x, y| {
            log.borrow_mut().push(HEAP_USE.get().allocations);
            a.apply(x, y)
        });
        let mut solver = Solver::new(2500, &format!("method={method} cycle_length=50 threads=1"));
        solver.set_problem(&problem);
        solver.set_operator(map).ok();
        solver.set_allreduce(|_| true);
        problem.solved_by(&mut solver);
        // These are the steps of the second cycle.
        let counts = counts.borrow();
        assert!(counts[50] == counts[99] && counts[99] < counts[100], "{method}: {counts:?}");
    }
}
