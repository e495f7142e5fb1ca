//! Scalars, seeded random numbers and a few operations on blocks.

use super::*;

/// A scalar type of the C interface.
pub trait Number: ukrylov::Scalar + faer::traits::ComplexField<Canonical = Self> + 'static {
    const CODE: ukrylov_scalar;
    const NAME: &'static str;

    /// `re + i·im`; a real type drops `im`.
    fn new(re: f64, im: f64) -> Self {
        Self::from_complex(Complex64::new(re, im))
    }
}

impl Number for f64 {
    const CODE: ukrylov_scalar = UKRYLOV_DOUBLE;
    const NAME: &'static str = "real";
}

impl Number for Complex64 {
    const CODE: ukrylov_scalar = UKRYLOV_DOUBLE_COMPLEX;
    const NAME: &'static str = "complex";
}

impl Number for f32 {
    const CODE: ukrylov_scalar = UKRYLOV_FLOAT;
    const NAME: &'static str = "single real";
}

impl Number for Complex32 {
    const CODE: ukrylov_scalar = UKRYLOV_FLOAT_COMPLEX;
    const NAME: &'static str = "single complex";
}

/// A seeded stream of random numbers.
pub struct Random {
    seed: u64,
    drawn: u64,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        Self { seed, drawn: 0 }
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        self.drawn += 1;
        low + (high - low) * ukrylov::gallery::uniform(self.seed, self.drawn)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.between(0.0, count as f64) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.between(0.0, 1.0) < probability
    }

    pub fn pick<I: Clone>(&mut self, items: &[I]) -> I {
        items[self.below(items.len())].clone()
    }

    /// A number whose parts lie between -1/2 and 1/2.
    pub fn number<T: Number>(&mut self) -> T {
        T::new(self.between(-0.5, 0.5), self.between(-0.5, 0.5))
    }

    pub fn block<T: Number>(&mut self, rows: usize, columns: usize) -> Mat<T> {
        Mat::from_fn(rows, columns, |_, _| self.number())
    }
}

/// The 2-norm, free of overflow and underflow; NaN if any value is not finite.
pub fn norm<T: Number>(values: &[T]) -> f64 {
    if !values.iter().all(|value| value.finite()) {
        return f64::NAN;
    }
    let sizes = values.iter().map(|value| value.modulus());
    let largest = sizes.clone().fold(f64::MIN_POSITIVE, f64::max);
    let squares: f64 = sizes.map(|size| (size / largest).powi(2)).sum();
    largest * squares.sqrt()
}

fn entries<T: Number>(block: &Mat<T>) -> impl Iterator<Item = &T> {
    (0..block.ncols()).flat_map(|j| block.col_as_slice(j))
}

pub fn is_finite<T: Number>(block: &Mat<T>) -> bool {
    entries(block).all(|value| value.finite())
}

/// The bit patterns of the entries, so that in a comparison NaN equals itself and +0 differs from −0.
pub fn bits<T: Number>(block: &Mat<T>) -> Vec<[u64; 2]> {
    entries(block).map(|value| [value.re().to_bits(), value.im().to_bits()]).collect()
}

pub fn scaled<T: Number>(block: &Mat<T>, factor: f64) -> Mat<T> {
    Mat::from_fn(block.nrows(), block.ncols(), |i, j| block[(i, j)].times(factor))
}

/// Converts the block to another scalar type. Conversion to a real type keeps the real parts.
pub fn convert<S: Number, T: Number>(block: &Mat<S>) -> Mat<T> {
    Mat::from_fn(block.nrows(), block.ncols(), |i, j| T::from_complex(block[(i, j)].to_complex()))
}
