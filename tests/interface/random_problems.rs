//! Seeded random problems against a dense solve.

use crate::support::*;
use std::panic::catch_unwind;

const PROBLEMS_PER_SCALAR: u64 = 1200;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Definite,
    Indefinite,
    NonNormal,
    Graded,
    LowRank,
    /// A graph Laplacian, whose null vector is dense.
    Singular,
    /// A few rows up to thirty decades above the rest.
    Penalised,
}

fn random_operator<T: Number>(random: &mut Random, kind: Kind, n: usize) -> Sparse<T> {
    let (rank, grading) = (random.below(n), random.between(1.0, 12.0));
    let skew = random.between(0.5, 10.0);
    let entry = |(i, j): (usize, usize)| {
        let noise = random.number::<T>().times(1.0 / (n as f64).sqrt());
        let diagonal = |value: f64| T::from_real(if i == j { value } else { 0.0 });
        let value = match kind {
            Kind::Definite => noise + diagonal(random.between(1.5, 8.0)),
            Kind::Indefinite => noise.times(4.0),
            Kind::NonNormal => {
                noise.times(if j > i { skew } else { 0.0 }) + diagonal(random.between(0.5, 2.0))
            }
            Kind::Graded => {
                (noise + diagonal(2.0)).times(10_f64.powf(-grading * i.max(j) as f64 / n as f64))
            }
            Kind::Singular => {
                noise.times(f64::from(i != j)).times(0.2)
                    + T::from_real(f64::from(i != j) / n as f64)
            }
            Kind::Penalised => {
                noise + diagonal(if i % 5 == 1 { 10_f64.powf(2.5 * grading) } else { 3.0 })
            }
            Kind::LowRank => noise.times(f64::from(i < rank && j < rank)),
        };
        (i, j, value)
    };
    Sparse::new(n, (0..n * n).map(|e| (e / n, e % n)).map(entry))
}

/// Up to eight systems whose sources may be zero, dependent or far apart in size.
fn random_problem<T: Number>(random: &mut Random, path: &Path, kind: Kind) -> Problem<T> {
    let largest_order = random.pick(&[4, 16, 48]);
    let n = 1 + random.below(largest_order);
    let mut a = random_operator::<T>(random, kind, n);
    if path.setup == Setup::RealMatrix {
        a = a.convert::<f64>().convert();
    }
    if path.hermitian {
        a = a.plus(T::ONE, &a.adjoint());
    }
    if kind == Kind::Singular {
        let sums = a.times(&Mat::full(n, 1, T::ONE));
        a = Sparse::diagonal(n, |i| sums[(i, 0)]).plus(-T::ONE, &a);
    }
    let scale = random.pick(&[1.0, 1.0, 1e-6, 1e9, 1e-60, 1e60]);
    let mut problem = path.family(a.scaled(scale));
    // In a damped family A is of the size of the shifts' squares.
    let scale = if path.damped { scale.sqrt() } else { scale };
    problem.damping = problem.damping.map(|damping| damping.scaled(scale));

    let systems = 1 + random.below(8);
    let lowest = if kind == Kind::Definite { 0.0 } else { -1.0 };
    problem.shifts.clear();
    for i in 0..systems {
        let size = scale * random.pick(&[1e-6, 1.0, 1.0, 100.0]);
        let shift = T::new(random.between(lowest, 1.0), random.between(-1.0, 1.0)).times(size);
        let earlier = if i == 0 { T::ZERO } else { problem.shifts[i - 1] };
        problem.shifts.push(random.pick(&[shift, shift, shift, earlier]));
    }
    // The inverse and the preconditioner are built for a multiple of the last shift.
    if problem.shifts[systems - 1] == T::ZERO && path.inverts() {
        problem.shifts[systems - 1] = T::from_real(scale);
    }

    let columns = if path.shared { 1 } else { systems };
    let rank = 1 + random.below(columns);
    let (basis, weights) = (random.block::<T>(n, rank), random.block::<T>(rank, columns));
    let sizes: Vec<_> =
        (0..columns).map(|_| random.pick(&[1.0, 1.0, 1.0, 1.0, 1e-20, 1e20, 0.0])).collect();
    problem.b = Mat::from_fn(n, columns, |i, j| {
        (0..rank).fold(T::ZERO, |sum, l| sum + basis[(i, l)] * weights[(l, j)]).times(sizes[j])
    });
    problem
}

fn random_options(random: &mut Random, path: &Path) -> String {
    let mut options = vec![
        format!("cycle_length={}", 2 + random.below(12)),
        format!("recycle_dim={}", random.below(12)),
        format!("recycle_shift={}", random.pick(&["first", "cycle", "0"])),
        format!("extraction={}", random.pick(&["harmonic", "ritz"])),
        format!("method={}", random.pick(&["gmres", "fom", "projected_gmres"])),
        format!("recycle_update={}", if path.damped { "on" } else { "off" }),
    ];
    if !(path.mass || path.damped || path.requests_factor())
        && matches!(path.setup, Setup::OperatorOnly | Setup::Matrix | Setup::RealMatrix)
    {
        options.push(format!("polynomial_degree={}", 1 + random.below(8)));
    }
    options.retain(|_| random.chance(0.5));
    options.join(" ") + " max_cycles=100"
}

/// Compares each solution with the dense one, and returns the largest condition number.
fn compare_with_dense_solve<T: Number>(
    problem: &Problem<T>,
    outcome: &Outcome<T>,
    rtol: f64,
) -> f64 {
    let (b, x): (Mat<Complex64>, Mat<Complex64>) =
        (convert(&problem.with_column_per_system().b), convert(&outcome.x));
    let condition = |j| {
        let inverse = problem.dense_inverse(j);
        let condition = inverse.norm_l2() * problem.pencil(problem.shift(j)).dense().norm_l2();
        if outcome.reply.status == UKRYLOV_OK && condition < 1e12 {
            let error = (&inverse * b.col(j) - x.col(j)).norm_l2();
            let bound =
                (rtol + 10.0 * f64::EPSILON * condition) * inverse.norm_l2() * b.col(j).norm_l2();
            assert!(
                error <= bound,
                "system {j} is {error:e} from the dense solution, above {bound:e}"
            );
        }
        if condition.is_nan() { f64::INFINITY } else { condition }
    };
    (0..problem.systems()).map(condition).fold(0.0, f64::max)
}

enum Verdict {
    Solved,
    /// Unsolved, but the problem is ill-conditioned or the chosen options do not guarantee convergence.
    Excused,
    /// Unsolved with random options, although the problem is definite.
    Missed(String),
}

fn try_seed<T: Number>(seed: u64) -> Verdict {
    use Kind::*;
    let mut random = Random::new(seed);
    let path = random.pick(&Path::all());
    let kind = random.pick(&[Definite, Definite, Indefinite, NonNormal, Graded, LowRank]);
    let problem = random_problem::<T>(&mut random, &path, kind);
    let rtol = random.pick(&[1e-2, 1e-6, 1e-8, 1e-10]);
    let defaults = path.is_auto() && random.chance(0.6);
    let options = if defaults { String::new() } else { random_options(&mut random, &path) };
    let context = format!("{path:?} {kind:?} n={} rtol={rtol:e} {options}", problem.n());
    println!("seed {seed}: {context}");

    let mut solver = path.solver(&problem);
    solver.options(&format!("rtol={rtol:e} {options}"));
    match random.below(4) {
        0 => problem
            .with_sources(seed)
            .assert_no_false_ok(&solver.solve(&problem.with_sources(seed).b), rtol),
        1 => path.set_space(&mut solver, random.block(problem.n(), problem.n().min(3)).as_ref()),
        _ => {}
    }
    let outcome = solver.solve(&problem.b);
    problem.assert_no_false_ok(&outcome, rtol);
    let condition = compare_with_dense_solve(&problem, &outcome, rtol);
    if outcome.reply.status == UKRYLOV_OK {
        return Verdict::Solved;
    }
    // Gauss-Seidel and an inexact inverse can be arbitrarily bad if the matrix is not definite.
    let is_definite = kind == Definite && !path.damped;
    let sound_aid = is_definite
        || matches!(path.setup, Setup::OperatorOnly | Setup::Matrix | Setup::RealMatrix);
    let miss =
        format!("seed {seed}: {context}, condition {condition:.0e}: {}", outcome.reply.message);
    assert!(!(defaults && sound_aid && condition < 1e4), "auto failed: {miss}");
    if is_definite { Verdict::Missed(miss) } else { Verdict::Excused }
}

/// Stops the solve of a hard problem, which may have a guess, at a random point. Up to rounding, x must be about as
/// good as the guess, as zero, and as every iterate that the monitor saw.
fn check_early_stop<T: Number>(seed: u64) {
    let mut random = Random::new(seed);
    let path = random.pick(&Path::all());
    let kind = random.pick(&[
        Kind::Singular,
        Kind::Penalised,
        Kind::LowRank,
        Kind::Graded,
        Kind::Indefinite,
    ]);
    let problem = random_problem::<T>(&mut random, &path, kind);
    let options =
        if random.chance(0.5) { String::new() } else { random_options(&mut random, &path) };
    let (budget, guess_size) =
        (random.pick(&[10, 40, 200, 3000]), random.pick(&[0.0, 0.0, 1e-3, 1e3]));
    let options = format!("{options} initial_guess=given max_matvecs={}", random.below(budget));
    println!("seed {seed}: {path:?} {kind:?} n={} guess {guess_size} {options}", problem.n());

    let mut solver = path.solver(&problem);
    solver.options(&options);
    let (progress, guess) = (
        solver.record_progress(),
        scaled(&random.block::<T>(problem.n(), problem.systems()), guess_size),
    );
    let (start, outcome) = (problem.residual_norms(&guess), solver.solve_from(&problem.b, guess));
    if outcome.reply.status == UKRYLOV_NOT_FINITE {
        // The test's own inverse or Gauss-Seidel sweep has hit a zero pivot.
        return assert!(
            path.setup != Setup::OperatorOnly && !path.has_matrix(),
            "{:?}",
            outcome.reply
        );
    }
    problem.assert_no_false_ok(&outcome, RTOL);
    for (j, found) in problem.residual_norms(&outcome.x).into_iter().enumerate() {
        let pencil = problem.pencil(problem.shift(j)).dense();
        let size = problem.a.dense().norm_l2() + pencil.norm_l2();
        let rounding = 1e3 * f64::EPSILON * (size * norm(outcome.x.col_as_slice(j)) + start[j]);
        assert!(
            found <= 1.001 * start[j] + rounding,
            "system {j} went from {:e} to {found:e}",
            start[j]
        );
        // The recurrence's residual is accurate only for an exact, well-scaled operator, which excludes an inverse.
        if matches!(kind, Kind::Singular | Kind::Indefinite)
            && matches!(path.setup, Setup::OperatorOnly | Setup::Matrix | Setup::RealMatrix)
            && !path.factors_completely()
        {
            let best =
                progress.borrow().iter().map(|cycle| cycle.norms[j]).fold(start[j], f64::min);
            let floor = rounding + RTOL * norm(problem.source(j)) + 1e-6 * start[j];
            assert!(found <= 1.5 * best + floor, "system {j} ends at {found:e} after {best:e}");
        }
    }
}

#[test]
fn x_is_close_to_the_best_iterate_however_a_solve_ends() {
    let attempt = |seed: u64| {
        catch_unwind(|| {
            [check_early_stop::<f64>, check_early_stop::<Complex64>][seed as usize % 2](seed)
        })
    };
    let failed: Vec<u64> =
        (0..2 * PROBLEMS_PER_SCALAR).filter(|&seed| attempt(seed).is_err()).collect();
    assert!(failed.is_empty(), "seeds {failed:?} fail");
}

fn no_false_ok_and_few_misses<T: Number>() {
    let (mut solved, mut missed, mut failed) = (0, Vec::new(), Vec::new());
    for seed in (0..PROBLEMS_PER_SCALAR).map(|i| 2 * i + u64::from(T::COMPLEX)) {
        match catch_unwind(|| try_seed::<T>(seed)) {
            Ok(Verdict::Solved) => solved += 1,
            Ok(Verdict::Excused) => {}
            Ok(Verdict::Missed(miss)) => missed.push(miss),
            Err(_) => failed.push(seed),
        }
    }
    assert!(failed.is_empty(), "seeds {failed:?} fail");
    assert!(missed.len() as u64 <= PROBLEMS_PER_SCALAR / 400, "{missed:#?}");
    assert!(4 * solved >= 3 * PROBLEMS_PER_SCALAR, "only {solved} were solved");
}

#[test]
fn real() {
    no_false_ok_and_few_misses::<f64>();
}

#[test]
fn complex() {
    no_false_ok_and_few_misses::<Complex64>();
}
