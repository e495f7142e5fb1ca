use super::*;
use crate::{Columns, ColumnsMut, Error};
use num_complex::Complex64;

#[test]
fn unsorted_and_repeated_columns_are_summed() {
    let values = [1.0, 2.0, 4.0, 0.0, 8.0];
    let from_c = Matrix::from_csr(3, &[0i32, 3, 3, 5], &[2, 0, 2, 1, 0], &values, 0).unwrap();
    let from_fortran = Matrix::from_csr(3, &[1i64, 4, 4, 6], &[3, 1, 3, 2, 1], &values, 1).unwrap();
    for matrix in [from_c, from_fortran] {
        let (identity, mut dense) = ([1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0], [0.0; 9]);
        let (x, y) = (Columns::new(&identity, 3, 3), ColumnsMut::new(&mut dense, 3, 3));
        matrix.apply(x.unwrap(), y.unwrap()).unwrap();
        assert_eq!(dense, [2.0, 0.0, 8.0, 0.0, 0.0, 0.0, 5.0, 0.0, 0.0]);
        assert_eq!((matrix.order(), matrix.entries()), (3, 4));
    }
}

#[test]
fn matrices_may_be_empty() {
    for n in [0, 3] {
        let matrix = Matrix::from_csr::<Complex64, i32>(n, &vec![1; n + 1], &[], &[], 1).unwrap();
        assert_eq!((matrix.order(), matrix.entries()), (n, 0));
        assert!(matrix.is_complex() && matrix.is_hermitian());
    }
}

#[test]
fn bad_structure_is_refused_and_its_position_is_named() {
    let cases: [(&[i64], &[i64], i64, &str); 10] = [
        (&[0, 1, 2], &[0, 2], 0, "row 1 has column 2"),
        (&[0, 1, 2], &[-1, 1], 0, "row 0 has column -1"),
        (&[1, 2, 3], &[1, 0], 1, "row 2 has column 0"),
        (&[1, 2, 3], &[i64::MIN, 1], 1, "row 1 has column"),
        (&[0, 2, 1], &[0, 1], 0, "row 1 starts at 2"),
        (&[1, 2, 3], &[1, 2], 0, "must begin with index_base"),
        (&[2, 3, 4], &[2, 3], 2, "index_base is 2"),
        (&[0, 2], &[0, 1], 0, "row_start has 2 elements"),
        (&[0, 1, i64::MAX], &[0, 1], 0, "column has 2 elements"),
        (&[0, 1, 3], &[0, 0, 1], 0, "values has 2 elements"),
    ];
    for (row_start, column, base, cause) in cases {
        let error = Matrix::from_csr(2, row_start, column, &[1.0, 1.0], base).unwrap_err();
        assert!(
            matches!(&error, Error::InvalidArgument(text) if text.contains(cause)),
            "{error:?}"
        );
    }
}

#[test]
fn values_and_their_sums_must_be_finite() {
    for values in [[f64::NAN, 1.0], [f64::INFINITY, f64::NEG_INFINITY], [f64::MAX; 2]] {
        let error = Matrix::from_csr(2, &[1, 1, 3], &[1, 1], &values, 1).unwrap_err();
        assert!(matches!(error, Error::NotFinite(text) if text.contains("row 2, column 1")));
    }
}

#[test]
fn hermitian_is_judged_up_to_rounding_at_any_scale() {
    let (one, i) = (Complex64::ONE, Complex64::I);
    for (entries, expected) in [
        ([one, one + i, one - i, -one], true),
        ([one, i * (1.0 + 4.0 * f64::EPSILON), -i, one], true),
        ([one, one * 1e-17, one * -1e-17, one], true),
        ([one, i * (1.0 + 1e-12), -i, one], false),
        ([one, i, i, one], false),
        ([one + i, one, one, one], false),
        ([one * 1e30, one, one * 2.0, one], false),
    ] {
        for scale in [1e-200, 1.0, 1e200] {
            let values = entries.map(|entry| entry * scale);
            let matrix = Matrix::from_csr(2, &[0, 2, 4], &[0, 1, 0, 1], &values, 0).unwrap();
            assert_eq!(matrix.is_hermitian(), expected, "{values:?}");
        }
    }
    for (corner, expected) in [(0.0, true), (1.0, false)] {
        let triangular = Matrix::from_csr(2, &[0, 2, 3], &[0, 1, 1], &[1.0, corner, 1.0], 0);
        assert_eq!(triangular.unwrap().is_hermitian(), expected);
    }
}
