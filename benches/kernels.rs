//! The kernels against this machine's streaming bandwidth and FMA peak.

use std::hint::black_box;
use std::time::Instant;
use ukrylov::gallery::{GaugeField, Sparse, random_block};
use ukrylov::internals::{
    Block, Combination, Context, Isa, Kernel, Lanes, Mat, Step, StoredMatrix, Threads, combine,
    gram, packing_columns, sparse_steps,
};
use ukrylov::{Complex32, Complex64, Scalar};

const BASIS_COLUMNS: usize = 60;
/// This size is far larger than any cache.
const BASIS_BYTES: usize = 800 << 20;

fn once(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn seconds(mut work: impl FnMut()) -> f64 {
    (0..7).map(|_| once(&mut work)).fold(f64::INFINITY, f64::min)
}

fn filled<T: Scalar>(rows: usize, columns: usize) -> Block<T> {
    let (mut filled, values) = (Block::new(rows), random_block(1, rows + columns, 1));
    filled.resize(columns, 0).unwrap();
    for index in 0..columns {
        let values = values[index..].iter().map(|&angle| T::from_complex(Complex64::cis(angle)));
        filled
            .view_mut()
            .column(index)
            .iter_mut()
            .zip(values)
            .for_each(|(entry, value)| *entry = value);
    }
    filled
}

/// Reads memory in several streams and does next to nothing with it.
struct Stream<'a>(&'a [f64]);

impl Kernel for Stream<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        const STREAMS: usize = 4;
        let length = self.0.len() / STREAMS / L::WIDTH;
        let mut sums = [lanes.zero(); STREAMS];
        for at in 0..length {
            for (stream, sum) in sums.iter_mut().enumerate() {
                // SAFETY: each stream is `length` whole vectors of the slice.
                let vector =
                    unsafe { lanes.load(self.0.as_ptr().add((stream * length + at) * L::WIDTH)) };
                *sum = lanes.add(*sum, vector);
            }
        }
        sums.iter().map(|&sum| lanes.sum(sum)).sum()
    }
}

/// Independent chains of multiply-adds in registers. Returns the operations done.
struct Peak;

impl Kernel for Peak {
    type Output = f64;

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> f64 {
        const ROUNDS: usize = 5_000_000;
        let half = lanes.splat(black_box(0.5));
        let mut chains = black_box([half; 12]);
        for _ in 0..ROUNDS {
            for chain in &mut chains {
                *chain = lanes.fma(*chain, half, half);
            }
        }
        (2 * ROUNDS * black_box(chains).len() * L::WIDTH) as f64
    }
}

/// The bytes per second that this many threads read together.
fn bandwidth(threads: usize) -> f64 {
    let memory = filled::<f64>(BASIS_BYTES / 8 / threads, threads);
    let columns: Vec<&[f64]> = (0..threads).map(|index| memory.view().column(index)).collect();
    let read = || {
        std::thread::scope(|scope| {
            for &column in &columns {
                scope.spawn(move || black_box(Isa::chosen().run(Stream(column))));
            }
        });
    };
    BASIS_BYTES as f64 / seconds(read)
}

/// A shared machine's speed drifts, so each ratio compares two runs side by side.
fn median_ratio(mut ratio: impl FnMut() -> f64) -> f64 {
    let mut ratios = [0.0; 15].map(|_| ratio());
    ratios.sort_by(f64::total_cmp);
    ratios[ratios.len() / 2]
}

/// The percentage of the streaming bandwidth at which `work` moves `bytes`.
fn share_of_bandwidth(basis: &[f64], bytes: usize, mut work: impl FnMut()) -> f64 {
    let read = || _ = black_box(Isa::chosen().run(Stream(basis)));
    100.0 * bytes as f64 / size_of_val(basis) as f64 * median_ratio(|| once(read) / once(&mut work))
}

/// Both passes over a basis that is out of cache.
fn passes<T: Scalar>(name: &str, context: &Context, peak: f64) {
    let rows = BASIS_BYTES / BASIS_COLUMNS / size_of::<T>();
    let (basis, memory) = (filled::<T>(rows, BASIS_COLUMNS), filled::<f64>(BASIS_BYTES / 8, 1));
    let memory = memory.view().column(0);
    for width in [1, 2, 4, 6, 8] {
        let mut block = filled::<T>(rows, width);
        let weights =
            Mat::from_fn(BASIS_COLUMNS, width, |i, j| T::from_real(1e-3 * (i + j) as f64));
        let update = [Combination {
            target_inputs: vec![],
            to: (0..width).collect(),
            weights,
            accumulate: true,
        }];
        // The update reads its block and writes it back.
        let [read, updated] =
            [1, 2].map(|blocks| (BASIS_COLUMNS + blocks * width) * rows * size_of::<T>());
        let inner_products = || drop(black_box(gram(context, basis.view(), block.view())));
        let operations = (2 * T::PARTS * T::PARTS * BASIS_COLUMNS * width * rows) as f64;
        let of_peak = 100.0 * operations / seconds(inner_products) / peak;
        let ours = share_of_bandwidth(memory, read, inner_products);
        let our_update = share_of_bandwidth(memory, updated, || {
            combine(context, basis.view(), block.view_mut().into(), &update)
        });
        println!("| {name} | {width} | {ours:.0}% | {our_update:.0}% | {of_peak:.0}% |");
    }
}

fn sparse(context: &Context) {
    let matrix = GaugeField::new(8, 0.3, 1).wilson_dirac(0.0);
    let (rows, matrix) = (matrix.rows(), StoredMatrix::new(Sparse::Complex(matrix)).unwrap());
    let (x, mut y) = (filled::<Complex64>(rows, 4), filled::<Complex64>(rows, 4));
    let mut scratch = filled::<Complex64>(rows, packing_columns::<Complex64>(4));
    let mut multiply = |first: usize, count: usize| {
        let (x, y) = (x.part(first, count), y.part_mut(first, count));
        sparse_steps(context, &matrix, None, &[Step::PRODUCT], x, y, &mut scratch);
    };
    let ratio = median_ratio(|| {
        seconds(|| multiply(0, 4)) / seconds(|| (0..4).for_each(|column| multiply(column, 1)))
    });
    println!("\nWilson-Dirac on 8^4 sites: four columns take {ratio:.2} of four single products");
}

fn main() {
    let isa = Isa::chosen();
    let peak = isa.run(Peak) / seconds(|| _ = isa.run(Peak));
    let (one, two) = (bandwidth(1), bandwidth(2));
    println!(
        "{}: {:.0} GFlop/s a core; streaming {:.1} GB/s on one thread, {:.1} GB/s on two\n",
        isa.name(),
        peak / 1e9,
        one / 1e9,
        two / 1e9
    );
    println!("| scalar | width | VᴴW | W + VH | VᴴW of the FMA peak |");
    println!("| --- | --- | --- | --- | --- |");
    let threads = Threads::new(1);
    let context = Context::new(&threads, None);
    passes::<f64>("real", &context, peak);
    passes::<Complex64>("complex", &context, peak);
    passes::<f32>("single real", &context, 2.0 * peak);
    passes::<Complex32>("single complex", &context, 2.0 * peak);
    sparse(&context);
}
