//! Functions of the matrix, and the rational approximation of a power.

use super::arguments::{HostBlock, Out, size, write_if_wanted};
use super::handle::{ukrylov_solver, with_solver};
use super::status::{UKRYLOV_OUT_OF_MEMORY, boundary, ukrylov_status};
use crate::error::{Error, Result, fail};
use crate::function::MatrixFunction;
use crate::problem::check_count;
use crate::rational::rational_power;
use std::ffi::c_void;

/// A function of a Hermitian matrix, for ukrylov_apply_function.
pub type ukrylov_function = i32;

/// A^parameter for positive definite A, with -2 <= parameter <= 2.
pub const UKRYLOV_FUNCTION_POWER: ukrylov_function = 1;
/// sign(A) for nonsingular A. The parameter must be 0.
pub const UKRYLOV_FUNCTION_SIGN: ukrylov_function = 2;
/// log(A) for positive definite A. The parameter must be 0.
pub const UKRYLOV_FUNCTION_LOG: ukrylov_function = 3;
/// exp(parameter * A).
pub const UKRYLOV_FUNCTION_EXP: ukrylov_function = 4;

fn function_of(function: ukrylov_function, parameter: f64) -> Result<MatrixFunction> {
    match function {
        UKRYLOV_FUNCTION_POWER => Ok(MatrixFunction::Power(parameter)),
        UKRYLOV_FUNCTION_EXP => Ok(MatrixFunction::Exp(parameter)),
        UKRYLOV_FUNCTION_SIGN | UKRYLOV_FUNCTION_LOG if parameter != 0.0 => {
            fail!(
                InvalidArgument,
                "parameter = {parameter} must be 0 for the sign and the logarithm"
            )
        }
        UKRYLOV_FUNCTION_SIGN => Ok(MatrixFunction::Sign),
        UKRYLOV_FUNCTION_LOG => Ok(MatrixFunction::Log),
        _ => fail!(InvalidArgument, "function = {function} is not a ukrylov_function"),
    }
}

/// Sets column j of y to f(A) b_j, where A is Hermitian and f is given by function and parameter.
/// If a mass matrix M is set, it must be positive definite, and the result is f(M^-1 A) b_j. b and
/// y have nsources columns each, and must not overlap. The solver's shifts, their tolerances and
/// the option initial_guess are neither used nor changed.
///
/// In this call the tolerances bound the error instead of a residual. UKRYLOV_OK means that
///
///   ||y_j - f(A) b_j|| <= max(rtol * ||f(A) b_j||, atol),
///
/// in the M-norm if there is a mass matrix. For the exponential, ||b_j|| replaces ||f(A) b_j|| on
/// the right if it is larger. ukrylov_get_residuals returns an estimate of this relative error for
/// each column. The monitor receives a bound on the absolute error of each column, which is
/// infinite at first.
///
/// The status is UKRYLOV_INVALID_ARGUMENT if A is not Hermitian, if its eigenvalues are outside the
/// domain of f, or if the bounds from ukrylov_set_spectrum turn out to be wrong. It is
/// UKRYLOV_NOT_FINITE if the result overflows, and UKRYLOV_STAGNATED if the tolerance cannot be
/// reached. In a distributed call, a rank that could not allocate b or y passes NULL for both and
/// UKRYLOV_OUT_OF_MEMORY as nsources, and every rank then returns that status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_apply_function(
    solver: *mut ukrylov_solver,
    function: ukrylov_function,
    parameter: f64,
    nsources: i64,
    b: *const c_void,
    ldb: i64,
    y: *mut c_void,
    ldy: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    unsafe {
        with_solver!(solver, |solver: T| {
            if nsources == i64::from(UKRYLOV_OUT_OF_MEMORY) && b.is_null() && y.is_null() {
                let cause = "the caller could not allocate b or y on this rank";
                return solver.apply_function_request(Err(Error::OutOfMemory(cause.into())));
            }
            let arguments = size(nsources, "nsources").and_then(|sources| {
                let function = function_of(function, parameter)?;
                check_count(sources, "nsources")?;
                let b = HostBlock::<T>::new(b, solver.rows(), sources, ldb, ["b", "ldb"])?;
                let y = HostBlock::<T>::new(y, solver.rows(), sources, ldy, ["y", "ldy"])?;
                y.check_no_overlap("y", &[(&b, "b")])?;
                Ok((function, b.read(), y.write()))
            });
            solver.apply_function_request(arguments)
        })
    }
}

/// Sets a lower and an upper bound on the eigenvalues for ukrylov_apply_function, which saves the
/// solver the work of estimating them. For the sign function, give bounds on the absolute values of
/// the eigenvalues. low = high = 0 unsets the bounds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_spectrum(
    solver: *mut ukrylov_solver,
    low: f64,
    high: f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_spectrum(low, high)) }
}

/// Computes a rational approximation of x^power on the interval [low, high], for 0 < |power| < 1:
///
///   `x^power ~ constant + the sum over i of weights[i] / (x + shifts[i])`.
///
/// It uses the fewest terms that meet the relative tolerance, and writes their number to *count.
/// The shifts are positive and in ascending order. The largest relative error is written to *error,
/// unless error is NULL.
///
/// The arrays shifts and weights must each have room for capacity values. If more terms are needed,
/// the call returns UKRYLOV_INVALID_ARGUMENT and writes only the required number to *count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_rational_power(
    power: f64,
    low: f64,
    high: f64,
    tolerance: f64,
    capacity: i64,
    count: *mut i64,
    constant: *mut f64,
    shifts: *mut f64,
    weights: *mut f64,
    error: *mut f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    boundary(&mut || unsafe {
        let (capacity, count) = (size(capacity, "capacity")?, Out::new(count, 1, "count")?);
        let found = rational_power(power, low, high, tolerance)?;
        let terms = found.shifts.len();
        if terms > capacity {
            count.write(&[terms as i64]);
            fail!(InvalidArgument, "this tolerance needs {terms} terms, but capacity = {capacity}");
        }
        let constant = Out::new(constant, 1, "constant")?;
        let (shifts, weights) =
            (Out::new(shifts, terms, "shifts")?, Out::new(weights, terms, "weights")?);
        count.write(&[terms as i64]);
        constant.write(&[found.constant]);
        shifts.write(&found.shifts);
        weights.write(&found.weights);
        write_if_wanted(error, found.error);
        Ok(())
    })
}
