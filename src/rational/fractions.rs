//! Rational functions in partial fractions.

use num_complex::Complex64;

/// r(x) = constant + Σ Re(weight/(x + shift)) for real x. A complex pole stands for a conjugate pair.
#[derive(Clone, Debug, Default)]
pub struct PartialFractions {
    pub constant: f64,
    pub poles: Vec<Pole>,
    /// The largest error on the interval that it was made for. Its maker says whether that is relative.
    pub error: f64,
}

/// One term.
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
    /// r(x), and the rounding error that its terms allow.
    pub fn at(&self, x: f64) -> (f64, f64) {
        let terms = self.poles.iter().map(|pole| (pole.weight / (x + pole.shift)).re);
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        let (sum, size) = terms.fold((self.constant, self.constant.abs()), add);
        (sum, 0.5 * f64::EPSILON * size)
    }

    /// The function factor·r(x). The error is left as it is.
    pub fn times(mut self, factor: f64) -> Self {
        self.constant *= factor;
        self.poles.iter_mut().for_each(|pole| pole.weight *= factor);
        self
    }

    /// The function r((x − origin)/unit).
    pub fn stretched(mut self, origin: f64, unit: f64) -> Self {
        for Pole { shift, weight } in &mut self.poles {
            (*shift, *weight) = (*shift * unit - origin, *weight * unit);
        }
        self
    }
}
