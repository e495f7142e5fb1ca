//! Arithmetic that treats each entry separately, and so rounds identically on every processor.

use super::owned::{AsMatRef, Mat};
use super::views::MatRef;
use crate::scalar::Scalar;
use std::ops::{Add, Neg, Sub};

impl<T: Scalar> MatRef<'_, T> {
    /// The conjugate transpose.
    pub fn adjoint(self) -> Mat<T> {
        Mat::from_fn(self.ncols(), self.nrows(), |row, col| self[(col, row)].conjugate())
    }

    /// The product with a number.
    pub fn scaled(self, factor: T) -> Mat<T> {
        Mat::from_fn(self.nrows(), self.ncols(), |row, col| self[(row, col)] * factor)
    }

    /// Whether no entry is NaN or infinite.
    pub fn is_finite(self) -> bool {
        self.iter().all(|entry| entry.finite())
    }

    /// Whether no entry has an imaginary part.
    pub fn is_real(self) -> bool {
        !T::COMPLEX || self.iter().all(|entry| entry.im() == 0.0)
    }
}

impl<T: Scalar> Mat<T> {
    /// The conjugate transpose.
    pub fn adjoint(&self) -> Self {
        self.as_ref().adjoint()
    }

    /// The product with a number.
    pub fn scaled(&self, factor: T) -> Self {
        self.as_ref().scaled(factor)
    }
}

impl<T: Scalar> Neg for &Mat<T> {
    type Output = Mat<T>;

    fn neg(self) -> Mat<T> {
        Mat::from_fn(self.nrows(), self.ncols(), |row, col| -self[(row, col)])
    }
}

/// Implements an operator for each kind of left operand. An owned left operand is updated in place.
macro_rules! entrywise {
    ($trait:ident, $method:ident, $in_place:ident) => {
        fn $in_place<T: Scalar>(mut left: Mat<T>, right: MatRef<T>) -> Mat<T> {
            assert_eq!(left.shape(), right.shape());
            for col in 0..right.ncols() {
                for (left, &right) in left.col_mut(col).iter_mut().zip(right.col(col)) {
                    *left = left.$method(right);
                }
            }
            left
        }

        impl<T: Scalar, Right: AsMatRef<T>> $trait<Right> for Mat<T> {
            type Output = Mat<T>;

            fn $method(self, right: Right) -> Mat<T> {
                $in_place(self, right.as_mat_ref())
            }
        }

        impl<T: Scalar, Right: AsMatRef<T>> $trait<Right> for MatRef<'_, T> {
            type Output = Mat<T>;

            fn $method(self, right: Right) -> Mat<T> {
                self.to_mat().$method(right)
            }
        }

        impl<T: Scalar, Right: AsMatRef<T>> $trait<Right> for &Mat<T> {
            type Output = Mat<T>;

            fn $method(self, right: Right) -> Mat<T> {
                self.as_ref().$method(right)
            }
        }
    };
}
entrywise!(Add, add, sum);
entrywise!(Sub, sub, difference);
