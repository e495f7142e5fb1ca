//! The passes of a short recurrence on single vectors. Each pass fuses an update with the inner products that follow
//! it, so that a vector is read once. A pass allocates only if it runs on several threads.
//!
//! The products have the type `F` of the factors. If `F` is real, a complex vector is treated as a real one of twice
//! the length, which gives the real parts of the products at half the arithmetic.

use super::context::Context;
use super::lanes::Lanes;
use super::simd::Kernel;
use super::view::{Columns, ColumnsMut, Span};
use crate::scalar::Scalar;
use num_complex::Complex64;

/// The cost of streaming one real number of one vector, in multiply-adds. It is used to decide how many threads to use.
const WORK_PER_VALUE: usize = 8;
/// The sums are accumulated in double precision after this many real numbers, which bounds their rounding error.
const PANEL: usize = 2048;
/// The number of SIMD vectors per iteration. Their independent sums hide the latency of the additions.
const UNROLLED: usize = 2;

/// This rank's contribution to the inner products with a vector w.
#[derive(Clone, Copy, Debug)]
pub struct Products<F, const N: usize> {
    /// xₖᴴw for each of the other vectors.
    pub with_others: [F; N],
    /// wᴴw.
    pub squared_norm: f64,
}

impl<F: Scalar, const N: usize> Default for Products<F, N> {
    fn default() -> Self {
        Self { with_others: [F::ZERO; N], squared_norm: 0.0 }
    }
}

impl<F: Scalar, const N: usize> std::ops::Add for Products<F, N> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let with_others = std::array::from_fn(|at| self.with_others[at] + other.with_others[at]);
        Self { with_others, squared_norm: self.squared_norm + other.squared_norm }
    }
}

/// Returns the products of `factor`·w. The factor keeps the squares from overflowing.
pub fn products<T: Scalar, F: Scalar, const N: usize>(
    context: &Context,
    (factor, w): (F, Columns<T>),
    others: [Columns<T>; N],
) -> Products<F, N> {
    // SAFETY: nothing is written.
    unsafe { run::<T, F, N, false>(context, (factor, w), others.map(|x| (F::ZERO, x))) }
}

/// Sets w ← a·w + Σ bₖxₖ, given (a, w) and each (bₖ, xₖ), and returns the products of the new w.
pub fn update_with_products<T: Scalar, F: Scalar, const N: usize>(
    context: &Context,
    (factor, w): (F, ColumnsMut<T>),
    terms: [(F, Columns<T>); N],
) -> Products<F, N> {
    // SAFETY: w is borrowed uniquely.
    unsafe { run::<T, F, N, true>(context, (factor, w.view()), terms) }
}

/// # Safety
/// If `WRITES` is true, w must be writable and overlap no other vector in use.
unsafe fn run<T: Scalar, F: Scalar, const N: usize, const WRITES: bool>(
    context: &Context,
    (factor, w): (F, Columns<T>),
    terms: [(F, Columns<T>); N],
) -> Products<F, N> {
    let shape = |x: &Columns<T>| (x.rows(), x.count(), x.precision());
    assert!(w.count() == 1 && terms.iter().all(|(_, x)| shape(x) == shape(&w)));
    assert!(T::COMPLEX || !F::COMPLEX);
    let (isa, work) = (context.isa, (1 + N + usize::from(WRITES)) * T::PARTS * WORK_PER_VALUE);
    context.sum_rows(w.rows(), work, &|rows| {
        // The ranges of rows are disjoint, so no other thread writes to these.
        let terms = terms.map(|(factor, x)| (factor, x.0.panel(rows.clone())));
        let (length, w) = (rows.len() * T::PARTS, (factor, w.0.panel(rows)));
        match w.1.entry == size_of::<T::Single>() {
            true => isa.run_in::<f32, _>(Pass::<f32, F, N, WRITES>::new(length, w, terms)),
            false => isa.run(Pass::<f64, F, N, WRITES>::new(length, w, terms)),
        }
    })
}

/// One chunk of a pass, which covers `length` real numbers of type `P`.
struct Pass<P, F, const N: usize, const WRITES: bool> {
    length: usize,
    w: (F, *mut P),
    terms: [(F, *mut P); N],
}

impl<P, F, const N: usize, const WRITES: bool> Pass<P, F, N, WRITES> {
    fn new(length: usize, w: (F, Span), terms: [(F, Span); N]) -> Self {
        let start = |(factor, span): (F, Span)| (factor, span.start.cast());
        Self { length, w: start(w), terms: terms.map(start) }
    }
}

impl<P: Scalar, F: Scalar, const N: usize, const WRITES: bool> Kernel for Pass<P, F, N, WRITES> {
    type Output = Products<F, N>;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Products<F, N> {
        let Self { length, w: (factor, w), terms } = self;
        let (run, mut total) = (UNROLLED * L::WIDTH, Products::default());
        let whole = length / run * run;
        for first in (0..whole).step_by(PANEL) {
            // Each product has sums for its real and its imaginary part.
            let mut with_others = [[[lanes.zero(); 2]; N]; UNROLLED];
            let mut squared_norms = [lanes.zero(); UNROLLED];
            for start in (first..whole.min(first + PANEL)).step_by(run) {
                for lane in 0..UNROLLED {
                    let (at, mut x) = (start + lane * L::WIDTH, [lanes.zero(); N]);
                    // SAFETY: a whole vector of each column starts here.
                    let mut sum =
                        lanes.scaled_add(factor, unsafe { lanes.load(w.add(at)) }, lanes.zero());
                    for k in 0..N {
                        // SAFETY: as above.
                        x[k] = unsafe { lanes.load(terms[k].1.add(at)) };
                        sum = if WRITES { lanes.scaled_add(terms[k].0, x[k], sum) } else { sum };
                    }
                    if WRITES {
                        // SAFETY: as above, and w is writable.
                        unsafe { lanes.store(w.add(at), sum) };
                    }
                    squared_norms[lane] = lanes.fma(sum, sum, squared_norms[lane]);
                    for (k, [re, im]) in with_others[lane].iter_mut().enumerate() {
                        *re = lanes.fma(x[k], sum, *re);
                        if F::COMPLEX {
                            *im = lanes.fma(lanes.times_i(x[k]), sum, *im);
                        }
                    }
                }
            }
            for lane in 0..UNROLLED {
                total.squared_norm += lanes.sum(squared_norms[lane]);
                for (total, &[re, im]) in total.with_others.iter_mut().zip(&with_others[lane]) {
                    *total += F::from_complex(Complex64::new(lanes.sum(re), lanes.sum(im)));
                }
            }
        }
        if whole < length { self.add_remainder(whole, total) } else { total }
    }
}

impl<P: Scalar, F: Scalar, const N: usize, const WRITES: bool> Pass<P, F, N, WRITES> {
    /// Processes the entries from `first` on, which do not fill an iteration.
    fn add_remainder(self, first: usize, mut total: Products<F, N>) -> Products<F, N> {
        let Self { length, w: (factor, w), terms } = self;
        for at in (first..length).step_by(F::PARTS) {
            // SAFETY: this entry lies inside each column.
            let part = |start: *mut P, part| unsafe { start.add(at + part).read() }.re();
            let value =
                |start| F::from_complex(Complex64::new(part(start, 0), part(start, F::PARTS - 1)));
            let added = terms.iter().filter(|_| WRITES).map(|&(factor, x)| factor * value(x));
            let sum = added.fold(factor * value(w), |sum, term| sum + term);
            for part in (0..F::PARTS).filter(|_| WRITES) {
                // SAFETY: as above, and w is writable.
                unsafe { w.add(at + part).write(P::from_real([sum.re(), sum.im()][part])) };
            }
            let with_others = terms.map(|(_, x)| value(x).conjugate() * sum);
            total = total + Products { with_others, squared_norm: sum.squared() };
        }
        total
    }
}
