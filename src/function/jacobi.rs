//! Bounds on the spectrum from the Jacobi matrix, which is the tridiagonal matrix T of a Lanczos process.
//!
//! The process gives vₖ₊₁ = pₖ(A)v₁ with norm one. So an eigenvector for λ has a component of at most 1/|pₖ(λ)|
//! in v₁. A random v₁ is unlikely to have a very small component along any given vector, and so there is almost
//! surely no eigenvalue where |pₖ| is large (van Dorsselaer, Hochstenbach and van der Vorst, 2000). The roots of
//! pₖ are the Ritz values, and in an interval without a root |pₖ| is least at an end. Beyond all roots, the larger
//! Christoffel sum √(Σⱼ pⱼ²) can take its place.

use crate::error::{Result, try_reserve};
use crate::krylov::{Bounds, bisect};

/// The entries αₖ and βₖ₊₁ of each step, in units of `unit`.
#[derive(Default)]
pub struct Jacobi {
    pub unit: f64,
    entries: Vec<(f64, f64)>,
}

/// The Sturm sequence at one point x, from the LDLᵀ factorisation of T − xI.
struct Sturm {
    /// The number of Ritz values below x.
    below: usize,
    /// |pₖ(x)|, and the sum of pⱼ(x)² up to j = k.
    growth: f64,
    squares: f64,
    last_pivot: f64,
}

impl Jacobi {
    pub fn steps(&self) -> usize {
        self.entries.len()
    }

    pub fn push(&mut self, alpha: f64, beta: f64) -> Result<()> {
        try_reserve(&mut self.entries, 1, "the bounds of the spectrum")?;
        self.entries.push((alpha, beta));
        Ok(())
    }

    fn at(&self, x: f64, steps: usize) -> Sturm {
        let (mut sturm, mut coupling) =
            (Sturm { below: 0, growth: 1.0, squares: 1.0, last_pivot: 1.0 }, 0.0);
        let x = x / self.unit;
        for &(alpha, beta) in &self.entries[..steps] {
            let pivot = alpha - x - coupling / sturm.last_pivot;
            sturm.last_pivot = if pivot.abs() < 1e-200 { -1e-200 } else { pivot };
            sturm.below += usize::from(sturm.last_pivot < 0.0);
            sturm.growth *= sturm.last_pivot.abs() / beta;
            sturm.squares += sturm.growth * sturm.growth;
            coupling = beta * beta;
        }
        sturm
    }

    /// The inner bounds, which are the extreme Ritz values. For the moduli, the lower one is the smallest modulus of a
    /// harmonic Ritz value.
    pub fn inner_bounds(&self, of_moduli: bool) -> Bounds {
        let (steps, far) = (self.steps(), f64::MAX);
        if self.entries[0] == (0.0, 0.0) {
            return Bounds { low: 0.0, high: 0.0, of_moduli };
        }
        let low = bisect(far, -far, |x| self.at(x, steps).below > 0);
        let high = bisect(-far, far, |x| self.at(x, steps).below < steps);
        if !of_moduli {
            return Bounds { low, high, of_moduli };
        }
        let least = bisect(far, 0.0, |x| self.has_modulus_below(x));
        Bounds { low: least, high: high.max(-low).max(least), of_moduli }
    }

    /// Whether there must be an eigenvalue in [−x, x], because (T − x)(T + x) + β²eₖeₖᵀ is not positive definite
    /// (Lehmann, 1963). One Ritz value in that interval does not prove it.
    fn has_modulus_below(&self, x: f64) -> bool {
        let [left, right] = [-x, x].map(|x| self.at(x, self.steps()));
        let beta = self.entries.last().map_or(0.0, |last| last.1);
        let corner = (1.0 / right.last_pivot - 1.0 / left.last_pivot) / (2.0 * x / self.unit);
        match right.below.saturating_sub(left.below) {
            0 => false,
            1 => beta == 0.0 || 1.0 + beta * beta * corner >= 0.0,
            _ => true,
        }
    }

    /// Whether the Lanczos polynomials are at least `growth` everywhere outside the bounds.
    pub fn encloses(&self, Bounds { low, high, of_moduli }: Bounds, growth: f64) -> bool {
        let steps = self.steps();
        let is_end = |x: f64, below: usize| {
            let sturm = self.at(x, steps);
            sturm.below == below && sturm.squares >= growth * growth
        };
        let is_gap = |steps: usize| {
            let [left, right] = [-low, low].map(|x| self.at(x, steps));
            left.below == right.below && left.growth >= growth && right.growth >= growth
        };
        // A Ritz value can pass through the gap around zero without staying there, so the previous step is tested too.
        is_end(if of_moduli { -high } else { low }, 0)
            && is_end(high, steps)
            && (!of_moduli || is_gap(steps) || is_gap(steps - 1))
    }

    /// The nodes and the weights of the Gauss rule for v₁ᴴf(A)v₁, to a few digits (Golub and Welsch, 1969).
    pub fn quadrature(&self) -> Vec<(f64, f64)> {
        let steps = self.steps();
        let node = |index| bisect(f64::MAX, f64::MIN, |x| self.at(x, steps).below > index);
        (0..steps).map(node).map(|x| (x, 1.0 / self.at(x, steps - 1).squares)).collect()
    }
}
