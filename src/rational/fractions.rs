//! Rational functions in partial fractions.

use num_complex::Complex64;

/// r(x) = constant + Σ Re(weight/(x + shift)) for real x. A complex pole represents a conjugate pair.
#[derive(Clone, Debug, Default)]
pub struct PartialFractions {
    pub constant: f64,
    pub poles: Vec<Pole>,
    /// The largest error on the interval of approximation. The function that computes it says whether it is relative.
    pub error: f64,
}

/// The term weight/(x + shift).
#[derive(Clone, Copy, Debug)]
pub struct Pole {
    pub shift: Complex64,
    pub weight: Complex64,
}

impl Pole {
    pub fn real(shift: f64, weight: f64) -> Self {
        Self { shift: shift.into(), weight: weight.into() }
    }
}

impl PartialFractions {
    /// Returns r(x) and an estimate of the rounding error in the sum of its terms.
    pub fn at(&self, x: f64) -> (f64, f64) {
        let terms = self.poles.iter().map(|pole| (pole.weight / (x + pole.shift)).re);
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        let (sum, size) = terms.fold((self.constant, self.constant.abs()), add);
        (sum, 0.5 * f64::EPSILON * size)
    }

    /// The function factor·r(x). The field `error` is not scaled.
    pub fn times(mut self, factor: f64) -> Self {
        self.constant *= factor;
        self.poles.iter_mut().for_each(|pole| pole.weight *= factor);
        self
    }

    /// The function r((x − origin)/unit).
    pub fn rescaled(mut self, origin: f64, unit: f64) -> Self {
        for Pole { shift, weight } in &mut self.poles {
            (*shift, *weight) = (*shift * unit - origin, *weight * unit);
        }
        self
    }
}
