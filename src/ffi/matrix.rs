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
    build: impl FnOnce() -> Result<Matrix>,
) -> ukrylov_status {
    boundary(|| {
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
        fail!(InvalidArgument, "n = {n} is past the limit of {MAX_ORDER} rows in a matrix");
    }
    // SAFETY: the caller's promise.
    unsafe {
        let row_start = slice(row_start, order + 1, "row_start")?;
        let entries = Matrix::entry_count(row_start, base)?;
        let column = slice(column, entries, "column")?;
        with_scalar!(scalar, T => Matrix::from_csr(order, row_start, column, slice::<T>(values.cast(), entries, "values")?, base))
    }
}

/// Copies an n by n matrix in compressed rows, n < 2^31, and stores it in *out. row_start has n + 1
/// entries; it and column count from index_base, 0 or 1. A row's columns may come in any order, and
/// repeated ones are summed. On failure *out is not written.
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

/// The same as ukrylov_matrix_from_csr32, with 64-bit indices.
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

/// Reads a square matrix from a Matrix Market file, plain or gzipped, of any field and symmetry, and
/// stores it in *out. A refusal names the file and the line, and *out is then not written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_read(
    path: *const c_char,
    out: *mut *mut ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { create(out, || Matrix::read(file_path(path)?)) }
}

/// Writes a matrix's scalar type, order and number of stored entries. Each output may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_info(
    matrix: *const ukrylov_matrix,
    scalar: *mut ukrylov_scalar,
    n: *mut i64,
    entries: *mut i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    boundary(|| unsafe {
        let matrix = borrowed(matrix)?;
        write_if_wanted(scalar, scalar_tag(matrix.precision(), matrix.is_complex()));
        write_if_wanted(n, matrix.order() as i64);
        write_if_wanted(entries, matrix.entries() as i64);
        Ok(())
    })
}

/// y = A x for ncols columns of the given scalar type, on the calling thread; a real matrix also
/// acts on complex columns. x and y must not overlap. This lets a matrix serve in a callback, as the
/// mass matrix for instance. An Inf or NaN in x may also reach rows next to those that use it.
/// The first call allocates scratch, which the matrix keeps for later ones.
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
    boundary(|| unsafe {
        let (matrix, columns) = (borrowed(matrix)?, size(ncols, "ncols")?);
        with_scalar!(scalar, T => {
            let x = HostBlock::<T>::new(x, matrix.order(), columns, ldx, ["x", "ldx"])?;
            let y = HostBlock::<T>::new(y, matrix.order(), columns, ldy, ["y", "ldy"])?;
            if x.overlaps(&y) {
                fail!(InvalidArgument, "x and y overlap; give y memory of its own");
            }
            // This is the one output that is not zeroed first, which would add a pass to every product. The kernel
            // stores to y through slices and never loads from it, so no uninitialised value is ever produced.
            matrix.apply(x.read(), y.write())
        })
    })
}

/// Gives up this handle. NULL is fine. A solver that has the matrix keeps it alive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_matrix_destroy(matrix: *mut ukrylov_matrix) {
    if !matrix.is_null() {
        // SAFETY: the module's contract; `create` boxed it.
        drop(unsafe { Box::from_raw(matrix) });
    }
}

/// Makes a matrix the operator, in place of an earlier operator or matrix. The solver shares
/// ownership, so the matrix may be destroyed at once. A real matrix also serves a complex solver.
/// The solver then knows the operator's cost and symmetry, and chooses its methods for least time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_matrix(borrowed(matrix)?)) }
}

/// Makes a matrix the mass matrix M, in place of an earlier one or a callback, and shares ownership of
/// it. With the operator stored too, the solver can factor A + tau M and picks tau itself.
/// ukrylov_set_mass with a NULL function restores M = I.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_mass_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_mass_matrix(borrowed(matrix)?)) }
}

/// Makes a matrix the damping matrix D, in place of an earlier one or a callback, and shares ownership of it.
/// With the operator and any mass matrix stored too, the solver can factor A + tau D + tau^2 M and picks tau
/// itself. ukrylov_set_damping with a NULL function unsets D.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_set_damping_matrix(
    solver: *mut ukrylov_solver,
    matrix: *const ukrylov_matrix,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.set_damping_matrix(borrowed(matrix)?)) }
}
