//! The inner loop of a combination: one chunk of inputs and a few outputs, over one panel.

use crate::kernels::lanes::Lanes;
use crate::kernels::simd::prefetch_stream;
use crate::scalar::Scalar;
use std::ops::Range;

/// The maximum number of outputs that fit in the registers.
pub const WIDEST_TILE: usize = 6;

/// A list of columns, each starting at an offset of `offset` real numbers.
#[derive(Clone, Copy)]
pub struct Panel<'a, P> {
    pub columns: &'a [*mut P],
    pub offset: usize,
}

impl<P: Copy> Panel<'_, P> {
    /// The given range of the columns.
    #[inline(always)]
    pub fn part(self, columns: &Range<usize>) -> Self {
        Self { columns: &self.columns[columns.clone()], ..self }
    }

    /// The first address of each column, of which there must be `COUNT`.
    #[inline]
    fn starts<const COUNT: usize>(self) -> [*mut P; COUNT] {
        std::array::from_fn(|column| self.at(column, 0))
    }

    #[inline(always)]
    pub fn at(self, column: usize, at: usize) -> *mut P {
        self.columns[column].wrapping_add(self.offset + at)
    }
}

/// to ← from + inputs·weights. A row is read before it is written, so the three may share columns.
pub struct Tile<'a, T: Scalar> {
    pub inputs: Panel<'a, T::Part>,
    /// The weights in row-major order.
    pub weights: &'a [T],
    pub from: Option<Panel<'a, T::Part>>,
    pub to: Panel<'a, T::Part>,
    /// Each pass over a chunk prefetches part of the next chunk, to keep the memory bus busy. It prefetches the columns
    /// `ahead`, starting at byte `fetch_from`, and advances by `fetch_step` bytes per number that it reads.
    pub ahead: &'a [*mut T::Part],
    pub fetch_from: usize,
    pub fetch_step: usize,
}

impl<T: Scalar> Tile<'_, T> {
    /// # Safety
    /// Every panel must be `length` real numbers long, and `to` writable.
    #[inline(always)]
    pub unsafe fn run<L: Lanes>(&self, lanes: L, length: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.to.columns.len() {
                1 => self.sweep::<L, 1>(lanes, length),
                2 => self.sweep::<L, 2>(lanes, length),
                3 => self.sweep::<L, 3>(lanes, length),
                4 => self.sweep::<L, 4>(lanes, length),
                5 => self.sweep::<L, 5>(lanes, length),
                6 => self.sweep::<L, 6>(lanes, length),
                _ => unreachable!("a tile fits the registers"),
            }
        }
    }

    /// # Safety
    /// As for [`Self::run`].
    #[inline(always)]
    unsafe fn sweep<L: Lanes, const OUTPUTS: usize>(&self, lanes: L, length: usize) {
        // SAFETY: the caller's promise; each part starts where the last one stopped.
        unsafe {
            // The sums, the input and a weight must fit in the registers, and a burst of more than two prefetches
            // stalls the loads.
            let at = if const { 4 * (OUTPUTS + 1) < L::REGISTERS && 4 * L::WIDTH <= 2 * L::LINE } {
                self.runs::<L, OUTPUTS, 4>(lanes, 0..length)
            } else {
                self.runs::<L, OUTPUTS, 2>(lanes, 0..length)
            };
            let at = self.runs::<L, OUTPUTS, 1>(lanes, at..length);
            if at < length {
                self.remainder::<OUTPUTS>(at..length);
            }
        }
    }

    /// Processes the entries that do not fill a vector.
    ///
    /// # Safety
    /// `span` must lie inside the panels.
    unsafe fn remainder<const OUTPUTS: usize>(&self, span: Range<usize>) {
        for at in span.step_by(T::PARTS) {
            // SAFETY: the caller's promise.
            let value =
                |panel: Panel<T::Part>, column| unsafe { panel.at(column, at).cast::<T>().read() };
            let mut sums: [T; OUTPUTS] =
                std::array::from_fn(|j| self.from.map_or(T::ZERO, |from| value(from, j)));
            let rows = self.weights.chunks_exact(OUTPUTS).take(self.inputs.columns.len());
            for (input, weights) in rows.enumerate() {
                let x = value(self.inputs, input);
                sums.iter_mut().zip(weights).for_each(|(sum, &weight)| *sum += x * weight);
            }
            for (output, sum) in sums.into_iter().enumerate() {
                // SAFETY: the caller's promise.
                unsafe { self.to.at(output, at).cast::<T>().write(sum) };
            }
        }
    }

    /// Processes as much of `span` as whole groups of `VECTORS` vectors cover, and returns where it stopped.
    ///
    /// # Safety
    /// `span` must lie inside the panels.
    #[inline(always)]
    unsafe fn runs<L: Lanes, const OUTPUTS: usize, const VECTORS: usize>(
        &self,
        lanes: L,
        span: Range<usize>,
    ) -> usize {
        let (from, to) = (self.from.map(Panel::starts::<OUTPUTS>), self.to.starts::<OUTPUTS>());
        let (mut at, run) = (span.start, VECTORS * L::WIDTH);
        let (mut fetched, step) = (self.fetch_from, run * self.fetch_step);
        while at + run <= span.end {
            let mut sums = [[lanes.zero(); VECTORS]; OUTPUTS];
            // SAFETY: the group of vectors lies inside `span`.
            unsafe {
                if let Some(from) = &from {
                    for (sums, from) in sums.iter_mut().zip(from) {
                        *sums = load(lanes, from.add(at));
                    }
                }
                self.add(lanes, &mut sums, at, fetched);
                for (sums, to) in sums.iter().zip(to) {
                    for (vector, &sum) in sums.iter().enumerate() {
                        lanes.store(to.add(at + vector * L::WIDTH), sum);
                    }
                }
            }
            (at, fetched) = (at + run, fetched + step);
        }
        at
    }

    /// # Safety
    /// `VECTORS` vectors from `at` on must lie inside the panels.
    #[inline(always)]
    unsafe fn add<L: Lanes, const OUTPUTS: usize, const VECTORS: usize>(
        &self,
        lanes: L,
        sums: &mut [[L::Vector; VECTORS]; OUTPUTS],
        at: usize,
        fetched: usize,
    ) {
        let Panel { columns, offset } = self.inputs;
        let columns = columns.iter().zip(self.ahead).zip(self.weights.chunks_exact(OUTPUTS));
        for ((input, ahead), weights) in columns {
            prefetch_stream::<L, _>(ahead.wrapping_byte_add(fetched), VECTORS * L::WIDTH);
            // SAFETY: the caller's promise.
            let mut x: [_; VECTORS] = unsafe { load(lanes, input.add(offset + at)) };
            for part in 0..T::PARTS {
                for (sums, weight) in sums.iter_mut().zip(weights) {
                    let weight = lanes.splat(if part == 0 { weight.re() } else { weight.im() });
                    for (sum, &x) in sums.iter_mut().zip(&x) {
                        *sum = lanes.fma(x, weight, *sum);
                    }
                }
                if T::COMPLEX {
                    for x in &mut x {
                        *x = lanes.times_i(*x);
                    }
                }
            }
        }
    }
}

/// # Safety
/// `from` must be readable for `VECTORS` vectors.
#[inline(always)]
unsafe fn load<L: Lanes, P, const VECTORS: usize>(
    lanes: L,
    from: *const P,
) -> [L::Vector; VECTORS] {
    let mut vectors = [lanes.zero(); VECTORS];
    for (index, vector) in vectors.iter_mut().enumerate() {
        // SAFETY: the caller's promise.
        *vector = unsafe { lanes.load(from.add(index * L::WIDTH)) };
    }
    vectors
}
