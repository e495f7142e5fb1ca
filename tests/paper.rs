//! Compares the paper's methods, cycle by cycle, with the author's residual histories and with a plain dense
//! transcription of the paper's formulas.

mod support;

use faer::linalg::solvers::Solve;
use support::*;
use ukrylov::gallery;
use ukrylov::internals::MatrixMarket;

type Dense = Mat<Complex64>;

/// The Frobenius norm of the block residual after each cycle, as reported to the monitor.
fn history<T: Number>(
    problem: &Problem<T>,
    space: &Mat<T>,
    options: &str,
    cycles: usize,
) -> Vec<f64> {
    let k = space.ncols();
    let mut solver =
        Solver::new(problem.n(), &format!("rtol=0 max_cycles={cycles} recycle_dim={k} {options}"));
    solver.set_problem(problem);
    solver.recycle_set(space.as_ref()).ok();
    let progress = solver.record_progress();
    let outcome = solver.solve(&problem.b);
    outcome.reply.is(UKRYLOV_NOT_CONVERGED);
    progress.take().iter().map(|cycle| norm(&cycle.norms)).collect()
}

#[track_caller]
fn assert_same_history(actual: &[f64], expected: &[f64], context: &str) {
    let close = actual.iter().zip(expected).all(|(a, e)| (a - e).abs() <= 1e-7 * e);
    assert!(
        close && actual.len() == expected.len(),
        "{context}:\n     got {actual:?}\nexpected {expected:?}"
    );
}

fn reproduce_row<T: Number>(a: &Sparse<T>, row: &str) {
    let fields: Vec<_> = row.split(',').collect();
    let [_, method, steps, k, extraction, shifts, seed, norms] = fields[..] else {
        panic!("a row has eight fields: {row}");
    };
    let numbers =
        |text: &str| text.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<f64>>();
    let (shifts, expected, seed) = (numbers(shifts), numbers(norms), seed.parse().unwrap());
    let uniform = |seed, columns, offset: f64| {
        let mut random = Random::new(seed);
        Mat::from_fn(a.n(), columns, |_, _| T::from_real(random.between(0.0, 1.0) - offset))
    };
    let problem = Problem::new(a.clone(), &shifts, uniform(seed, shifts.len(), 0.0));
    let space = uniform(seed + 1000, k.parse().unwrap(), 0.5);
    let extraction = if extraction.is_empty() { "auto" } else { extraction };
    let options =
        format!("method={method} cycle_length={steps} extraction={extraction} recycle_shift=first");
    assert_same_history(&history(&problem, &space, &options, expected.len()), &expected, row);
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn the_authors_histories_are_reproduced() {
    let data = data_folder();
    let file = std::fs::File::open(data.join("qcd-paper.mtx.gz")).unwrap();
    let qcd = MatrixMarket::new(file, "qcd-paper").and_then(MatrixMarket::into_sparse).unwrap();
    let qcd = Sparse::<Complex64>::from_stored(&qcd).shifted((-0.65).into());
    let poisson = Sparse::<f64>::from_csr(&gallery::laplacian(80));
    let table = std::fs::read_to_string(data.join("paper-histories.csv")).unwrap();
    assert!(table.lines().count() > 1, "the table is empty");
    for row in table.lines().skip(1) {
        match row.split(',').next() {
            Some("qcd") => reproduce_row(&qcd, row),
            Some("poisson") => reproduce_row(&poisson, row),
            _ => panic!("unknown matrix: {row}"),
        }
    }
}

fn orthonormal(block: &Dense) -> Dense {
    block.qr().compute_thin_Q()
}

fn beside(left: &Dense, right: &Dense) -> Dense {
    faer::concat![[left, right]]
}

/// The y for which `target − image·y` is orthogonal to `constraint`.
fn petrov_galerkin(constraint: &Dense, image: &Dense, target: &Dense) -> Dense {
    (constraint.adjoint() * image).partial_piv_lu().solve(constraint.adjoint() * target)
}

/// One of the paper's methods, with every space written out in full.
struct Transcription {
    method: &'static str,
    extraction: &'static str,
    recycle_shift: &'static str,
    steps: usize,
    /// A + σᵢI for each shift. The first shift is not zero, so A is stored separately.
    shifted: Vec<Dense>,
    a: Dense,
    u: Dense,
    residuals: Vec<Dense>,
}

impl Transcription {
    /// [U, Wⱼ], where Wⱼ spans 𝒦ⱼ(A, R), or 𝒦ⱼ((I − CCᴴ)A, R̂) for the projected method.
    fn search_space(&self) -> Dense {
        let n = self.a.nrows();
        let (mut operator, mut starts) = (self.a.clone(), self.residuals.clone());
        if self.method == "projected_gmres" {
            let c = orthonormal(&(&self.a * &self.u));
            operator -= &c * (c.adjoint() * &self.a);
            for (r, shifted) in starts.iter_mut().zip(&self.shifted) {
                let image = shifted * &self.u;
                *r -= &image * petrov_galerkin(&c, &image, r);
            }
        }
        let mut w = orthonormal(&Mat::from_fn(n, starts.len(), |i, j| starts[j][(i, 0)]));
        for step in 1..self.steps {
            let newest = w.subcols((step - 1) * starts.len(), starts.len());
            w = orthonormal(&beside(&w, &(&operator * newest)));
        }
        orthonormal(&beside(&self.u, &w))
    }

    /// The k (harmonic) Ritz vectors of A + σI in the range of Z whose values are smallest.
    fn extract(&self, z: &Dense, shifted: &Dense) -> Dense {
        let image = shifted * z;
        let constraint = if self.extraction == "ritz" { z } else { &image };
        let eigen = petrov_galerkin(constraint, z, &image).eigen().unwrap();
        let mut order: Vec<_> = (0..z.ncols()).collect();
        order.sort_by(|&i, &j| eigen.S()[i].norm().total_cmp(&eigen.S()[j].norm()));
        let g = Mat::from_fn(z.ncols(), self.u.ncols(), |i, j| eigen.U()[(i, order[j])]);
        orthonormal(&(if self.extraction == "harmonic_image" { &image } else { z } * g))
    }

    fn cycle(&mut self, index: usize) -> f64 {
        let z = self.search_space();
        for (r, shifted) in self.residuals.iter_mut().zip(&self.shifted) {
            let image = shifted * &z;
            let constraint = if self.method == "fom" { &z } else { &image };
            *r -= &image * petrov_galerkin(constraint, &image, r);
        }
        if self.u.ncols() > 0 {
            let chosen = if self.recycle_shift == "cycle" { index % self.shifted.len() } else { 0 };
            self.u = self.extract(&z, &self.shifted[chosen]);
        }
        norm(&self.residuals.iter().map(Mat::norm_l2).collect::<Vec<_>>())
    }
}

fn compare_with_transcription<T: Number>(
    a: Sparse<T>,
    method: &'static str,
    k: usize,
    extraction: &'static str,
    recycle_shift: &'static str,
) {
    let (steps, cycles) = (4, 5);
    let mut problem = Problem::unrelated(a, &[0.0; 3], 1);
    problem.shifts = vec![T::new(0.02, 0.01), T::new(0.0, 0.0), T::new(0.15, -0.1)];
    let space = Random::new(2).block::<T>(problem.n(), k);
    let b: Dense = convert(&problem.b);
    let mut transcription = Transcription {
        method,
        extraction,
        recycle_shift,
        steps,
        shifted: problem.shifts.iter().map(|&shift| problem.pencil(shift).dense()).collect(),
        a: problem.a.dense(),
        u: convert(&space),
        residuals: (0..3).map(|j| b.subcols(j, 1).to_owned()).collect(),
    };
    let expected: Vec<_> = (0..cycles).map(|index| transcription.cycle(index)).collect();
    let options = format!(
        "method={method} cycle_length={steps} extraction={extraction} recycle_shift={recycle_shift}"
    );
    let context = format!("{} {options} recycle_dim={k}", T::NAME);
    assert_same_history(&history(&problem, &space, &options, cycles), &expected, &context);
}

fn compare_every_extraction(method: &'static str) {
    let compare = |k, extraction, recycle_shift| {
        compare_with_transcription(
            Sparse::<Complex64>::chain(90, 1, 0.05, 0.1),
            method,
            k,
            extraction,
            recycle_shift,
        );
        // Symmetry keeps the real values real, so that no conjugate pair straddles k.
        compare_with_transcription(
            Sparse::<f64>::chain(90, 1, 0.05, 0.0),
            method,
            k,
            extraction,
            recycle_shift,
        );
    };
    if method != "projected_gmres" {
        compare(0, "auto", "first");
    }
    for extraction in ["harmonic", "harmonic_image", "ritz"] {
        compare(4, extraction, "first");
        compare(4, extraction, "cycle");
    }
}

#[test]
fn fom_follows_the_formulas() {
    compare_every_extraction("fom");
}

#[test]
fn gmres_follows_the_formulas() {
    compare_every_extraction("gmres");
}

#[test]
fn projected_gmres_follows_the_formulas() {
    compare_every_extraction("projected_gmres");
}
