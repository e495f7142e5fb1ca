//! The sparse matrix handle.

use super::arguments::{HostBlock, Out, file_path, size, slice, try_into_heap, write_if_wanted};
use super::handle::{scalar_tag, ukrylov_scalar, ukrylov_solver, with_scalar, with_solver};
use super::status::{boundary, ukrylov_status};
use crate::error::{Result, fail};
use crate::operator::Matrix;
use crate::sparse::MAX_ORDER;
use std::ffi::{c_char, c_void};

/// An immutable square sparse matrix, which any number of solvers and threads may share.
pub struct ukrylov_matrix(Matrix);

/// # Safety
/// `matrix` must be NULL or live.
unsafe fn borrowed<'a>(matrix: *const ukrylov_matrix) -> Result<&'a Matrix> {
    // SAFETY: the caller's promise.
    match unsafe { matrix.as_ref() } {
        Some(handle) => Ok(&handle.0),
        None => fail!(InvalidArgument, "matrix is NULL"),
    }
}

/// # Safety
/// `out` must be NULL or writable.
unsafe fn create(
    out: *mut *mut ukrylov_matrix,
    build: impl Fn() -> Result<Matrix>,
) -> ukrylov_status {
    boundary(&mut || {
        // SAFETY: the caller's promise.
        let out = unsafe { Out::new(out, 1, "out") }?;
        out.write(&[try_into_heap(ukrylov_matrix(build()?))?]);
        Ok(())
    })
}

/// # Safety
/// The arrays must be NULL or as long as `n` and `row_start` say.
unsafe fn from_csr<I: Copy + Into<i64>>(
    scalar: ukrylov_scalar,
    n: i64,
    row_start: *const I,
    column: *const I,
    values: *const c_void,
    index_base: i32,
) -> Result<Matrix> {
    let (order, base) = (size(n, "n")?, i64::from(index_base));
    if order > MAX_ORDER {
        fail!(InvalidArgument, "n = {n} exceeds the limit of {MAX_ORDER} rows in a matrix");
    }
    // SAFETY: the caller's promise.
    unsafe {
        let row_start = slice(row_start, order + 1, "row_start")?;
        let entries = Matrix::entry_count(row_start, base)?;
        let column = slice(column, entries, "column")?;
        with_scalar!(scalar, T => Matrix::from_csr(order, row_start, column, slice::<T>(values.cast(), entries, "values")?, base))
    }
}

/// Creates an n by n matrix by copying arrays in compressed sparse row (CSR) form with 32-bit
/// indices, and stores it in *out. n must be below 2^31. row_start has n + 1 entries, and values
/// has the given scalar type. The entries of row_start and column count from index_base, which is 0
/// or 1. The columns of a row may come in any order, and repeated entries are summed. On failure
/// *out is not written. Free the matrix with ukrylov_matrix_destroy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_from_csr32(
    scalar: ukrylov_scalar,
    n: i64,
    row_start: *const i32,
    column: *const i32,
    values: *const c_void,
    index_base: i32,
    out: *mut *mut ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { create(out, || from_csr(scalar, n, row_start, column, values, index_base)) }
}

/// Creates an n by n matrix by copying arrays in compressed sparse row (CSR) form with 64-bit
/// indices, and stores it in *out. n must still be below 2^31. The arguments are otherwise those of
/// ukrylov_matrix_from_csr32.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_from_csr64(
    scalar: ukrylov_scalar,
    n: i64,
    row_start: *const i64,
    column: *const i64,
    values: *const c_void,
    index_base: i32,
    out: *mut *mut ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { create(out, || from_csr(scalar, n, row_start, column, values, index_base)) }
}

/// Reads a square matrix from a Matrix Market file and stores it in *out. The file may be plain or
/// gzipped, and may have any field and symmetry. On failure *out is not written, and the error
/// message names the file and the line. Free the matrix with ukrylov_matrix_destroy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_read(
    path: *const c_char,
    out: *mut *mut ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { create(out, || Matrix::read(file_path(path)?)) }
}

/// Writes a matrix's scalar type to *scalar, its number of rows to *n, and its number of stored
/// entries to *entries. Each of the three pointers may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_info(
    matrix: *const ukrylov_matrix,
    scalar: *mut ukrylov_scalar,
    n: *mut i64,
    entries: *mut i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    boundary(&mut || unsafe {
        let matrix = borrowed(matrix)?;
        write_if_wanted(scalar, scalar_tag(matrix.precision(), matrix.is_complex()));
        write_if_wanted(n, matrix.order() as i64);
        write_if_wanted(entries, matrix.entries() as i64);
        Ok(())
    })
}

/// Computes y = A x for ncols columns of the given scalar type, on the calling thread. A real
/// matrix can also be applied to complex columns. x and y must not overlap. You may call this
/// function from a callback, for example to apply a mass matrix.
///
/// An infinity or NaN in x may also spread to rows of y that are next to the rows that depend on
/// it. The first call allocates scratch memory, which the matrix keeps for later calls.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_apply(
    matrix: *const ukrylov_matrix,
    scalar: ukrylov_scalar,
    ncols: i64,
    x: *const c_void,
    ldx: i64,
    y: *mut c_void,
    ldy: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract; the blocks are checked not to overlap.
    boundary(&mut || unsafe {
        let (matrix, columns) = (borrowed(matrix)?, size(ncols, "ncols")?);
        with_scalar!(scalar, T => {
            let x = HostBlock::<T>::new(x, matrix.order(), columns, ldx, ["x", "ldx"])?;
            let y = HostBlock::<T>::new(y, matrix.order(), columns, ldy, ["y", "ldy"])?;
            y.check_no_overlap("y", &[(&x, "x")])?;
            // This is the only output that is not zeroed first, since that would add a pass to
            // every product. The kernel stores to y through slices and never loads from it, so no
            // uninitialised value is ever produced.
            matrix.apply(x.read(), y.write())
        })
    })
}

/// Releases a matrix handle, and does nothing if it is NULL. A solver that uses the matrix can go
/// on using it, because the memory is freed only when the last owner releases it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_destroy(matrix: *mut ukrylov_matrix) {
    if !matrix.is_null() {
        // SAFETY: the module's contract; `create` boxed it.
        drop(unsafe { Box::from_raw(matrix) });
    }
}

/// Sets the operator A to a sparse matrix, replacing any earlier callback or matrix. The solver
/// shares ownership of the matrix, so you may destroy your handle at once. A complex solver also
/// accepts a real matrix. From the matrix the solver knows the cost and the symmetry of A, and
/// chooses its methods to minimise the time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_matrix(borrowed(matrix)?)) }
}

/// Sets the mass matrix M to a sparse matrix, replacing any earlier callback or matrix. The solver
/// shares ownership of the matrix, so you may destroy your handle at once. If A is a sparse matrix
/// too, the solver can factor A + tau M for a shift tau that it chooses. To restore M = I, call
/// ukrylov_set_mass with a NULL function.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_mass_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_mass_matrix(borrowed(matrix)?)) }
}

/// Sets the damping matrix D to a sparse matrix, replacing any earlier callback or matrix. The
/// systems become (A + shift_i D + shift_i^2 M) x_i = b_i, as ukrylov_set_damping describes. The
/// solver shares ownership of the matrix, so you may destroy your handle at once. If A and any mass
/// matrix are sparse matrices too, the solver can factor A + tau D + tau^2 M for a shift tau that
/// it chooses. To unset D, call ukrylov_set_damping with a NULL function.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_damping_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_damping_matrix(borrowed(matrix)?)) }
}
