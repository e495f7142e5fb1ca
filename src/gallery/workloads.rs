//! The sequences of shifted families that tests and benchmarks solve.

use super::algebra::{normal, plus_diagonal};
use super::grid::contrasting_diffusion;
use super::quantum::{heisenberg_chain, orbital_hessian};
use super::{GaugeField, apply, convection_diffusion, laplacian, perturb, random_block, shifted};
use crate::io::{read_dense, read_sparse};
use crate::scalar::Scalar;
use crate::sparse::{Csr, Sparse, equals_transpose};
use num_complex::Complex64;
use std::f64::consts::PI;
use std::path::Path;

/// Every name that [`workload`] knows.
pub const NAMES: [&str; 21] = [
    "paper-qcd",
    "wilson",
    "qcd-drift",
    "poisson",
    "poisson-drift",
    "crack",
    "one-source",
    "one-source-normal",
    "green",
    "wedge",
    "poisson-sgs",
    "lattice-small",
    "lattice-large",
    "convection-large",
    "many-sources",
    "many-sources-normal",
    "spin-chain",
    "contour",
    "response",
    "diffusion-3d",
    "sweep",
];

/// The systems (A + σᵢM)xᵢ = bᵢ of one solve.
#[derive(Clone, Debug)]
pub struct Family {
    /// A.
    pub matrix: Sparse,
    /// The σᵢ.
    pub shifts: Vec<Complex64>,
    /// The right-hand sides, column by column.
    pub rhs: Vec<Complex64>,
    /// The number of right-hand sides: one for each shift, or any number that all shifts share.
    pub nrhs: usize,
}

/// Families to be solved in order by one solver.
#[derive(Clone, Debug)]
pub struct Workload {
    /// One of [`NAMES`], one that [`factored`](super::factored) knows, or `public`.
    pub name: &'static str,
    /// Whether every A is Hermitian.
    pub hermitian: bool,
    /// Whether a matrix, a shift or a right-hand side is complex.
    pub complex: bool,
    /// The families.
    pub families: Vec<Family>,
    /// M, unless it is the identity.
    pub mass: Option<Sparse>,
    /// The τ at which to apply (A + τM)⁻¹, for shift-and-invert.
    pub tau: Option<Complex64>,
    /// Whether to precondition with a symmetric Gauss-Seidel sweep over A.
    pub gauss_seidel: bool,
    /// Whether every right-hand side is solved with every shift.
    pub all_pairs: bool,
}

impl Family {
    pub(super) fn new<S: Copy + Into<Complex64>>(
        matrix: Sparse,
        shifts: &[S],
        rhs: Vec<f64>,
    ) -> Self {
        Self {
            nrhs: rhs.len() / matrix.order(),
            matrix,
            shifts: shifts.iter().map(|&shift| shift.into()).collect(),
            rhs: rhs.into_iter().map(Complex64::from).collect(),
        }
    }

    /// Family number `step` of a sequence. The entries of its right-hand sides are uniform in [0, 1), minus `centre`.
    pub(super) fn random<S: Copy + Into<Complex64>>(
        step: u64,
        matrix: Sparse,
        shifts: &[S],
        nrhs: usize,
        centre: f64,
    ) -> Self {
        let rhs = random_block(step + 1, matrix.order(), nrhs);
        Self::new(matrix, shifts, rhs.iter().map(|b| b - centre).collect())
    }
}

impl Workload {
    pub(super) fn new(name: &'static str, families: Vec<Family>) -> Self {
        let is_complex = |family: &Family| {
            family.matrix.is_complex() || family.shifts.iter().any(|shift| shift.im != 0.0)
        };
        let all_pairs = matches!(
            name,
            "many-sources" | "many-sources-normal" | "spin-chain" | "contour" | "response"
        );
        Self {
            name,
            all_pairs,
            hermitian: matches!(
                name,
                "poisson" | "crack" | "one-source-normal" | "green" | "diffusion-3d"
            ) || all_pairs && name != "many-sources",
            complex: families.iter().any(is_complex),
            families,
            mass: None,
            tau: None,
            gauss_seidel: name == "poisson-sgs",
        }
    }
}

/// The workload of this name, or `None` if its matrices are files and `data_dir` is absent.
///
/// # Panics
/// If the name is unknown, or if the directory exists but a file in it is missing or damaged.
pub fn workload(name: &str, data_dir: Option<&Path>) -> Option<Workload> {
    let known = NAMES.into_iter().find(|known| *known == name);
    let name = known.unwrap_or_else(|| panic!("no workload `{name}` among {NAMES:?}"));
    let data = data_dir.filter(|directory| directory.is_dir()).map(Data);
    let families = match name {
        "paper-qcd" => paper_qcd(data?),
        "wilson" => wilson(data?),
        "qcd-drift" => qcd_drift(data?),
        "poisson" => poisson(0.0, &[0.0, 1.0, 2.0], 3),
        "poisson-drift" | "poisson-sgs" => poisson(0.002, &[0.0, 10.0, 100.0], 4),
        "crack" => crack(data?),
        "one-source" | "many-sources" => {
            let shifts = [vec![0.0], geomspace(1e-3, 1.0, 11)].concat();
            shared_sources(near_critical(&data?.hopping()), &shifts, name == "many-sources")
        }
        "one-source-normal" | "many-sources-normal" => {
            let matrix = normal(&near_critical(&data?.hopping()));
            shared_sources(matrix, &geomspace(1e-4, 10.0, 12), name != "one-source-normal")
        }
        "spin-chain" => vec![Family::random(
            6,
            Sparse::Real(heisenberg_chain(18)),
            &energies(-9.0, 5.0, 1000, 0.15),
            1,
            0.5,
        )],
        "contour" => {
            let node =
                |i| -(150.0 + Complex64::from_polar(110.0, PI * (f64::from(i) + 0.5) / 16.0));
            vec![Family::random(
                7,
                Sparse::Real(laplacian(140)),
                &(0..16).map(node).collect::<Vec<_>>(),
                8,
                0.5,
            )]
        }
        "response" => vec![Family::random(
            11,
            Sparse::Real(orbital_hessian(2000)),
            &energies(0.0, 0.7, 30, 0.005),
            3,
            0.5,
        )],
        "green" => vec![green()],
        "wedge" => {
            return Some(Workload {
                tau: Some(wave_shift(6.0, 0.3)),
                ..wedge(name, data?, ["wedge4", "mtx"])
            });
        }
        "sweep" => return Some(wedge(name, data?, ["wedge6", "mtx.gz"])),
        "diffusion-3d" => {
            let matrix = Sparse::Real(contrasting_diffusion(64));
            (0..3)
                .map(|step| Family::random(step, matrix.clone(), &[0.0, 1e-4, 1e-3, 1e-2], 4, 0.5))
                .collect()
        }
        "lattice-small" => lattice(SMALL_LATTICE, &vec![QUARK_SHIFTS.to_vec(); 4]),
        "lattice-large" => {
            let shifts = [4, 8, 12].map(|count| linspace(0.0, 0.1, count));
            lattice(LARGE_LATTICE, &shifts)
        }
        _ => return Some(convection(500)),
    };
    Some(Workload::new(name, families))
}

/// `convection-large` on a grid of any size, for runs that scale the number of rows.
pub fn convection(side: usize) -> Workload {
    let family = |step| {
        let matrix = convection_diffusion(side, 40.0 * (1.0 + 0.03 * step as f64));
        Family::random(step, Sparse::Real(matrix), &[0.0, 1.0, 10.0, 100.0], 4, 0.5)
    };
    Workload::new("convection-large", (0..3).map(family).collect())
}

/// A directory of Matrix Market files.
#[derive(Clone, Copy)]
struct Data<'a>(&'a Path);

impl Data<'_> {
    fn matrix(self, file: &str) -> Sparse {
        read_sparse(&self.0.join(file)).unwrap_or_else(|error| panic!("{error}"))
    }

    fn complex_matrix(self, file: &str) -> Csr<Complex64> {
        match self.matrix(file) {
            Sparse::Complex(matrix) => matrix,
            Sparse::Real(_) => panic!("{file} should be complex"),
        }
    }

    fn rhs(self, file: &str) -> Vec<f64> {
        let block = read_dense(&self.0.join(file));
        block.unwrap_or_else(|error| panic!("{error}")).values
    }

    fn hopping(self) -> Csr<Complex64> {
        self.complex_matrix("conf5.0-00l4x4-1000.mtx.gz")
    }
}

const QUARK_SHIFTS: [f64; 4] = [0.0, 0.01, 0.02, 0.05];

pub(super) fn linspace(first: f64, last: f64, count: usize) -> Vec<f64> {
    let point = |i| first + (last - first) * i as f64 / (count - 1) as f64;
    (0..count).map(point).collect()
}

fn geomspace(first: f64, last: f64, count: usize) -> Vec<f64> {
    let exponents = linspace(first.log10(), last.log10(), count);
    exponents.into_iter().map(|e| 10f64.powf(e)).collect()
}

/// 4.86·I minus the hopping matrix. The rightmost eigenvalue of the hopping matrix is 4.852, so the result is nearly
/// singular.
fn near_critical(hopping: &Csr<Complex64>) -> Csr<Complex64> {
    plus_diagonal(-1.0, hopping, |_| 4.86)
}

fn paper_qcd(data: Data) -> Vec<Family> {
    let mut matrix = shifted(&data.complex_matrix("qcd-paper.mtx.gz"), -0.6984);
    let family = |step| {
        if step > 0 {
            matrix = perturb(&matrix, 0.01, 100 + step, 0.0);
        }
        let shifts = [0, 1, 2, 3, 4].map(|i| 1e-4 * (5 * step + i) as f64);
        Family::random(step, Sparse::Complex(matrix.clone()), &shifts, 5, 0.0)
    };
    (0..5).map(family).collect()
}

fn wilson(data: Data) -> Vec<Family> {
    let mut hopping = data.hopping();
    let family = |step| {
        if step > 0 {
            hopping = perturb(&hopping, 0.002, 100 + step, 0.5);
        }
        let matrix = Sparse::Complex(near_critical(&hopping));
        Family::random(step, matrix, &QUARK_SHIFTS, 4, 0.5)
    };
    (0..4).map(family).collect()
}

fn qcd_drift(data: Data) -> Vec<Family> {
    let family = |step| {
        let matrix = data.complex_matrix(&format!("qcd-drift-{step}.mtx.gz"));
        let matrix = Sparse::Complex(shifted(&matrix, -0.55));
        Family::random(step, matrix, &QUARK_SHIFTS, 4, 0.5)
    };
    (0..5).map(family).collect()
}

/// `drift` is relative to the Laplacian's off-diagonal entries.
fn poisson(drift: f64, shifts: &[f64], families: u64) -> Vec<Family> {
    let family = |step| {
        let size = if step > 0 { drift * 81.0 * 81.0 } else { 0.0 };
        let matrix = perturb(&laplacian(80), size, 100 + step, 0.5);
        Family::random(step, Sparse::Real(matrix), shifts, shifts.len(), 0.0)
    };
    (0..families).map(family).collect()
}

fn crack(data: Data) -> Vec<Family> {
    let family = |step| {
        let matrix = data.matrix(&format!("crack-{step}.mtx.gz"));
        Family::new(matrix, &[0.0], data.rhs(&format!("crack-{step}-b.mtx.gz")))
    };
    (0..10).map(family).collect()
}

/// Twelve sources in one family if `many`, or else three families of one.
fn shared_sources(matrix: Csr<Complex64>, shifts: &[f64], many: bool) -> Vec<Family> {
    let family =
        |step, sources| Family::random(step, Sparse::Complex(matrix.clone()), shifts, sources, 0.5);
    if many { vec![family(4, 12)] } else { (0..3).map(|step| family(step, 1)).collect() }
}

/// The shifts of a spectrum: −(E + iη), for evenly spaced energies E.
fn energies(first: f64, last: f64, count: usize, broadening: f64) -> Vec<Complex64> {
    linspace(first, last, count)
        .into_iter()
        .map(|energy| -Complex64::new(energy, broadening))
        .collect()
}

/// One column of the Green's function of a disordered tight-binding model, across its band.
fn green() -> Family {
    let kinetic = laplacian(80);
    let disorder = random_block(9, kinetic.rows(), 1);
    let matrix = plus_diagonal(1.0 / (81.0 * 81.0), &kinetic, |i| disorder[i] - 0.5);
    let shifts = energies(0.0, 8.0, 200, 0.05);
    let source = (0..matrix.rows()).map(|i| f64::from(i == 3240)).collect();
    Family::new(Sparse::Real(matrix), &shifts, source)
}

fn wave_shift(hertz: f64, damping: f64) -> Complex64 {
    -(2.0 * PI * hertz).powi(2) * Complex64::new(1.0, -damping)
}

/// A frequency sweep of the damped Helmholtz equation, from the files with this stem and extension.
fn wedge(name: &'static str, data: Data, [stem, extension]: [&str; 2]) -> Workload {
    let shifts: Vec<_> =
        linspace(1.0, 8.0, 32).into_iter().map(|hertz| wave_shift(hertz, 0.05)).collect();
    let file = |part: &str| format!("{stem}_{part}.{extension}");
    let family = Family::new(data.matrix(&file("K")), &shifts, data.rhs(&file("b")));
    Workload { mass: Some(data.matrix(&file("M"))), ..Workload::new(name, vec![family]) }
}

/// Two families with known solutions for the matrix in this file. The shifts are proportional to the median modulus of
/// its entries.
pub fn public(file: &Path) -> Workload {
    fn prepared<T: Scalar>(matrix: &Csr<T>) -> (Csr<T>, f64) {
        let trace: f64 = matrix.diag_iter().flatten().map(|entry| entry.re()).sum();
        let mut moduli: Vec<f64> = matrix
            .data()
            .iter()
            .map(|entry| entry.modulus())
            .filter(|&modulus| modulus > 0.0)
            .collect();
        moduli.sort_by(f64::total_cmp);
        (
            matrix.map(|entry| entry.times(if trace < 0.0 { -1.0 } else { 1.0 })),
            (moduli[(moduli.len() - 1) / 2] + moduli[moduli.len() / 2]) / 2.0,
        )
    }
    let (matrix, median) = match read_sparse(file).unwrap_or_else(|error| panic!("{error}")) {
        Sparse::Real(matrix) => {
            let (matrix, median) = prepared(&matrix);
            (Sparse::Real(matrix), median)
        }
        Sparse::Complex(matrix) => {
            let (matrix, median) = prepared(&matrix);
            (Sparse::Complex(matrix), median)
        }
    };
    let family = |step| {
        let mut family = Family::random(
            step,
            matrix.clone(),
            &[0.0, 1e-4, 1e-3, 1e-2].map(|fraction| fraction * median),
            4,
            0.5,
        );
        for (x, &shift) in family.rhs.chunks_mut(matrix.order()).zip(&family.shifts) {
            let image = apply(&matrix, x);
            x.iter_mut().zip(image).for_each(|(x, image)| *x = image + shift * *x);
        }
        family
    };
    let hermitian = match &matrix {
        Sparse::Real(matrix) => equals_transpose(matrix, |it| it),
        Sparse::Complex(matrix) => equals_transpose(matrix, |it| it.conj()),
    }
    .unwrap_or_else(|error| panic!("{error}"));
    Workload { hermitian, ..Workload::new("public", (0..2).map(family).collect()) }
}

/// The parameters of a gauge field with seed 1. At the critical mass, the leftmost eigenvalue of the Wilson-Dirac
/// operator (computed with ARPACK) lies on the imaginary axis.
struct Lattice {
    side: usize,
    roughness: f64,
    critical_mass: f64,
}

const SMALL_LATTICE: Lattice = Lattice { side: 4, roughness: 1.2, critical_mass: -1.991 };
const LARGE_LATTICE: Lattice = Lattice { side: 8, roughness: 1.15, critical_mass: -1.938 };

/// A family for each list of shifts, on a gauge field that drifts from one to the next.
fn lattice(lattice: Lattice, shifts: &[Vec<f64>]) -> Vec<Family> {
    let mut field = GaugeField::new(lattice.side, lattice.roughness, 1);
    let family = |(step, shifts): (u64, &Vec<f64>)| {
        if step > 0 {
            field.drift(0.002, 100 + step);
        }
        let matrix = Sparse::Complex(field.wilson_dirac(lattice.critical_mass + 0.015));
        Family::random(step, matrix, shifts, shifts.len(), 0.5)
    };
    (0..).zip(shifts).map(family).collect()
}

#[cfg(test)]
mod tests;
