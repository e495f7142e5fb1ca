//! Householder reflectors I − vvᴴ, with ‖v‖² = 2.

use crate::kernels::{Kernel, Lanes, dot, run_small, subtract_multiple};
use crate::scalar::Scalar;

/// Overwrites x, whose norm is `length`, with the v that reflects it to βe₁, and returns β.
pub fn make_reflector<T: Scalar>(x: &mut [T], length: f64) -> T {
    x.iter_mut().for_each(|x| *x = x.times(1.0 / length));
    let head = x[0].modulus();
    let phase = if head > T::EPSILON.powi(2) { x[0].times(1.0 / head) } else { T::ONE };
    x[0] += phase;
    let factor = 1.0 / (1.0 + head).sqrt();
    x.iter_mut().for_each(|x| *x = x.times(factor));
    -phase.times(length)
}

/// Applies each reflector to x in turn. Each is paired with the index of the first row that it acts on.
pub fn reflect<'a, T: Scalar>(
    reflectors: impl Iterator<Item = (usize, &'a Vec<T>)>,
    x: &'a mut [T],
) {
    run_small(Reflect { reflectors, x });
}

struct Reflect<'a, T, I> {
    reflectors: I,
    x: &'a mut [T],
}

impl<'a, T: Scalar, I: Iterator<Item = (usize, &'a Vec<T>)>> Kernel for Reflect<'_, T, I> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        for (row, reflector) in self.reflectors {
            let x = &mut self.x[row..];
            subtract_multiple(lanes, dot(lanes, reflector, x), reflector, x);
        }
    }
}
