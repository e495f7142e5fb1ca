//! Compares the eigenvalues with a full decomposition, and checks the residuals of the eigenvectors.

use super::Eigenpairs;
use crate::kernels::{Mat, noise};
use crate::krylov::dense::{orthonormal_basis, project_out};
use crate::scalar::Scalar;
use num_complex::Complex64;

fn random<T: Scalar>(rows: usize, columns: usize, seed: usize) -> Mat<T> {
    let at = |i: usize, j: usize| 2 * (1_000_000 * seed + rows * j + i);
    Mat::from_fn(rows, columns, |i, j| {
        T::from_complex(Complex64::new(noise(at(i, j)), noise(at(i, j) + 1)))
    })
}

fn matrix<T: Scalar>(order: usize, entry: impl Fn(usize, usize) -> f64) -> Mat<T> {
    Mat::from_fn(order, order, |i, j| T::from_real(entry(i, j)))
}

/// A dense matrix that is unitarily similar to this one.
fn rotated<T: Scalar>(a: Mat<T>) -> Mat<T> {
    let q = orthonormal_basis(random::<T>(a.nrows(), a.nrows(), 9).as_ref());
    &q * a * q.adjoint()
}

/// Checks that `count` vectors span the invariant subspace of A for the eigenvalues with the largest real parts, to
/// within `tolerance`. There may be one vector fewer if a conjugate pair does not fit.
#[track_caller]
fn assert_invariant<T: Scalar>(a: &Mat<T>, count: usize, tolerance: f64) {
    let (order, norm) = (a.nrows(), a.frobenius_norm());
    let pairs = Eigenpairs::new(a.as_ref(), Mat::identity(order, order).as_ref()).unwrap();
    let wanted = pairs.sorted_by(|value| -value.re);
    let w = orthonormal_basis(pairs.vectors(&wanted[..count], count, !T::COMPLEX).as_ref());
    assert!(w.ncols() + usize::from(!T::COMPLEX) >= count, "{} of {count}", w.ncols());
    let residual = project_out((a * &w).as_ref(), w.as_ref()).frobenius_norm();
    assert!(residual <= tolerance * norm, "order {order}: {residual:e}");
    let projected = w.adjoint() * a * &w;
    let trace: f64 = (0..w.ncols()).map(|at| projected[(at, at)].re()).sum();
    let sum: f64 = wanted[..w.ncols()].iter().map(|&at| pairs.values[at].re).sum();
    assert!((trace - sum).abs() <= tolerance * norm, "order {order}: {trace} and {sum}");
}

#[track_caller]
fn assert_eigenvalues<T: Scalar>(a: &Mat<T>) {
    let identity = Mat::identity(a.nrows(), a.nrows());
    let mut found = Eigenpairs::new(a.as_ref(), identity.as_ref()).unwrap().values;
    assert!(T::COMPLEX || found.iter().all(|value| found.contains(&value.conj())));
    for expected in a.to_faer().eigenvalues().unwrap() {
        let is_near = |value: &Complex64| (value - expected).norm() <= 1e-12 * a.frobenius_norm();
        found.swap_remove(
            found.iter().position(is_near).unwrap_or_else(|| panic!("{expected} is missing")),
        );
    }
}

fn check_random<T: Scalar>() {
    for order in [1, 2, 3, 4, 7, 8, 9, 16, 33, 70] {
        let a = random::<T>(order, order, order);
        let real = Mat::from_fn(order, order, |i, j| T::from_real(a[(i, j)].re()));
        for a in [&a + a.adjoint(), &a - a.adjoint(), real, a] {
            assert_eigenvalues(&a);
            [1, order.div_ceil(3), order]
                .into_iter()
                .for_each(|count| assert_invariant(&a, count, 1e-12));
        }
    }
}

#[test]
fn random_matrices_of_every_symmetry() {
    check_random::<f64>();
    check_random::<Complex64>();
}

fn check_difficult<T: Scalar>() {
    let order = 24;
    let multiple = |i: usize, j: usize| f64::from(i == j) * (1 + i / 6) as f64;
    let rotations = |i: usize, j: usize| if i ^ 1 == j { i as f64 - j as f64 } else { 0.0 };
    let diagonalisable: [Mat<T>; 6] = [
        matrix(order, |_, _| 0.0),
        matrix(order, multiple),
        matrix(order, |i, j| multiple(i, j) + rotations(i, j)),
        // The usual shifts make no progress on a cyclic permutation.
        matrix(order, |i, j| f64::from(i == (j + 1) % order)),
        // Wilkinson's matrix has pairs of eigenvalues that agree to rounding error.
        matrix(
            order,
            |i, j| if i == j { (i as f64 - 11.5).abs() } else { f64::from(i.abs_diff(j) == 1) },
        ),
        matrix(order, |i, j| f64::from(i == j) * 0.1f64.powi(i as i32)),
    ];
    for a in diagonalisable.into_iter().flat_map(|a| [rotated(a.clone()), a]) {
        assert_eigenvalues(&a);
        [6, 12, order].into_iter().for_each(|count| assert_invariant(&a, count, 1e-12));
    }
    // These are Jordan blocks of order 2, whose eigenvalues move by the square root of the rounding error.
    let defective = matrix::<T>(order, |i, j| {
        if i == j { (i / 2) as f64 } else { f64::from(i + 1 == j && j % 2 == 1) }
    });
    assert_invariant(&rotated(defective), 8, 1e-7);
    // In one long Jordan block, every pivot multiplies the solution by 1/ε.
    assert_invariant(&matrix::<T>(60, |i, j| f64::from(i + 1 == j)), 1, 1e-12);
}

#[test]
fn multiple_clustered_and_defective_eigenvalues() {
    check_difficult::<f64>();
    check_difficult::<Complex64>();
}

#[test]
fn each_vector_obeys_its_orthogonality_condition_at_any_scale() {
    for scale in [1e-140, 1.0, 1e140] {
        let scaled = |a: Mat<Complex64>, factor: f64| a.scaled(Complex64::from(factor));
        let (f, g) = (random(12, 8, 1), random(12, 8, 2));
        let pairs = Eigenpairs::new(
            scaled(f.clone(), scale).as_ref(),
            scaled(g.clone(), 1.0 / scale).as_ref(),
        )
        .unwrap();
        for (index, value) in pairs.values.iter().enumerate() {
            let vector = pairs.vectors(&[index], 1, false);
            let residual = (&f - g.scaled(value / scale / scale)) * &vector;
            assert!(vector.frobenius_norm() > 0.1);
            assert!((g.adjoint() * residual).frobenius_norm() <= 1e-12 * vector.frobenius_norm());
        }
    }
}

#[test]
fn a_null_vector_of_g_has_the_largest_value() {
    let (f, mut g) = (random::<f64>(12, 8, 1), random::<f64>(12, 8, 2));
    (0..12).for_each(|row| g[(row, 5)] = g[(row, 2)]);
    let pairs = Eigenpairs::new(f.as_ref(), g.as_ref()).unwrap();
    let vector = pairs.vectors(&pairs.sorted_by(|value| -value.norm()), 1, true);
    assert!(
        vector.frobenius_norm() > 0.1
            && (&g * &vector).frobenius_norm() <= 1e-12 * vector.frobenius_norm()
    );
}

/// This case arises when a recycled vector has converged to the null vector of a shifted matrix.
#[test]
fn a_nearly_singular_g_loses_no_other_vector() {
    let (f, mut g) = (random::<Complex64>(32, 30, 1), random::<Complex64>(32, 30, 2));
    g.col_mut(0).iter_mut().for_each(|entry| *entry *= 1e-11);
    let pairs = Eigenpairs::new(f.as_ref(), g.as_ref()).unwrap();
    let order = pairs.sorted_by(|value| -value.norm());
    let vectors = pairs.vectors(&order, 8, false);
    assert_eq!(orthonormal_basis(vectors.as_ref()).ncols(), 8);
    for (at, &index) in order[..8].iter().enumerate().skip(1) {
        let vector = vectors.subcols(at, 1).to_mat();
        let residual = (&f - g.scaled(pairs.values[index])) * &vector;
        assert!((g.adjoint() * residual).frobenius_norm() <= 1e-3 * vector.frobenius_norm());
    }
}
