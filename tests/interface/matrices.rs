//! The built-in sparse matrix.

use crate::support::*;
use std::ptr::null;

on_both_scalars!(
    the_product_matches_plain_loops,
    unsorted_and_repeated_columns_are_summed,
    malformed_rows_are_refused_with_their_number,
    bad_arguments_are_refused,
);

#[track_caller]
fn assert_same_product<T: Number>(matrix: &Matrix, expected: &Sparse<T>, columns: usize) {
    let x = Random::new(1).block(expected.n(), columns);
    let (actual, expected) = (matrix.times(&x), expected.times(&x));
    for j in 0..columns {
        let mut pairs = actual.col_as_slice(j).iter().zip(expected.col_as_slice(j));
        assert!(pairs.all(|(&a, &e)| (a - e).modulus() < 1e-13), "column {j} of {columns}");
    }
}

fn the_product_matches_plain_loops<T: Number>() {
    let (n, mut random) = (97, Random::new(2));
    // Row lengths vary, and the last rows are empty.
    let a = Sparse::<T>::new(
        n,
        (0..900).map(|_| (random.below(n - 5), random.below(n), random.number())),
    );
    let real = a.convert::<f64>();
    for columns in 1..=19 {
        assert_same_product(&Matrix::new(&a), &a, columns);
        assert_same_product(&Matrix::new(&real), &real.convert::<T>(), columns);
    }
}

fn unsorted_and_repeated_columns_are_summed<T: Number>() {
    let (rows, columns) = ([0, 0, 0, 0, 2, 2, 2], [2, 0, 2, 1, 1, 1, 0]);
    let values = [1.0, 2.0, 4.0, 8.0, 16.0, -16.0, 0.5].map(|value| T::new(value, 1.0));
    let expected = Sparse::new(3, (0..7).map(|e| (rows[e], columns[e] as usize, values[e])));
    for base in [0, 1] {
        let (row_start, columns) =
            ([0, 4, 4, 7].map(|start| start + base), columns.map(|j| j + base));
        let wide =
            Matrix::from_csr(&row_start.map(i64::from), &columns.map(i64::from), &values, base);
        // SAFETY: the arrays hold three rows and their seven entries.
        let narrow = Matrix::build(|out| unsafe {
            ukrylov_matrix_from_csr32(
                T::CODE,
                3,
                row_start.as_ptr(),
                columns.as_ptr(),
                values.as_ptr().cast(),
                base,
                out,
            )
        });
        for matrix in [wide.unwrap(), narrow.unwrap()] {
            assert_same_product(&matrix, &expected, 3);
            let (mut scalar, mut n, mut entries) = (0, 0, 0);
            // SAFETY: the handle is alive and the outputs are local.
            Reply::of(unsafe {
                ukrylov_matrix_info(matrix.raw, &mut scalar, &mut n, &mut entries)
            })
            .ok();
            assert_eq!((scalar, n, entries), (T::CODE, 3, 5));
        }
    }
}

fn malformed_rows_are_refused_with_their_number<T: Number>() {
    let refusal = |row_start: &[i64], columns: &[i64], values: &[T], base| {
        Matrix::from_csr(row_start, columns, values, base).err().expect("the matrix is malformed")
    };
    let (row_start, ones) = ([0, 1, 2, 3, 4, 5], [T::ONE; 5]);
    for column in [5, -1, i64::MAX, i64::MIN] {
        refusal(&row_start, &[0, 1, 2, column, 4], &ones, 0)
            .is(UKRYLOV_INVALID_ARGUMENT)
            .mentions(&["row 3"]);
    }
    refusal(&[1, 2, 3, 4, 5, 6], &[1, 2, 3, 0, 5], &ones, 1)
        .is(UKRYLOV_INVALID_ARGUMENT)
        .mentions(&["row 4"]);
    let columns = [0, 1, 2, 3, 4];
    refusal(&[0, 1, 3, 2, 4, 5], &columns, &ones, 0)
        .is(UKRYLOV_INVALID_ARGUMENT)
        .mentions(&["row 2", "row_start[3]"]);
    refusal(&row_start, &columns, &ones, 1)
        .is(UKRYLOV_INVALID_ARGUMENT)
        .mentions(&["row_start", "index_base"]);
    refusal(&row_start, &columns, &ones, 2).is(UKRYLOV_INVALID_ARGUMENT).mentions(&["index_base"]);
    let mut values = ones;
    values[3] = T::from_real(f64::NAN);
    refusal(&row_start, &columns, &values, 0).is(UKRYLOV_NOT_FINITE).mentions(&["row 3"]);
}

fn bad_arguments_are_refused<T: Number>() {
    let (indices, one) = ([0, 1], [T::ONE]);
    let (index, value) = (indices.as_ptr(), one.as_ptr().cast());
    for (name, scalar, n, row_start, column, values) in [
        ("scalar", 7, 1, index, index, value),
        ("n", T::CODE, -1, index, index, value),
        ("n", T::CODE, i64::MAX, index, index, value),
        ("row_start", T::CODE, 1, null(), index, value),
        ("column", T::CODE, 1, index, null(), value),
        ("values", T::CODE, 1, index, index, null()),
    ] {
        // SAFETY: apart from the one argument that must be refused, this is a valid 1 × 1 matrix.
        let built = Matrix::build(|out| unsafe {
            ukrylov_matrix_from_csr64(scalar, n, row_start, column, values, 0, out)
        });
        built.err().expect(name).is(UKRYLOV_INVALID_ARGUMENT).mentions(&[name]);
    }
}
