//! Matvec budgets on the benchmark sequences, with callback operators. Every column that a
//! callback sees is counted, the closing check's too.

mod support;

use support::*;
use ukrylov::gallery::workloads::{Workload, workload};

/// Totals over the families of a workload.
#[derive(Default)]
struct Cost {
    matvecs: usize,
    inversions: usize,
    reductions: usize,
}

fn run<T: Number>(workload: &Workload, options: &str) -> Cost {
    let n = workload.families[0].matrix.order();
    let mut solver = Solver::<T>::new(n, options);
    if workload.hermitian {
        solver.options("hermitian=on");
    }
    let (mut total, mut by_family) = (Cost::default(), Vec::new());
    for family in &workload.families {
        let problem = Problem {
            a: Sparse::from_stored(&family.matrix),
            mass: workload.mass.as_ref().map(Sparse::from_stored),
            shifts: family.shifts.iter().copied().map(T::from_complex).collect(),
            b: Mat::from_fn(n, family.nrhs, |i, j| T::from_complex(family.rhs[j * n + i])),
        };
        if let Some(tau) = workload.tau.map(T::from_complex) {
            solver.set_shift_invert(tau, BandedLu::new(&problem.pencil(tau)).map()).ok();
        }
        if workload.gauss_seidel {
            solver.set_preconditioner(SymmetricGaussSeidel(problem.a.clone()).map()).ok();
        }
        let outcome = solver.must_solve(&problem);
        total.matvecs += outcome.matvecs;
        total.inversions += outcome.inversions;
        total.reductions += solver.count(UKRYLOV_COUNT_REDUCTIONS);
        by_family.push(outcome.matvecs);
    }
    let Cost { matvecs, inversions, reductions } = total;
    let name = workload.name;
    report(&format!(
        "{name} [{options}]: {matvecs} matvecs {by_family:?}, {inversions} inversions, {reductions} reductions"
    ));
    total
}

/// The cost of a workload, or `None` if it needs the data folder and there is none.
fn cost(name: &str, options: &str) -> Option<Cost> {
    let workload = workload(name, None).or_else(|| {
        let folder = data_folder(name)?;
        Some(workload(name, Some(&folder)).expect("UKRYLOV_TEST_DATA names a folder"))
    })?;
    Some(if workload.complex {
        run::<Complex64>(&workload, options)
    } else {
        run::<f64>(&workload, options)
    })
}

#[track_caller]
fn assert_matvecs(name: &str, options: &str, budget: usize) {
    if let Some(Cost { matvecs, .. }) = cost(name, options) {
        assert!(matvecs <= budget, "{matvecs} matvecs, above {budget}");
    }
}

macro_rules! default_budgets {
    ($($name:ident: $budget:literal,)+) => {$(
        #[test]
        fn $name() {
            assert_matvecs(&stringify!($name).replace('_', "-"), "", $budget);
        }
    )+};
}

default_budgets! {
    paper_qcd: 2100,
    wilson: 2750,
    qcd_drift: 1900,
    poisson: 1300,
    poisson_drift: 1650,
    crack: 1750,
    one_source: 1150,
    rhmc: 2750,
    green: 1850,
    poisson_sgs: 620,
}

#[test]
fn wedge() {
    if let Some(Cost { inversions, .. }) = cost("wedge", "") {
        assert!(inversions <= 110, "{inversions} inversions");
    }
}

#[test]
fn wilson_with_the_papers_method() {
    assert_matvecs("wilson", "method=gmres cycle_length=20 recycle_dim=20", 3500);
}

/// Degree 4 cuts the reductions 2.5 times for at most 1.4 times the matvecs.
fn assert_polynomial_pays(name: &str) {
    let with_degree =
        |degree| cost(name, &format!("cycle_length=20 recycle_dim=20 polynomial_degree={degree}"));
    if let Some((plain, quartic)) = with_degree(1).zip(with_degree(4)) {
        assert!(25 * quartic.reductions <= 10 * plain.reductions, "too many reductions");
        assert!(10 * quartic.matvecs <= 14 * plain.matvecs, "too many matvecs");
    }
}

#[test]
fn wilson_with_a_polynomial() {
    assert_polynomial_pays("wilson");
}

#[test]
fn generated_lattice_with_a_polynomial() {
    assert_polynomial_pays("lattice-small");
}
