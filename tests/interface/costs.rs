//! What the default options cost, in matvecs and in memory.

use crate::support::*;

on_both_scalars!(
    many_shifts_cost_as_much_as_the_hardest_one,
    the_cost_of_sources_times_shifts_follows_the_rank_of_b,
    hundreds_of_columns_share_the_space,
    the_cycle_grows_rather_than_stagnates,
    max_memory_is_respected,
    hermitian_indefinite_systems_need_no_restart,
    recycling_never_hurts,
);

const N: usize = 1000;

fn geometric(count: usize) -> Vec<f64> {
    (0..count).map(|i| 1e-3 * 1e3_f64.powf(i as f64 / (count - 1) as f64)).collect()
}

/// A Hermitian and a non-Hermitian operator, each with the options that declare its symmetry.
fn operators<T: Number>() -> [(Sparse<T>, &'static str); 2] {
    [(0.03, COSTLY), (0.0, "hermitian=on")]
        .map(|(wind, options)| (Sparse::chain(N, 1, 0.02, wind), options))
}

/// The matvecs and the workspace of a fresh solver.
#[track_caller]
fn cost<T: Number>(problem: &Problem<T>, options: &str) -> (usize, usize) {
    let mut solver = Solver::new(problem.n(), options);
    (solver.must_solve(problem).matvecs, solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES))
}

fn many_shifts_cost_as_much_as_the_hardest_one<T: Number>() {
    for (a, options) in operators::<T>() {
        let family = |shifts: &[f64]| Problem::new(a.clone(), shifts, Random::new(1).block(N, 1));
        let (hardest, _) = cost(&family(&[1e-3]), options);
        let workspace = [12, 500, 1000].map(|count| {
            let (matvecs, bytes) = cost(&family(&geometric(count)), options);
            assert!(
                matvecs <= hardest * 11 / 10 + count,
                "{options}: {matvecs} for {count} shifts, {hardest} for one"
            );
            bytes
        });
        assert!(
            workspace[2] <= 2 * workspace[1],
            "{options}: {workspace:?} grows faster than linearly"
        );
        assert!(
            workspace[2] <= workspace[0] + 5 * 1000 * N * size_of::<T>(),
            "{options}: {workspace:?}"
        );

        // The cost depends on the rank of B, not on how B is passed.
        let (matvecs, _) = cost(&family(&geometric(12)).with_column_per_system(), options);
        assert!(
            matvecs <= hardest * 11 / 10 + 12,
            "{options}: {matvecs} for 12 equal columns, {hardest} for one"
        );
    }
}

fn the_cost_of_sources_times_shifts_follows_the_rank_of_b<T: Number>() {
    for (a, options) in operators::<T>() {
        let hardest = Problem::unrelated(a.clone(), &[1e-3; 3], 1);
        let shifts: Vec<_> = geometric(8).into_iter().flat_map(|shift| [shift; 3]).collect();
        let all = Problem::new(a, &shifts, Mat::from_fn(N, 24, |i, j| hardest.b[(i, j % 3)]));
        let (three, twenty_four) = (cost(&hardest, options).0, cost(&all, options).0);
        assert!(twenty_four <= three * 5 / 4 + 24, "{options}: {twenty_four} against {three}");
    }
}

fn hundreds_of_columns_share_the_space<T: Number>() {
    let outliers = Sparse::diagonal(N, |i| {
        T::from_real(if i < 10 { 1e-3 * (i + 1) as f64 } else { 1.0 + i as f64 / N as f64 })
    });
    let family = |columns| Problem::new(outliers.clone(), &[], Random::new(1).block(N, columns));
    let ((one, _), (_, few_bytes), (many, many_bytes)) =
        (cost(&family(1), COSTLY), cost(&family(8), COSTLY), cost(&family(300), COSTLY));
    assert!(2 * many < 300 * one, "{many} for 300 columns, {one} for one");
    // A basis as wide as all the columns would take tens of vectors per column.
    assert!(
        many_bytes <= few_bytes + 4 * 300 * N * size_of::<T>(),
        "{many_bytes} against {few_bytes}"
    );

    let shifts = geometric(200);
    cost(&Problem::unrelated(Sparse::<T>::chain(300, 1, 0.5, 0.1), &shifts, 1), "");
}

fn the_cycle_grows_rather_than_stagnates<T: Number>() {
    // A cycle shorter than n makes no progress at all.
    let n = 250;
    let problem = Problem::new(
        Sparse::cyclic(n),
        &[0.0],
        Mat::from_fn(n, 1, |i, _| T::from_real(f64::from(i == 0))),
    );
    cost(&problem, "");

    let limit = 150 * n * size_of::<T>();
    let mut solver = Solver::new(n, &format!("max_memory={limit}"));
    solver.set_problem(&problem);
    solver.solve(&problem.b).reply.is(UKRYLOV_STAGNATED).mentions(&["max_memory"]);
    assert!(solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES) <= limit);
}

fn max_memory_is_respected<T: Number>() {
    let n = 4000;
    for path in Path::all().into_iter().filter(Path::is_auto) {
        let problem = path.family(path.operator::<T>(n, 1).shifted(T::ONE));
        let limit = if path.damped { 80 } else { 64 } * n * size_of::<T>();
        let mut solver = path.solver(&problem);
        solver.options(&format!("max_memory={limit}"));
        for seed in 0..2 {
            problem.with_sources(seed).solved_by(&mut solver);
            let bytes = solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES);
            assert!(bytes <= limit, "{path:?}: {bytes} bytes under a limit of {limit}");
        }
    }
}

fn hermitian_indefinite_systems_need_no_restart<T: Number>() {
    let n = 300;
    let mut problem =
        Problem::new(Sparse::<T>::chain(n, 1, 0.0, 0.0), &[], Random::new(1).block(n, 1));
    problem.shifts = (1..40).map(|i| T::new(-0.1 * f64::from(i), 0.05)).collect();
    // In exact arithmetic Lanczos ends after n steps; rounding delays it by a small factor.
    let (matvecs, _) = cost(&problem, "hermitian=on");
    assert!(matvecs <= 3 * n, "{matvecs}");
}

fn recycling_never_hurts<T: Number>() {
    let n = 600;
    let chain = |seed, reaction, wind| Sparse::<T>::chain(n, seed, reaction, wind);
    let drift = |step: u64, rate: f64, wind| {
        chain(1, 0.02, wind).plus(T::from_real(rate * step as f64), &chain(2, 0.0, wind))
    };
    type Sequence<'a, T> = &'a dyn Fn(u64) -> Sparse<T>;
    let sequences: [(&str, &str, Sequence<T>); 10] = [
        ("fixed", "", &|_| chain(1, 0.02, 0.03)),
        ("slow drift", "", &|step| drift(step, 1e-4, 0.03)),
        ("fast drift", "", &|step| drift(step, 0.3, 0.03)),
        ("unrelated", "", &|step| chain(step, 0.02, 0.03)),
        ("easy", "", &|step| chain(step / 2, 30.0, 0.1)),
        ("non-normal", "", &|step| drift(step, 0.01, 0.9).shifted(T::from_real(0.1))),
        ("hard and easy in turn", "", &|step| chain(1, [0.02, 3.0][step as usize % 2], 0.03)),
        ("Hermitian fixed", "hermitian=on", &|_| chain(1, 0.01, 0.0)),
        ("Hermitian drift", "hermitian=on", &|step| drift(step, 0.05, 0.0)),
        ("Hermitian unrelated", "hermitian=on", &|step| chain(step, 0.02, 0.0)),
    ];
    let mut hurt = Vec::new();
    for (name, options, operator) in sequences {
        for sources in [1, 3] {
            let [mut with, mut without] =
                ["", "recycle_dim=0"].map(|k| Solver::new(n, &format!("{options} {k}")));
            let (mut recycled, mut plain, mut allowance) = (0, 0, 0);
            for step in 0..4 {
                let problem = Problem::new(
                    operator(step),
                    &[0.0, 0.02, 0.3],
                    Random::new(step).block(n, sources),
                );
                allowance += with.recycle_size() + 1;
                recycled += with.must_solve(&problem).matvecs;
                plain += without.must_solve(&problem).matvecs;
            }
            if recycled > plain * 105 / 100 + allowance {
                hurt.push(format!(
                    "{} {name}, {sources} sources: {recycled} against {plain} + {allowance}",
                    T::NAME
                ));
            }
        }
    }
    assert!(hurt.is_empty(), "{hurt:#?}");
}

#[test]
fn a_slow_hermitian_problem_takes_as_many_matvecs_as_cg_with_short_cycles() {
    let n = 2000;
    let links = (1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]);
    let problem = Problem::unrelated(Sparse::new(n, links).shifted(2.0), &[0.0], 1);
    let mut solver = Solver::new(n, "hermitian=on");
    let matvecs = solver.must_solve(&problem).matvecs;
    assert!(matvecs <= n + n / 20, "{matvecs} matvecs");
    assert!(solver.count(UKRYLOV_COUNT_CYCLES) >= matvecs / 50);
}

#[test]
fn a_small_problem_that_stalls_restarts_takes_at_most_two_and_a_half_n_matvecs() {
    for n in [300, 600] {
        let mut random = Random::new(n as u64);
        let a = Sparse::new(n, (0..n * n).map(|at| (at / n, at % n, random.number::<f64>())));
        let matvecs = Solver::new(n, "").must_solve(&Problem::unrelated(a, &[0.0], 1)).matvecs;
        assert!(2 * matvecs <= 5 * n, "{matvecs} matvecs for order {n}");
    }
}

#[test]
fn no_polynomial_is_used_when_recovering_many_solutions_would_cost_more() {
    let (n, mut random) = (2000, Random::new(1));
    let entries =
        (0..50 * n).map(|at| (at / 50, random.below(n), random.number::<Complex64>() * 0.3));
    let shifts: Vec<f64> = (0..500).map(|i| 1.5 + f64::from(i) / 500.0).collect();
    let problem = Problem::new(Sparse::new(n, entries), &shifts, Random::new(2).block(n, 1));
    let [automatic, plain] = ["", "polynomial_degree=1"].map(|options| {
        let mut solver = Solver::new(n, options);
        solver.set_problem(&problem);
        solver.set_matrix(&Matrix::new(&problem.a)).ok();
        problem.solved_by(&mut solver).matvecs
    });
    assert_eq!(automatic, plain);
}

#[test]
fn an_easy_unsymmetric_callback_wastes_few_matvecs_on_a_polynomial() {
    let n = 200 * 200;
    let wind = Sparse::new(n, (1..n).map(|i| (i - 1, i, 0.3)));
    let problem = Problem::unrelated(Sparse::<f64>::grid(200).plus(1.0, &wind), &[2.0], 1);
    let [cheap, least] = ["", COSTLY].map(|it| Solver::new(n, it).must_solve(&problem).matvecs);
    assert!(cheap <= 2 * least, "{cheap} against {least}");
}
