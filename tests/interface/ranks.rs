//! Rows split over ranks. Every rank must take the same steps and return the same status, and none may hang.

use crate::checkpoints::Scratch;
use crate::support::*;

on_every_path!(
    any_split_solves_at_the_same_cost,
    a_callback_fails_on_one_rank,
    an_input_is_invalid_on_one_rank,
    the_monitor_stops_one_rank,
    a_failed_allreduce_ends_the_solve,
);
on_both_scalars!(
    at_most_two_reductions_per_block_step,
    data_that_is_nonzero_on_one_rank_only,
    built_in_matrices_that_differ_in_symmetry,
    memory_limits_that_differ,
    the_recycle_space_across_ranks,
    equal_columns_are_one_source_for_any_split,
    the_polynomial_does_not_depend_on_the_split,
    an_unchanged_operator_keeps_its_polynomial,
);

const N: usize = 150;
const THREE: [usize; 3] = [70, 0, 80];

fn problem<T: Number>(path: &Path) -> Problem<T> {
    path.family(path.operator(N, 1).shifted(T::from_real(0.4)))
}

/// Asserts that the ranks agree, and joins their outcomes into the outcome of the whole problem.
#[track_caller]
pub fn joined<T: Number>(parts: impl IntoIterator<Item = Outcome<T>>) -> Outcome<T> {
    let join = |mut whole: Outcome<T>, part: Outcome<T>| {
        assert!(whole.reply.status == part.reply.status, "{:?}, but {:?}", whole.reply, part.reply);
        assert_eq!(whole.cost(), part.cost());
        let (above, rows) = (whole.x.nrows(), whole.x.nrows() + part.x.nrows());
        whole.x.resize_with(rows, part.x.ncols(), |i, j| part.x[(i - above, j)]);
        whole
    };
    parts.into_iter().reduce(join).expect("there is a rank")
}

/// Runs `work`, which solves twice, and joins each of the two outcomes.
#[track_caller]
fn twice_on_ranks<T: Number>(
    row_counts: &[usize],
    work: impl Fn(&Rank) -> [Outcome<T>; 2] + Sync,
) -> [Outcome<T>; 2] {
    let (first, second): (Vec<_>, Vec<_>) =
        on_ranks(row_counts, work).into_iter().map(<(_, _)>::from).unzip();
    [joined(first), joined(second)]
}

fn any_split_solves_at_the_same_cost<T: Number>(path: &Path) {
    // A stored matrix cannot couple to other ranks, so it has its own test below.
    if path.has_matrix() {
        return;
    }
    let families = [1, 2].map(|seed| problem::<T>(path).with_sources(seed));
    let costs = [&[N][..], &[1, N - 1], &[40, 61, 49], &[0, N, 0]].map(|row_counts| {
        let outcomes = twice_on_ranks(row_counts, |rank| {
            let mut solver = rank.solver(path, &families[0]);
            families.each_ref().map(|family| solver.solve(&rank.part(&family.b)))
        });
        families
            .iter()
            .zip(&outcomes)
            .for_each(|(family, outcome)| family.assert_solved(outcome, RTOL));
        outcomes[0].cost() + outcomes[1].cost()
    });
    // The residuals of one source are polynomials in A of that source, so a block Krylov space
    // grown from them breaks down, and rounding decides at which step that is noticed.
    if path.shared && !path.is_auto() {
        return;
    }
    // Rounding may move the end of each solve by one block step.
    let slack = 2 * 3 * path.degree();
    assert!(costs.iter().all(|cost| cost.abs_diff(costs[0]) <= slack), "{costs:?}");
}

/// Runs `faulty_solve` as the first solve on three ranks. All ranks must return `status`, and then solve again.
#[track_caller]
fn assert_same_status_on_all_ranks<T: Number>(
    path: &Path,
    status: ukrylov_status,
    faulty_solve: impl Fn(&Rank, &mut Solver<T>, Mat<T>) -> Outcome<T> + Sync,
) -> Outcome<T> {
    let problem = problem::<T>(path);
    let [spoiled, next] = twice_on_ranks(&THREE, |rank| {
        let mut solver = rank.solver(path, &problem);
        let b = rank.part(&problem.b);
        [faulty_solve(rank, &mut solver, b.clone()), solver.solve(&b)]
    });
    spoiled.reply.is(status);
    problem.assert_solved(&next, RTOL);
    spoiled
}

fn a_callback_fails_on_one_rank<T: Number>(path: &Path) {
    if path.has_matrix() {
        return;
    }
    let rehearsals = on_ranks(&THREE, |rank| {
        let problem = problem::<T>(path);
        let mut solver = rank.solver(path, &problem);
        solver.solve(&rank.part(&problem.b)).reply.ok();
        solver.callbacks().map(|(callback, _)| callback.calls.get())
    });
    for (role, calls) in rehearsals[0].into_iter().enumerate() {
        let mishaps = [
            (1, 1, Fault::Fail, UKRYLOV_CALLBACK_FAILED),
            (0, calls.div_ceil(2), Fault::Output(f64::NAN), UKRYLOV_NOT_FINITE),
            (2, calls, Fault::Fail, UKRYLOV_CALLBACK_FAILED),
        ];
        for (victim, call, fault, status) in mishaps.into_iter().filter(|_| calls > 0) {
            let spoiled = assert_same_status_on_all_ranks::<T>(path, status, |rank, solver, b| {
                if rank.index == victim {
                    solver.callbacks()[role].0.inject(call, fault);
                }
                solver.solve(&b)
            });
            assert!(is_finite(&spoiled.x), "X is not finite after {:?}", spoiled.reply);
        }
    }
}

fn an_input_is_invalid_on_one_rank<T: Number>(path: &Path) {
    // These errors are caught before the paths diverge, so a few paths are enough.
    if path.has_matrix() || !path.is_auto() || path.shared != path.hermitian {
        return;
    }
    assert_same_status_on_all_ranks::<T>(path, UKRYLOV_NOT_FINITE, |rank, solver, mut b| {
        if rank.index == 2 {
            b[(3, 0)] = T::from_real(f64::INFINITY);
        }
        solver.solve(&b)
    });
    assert_same_status_on_all_ranks::<T>(path, UKRYLOV_INVALID_ARGUMENT, |rank, solver, b| {
        // Two columns are valid neither for three shifts nor as a shared source.
        solver.solve(&if rank.index == 0 { Mat::full(b.nrows(), 2, T::ONE) } else { b })
    });
    assert_same_status_on_all_ranks::<T>(path, UKRYLOV_INVALID_STATE, |rank, solver, b| {
        if rank.index == 1 {
            solver.set_operator(None).ok();
        }
        let outcome = solver.solve(&b);
        solver.set_operator(rank.distribute(problem(path).a.map())).ok();
        outcome
    });
    assert_same_status_on_all_ranks::<T>(path, UKRYLOV_OUT_OF_MEMORY, |rank, solver, b| {
        solver.options(if rank.index == 2 { "max_memory=1000" } else { "" });
        let outcome = solver.solve(&b);
        solver.options("max_memory=1g");
        outcome
    });
}

fn the_monitor_stops_one_rank<T: Number>(path: &Path) {
    if path.has_matrix() {
        return;
    }
    let stopped = assert_same_status_on_all_ranks::<T>(path, UKRYLOV_STOPPED, |rank, solver, b| {
        // The other ranks have no monitor at all.
        if rank.index == 2 {
            solver.set_monitor(|_, _, _| false);
        }
        solver.options("rtol=0");
        let outcome = solver.solve(&b);
        solver.options("rtol=1e-8");
        solver.unset_monitor();
        outcome
    });
    assert!(is_finite(&stopped.x));
}

fn a_failed_allreduce_ends_the_solve<T: Number>(path: &Path) {
    if path.requests_factor() {
        return;
    }
    let problem = problem::<T>(path);
    let mut rehearsal = path.solver(&problem);
    rehearsal.set_allreduce(|_| true);
    problem.solved_by(&mut rehearsal);
    let sums = rehearsal.count(UKRYLOV_COUNT_REDUCTIONS);
    for failing in [1, 2, 3, sums / 2, sums - 1, sums] {
        let mut solver = path.solver(&problem);
        let mut calls = 0;
        solver.set_allreduce(move |values| {
            calls += 1;
            if calls == failing {
                values.fill(f64::NAN);
            }
            calls != failing
        });
        let outcome = solver.solve_from(&problem.b, Mat::full(N, 3, T::ZERO));
        outcome.reply.is(UKRYLOV_CALLBACK_FAILED).mentions(&["allreduce"]);
        assert!(is_finite(&outcome.x), "X is not finite after sum {failing} of {sums}");
        problem.solved_by(&mut solver);
    }
}

fn at_most_two_reductions_per_block_step<T: Number>() {
    let mut excessive = Vec::new();
    for path in Path::all().into_iter().filter(|path| !path.requests_factor()) {
        let mut problem = path.family(path.operator::<T>(1000, 1).shifted(T::from_real(-0.09)));
        problem.shifts[2] = T::ONE;
        let mut solver = Solver::new(problem.n(), path.options);
        path.set_problem(&mut solver, &problem);
        solver.set_allreduce(|_| true);
        let (mut sums, mut steps, mut cycles) = (0, 0, 0);
        for seed in 0..2 {
            problem.with_sources(seed).solved_by(&mut solver);
            sums += solver.count(UKRYLOV_COUNT_REDUCTIONS);
            steps += solver.count(UKRYLOV_COUNT_OPERATOR_CALLS) + solver.inverse.calls.get();
            cycles += solver.count(UKRYLOV_COUNT_CYCLES);
        }
        // A preconditioned step orthogonalises two blocks. The reductions at the end of a cycle, and at the start and
        // end of a solve, are then additional.
        let preconditioned = matches!(
            path.setup,
            Setup::Preconditioner | Setup::VaryingPreconditioner | Setup::ShiftedPreconditioner
        );
        if sums > 2 * steps + if preconditioned { cycles + 2 * 10 } else { 0 } {
            excessive.push(format!("{} {path:?}: {sums} in {steps} steps", T::NAME));
        }
    }
    assert!(excessive.is_empty(), "{excessive:#?}");
}

fn data_that_is_nonzero_on_one_rank_only<T: Number>() {
    // Any choice made from a rank's own rows of B would differ between the ranks.
    for path in
        Path::all().into_iter().filter(|path| path.is_auto() && path.setup == Setup::OperatorOnly)
    {
        let mut problem = problem::<T>(&path);
        let on_first_rank = |i| f64::from(i < THREE[0]);
        problem.b =
            Mat::from_fn(N, problem.b.ncols(), |i, j| problem.b[(i, j)].times(on_first_rank(i)));
        let mut next = problem.with_column_per_system();
        next.b = Mat::from_fn(N, 3, |i, j| {
            (next.b[(i, j)] + T::from_real(1.0 - on_first_rank(i))).times(1e150)
        });
        let outcomes = twice_on_ranks(&THREE, |rank| {
            let mut solver = rank.solver(&path, &problem);
            [&problem, &next].map(|family| solver.solve(&rank.part(&family.b)))
        });
        problem.assert_solved(&outcomes[0], RTOL);
        next.assert_solved(&outcomes[1], RTOL);
    }
}

fn built_in_matrices_that_differ_in_symmetry<T: Number>() {
    // One rank's matrix is Hermitian, real and has few entries, but the whole matrix is not like that.
    let blocks =
        [Sparse::<f64>::chain(70, 1, 0.3, 0.0).convert::<T>(), Sparse::chain(80, 2, 0.3, 0.1)];
    let lower = blocks[1].entries().map(|(i, j, value)| (70 + i, 70 + j, value));
    let a = Sparse::new(N, blocks[0].entries().chain(lower));
    let problem = Problem::new(a, &[0.0, 0.5], Random::new(1).block(N, 1));
    let outcome = joined(on_ranks(&[70, 80], |rank| {
        let mut solver = Solver::new(rank.rows.len(), "");
        rank.connect(&mut solver);
        let matrix = match rank.index {
            0 => Matrix::new(&blocks[0].convert::<f64>()),
            _ => Matrix::new(&blocks[1]),
        };
        solver.set_matrix(&matrix).ok();
        solver.set_shifts(&problem.shifts).ok();
        solver.solve(&rank.part(&problem.b))
    }));
    problem.assert_solved(&outcome, RTOL);
}

fn memory_limits_that_differ<T: Number>() {
    let path = Path::all()[0];
    let problem = path.family(path.operator::<T>(3000, 1).shifted(T::from_real(0.4)));
    let limit = 60 * 2000 * size_of::<T>();
    let outcome = joined(on_ranks(&[1000, 2000], |rank| {
        let mut solver = rank.solver(&path, &problem);
        solver.options(&if rank.index == 1 {
            format!("max_memory={limit}")
        } else {
            String::new()
        });
        let outcome = solver.solve(&rank.part(&problem.b));
        assert!(rank.index == 0 || solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= limit);
        outcome
    }));
    problem.assert_solved(&outcome, RTOL);
}

fn the_recycle_space_across_ranks<T: Number>() {
    let path = Path { options: crate::recycling::OPTIONS, ..Path::all()[0] };
    let problem = crate::recycling::problem::<T>();
    let next = problem.with_sources(2);
    // The useful vectors are nearly zero on the last rank, and the middle one has no rows.
    let [cold, resumed] = twice_on_ranks(&[3, 0, 97, 100], |rank| {
        let (scratch, mut solver) = (Scratch::new(), rank.solver(&path, &problem));
        let cold = solver.solve(&rank.part(&problem.b));
        solver.recycle_update(None).ok();
        solver.recycle_save(&scratch.file()).ok();

        let mut solver = rank.solver(&path, &problem);
        solver.recycle_load(&scratch.file()).ok();
        let space = solver.recycle_get();
        solver.recycle_set(space.as_ref()).ok();
        if rank.index == 1 {
            solver.operator.inject(1, Fault::Fail);
        }
        solver.recycle_update(None).is(UKRYLOV_CALLBACK_FAILED);
        [cold, solver.solve(&rank.part(&next.b))]
    });
    next.assert_solved(&resumed, RTOL);
    assert!(resumed.matvecs < cold.matvecs, "{} against {}", resumed.matvecs, cold.matvecs);

    // A rank whose space was cleared must not leave the others waiting in a longer reduction.
    let uneven = joined(on_ranks(&[100, 100], |rank| {
        let mut solver = rank.solver(&path, &problem);
        solver.solve(&rank.part(&problem.b)).reply.ok();
        if rank.index == 0 {
            solver.recycle_clear().ok();
        }
        solver.solve(&rank.part(&next.b))
    }));
    next.assert_solved(&uneven, RTOL);
}

fn costs_by_split<T: Number>(path: &Path, problem: &Problem<T>) -> [[usize; 2]; 3] {
    [&[N][..], &[N / 2, N / 2], &[1, N - 1]].map(|row_counts| {
        let outcomes = twice_on_ranks(row_counts, |rank| {
            let mut solver = rank.solver(path, problem);
            [(); 2].map(|()| solver.solve(&rank.part(&problem.b)))
        });
        outcomes.iter().for_each(|outcome| problem.assert_solved(outcome, RTOL));
        outcomes.map(|outcome| outcome.matvecs)
    })
}

fn equal_columns_are_one_source_for_any_split<T: Number>() {
    let (path, shifts) = (Path::all()[0], (0..12).map(|i| 0.1 * f64::from(i)).collect::<Vec<_>>());
    let b = Mat::from_fn(N, 12, |i, _| T::from_real(f64::from(i == 7) - f64::from(i == 7 + N / 2)));
    let costs = costs_by_split(&path, &Problem::new(problem::<T>(&path).a, &shifts, b));
    assert_eq!(costs, [costs[0]; 3]);
}

fn the_polynomial_does_not_depend_on_the_split<T: Number>() {
    let path = Path { options: "polynomial_degree=6", ..Path::all()[0] };
    let random = path.family(path.operator::<T>(N, 1));
    for problem in [Problem { b: Mat::full(N, 1, T::ONE), ..random.clone() }, random] {
        let costs = costs_by_split(&path, &problem);
        assert_eq!(costs, [costs[0]; 3]);
    }
}

/// With several ranks, the fit of the polynomial depends on b. A new polynomial would need new images of all recycled
/// vectors.
fn an_unchanged_operator_keeps_its_polynomial<T: Number>() {
    let problem = Problem::unrelated(Sparse::<T>::grid(40), &[0.0], 1);
    let [alone, among_ranks] = [false, true].map(|is_distributed| {
        let mut solver = Solver::new(problem.n(), "polynomial_degree=6 precision=full");
        if is_distributed {
            solver.set_allreduce(|_| true);
        }
        solver.must_solve(&problem);
        problem.with_sources(2).solved_by(&mut solver).matvecs
    });
    assert!(10 * among_ranks <= 11 * alone, "{among_ranks} matvecs against {alone}");
}

#[test]
fn a_real_rank_and_a_complex_one_are_refused() {
    fn attempt<T: Number>(rank: &Rank) -> Reply {
        let problem = Problem { shifts: Vec::new(), ..problem::<T>(&Path::all()[0]) };
        rank.solver(&Path::all()[0], &problem).solve(&rank.part(&problem.b)).reply
    }
    for reply in
        on_ranks(&[75, 75], |rank| [attempt::<f64>, attempt::<Complex64>][rank.index](rank))
    {
        reply.is(UKRYLOV_INVALID_ARGUMENT).mentions(&["scalar type"]);
    }
}
