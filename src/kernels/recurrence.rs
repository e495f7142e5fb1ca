//! The passes of a short recurrence on single vectors. Each does an update and takes the inner products
//! that follow it, so that a vector is read once. None allocates unless it runs on several threads.
//!
//! The factors are real and only the real parts of the products are wanted, so a complex vector is
//! treated as a real one of twice the length.

use super::context::Context;
use super::lanes::Lanes;
use super::simd::Kernel;
use super::view::{Columns, ColumnsMut, Span};
use crate::scalar::Scalar;

/// What streaming one real number of one vector costs, in the multiply-adds that threads are sized by.
const WORK_A_VALUE: usize = 8;
/// The sums go to double precision after this many real numbers, which bounds their rounding error.
const PANEL: usize = 2048;
/// The vectors that are in flight at once, to hide the latency of the sums.
const UNROLLED: usize = 2;

/// This rank's terms of the inner products of a vector w.
#[derive(Clone, Copy, Debug)]
pub struct Products<const N: usize> {
    /// Re xₖᴴw for each of the other vectors.
    pub with: [f64; N],
    /// wᴴw.
    pub own: f64,
}

impl<const N: usize> Default for Products<N> {
    fn default() -> Self {
        Self { with: [0.0; N], own: 0.0 }
    }
}

impl<const N: usize> std::ops::Add for Products<N> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let with = std::array::from_fn(|at| self.with[at] + other.with[at]);
        Self { with, own: self.own + other.own }
    }
}

/// Returns the products of `factor`·w. The factor keeps the squares from overflowing.
pub fn products<T: Scalar, const N: usize>(
    context: &Context,
    (factor, w): (f64, Columns<T>),
    others: [Columns<T>; N],
) -> Products<N> {
    // SAFETY: nothing is written.
    unsafe { run::<T, N, false>(context, (factor, w), others.map(|x| (0.0, x))) }
}

/// Sets w ← a·w + Σ bₖxₖ, given (a, w) and each (bₖ, xₖ), and returns the products of the new w.
pub fn update_with_products<T: Scalar, const N: usize>(
    context: &Context,
    (factor, w): (f64, ColumnsMut<T>),
    terms: [(f64, Columns<T>); N],
) -> Products<N> {
    // SAFETY: w is borrowed uniquely.
    unsafe { run::<T, N, true>(context, (factor, w.view()), terms) }
}

/// # Safety
/// If the pass `WRITES`, w must be writable and overlap no other vector in use.
unsafe fn run<T: Scalar, const N: usize, const WRITES: bool>(
    context: &Context,
    (factor, w): (f64, Columns<T>),
    terms: [(f64, Columns<T>); N],
) -> Products<N> {
    let shape = |x: &Columns<T>| (x.rows(), x.count(), x.precision());
    assert!(w.count() == 1 && terms.iter().all(|(_, x)| shape(x) == shape(&w)));
    let (isa, work) = (context.isa, (1 + N + usize::from(WRITES)) * T::PARTS * WORK_A_VALUE);
    context.sum_rows(w.rows(), work, &|rows| {
        // The ranges of rows are disjoint, so no other thread writes to these.
        let terms = terms.map(|(factor, x)| (factor, x.0.panel(rows.clone())));
        let (length, w) = (rows.len() * T::PARTS, (factor, w.0.panel(rows)));
        match w.1.entry == size_of::<T::Single>() {
            true => isa.run_in::<f32, _>(Pass::<f32, N, WRITES>::new(length, w, terms)),
            false => isa.run(Pass::<f64, N, WRITES>::new(length, w, terms)),
        }
    })
}

/// One share of a pass, on `length` real numbers of type `P`.
struct Pass<P, const N: usize, const WRITES: bool> {
    length: usize,
    w: (f64, *mut P),
    terms: [(f64, *mut P); N],
}

impl<P, const N: usize, const WRITES: bool> Pass<P, N, WRITES> {
    fn new(length: usize, w: (f64, Span), terms: [(f64, Span); N]) -> Self {
        let start = |(factor, span): (f64, Span)| (factor, span.start.cast());
        Self { length, w: start(w), terms: terms.map(start) }
    }
}

impl<P: Scalar, const N: usize, const WRITES: bool> Kernel for Pass<P, N, WRITES> {
    type Output = Products<N>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Products<N> {
        let Self { length, w: (factor, w), terms } = self;
        let (run, mut total) = (UNROLLED * L::WIDTH, Products::default());
        let (whole, own_factor) = (length / run * run, lanes.splat(factor));
        let mut factors = [lanes.zero(); N];
        for k in 0..N {
            factors[k] = lanes.splat(terms[k].0);
        }
        for first in (0..whole).step_by(PANEL) {
            let (mut with, mut own) = ([[lanes.zero(); N]; UNROLLED], [lanes.zero(); UNROLLED]);
            for start in (first..whole.min(first + PANEL)).step_by(run) {
                for lane in 0..UNROLLED {
                    let (at, mut x) = (start + lane * L::WIDTH, [lanes.zero(); N]);
                    // SAFETY: a whole vector of each column starts here.
                    let mut sum = lanes.mul(own_factor, unsafe { lanes.load(w.add(at)) });
                    for k in 0..N {
                        // SAFETY: as above.
                        x[k] = unsafe { lanes.load(terms[k].1.add(at)) };
                        sum = if WRITES { lanes.fma(factors[k], x[k], sum) } else { sum };
                    }
                    if WRITES {
                        // SAFETY: as above, and w is writable.
                        unsafe { lanes.store(w.add(at), sum) };
                    }
                    own[lane] = lanes.fma(sum, sum, own[lane]);
                    for k in 0..N {
                        with[lane][k] = lanes.fma(x[k], sum, with[lane][k]);
                    }
                }
            }
            for lane in 0..UNROLLED {
                total.own += lanes.sum(own[lane]);
                for (total, &sum) in total.with.iter_mut().zip(&with[lane]) {
                    *total += lanes.sum(sum);
                }
            }
        }
        for at in whole..length {
            // SAFETY: this entry lies inside each column.
            let value = |start: *mut P| unsafe { start.add(at).read() }.re();
            let added = terms.iter().filter(|_| WRITES).map(|&(factor, x)| factor * value(x));
            let sum = added.fold(factor * value(w), |sum, term| sum + term);
            if WRITES {
                // SAFETY: as above, and w is writable.
                unsafe { w.add(at).write(P::from_real(sum)) };
            }
            total = total + Products { with: terms.map(|(_, x)| value(x) * sum), own: sum * sum };
        }
        total
    }
}
