//! The recycle space.

use super::arguments::{HostBlock, Out, file_path, size, slice};
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use std::ffi::{c_char, c_void};

/// Writes the number of vectors in the recycle space to *k. The solver keeps the space from one
/// solve to the next.
///
/// CG, MINRES and BiCGStab do not update the space, so it may be empty or may belong to an earlier
/// operator. The solver prefers methods that do update it if recycle_dim is above 0, or once you
/// have set, loaded or updated the space, or read its vectors or eigenvalue estimates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_size(
    solver: *const ukrylov_solver,
    k: *mut i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| Out::new(k, 1, "k")
            .map(|out| out.write(&[solver.recycle_size() as i64])))
    }
}

/// Writes the first k vectors of the recycle space to the columns of u. k must not exceed the size
/// that ukrylov_recycle_size returns. After a solve the vectors are orthonormal, and the leading
/// ones approximately span the eigenvectors whose eigenvalues are nearest to minus the targeted
/// shift (see the option recycle_shift). With a mass matrix, these are the eigenvectors x of
/// A x = lambda M x, also under shift-and-invert.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_get(
    solver: *const ukrylov_solver,
    k: i64,
    u: *mut c_void,
    ldu: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.recycle_get(
                HostBlock::new(u, solver.rows(), size(k, "k")?, ldu, ["u", "ldu"])?.write(),
            )
        })
    }
}

/// Replaces the recycle space by the span of the k columns of u, which are copied. The columns
/// should approximate eigenvectors of A, or of A x = lambda M x with a mass matrix, as those from
/// ukrylov_recycle_get do. They need not be linearly independent. The next solve or
/// ukrylov_recycle_update applies the operator to them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_set(
    solver: *mut ukrylov_solver,
    k: i64,
    u: *const c_void,
    ldu: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.recycle_set(
                HostBlock::new(u, solver.rows(), size(k, "k")?, ldu, ["u", "ldu"])?.read(),
            )
        })
    }
}

/// Writes the first k eigenvalue estimates from the recycle space to re_im as 2*k doubles, each
/// real part followed by its imaginary part. They estimate eigenvalues of A, or of A x = lambda M x
/// with a mass matrix. Those nearest to minus the targeted shift come first (see the option
/// recycle_shift).
///
/// Directly after ukrylov_recycle_set there are no estimates, and the call returns
/// UKRYLOV_INVALID_STATE. In that case, or if A may have changed since a solve last updated the
/// space, call ukrylov_recycle_update first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_values(
    solver: *const ukrylov_solver,
    k: i64,
    re_im: *mut f64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            let count = size(k, "k")?;
            solver.check_recycled(count)?;
            Out::new(re_im.cast(), count, "re_im")?.write(&solver.recycle_values()?);
            Ok(())
        })
    }
}

/// Updates the recycle space U for the current operator, and selects its vectors again for a shift.
/// Every solve does this itself. Call it only to target another shift, or to get eigenvalue
/// estimates for a space that you have set.
///
/// The call brings A U up to date, and then extracts the approximate eigenvectors whose eigenvalues
/// are nearest to minus the shift. It extracts them from U, and also from the basis of the last
/// cycle if A has not changed. shift points to one value of the solver's scalar type. If it is
/// NULL, the option recycle_shift decides.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_update(
    solver: *mut ukrylov_solver,
    shift: *const c_void,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.recycle_update(
                slice(shift.cast(), usize::from(!shift.is_null()), "shift")?.first().copied(),
            )
        })
    }
}

/// Empties the recycle space, and discards everything else that the solver has kept from earlier
/// solves, including any factors. The next solve gives bitwise the same result as a new solver with
/// the same settings. The workspace stays allocated.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_clear(solver: *mut ukrylov_solver) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe {
        with_solver!(solver, |solver: T| {
            solver.recycle_clear();
            Ok(())
        })
    }
}

/// Saves this rank's rows of the recycle space to a file with checksums. An existing file is
/// replaced atomically. Give each rank its own path. Later releases of the library can read the
/// file.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_save(
    solver: *const ukrylov_solver,
    path: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.recycle_save(file_path(path)?)) }
}

/// Replaces the recycle space by the one in a file from ukrylov_recycle_save. The status is
/// UKRYLOV_IO_ERROR if the file is missing or damaged. It is UKRYLOV_INVALID_ARGUMENT if the file
/// has a different number of rows, or if one of the file and the solver is real and the other
/// complex. On failure the solver is unchanged. If only some ranks load a space, the next solve
/// starts without one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_load(
    solver: *mut ukrylov_solver,
    path: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.recycle_load(file_path(path)?)) }
}
