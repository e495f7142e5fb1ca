//! Functions of the matrix, and the rational approximation of a power.

use super::arguments::{HostBlock, Out, size, write_if_wanted};
use super::handle::{ukrylov_solver, with_solver};
use super::status::{UKRYLOV_OUT_OF_MEMORY, boundary, ukrylov_status};
use crate::error::{Error, Result, fail};
use crate::function::MatrixFunction;
use crate::problem::check_count;
use crate::rational::rational_power;
use std::ffi::c_void;

/// A function of a Hermitian matrix.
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

/// Sets column j of y to f(A) b_j for Hermitian A, or to f(M^-1 A) b_j with a positive definite mass
/// matrix. b and y have nsources columns, and must not overlap. The solver's shifts, their tolerances
/// and initial_guess are neither used nor changed.
///
/// Here rtol bounds the error and not a residual: UKRYLOV_OK means that ||y_j - f(A) b_j|| is at most
/// max(rtol * ||f(A) b_j||, atol), in the M-norm. For the exponential, ||b_j|| takes the place of
/// ||f(A) b_j|| if it is greater. ukrylov_get_residuals gives each source's estimate of that relative
/// error. The monitor gets a bound on each source's absolute error, which is infinite at first.
///
/// A matrix that is not Hermitian or does not suit the function, and bounds that prove wrong, give
/// UKRYLOV_INVALID_ARGUMENT. An overflow gives UKRYLOV_NOT_FINITE, and a tolerance that is out of
/// reach UKRYLOV_STAGNATED. A rank without memory for b or y says so as for ukrylov_solve.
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
                return solver.apply_function_if(Err(Error::OutOfMemory(cause.into())));
            }
            let arguments = size(nsources, "nsources").and_then(|sources| {
                let function = function_of(function, parameter)?;
                check_count(sources, "nsources")?;
                let b = HostBlock::<T>::new(b, solver.rows(), sources, ldb, ["b", "ldb"])?;
                let y = HostBlock::<T>::new(y, solver.rows(), sources, ldy, ["y", "ldy"])?;
                y.check_apart("y", &[(&b, "b")])?;
                Ok((function, b.read(), y.write()))
            });
            solver.apply_function_if(arguments)
        })
    }
}

/// Sets bounds on the eigenvalues for ukrylov_apply_function, or on their moduli for the sign. They
/// save the solver the work of finding its own. low = high = 0 unsets them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_spectrum(
    solver: *mut ukrylov_solver,
    low: f64,
    high: f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_spectrum(low, high)) }
}

/// Approximates x^power by constant + the sum over i of weights[i] / (x + shifts[i]) on [low, high],
/// for 0 < |power| < 1, with the fewest terms that meet the relative tolerance. The shifts are positive
/// and ascending, and *error is the largest relative error. error may be NULL.
///
/// shifts and weights have room for capacity terms. If more are needed, the call is refused with
/// UKRYLOV_INVALID_ARGUMENT and writes only *count, which says how many.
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
    boundary(|| unsafe {
        let (capacity, count) = (size(capacity, "capacity")?, Out::new(count, 1, "count")?);
        let found = rational_power(power, low, high, tolerance)?;
        let terms = found.shifts.len();
        if terms > capacity {
            count.write(&[terms as i64]);
            fail!(InvalidArgument, "this tolerance needs {terms} terms, and capacity = {capacity}");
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
