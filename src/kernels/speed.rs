//! Measures how fast this machine runs the kernels.

use super::context::Context;
use super::gram::add_products;
use super::lanes::LINE_BYTES;
use super::view::Columns;
use std::time::Instant;

/// The minimum number of rows for which the passes over a basis are assumed to use all threads.
const THREADED_ROWS: usize = 20_000;

/// The seconds for one real multiply-add in a pass over a basis of this many rows.
pub fn seconds_per_multiply_add(context: &Context, rows: usize) -> f64 {
    const SAMPLE: [usize; 3] = [1032, 24, 4];
    let [length, height, width] = SAMPLE;
    let (values, mut sums) = (vec![0.5; length * (height + 1)], vec![0.0; height * width]);
    // The columns of a basis start on cache lines, and some processors read unaligned columns at half the speed.
    let values = &values[values.as_ptr().align_offset(LINE_BYTES)..][..length * height];
    let sample = Columns::<f64>::new(values, length, height).expect("the sizes match");
    let time = |_| {
        let start = Instant::now();
        add_products(context.isa, sample, sample.part(0, width), std::hint::black_box(&mut sums));
        start.elapsed().as_secs_f64()
    };
    let threads = if rows >= THREADED_ROWS { context.thread_count() } else { 1 };
    // The widest vector units take some tens of microseconds to reach full speed.
    (0..32).map(time).fold(f64::INFINITY, f64::min) / (length * height * width * threads) as f64
}
