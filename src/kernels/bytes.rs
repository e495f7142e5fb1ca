//! Reads and writes blocks in files, as little-endian doubles in column-major order.

use super::view::{Columns, ColumnsMut};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::io::{self, Read, Write};

/// The number of values that are converted to or from bytes at a time.
const CHUNK: usize = 4096;

/// Writes the columns, and returns whether all their entries are finite.
pub fn write_columns<T: Scalar>(file: &mut impl Write, x: Columns<T>) -> io::Result<bool> {
    let (mut bytes, mut finite) = (Vec::new(), true);
    for chunk in (0..x.count()).flat_map(|index| x.column(index).chunks(CHUNK)) {
        bytes.clear();
        for value in chunk {
            let parts = [value.re(), value.im()].map(f64::to_le_bytes);
            bytes.extend_from_slice(parts[..T::PARTS].as_flattened());
            finite &= value.finite();
        }
        file.write_all(&bytes)?;
    }
    Ok(finite)
}

/// Reads the columns, and returns whether all their entries are finite.
pub fn read_columns<T: Scalar>(file: &mut impl Read, mut x: ColumnsMut<T>) -> io::Result<bool> {
    let (mut bytes, mut finite) = (Vec::new(), true);
    for index in 0..x.count() {
        for chunk in x.column(index).chunks_mut(CHUNK) {
            bytes.resize(chunk.len() * T::PARTS, [0; 8]);
            file.read_exact(bytes.as_flattened_mut())?;
            for (value, parts) in chunk.iter_mut().zip(bytes.chunks(T::PARTS)) {
                let part = |index: usize| parts.get(index).map_or(0.0, |&b| f64::from_le_bytes(b));
                *value = T::from_complex(Complex64::new(part(0), part(1)));
                finite &= value.finite();
            }
        }
    }
    Ok(finite)
}
