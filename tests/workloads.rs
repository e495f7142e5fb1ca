//! Upper bounds on the matvecs for the benchmark sequences, with a callback and with a stored matrix. Every column is
//! counted, including those of the final residual check.

mod support;

use support::*;
use ukrylov::gallery;
use ukrylov::gallery::workloads::{Workload, workload};

/// Totals over the families of a workload.
#[derive(Default)]
struct Cost {
    matvecs: usize,
    inversions: usize,
    reductions: usize,
    factorisations: usize,
}

fn run<T: Number>(workload: &Workload, options: &str, stored: bool) -> Cost {
    let n = workload.families[0].matrix.order();
    let mut solver = Solver::<T>::new(n, options);
    if workload.hermitian {
        solver.options("hermitian=on");
    }
    let (mut total, mut by_family) = (Cost::default(), Vec::new());
    for family in &workload.families {
        let problem = Problem::<T>::of(workload, family);
        if let Some(tau) = workload.tau.map(T::from_complex) {
            solver.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok();
        }
        if workload.gauss_seidel {
            solver.set_preconditioner(SymmetricGaussSeidel(problem.a.clone()).map()).ok();
        }
        solver.set_problem(&problem);
        match &family.matrix {
            _ if !stored => {}
            gallery::Sparse::Real(a) => {
                solver.set_matrix(&Matrix::new(&Sparse::<f64>::from_csr(a))).ok()
            }
            gallery::Sparse::Complex(_) => solver.set_matrix(&Matrix::new(&problem.a)).ok(),
        }
        let outcome = problem.solved_by(&mut solver);
        total.matvecs += outcome.matvecs;
        total.inversions += outcome.inversions;
        total.reductions += solver.count(UKRYLOV_COUNT_REDUCTIONS);
        total.factorisations += solver.count(UKRYLOV_COUNT_FACTORIZATIONS);
        by_family.push(outcome.matvecs);
    }
    let Cost { matvecs, inversions, reductions, .. } = total;
    let name = workload.name;
    report(&format!(
        "{name} [{options}], stored {stored}: {matvecs} matvecs {by_family:?}, {inversions} inversions, {reductions} reductions"
    ));
    total
}

fn named(name: &str) -> Workload {
    let workload = workload(name, None).or_else(|| workload(name, Some(&data_folder())));
    workload.expect("UKRYLOV_TEST_DATA names a folder")
}

fn cost(name: &str, options: &str, stored: bool) -> Cost {
    let workload = named(name);
    let run = if workload.complex { run::<Complex64> } else { run::<f64> };
    run(&workload, options, stored)
}

/// A test for each `name: budget`, with these options.
macro_rules! budgets {
    ($module:ident, $options:expr, $stored:literal, $($(#[$needs:meta])* $name:ident: $budget:literal,)+) => {
        mod $module {$(
            #[test]
            $(#[$needs])*
            fn $name() {
                let matvecs = super::cost(&stringify!($name).replace('_', "-"), $options, $stored).matvecs;
                assert!(matvecs <= $budget, "{matvecs} matvecs, above {}", $budget);
            }
        )+}
    };
}

budgets! {
    costly, super::COSTLY, false,
    poisson: 1114,
    poisson_drift: 1440,
    poisson_sgs: 607,
    green: 1687,
    #[ignore = "needs UKRYLOV_TEST_DATA"] paper_qcd: 1938,
    #[ignore = "needs UKRYLOV_TEST_DATA"] wilson: 2726,
    #[ignore = "needs UKRYLOV_TEST_DATA"] qcd_drift: 1817,
    #[ignore = "needs UKRYLOV_TEST_DATA"] crack: 1813,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source: 1032,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source_normal: 2750,
}

// Setting a budget also makes the solver minimise matvecs.
budgets! {
    within_a_budget, "max_matvecs=1e6", false,
    poisson: 1114,
    green: 1687,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source: 1032,
}

// With no options the budgets are the matvecs of PETSc's BiCGStab, or 1.02 times those of its CG.
budgets! {
    callback, "", false,
    poisson: 2215,
    poisson_drift: 3616,
    #[ignore = "needs UKRYLOV_TEST_DATA"] paper_qcd: 5790,
    #[ignore = "needs UKRYLOV_TEST_DATA"] wilson: 7220,
    #[ignore = "needs UKRYLOV_TEST_DATA"] qcd_drift: 4390,
    #[ignore = "needs UKRYLOV_TEST_DATA"] crack: 4396,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source: 1510,
}

budgets! {
    stored, "", true,
    poisson: 2000,
    poisson_drift: 3100,
    green: 1760,
    lattice_small: 7400,
    #[ignore = "needs UKRYLOV_TEST_DATA"] paper_qcd: 4150,
    #[ignore = "needs UKRYLOV_TEST_DATA"] wilson: 4950,
    #[ignore = "needs UKRYLOV_TEST_DATA"] qcd_drift: 3500,
    #[ignore = "needs UKRYLOV_TEST_DATA"] crack: 4800,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source: 1950,
    #[ignore = "needs UKRYLOV_TEST_DATA"] one_source_normal: 2750,
}

/// A factor of this matrix costs three plain solves, and is no faster afterwards.
#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn preparing_deflation_does_not_lead_to_a_factor() {
    assert_eq!(cost("one-source-normal", "", true).factorisations, 0);
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn wedge() {
    let inversions = cost("wedge", "", false).inversions;
    assert!(inversions <= 68, "{inversions} inversions");
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn wilson_with_the_papers_method() {
    let matvecs = cost("wilson", "method=gmres cycle_length=20 recycle_dim=20", false).matvecs;
    assert!(matvecs <= 3500, "{matvecs} matvecs");
}

/// Asserts that degree 4 reduces the number of reductions by a factor of 2.5, with at most 1.4 times the matvecs.
fn assert_polynomial_saves_reductions(name: &str) {
    let with_degree = |degree| {
        cost(name, &format!("cycle_length=20 recycle_dim=20 polynomial_degree={degree}"), false)
    };
    let (plain, quartic) = (with_degree(1), with_degree(4));
    assert!(25 * quartic.reductions <= 10 * plain.reductions, "too many reductions");
    assert!(10 * quartic.matvecs <= 14 * plain.matvecs, "too many matvecs");
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn wilson_with_a_polynomial() {
    assert_polynomial_saves_reductions("wilson");
}

#[test]
fn generated_lattice_with_a_polynomial() {
    assert_polynomial_saves_reductions("lattice-small");
}

/// Every source with every shift.
mod crossed {
    use super::*;

    /// The workload's only family, and a solver that is set up for it. The callback is real where possible.
    fn prepared(name: &str) -> (Problem<Complex64>, Solver<Complex64>) {
        let workload = named(name);
        let problem = Problem::of(&workload, &workload.families[0]);
        let mut solver =
            Solver::new(problem.n(), if workload.hermitian { "hermitian=on" } else { "" });
        // This cost is high, but not so high that the solver spends time on keeping every Lanczos vector.
        solver.options("operator_cost=4000");
        solver.set_problem(&problem);
        if let gallery::Sparse::Real(a) = &workload.families[0].matrix {
            solver.set_real_operator(Sparse::from_csr(a).map()).ok();
        }
        if let Some(tau) = workload.tau {
            solver.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok();
        }
        (problem, solver)
    }

    /// The workspace in columns.
    fn columns(solver: &Solver<Complex64>) -> usize {
        solver.count(UKRYLOV_COUNT_WORKSPACE_BYTES).div_ceil(16 * solver.n)
    }

    #[track_caller]
    fn assert_within(what: &str, found: usize, most: usize) {
        report(&format!("{what}: {found}"));
        assert!(found <= most, "{what}: {found}, above {most}");
    }

    /// The solutions for every `every`-th shift. Their residuals are recomputed and checked.
    fn solutions(
        problem: &Problem<Complex64>,
        solver: &mut Solver<Complex64>,
        every: usize,
    ) -> Mat<Complex64> {
        let some = Problem {
            shifts: problem.shifts.iter().copied().step_by(every).collect(),
            ..problem.clone()
        };
        // These matvecs are not counted, so the solver may minimise time instead.
        solver.options("operator_cost=auto");
        solver.set_shifts(&some.shifts).ok();
        let outcome = solver.solve_sources(&some.b);
        some.all_pairs().assert_solved(&outcome, RTOL);
        outcome.x
    }

    #[track_caller]
    fn assert_close(found: MatRef<Complex64>, expected: MatRef<Complex64>) {
        let error = (found - expected).norm_l2() / expected.norm_l2();
        assert!(error <= 1e-6, "relative error {error:e}");
    }

    fn at_once_and_one_by_one(name: &str, [at_once, in_all, last]: [usize; 3]) {
        let (problem, mut solver) = prepared(name);
        let outcome = solver.solve_sources(&problem.b);
        problem.all_pairs().assert_solved(&outcome, RTOL);
        let (_, mut solver) = prepared(name);
        let costs: Vec<_> = (0..12)
            .map(|source| problem.with_source(source).solved_by(&mut solver).matvecs)
            .collect();
        assert_within(&format!("{name}, all at once"), outcome.matvecs, at_once);
        assert_within(
            &format!("{name}, one source per call {costs:?}"),
            costs.iter().sum(),
            in_all,
        );
        assert_within(&format!("{name}, the last call"), costs[11], last);
    }

    #[test]
    #[ignore = "needs UKRYLOV_TEST_DATA"]
    fn many_sources() {
        at_once_and_one_by_one("many-sources", [2400, 2800, 210]);
    }

    #[test]
    #[ignore = "needs UKRYLOV_TEST_DATA"]
    fn many_sources_normal() {
        at_once_and_one_by_one("many-sources-normal", [2400, 4300, 260]);
    }

    #[test]
    fn spin_chain() {
        let (problem, mut solver) = prepared("spin-chain");
        let spectrum = solver.solve_projections(&problem.b, &problem.b);
        spectrum.reply.ok();
        assert_within("spin-chain, projections", spectrum.matvecs, 760);
        assert_within("spin-chain, projections, columns", columns(&solver), 16);

        let weights = Random::new(1).block::<Complex64>(1000, 1);
        let sum = solver.solve_sums(&problem.b, &weights);
        sum.reply.ok();
        assert_within("spin-chain, one sum", sum.matvecs, 1600);
        assert_within("spin-chain, one sum, columns", columns(&solver), 100);
        assert_close((problem.b.adjoint() * &sum.x).as_ref(), (&spectrum.x * &weights).as_ref());
        let expected = problem.b.adjoint() * solutions(&problem, &mut solver, 111);
        assert_close(
            Mat::from_fn(1, 10, |_, at| spectrum.x[(0, 111 * at)]).as_ref(),
            expected.as_ref(),
        );
    }

    #[test]
    fn contour() {
        let (problem, mut solver) = prepared("contour");
        let moments = Mat::from_fn(16, 4, |i, power| {
            ((-problem.shifts[i] - 150.0) / 110.0).powi(power as i32 + 1) / 32.0
        });
        let sums = solver.solve_sums(&problem.b, &moments);
        sums.reply.ok();
        assert_within("contour, four sums", sums.matvecs, 3000);
        let x = solutions(&problem.with_source(7), &mut solver, 1);
        assert_close(sums.x.subcols(28, 4), (x * moments).as_ref());
    }

    #[test]
    fn response() {
        let (problem, mut solver) = prepared("response");
        let diagonal: Vec<_> = (0..problem.n()).map(|i| problem.a.row(i)[i].1).collect();
        solver
            .set_shifted_preconditioner(move |shift, x, y| {
                (0..x.len()).for_each(|i| y[i] = x[i] / (diagonal[i] + shift))
            })
            .ok();
        let outcome = solver.solve_sources(&problem.b);
        problem.all_pairs().assert_solved(&outcome, RTOL);
        assert_within("response", outcome.matvecs, 450);
    }

    #[test]
    #[ignore = "needs UKRYLOV_TEST_DATA"]
    fn wedge() {
        let (problem, mut solver) = prepared("wedge");
        let transfer = solver.solve_projections(&problem.b, &problem.b);
        transfer.reply.ok();
        assert_within("wedge, projections, inversions", transfer.inversions, 72);
        assert_close(
            transfer.x.as_ref(),
            (problem.b.adjoint() * solutions(&problem, &mut solver, 1)).as_ref(),
        );
    }
}
