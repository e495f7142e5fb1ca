//! Compares every kernel with plain loops, on every instruction set that this processor has and on emulated AVX-512.

use super::*;
use crate::gallery::{GaugeField, laplacian};
use crate::scalar::{Precision, Scalar};
use crate::sparse::{Csr, Sparse};
use num_complex::Complex64;

/// Lengths near the boundaries of vectors, tiles and panels, and one that is long enough to use several threads.
const ROWS: [usize; 8] = [0, 1, 3, 8, 37, 256, 1100, 30_011];

fn filled<T: Scalar>(rows: usize, columns: usize, seed: usize) -> Mat<T> {
    let angle = |i: usize, j: usize| ((i * 31 + j * 17 + seed).pow(2) % 1009) as f64;
    Mat::from_fn(rows, columns, |i, j| T::from_complex(Complex64::cis(angle(i, j))))
}

fn product<T: Scalar>(rows: usize, left: impl Fn(usize, usize) -> T, right: MatRef<T>) -> Mat<T> {
    Mat::from_fn(rows, right.ncols(), |i, j| {
        (0..right.nrows()).fold(T::ZERO, |sum, k| sum + left(i, k) * right[(k, j)])
    })
}

/// How the two blocks of a kernel are stored.
type PrecisionPair = [Precision; 2];

const PRECISION_PAIRS: [PrecisionPair; 4] = {
    use Precision::{Double, Single};
    [[Double, Double], [Single, Single], [Single, Double], [Double, Single]]
};

fn block<T: Scalar>(values: &Mat<T>, precision: Precision) -> Block<T> {
    let mut block = Block::stored_in(values.nrows(), precision);
    block.resize(values.ncols(), 0).unwrap();
    block.view_mut().copy_from(Columns::of(values.as_ref()));
    block
}

fn values<T: Scalar>(block: &Block<T>) -> Mat<T> {
    Mat::from_fn(block.view().rows(), block.columns(), |i, j| block.view().small_entry(i, j))
}

#[track_caller]
fn assert_close<T: Scalar>(
    found: MatRef<T>,
    expected: MatRef<T>,
    terms: usize,
    precisions: PrecisionPair,
) {
    let unit = if precisions == PRECISION_PAIRS[0] { 1e-14 } else { 3e-7 };
    assert_eq!(found.shape(), expected.shape());
    for (&found, &expected) in found.iter().zip(expected.iter()) {
        assert!((found - expected).modulus() <= unit * terms as f64, "{found:?} {expected:?}");
    }
}

fn on_every_isa(check: impl Fn(&Context, usize)) {
    let threads = Threads::new(3);
    for isa in Isa::available().into_iter().chain([Isa::Emulated512]) {
        let mut context = Context::new(&threads, None);
        context.isa = isa;
        ROWS.iter().for_each(|&rows| check(&context, rows));
    }
}

#[test]
fn small_products_of_every_shape_match_plain_loops() {
    fn check<T: Scalar>() {
        for rows in [0, 1, 3, 4, 7, 16, 17, 45] {
            for (inner, columns) in [(0, 5), (1, 1), (6, 3), (5, 4), (9, 11)] {
                let (a, b) = (filled::<T>(rows, inner, 1), filled::<T>(inner, columns, 2));
                let expected = product(rows, |i, k| a[(i, k)], b.as_ref());
                let found = times(&a, &b);
                assert_close(found.as_ref(), expected.as_ref(), inner, PRECISION_PAIRS[0]);
                assert_eq!(times(&a, b.subcols(0, 1)).col(0), found.col(0));
            }
        }
    }
    check::<f64>();
    check::<Complex64>();
}

fn check_gram<T: Scalar>(context: &Context, rows: usize) {
    let shapes = [(0, 2), (1, 1), (2, 2), (7, 2), (3, 3), (4, 4), (9, 4), (5, 5), (6, 6), (19, 13)];
    for ((height, width), precisions) in
        shapes.into_iter().flat_map(|shape| PRECISION_PAIRS.map(|precisions| (shape, precisions)))
    {
        let (left, right) = (filled::<T>(rows, height, 1), filled::<T>(rows, width, 2));
        let expected = product(height, |i, k| left[(k, i)].conjugate(), right.as_ref());
        let found =
            gram(context, block(&left, precisions[0]).view(), block(&right, precisions[1]).view())
                .unwrap();
        assert_close(found.as_ref(), expected.as_ref(), rows, precisions);
    }
}

#[test]
fn gram_matches_plain_loops() {
    on_every_isa(check_gram::<f64>);
    on_every_isa(check_gram::<Complex64>);
}

fn check_combine<T: Scalar>(context: &Context, rows: usize) {
    // The shapes have few and many inputs of each kind, and outputs for one register tile and for several.
    let narrow = [(0, 0, 1), (0, 2, 1), (1, 2, 2), (7, 2, 3), (8, 0, 4), (9, 11, 5), (3, 17, 6)];
    let wide = [(21, 2, 14), (0, 9, 9), (9, 0, 8), (4, 8, 7)];
    for (count, target_inputs, width) in narrow.into_iter().chain(wide) {
        let columns = target_inputs.max(width) + 1;
        let (source, before) = (filled::<T>(rows, count, 1), filled::<T>(rows, columns, 2));
        let (weights, accumulate) = (filled::<T>(count + target_inputs, width, 3), width % 2 == 0);
        // The target's first columns are overwritten. Those columns and its last column are also inputs.
        let target_inputs: Vec<_> =
            (0..columns).map(|at| (at + columns - 1) % columns).take(target_inputs).collect();
        let input =
            |i, k| if k < count { source[(i, k)] } else { before[(i, target_inputs[k - count])] };
        let mut expected = before.clone();
        let mut written = product(rows, input, weights.as_ref());
        if accumulate {
            written = written + before.subcols(0, width);
        }
        expected.get_mut(.., ..width).copy_from(written.as_ref());

        let terms = weights.nrows() + 1;
        let combination =
            [Combination { target_inputs, to: (0..width).collect(), weights, accumulate }];
        for precisions in PRECISION_PAIRS {
            let mut target = block(&before, precisions[1]);
            combine(
                context,
                block(&source, precisions[0]).view(),
                target.view_mut().into(),
                &combination,
            );
            assert_close(values(&target).as_ref(), expected.as_ref(), terms, precisions);
        }
    }
}

#[test]
fn combine_matches_plain_loops_in_place() {
    on_every_isa(check_combine::<f64>);
    on_every_isa(check_combine::<Complex64>);
}

/// Each combination has directions that it replaces, and a solution that it adds to.
fn check_independent<T: Scalar>(context: &Context, rows: usize) {
    let shapes = [(0, 1, 2), (5, 1, 1), (9, 1, 7), (11, 3, 3)];
    for ((count, width, groups), is_real) in
        shapes.into_iter().flat_map(|it| [(it, true), (it, false)])
    {
        let (source, before) =
            (filled::<T>(rows, count, 1), filled::<T>(rows, 2 * width * groups, 2));
        let (mut expected, mut combinations) = (before.clone(), Vec::new());
        for group in 0..groups {
            let (first, any) =
                (2 * width * group, filled::<T>(count + 2 * width, 2 * width, group));
            let weights =
                Mat::from_fn(any.nrows(), 2 * width, |row, at| match row >= count + width {
                    true => T::from_real(f64::from(row - count == at)),
                    false if is_real => T::from_real(any[(row, at)].re()),
                    false => any[(row, at)],
                });
            let input =
                |i, k| if k < count { source[(i, k)] } else { before[(i, first + k - count)] };
            let written = product(rows, input, weights.as_ref());
            expected.get_mut(.., first..first + 2 * width).copy_from(written.as_ref());
            let target_inputs = Vec::from_iter(first..first + 2 * width);
            combinations.push(Combination {
                to: target_inputs.clone(),
                target_inputs,
                weights,
                accumulate: false,
            });
        }
        for precisions in PRECISION_PAIRS {
            let (source, mut target) =
                (block(&source, precisions[0]), block(&before, precisions[1]));
            combine_independent(context, source.view(), target.view_mut().into(), &combinations);
            assert_close(
                values(&target).as_ref(),
                expected.as_ref(),
                count + 2 * width,
                precisions,
            );
        }
    }
}

#[test]
fn independent_combinations_match_plain_loops() {
    on_every_isa(check_independent::<f64>);
    on_every_isa(check_independent::<Complex64>);
}

fn check_recurrence<T: Scalar, F: Scalar>(context: &Context, rows: usize) {
    // Only a long vector is shared among threads.
    let rows = if rows == ROWS[7] { 300_007 } else { rows };
    let old = filled::<T>(rows, 3, 1);
    let factors = [0.5, -0.25, 0.75].map(|re| F::from_complex(Complex64::new(re, re * re)));
    let new = product(
        rows,
        |i, k| old[(i, k)],
        Mat::from_fn(3, 1, |k, _| factors[k].cast::<T>()).as_ref(),
    );
    let inner = |x: MatRef<T>, y: MatRef<T>| {
        (0..rows)
            .map(|i| (x[(i, 0)].conjugate() * y[(i, 0)]).cast::<F>())
            .fold(F::ZERO, |sum, it| sum + it)
    };
    let expected =
        [old.subcols(0, 1), old.subcols(1, 1), new.as_ref()].map(|x| inner(x, new.as_ref()));
    for (precisions, unit) in PRECISION_PAIRS.into_iter().zip([1e-12, 1e-6]) {
        let mut stored = block(&old, Precision::Double);
        if precisions[0] == Precision::Single {
            stored.view_mut().convert_to_single();
        }
        let mut stored = stored.view_mut().stored_in(precisions[0]);
        let ([u, v], mut w) = stored.pick([0, 1], 2);
        let written = update_with_products(
            context,
            (factors[2], w.view_mut()),
            [(factors[0], u), (factors[1], v)],
        );
        let read = products(context, (F::from_real(2.0), w.view()), [u, v]);
        let found =
            [written.with_others[0], written.with_others[1], F::from_real(written.squared_norm)];
        let again =
            [read.with_others[0], read.with_others[1], F::from_real(read.squared_norm / 2.0)]
                .map(|it| it.times(0.5));
        for (found, expected) in found.iter().chain(&again).zip(expected.iter().cycle()) {
            assert!((*found - *expected).modulus() <= unit * rows as f64, "{found:?} {expected:?}");
        }
        let w = Mat::from_fn(rows, 1, |i, _| w.view().small_entry(i, 0));
        assert_close(w.as_ref(), new.as_ref(), 3, precisions);
    }
}

#[test]
fn the_passes_of_a_short_recurrence_match_plain_loops() {
    on_every_isa(check_recurrence::<f64, f64>);
    on_every_isa(check_recurrence::<Complex64, f64>);
    on_every_isa(check_recurrence::<Complex64, Complex64>);
}

/// A matrix with up to `longest` tiles of order `tile` per row. A few entries of the tiles are missing.
fn pattern<E: Scalar>(nodes: usize, longest: usize, tile: usize) -> Csr<E> {
    let (mut starts, mut columns) = (vec![0], Vec::new());
    for row in 0..nodes * tile {
        let node = row / tile;
        let neighbours = (0..nodes).skip(node / 2).step_by(3).take(node % longest);
        let whole = neighbours.flat_map(|other| other * tile..(other + 1) * tile);
        columns.extend(whole.filter(|column| (row + 5 * column) % 23 != 22).map(|at| at as u32));
        starts.push(columns.len());
    }
    let values = filled::<E>(columns.len(), 1, 4).col(0).to_vec();
    Csr::new((nodes * tile, nodes * tile), starts, columns, values)
}

fn check_sparse<E: Scalar, T: Scalar>(
    context: &Context,
    nodes: usize,
    sparse: fn(Csr<E>) -> Sparse,
) {
    // Long rows and tiles have their own kernels.
    let shapes = if nodes == 1100 { &[(83, 1), (11, 2), (11, 3)][..] } else { &[(11, 1)] };
    for &(longest, tile) in shapes {
        let matrix = pattern::<E>(nodes, longest, tile);
        let stored = StoredMatrix::new(sparse(matrix.clone())).unwrap();
        assert_eq!((stored.tile_size(), stored.entries()), (tile, matrix.nnz()));
        check_steps::<E, T>(context, &matrix, &stored, longest * tile);
    }
}

fn check_steps<E: Scalar, T: Scalar>(
    context: &Context,
    matrix: &Csr<E>,
    stored: &StoredMatrix,
    longest: usize,
) {
    let rows = matrix.rows();
    let factor = |angle: f64| T::from_complex(0.3 * Complex64::cis(angle));
    let step = |from_previous| Step {
        base_factor: factor(1.0),
        product_factor: factor(2.0),
        from_previous,
    };

    for (width, steps) in
        [1, 2, 3, 5, 10, 19].into_iter().flat_map(|width| [(width, 1), (width, 3)])
    {
        let steps = &[step(false), step(true), step(false)][..steps];
        let x = filled::<T>(rows, width, 5);
        let mut blocks = vec![x.clone()];
        for step in steps {
            let current = &blocks[blocks.len() - 1];
            let base = &blocks[blocks.len() - 1 - usize::from(step.from_previous)];
            blocks.push(Mat::from_fn(rows, width, |i, j| {
                let row = matrix.outer_view(i).unwrap();
                let terms = row
                    .iter()
                    .map(|(k, value)| T::from_complex(value.to_complex()) * current[(k, j)]);
                step.base_factor * base[(i, j)]
                    + step.product_factor * terms.fold(T::ZERO, |sum, term| sum + term)
            }));
        }
        let [mut scratch, mut rounded] = [(); 2].map(|()| Block::<T>::new(rows));
        scratch.resize(packing_columns::<T>(width), 0).unwrap();
        rounded
            .resize(stored.rounded_bytes().div_ceil(Block::<T>::column_bytes(rows) as usize), 0)
            .unwrap();
        stored.round_into(&mut rounded);
        for precisions in PRECISION_PAIRS {
            let (rounded, mut y) = (
                (precisions[0] == Precision::Single).then_some(&rounded),
                block(&x, precisions[1]),
            );
            sparse_steps(
                context,
                stored,
                rounded,
                steps,
                block(&x, precisions[0]).view(),
                y.view_mut(),
                &mut scratch,
            );
            assert_close(
                values(&y).as_ref(),
                blocks[steps.len()].as_ref(),
                3 * longest,
                precisions,
            );
        }
    }
}

#[test]
fn sparse_steps_match_plain_loops() {
    on_every_isa(|context, nodes| check_sparse::<f64, f64>(context, nodes, Sparse::Real));
    on_every_isa(|context, nodes| check_sparse::<f64, Complex64>(context, nodes, Sparse::Real));
    on_every_isa(|context, nodes| {
        check_sparse::<Complex64, Complex64>(context, nodes, Sparse::Complex)
    });
}

#[test]
fn a_large_tiled_matrix_is_shared_among_threads() {
    let (threads, matrix) = (Threads::new(3), pattern::<f64>(30_011, 11, 3));
    let stored = StoredMatrix::new(Sparse::Real(matrix.clone())).unwrap();
    assert_eq!(stored.tile_size(), 3);
    check_steps::<f64, f64>(&Context::new(&threads, None), &matrix, &stored, 33);
}

#[test]
fn wilson_matrices_are_tiled_and_stencils_are_not() {
    let wilson = GaugeField::new(3, 0.5, 1).wilson_dirac(0.0);
    assert_eq!(StoredMatrix::new(Sparse::Complex(wilson)).unwrap().tile_size(), 3);
    assert_eq!(StoredMatrix::new(Sparse::Real(laplacian(12))).unwrap().tile_size(), 1);
}

#[test]
fn norms_are_accurate_at_every_scale() {
    on_every_isa(|context, rows| {
        let scales = [1e-300, 1e-160, 0.0, 1.0, 1e160, 1e300];
        let unit = filled::<Complex64>(rows, scales.len(), 6);
        let x = Mat::from_fn(rows, scales.len(), |i, j| unit[(i, j)] * scales[j]);
        for (norm, scale) in
            norms(context, Columns::of(x.as_ref())).unwrap().into_iter().zip(scales)
        {
            let expected = scale * (rows as f64).sqrt();
            assert!((norm - expected).abs() <= 1e-13 * expected, "{norm} {expected}");
        }
    });
}

#[test]
fn a_block_keeps_its_columns_when_it_grows_or_fails_to() {
    let (mut block, content) = (Block::<f64>::new(37), filled::<f64>(37, 3, 7));
    block.resize(3, 0).unwrap();
    block.view_mut().copy_from(Columns::of(content.as_ref()));
    block.resize(9, 3).unwrap();
    assert!(matches!(block.resize(usize::MAX / 2, 3), Err(crate::Error::OutOfMemory(_))));
    assert!(block.part(0, 3).doubles().iter().eq(content.as_ref().iter()));
    block.set_precision(Precision::Single, 3).unwrap();
    assert_close(values(&block).as_ref(), content.as_ref(), 1, PRECISION_PAIRS[1]);
}
