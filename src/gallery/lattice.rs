//! The Wilson-Dirac operator of lattice QCD on a random SU(3) gauge field.

use super::{from_rows, uniform};
use crate::sparse::Csr;
use num_complex::Complex64;
use std::array::from_fn;

const DIRECTIONS: usize = 4;
const TIME: usize = 3;
const SPINS: usize = 4;
const COLOURS: usize = 3;

const ONE: Complex64 = Complex64::ONE;
const I: Complex64 = Complex64::I;
const MINUS_ONE: Complex64 = Complex64::new(-1.0, 0.0);
const MINUS_I: Complex64 = Complex64::new(0.0, -1.0);

/// The column and value of the one entry in each row of γ₁ to γ₄, for γ₅ = diag(1, 1, −1, −1).
const GAMMA: [[(usize, Complex64); SPINS]; DIRECTIONS] = [
    [(3, I), (2, I), (1, MINUS_I), (0, MINUS_I)],
    [(3, MINUS_ONE), (2, ONE), (1, ONE), (0, MINUS_ONE)],
    [(2, I), (3, MINUS_I), (0, MINUS_I), (1, I)],
    [(2, ONE), (3, ONE), (0, ONE), (1, ONE)],
];

type Colour = [Complex64; COLOURS];
/// A matrix of SU(3), by rows.
type Link = [Colour; COLOURS];

fn inner(u: Colour, v: Colour) -> Complex64 {
    u.iter().zip(v).map(|(u, v)| u.conj() * v).sum()
}

/// The matrix of SU(3) whose first two rows come from these by Gram-Schmidt.
fn special_unitary([u, v]: [Colour; 2]) -> Link {
    let normalised = |w: Colour| w.map(|entry| entry / inner(w, w).re.sqrt());
    let u = normalised(u);
    let overlap = inner(u, v);
    let v = normalised(from_fn(|c| v[c] - overlap * u[c]));
    let cross = |a: usize, b: usize| (u[a] * v[b] - u[b] * v[a]).conj();
    [u, v, [cross(1, 2), cross(2, 0), cross(0, 1)]]
}

/// An SU(3) matrix on every link of a periodic four-dimensional lattice.
#[derive(Clone, Debug)]
pub struct GaugeField {
    side: usize,
    links: Vec<[Link; DIRECTIONS]>,
}

impl GaugeField {
    /// A field on `side`⁴ sites: free at `roughness` 0, and disordered well above 1.
    pub fn new(side: usize, roughness: f64, seed: u64) -> Self {
        let identity = from_fn(|row| from_fn(|column| f64::from(row == column).into()));
        let links = vec![[identity; DIRECTIONS]; side.pow(DIRECTIONS as u32)];
        let mut field = Self { side, links };
        field.drift(roughness, seed);
        field
    }

    /// Perturbs the real and imaginary parts of each link's entries by up to ±`step`, and projects the link back onto
    /// SU(3).
    pub fn drift(&mut self, step: f64, seed: u64) {
        let mut drawn = 0;
        let mut noise = || {
            drawn += 1;
            step * (2.0 * uniform(seed, drawn) - 1.0)
        };
        for link in self.links.as_flattened_mut() {
            let moved = from_fn(|row| link[row].map(|u| u + Complex64::new(noise(), noise())));
            *link = special_unitary(moved);
        }
    }

    /// The sites one step forward and back, each with the sign of a hop that is antiperiodic in time.
    fn neighbours(&self, site: usize, direction: usize) -> [(usize, f64); 2] {
        let stride = self.side.pow(direction as u32);
        let here = site / stride % self.side;
        [(1, self.side - 1), (self.side - 1, 0)].map(|(step, edge)| {
            let there = (here + step) % self.side;
            let wraps = direction == TIME && here == edge;
            let neighbour = site - here * stride + there * stride;
            (neighbour, if wraps { -1.0 } else { 1.0 })
        })
    }

    /// (Dψ)(x) = (4 + m)ψ(x) − ½ Σ_μ (1 − γ_μ)U_μ(x)ψ(x + μ) + (1 + γ_μ)U_μ(x − μ)ᴴψ(x − μ).
    ///
    /// Colour varies fastest, then spin, then the site.
    pub fn wilson_dirac(&self, mass: f64) -> Csr<Complex64> {
        from_rows(self.links.len() * SPINS * COLOURS, |row| {
            let (site, spin) = (row / (SPINS * COLOURS), row / COLOURS % SPINS);
            let colour = row % COLOURS;
            let mut entries = vec![(row, Complex64::from(4.0 + mass))];
            for (direction, gamma) in GAMMA.iter().enumerate() {
                let (partner, gamma) = gamma[spin];
                let [ahead, behind] = self.neighbours(site, direction);
                let forward = self.links[site][direction][colour];
                let backward = self.links[behind.0][direction].map(|link| link[colour].conj());
                for ((to, sign), gamma, link) in
                    [(ahead, -gamma, forward), (behind, gamma, backward)]
                {
                    for (spin, projector) in [(spin, ONE), (partner, gamma)] {
                        let columns = (to * SPINS + spin) * COLOURS..;
                        entries.extend(columns.zip(link.map(|u| -0.5 * sign * projector * u)));
                    }
                }
            }
            entries
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gallery::{Sparse, apply};
    use std::f64::consts::PI;

    #[test]
    fn links_stay_special_unitary() {
        let mut field = GaugeField::new(3, 0.7, 1);
        let before = field.links[0][0];
        field.drift(0.1, 2);
        assert_ne!(field.links[0][0], before);
        for &link in field.links.as_flattened() {
            for (i, j) in (0..9).map(|entry| (entry / 3, entry % 3)) {
                assert!((inner(link[i], link[j]) - f64::from(i == j)).norm() < 1e-14);
            }
            let diagonal = |c: usize, step: usize| -> Complex64 {
                (0..3).map(|row| link[row][(c + step * row) % 3]).product()
            };
            let determinant: Complex64 = (0..3).map(|c| diagonal(c, 1) - diagonal(c, 2)).sum();
            assert!((determinant - 1.0).norm() < 1e-14);
        }
    }

    #[test]
    fn gamma5_times_the_operator_is_hermitian() {
        let gamma5 = |index: u32| if index / 3 % 4 < 2 { 1.0 } else { -1.0 };
        for side in 1..=3 {
            let matrix = GaugeField::new(side, 0.7, 1).wilson_dirac(-0.5);
            for (value, (i, j)) in &matrix {
                let across = matrix[[j as usize, i as usize]].conj();
                assert!((gamma5(i) * value - gamma5(j) * across).norm() < 1e-15);
            }
        }
    }

    /// On a free field, ‖Dψ‖²/‖ψ‖² = (m + Σ(1 − cos p))² + Σ sin² p for a plane wave of any spin,
    /// which holds only if the γ anticommute.
    #[test]
    fn free_plane_waves_have_the_known_norm() {
        let (side, mass) = (5, 0.3);
        let matrix = Sparse::Complex(GaugeField::new(side, 0.0, 1).wilson_dirac(mass));
        let momentum = [1.0, 2.0, 4.0, 0.5].map(|k| 2.0 * PI * k / side as f64);
        let wave = |row: usize| {
            let coordinate = |axis: usize| (row / 12 / side.pow(axis as u32) % side) as f64;
            let phase: f64 = (0..4).map(|axis| momentum[axis] * coordinate(axis)).sum();
            let spinor = row as u64 % 12 + 1;
            Complex64::cis(phase) * Complex64::new(uniform(1, spinor), uniform(2, spinor))
        };
        let wave: Vec<_> = (0..matrix.order()).map(wave).collect();
        let squared = |x: &[Complex64]| x.iter().map(Complex64::norm_sqr).sum::<f64>();
        let sum = |term: fn(f64) -> f64| momentum.map(term).iter().sum::<f64>();
        let expected = (mass + sum(|p| 1.0 - p.cos())).powi(2) + sum(|p| p.sin().powi(2));
        let ratio = squared(&apply(&matrix, &wave)) / squared(&wave);
        assert!((ratio / expected - 1.0).abs() < 1e-12);
    }
}
