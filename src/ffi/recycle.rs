//! The recycle space.

use super::arguments::{HostBlock, Out, file_path, size, slice};
use super::handle::{ukrylov_solver, with_solver};
use super::status::ukrylov_status;
use std::ffi::{c_char, c_void};

/// Writes the number of vectors in the recycle space to *k. The space lives in the handle and
/// carries over from solve to solve. CG, MINRES and BiCGStab do not renew it, so it may be empty or
/// date from an earlier operator. With recycle_dim above 0, or once you have read its vectors or values or
/// have set, loaded or updated it, solves prefer the methods that do.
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

/// Writes the first k vectors of the recycle space, at most its size, to the columns of u. After a
/// solve they are orthonormal, and the leading ones span the most wanted eigenvectors. With a mass
/// matrix those are the x of A x = lambda M x, also under shift-invert.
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

/// Replaces the recycle space by the span of the k columns of u, which are copied. They need not be
/// independent. The next solve or update applies the operator to them. They stand for the same
/// eigenvectors as those of ukrylov_recycle_get.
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

/// Writes the first k eigenvalue estimates of A (of A x = lambda M x with a mass matrix) from the
/// recycle space, the most wanted first, as 2 k doubles: real part, imaginary part. Straight after
/// ukrylov_recycle_set there are none, and the status is UKRYLOV_INVALID_STATE. If A may have
/// changed since a solve last renewed the space, call ukrylov_recycle_update first.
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

/// Brings C = A U up to date with the operator, then extracts the recycle space anew for *shift, in
/// the solver's scalar type (NULL: the usual shift), from U and, while the operator is unchanged,
/// the last cycle's basis. Solves do all of this themselves; call it to aim the space at another
/// shift, or to get eigenvalue estimates for a space that you have set.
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

/// Empties the recycle space, and forgets everything else that earlier solves have left, including any factors.
/// The next solve gives the same bits as a new solver with the same settings. The workspace stays allocated.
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

/// Writes this rank's rows of the recycle space to a checksummed file, which is replaced whole or
/// not at all. Give each rank a path of its own. Later releases read the file.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_save(
    solver: *const ukrylov_solver,
    path: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.recycle_save(file_path(path)?)) }
}

/// Replaces the recycle space by a file's. A file of another size or scalar type is refused with
/// UKRYLOV_INVALID_ARGUMENT, a missing or damaged one with UKRYLOV_IO_ERROR, and the handle stays as
/// it was. If only some ranks load a space, the next solve starts without one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_recycle_load(
    solver: *mut ukrylov_solver,
    path: *const c_char,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    unsafe { with_solver!(solver, |solver: T| solver.recycle_load(file_path(path)?)) }
}
