//! Dense blocks, such as right-hand sides, from Matrix Market files.

use super::arguments::{HostBlock, file_path, size, write_if_wanted};
use super::handle::{scalar_tag, ukrylov_scalar, with_scalar};
use super::status::{boundary, ukrylov_status};
use crate::error::fail;
use crate::io::{read_dense, read_shape};
use crate::kernels::Columns;
use crate::scalar::Field;
use std::ffi::{c_char, c_void};

/// Reads only the header of a Matrix Market file, and writes the scalar type (UKRYLOV_DOUBLE or
/// UKRYLOV_DOUBLE_COMPLEX) and the numbers of rows and columns. Each output pointer may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_block_info(
    path: *const c_char,
    scalar: *mut ukrylov_scalar,
    nrows: *mut i64,
    ncols: *mut i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    boundary(&mut || unsafe {
        let shape = read_shape(file_path(path)?)?;
        write_if_wanted(scalar, scalar_tag(crate::scalar::Precision::Double, shape.complex));
        write_if_wanted(nrows, shape.rows as i64);
        write_if_wanted(ncols, shape.columns as i64);
        Ok(())
    })
}

/// Reads a Matrix Market file in array or coordinate format into values, a column-major block of
/// the given scalar type with leading dimension ld. The file must have exactly nrows rows and ncols
/// columns, which ukrylov_block_info returns. A real file may be read into a complex block. On
/// failure values is not written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ukrylov_block_read(
    path: *const c_char,
    scalar: ukrylov_scalar,
    nrows: i64,
    ncols: i64,
    values: *mut c_void,
    ld: i64,
) -> ukrylov_status {
    // SAFETY: the module's contract.
    boundary(&mut || unsafe {
        let (path, rows, columns) =
            (file_path(path)?, size(nrows, "nrows")?, size(ncols, "ncols")?);
        with_scalar!(scalar, T => {
            let target = HostBlock::<T>::new(values, rows, columns, ld, ["values", "ld"])?;
            let shape = read_shape(path)?;
            if (shape.rows, shape.columns) != (rows, columns) {
                let (path, found) = (path.display(), (shape.rows, shape.columns));
                fail!(InvalidArgument, "nrows by ncols is {rows} by {columns}, but {path} holds {} by {}", found.0, found.1);
            }
            let values = read_dense::<<T as Field>::Double>(path)?.values;
            if let Some(at) = values.iter().position(|value| !value.cast::<T>().finite()) {
                fail!(NotFinite, "row {}, column {} of {} is outside the range of single precision", at % rows + 1, at / rows + 1, path.display());
            }
            let (values, mut target) = (Columns::new(&values, rows, columns)?, target.write());
            target.set_zero();
            target.copy_from(values);
            Ok(())
        })
    })
}
