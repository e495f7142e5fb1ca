//! Matrix Market files, read into sparse matrices or dense blocks.
//!
//! No allocation depends on the sizes in the header until the declared entries have been read.

use super::entries::Entries;
use super::header::{Header, Position, Symmetry};
use super::lines::Lines;
use super::{parse_count, parse_real, quote};
use crate::error::{Error, Result, try_filled};
use crate::scalar::Scalar;
use crate::sparse::{Csr, CsrBuilder, Sparse, Summands};
use num_complex::Complex64;
use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Every row takes memory even if it is empty. So a file with more rows than this must have at least one entry per
/// `ROWS_PER_ENTRY` rows.
const MAX_UNCHECKED_ROWS: usize = 1 << 22;
const ROWS_PER_ENTRY: usize = 16;

/// The size and scalar type that a file declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub columns: usize,
    /// Whether values have an imaginary part.
    pub complex: bool,
}

/// A dense block.
#[derive(Clone, Debug, PartialEq)]
pub struct Dense<T> {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub columns: usize,
    /// The entries, column by column.
    pub values: Vec<T>,
}

/// Reads a square matrix.
pub fn read_sparse(path: &Path) -> Result<Sparse> {
    MatrixMarket::open(path)?.into_sparse()
}

/// Reads the header alone.
pub fn read_shape(path: &Path) -> Result<Shape> {
    Ok(MatrixMarket::open(path)?.shape())
}

/// Reads a block of any shape; entries that the file leaves out are zero.
///
/// A short coordinate file can describe a huge block, so check [`read_shape`] first.
pub fn read_dense<T: Scalar>(path: &Path) -> Result<Dense<T>> {
    MatrixMarket::open(path)?.into_dense()
}

/// A Matrix Market stream, plain or gzipped, whose header has been read.
pub struct MatrixMarket<'a> {
    lines: Lines<'a>,
    header: Header,
}

impl<'a> MatrixMarket<'a> {
    fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let file =
            File::open(path).map_err(|cause| Error::Io(format!("cannot open {name}: {cause}")))?;
        Self::new(file, &name)
    }

    /// Reads the header. Messages call the stream `name`.
    pub fn new(stream: impl Read + 'a, name: &str) -> Result<Self> {
        let mut lines = Lines::new(stream, name)?;
        let header = Header::read(&mut lines)?;
        Ok(Self { lines, header })
    }

    /// The size and scalar type that the header declares.
    pub fn shape(&self) -> Shape {
        Shape {
            rows: self.header.rows,
            columns: self.header.columns,
            complex: self.header.parts == 2,
        }
    }

    /// Reads the data as a square sparse matrix.
    pub fn into_sparse(self) -> Result<Sparse> {
        if self.shape().complex {
            self.into_csr().map(Sparse::Complex)
        } else {
            self.into_csr().map(Sparse::Real)
        }
    }

    fn into_csr<T: Scalar>(mut self) -> Result<Csr<T>> {
        let Header { rows, columns, .. } = self.header;
        if rows != columns {
            return Err(self.lines.error(format_args!(
                "the matrix is {rows} x {columns}, but an operator must be square"
            )));
        }
        let mut entries = self.read_entries::<T>()?;
        let entries = self.checked_sums(&mut entries)?;
        if rows > MAX_UNCHECKED_ROWS && rows / ROWS_PER_ENTRY > entries.len() {
            return Err(self.lines.error(format_args!(
                "the size line declares {rows} rows for only {} entries; above {MAX_UNCHECKED_ROWS} rows a \
                 file needs at least one entry per {ROWS_PER_ENTRY} rows",
                entries.len()
            )));
        }
        let mut matrix = CsrBuilder::new(rows, entries.len())?;
        let mut entries = entries.iter().peekable();
        for row in 0..rows {
            while let Some(&((_, j), value)) = entries.next_if(|((i, _), _)| *i as usize == row) {
                matrix.add(j as usize, value)?;
            }
            matrix.end_row(1)?;
        }
        matrix.finish()
    }

    /// Reads the data as a dense block.
    pub fn into_dense<T: Scalar>(mut self) -> Result<Dense<T>> {
        let Header { rows, columns, .. } = self.header;
        if self.shape().complex && !T::COMPLEX {
            let message = "the file is complex, and cannot be read into a real block";
            return Err(Error::InvalidArgument(self.lines.locate(message)));
        }
        let mut entries = self.read_entries::<T>()?;
        let entries = self.checked_sums(&mut entries)?;
        let purpose = self.lines.locate(format_args!("a {rows} x {columns} block"));
        let mut values = try_filled(T::ZERO, rows.saturating_mul(columns), &purpose)?;
        for &((row, column), value) in entries {
            values[row as usize + column as usize * rows] = value;
        }
        Ok(Dense { rows, columns, values })
    }

    /// Returns the entries in row order, or an error if a sum of repeated entries has overflowed.
    fn checked_sums<'s, T: Scalar>(
        &self,
        entries: &'s mut Summands<Position, T>,
    ) -> Result<&'s [(Position, T)]> {
        let sums = entries.sums();
        match sums.iter().find(|(_, value)| !value.finite()) {
            None => Ok(sums),
            Some(((row, column), _)) => Err(Error::NotFinite(self.lines.locate(format_args!(
                "the sum of the entries in row {}, column {} overflows",
                row + 1,
                column + 1
            )))),
        }
    }

    /// Reads to the end of the stream, and adds the entries that symmetry implies.
    fn read_entries<T: Scalar>(&mut self) -> Result<Summands<Position, T>> {
        let mut header = self.header;
        let mut entries = Entries::new(header.symmetry);
        // A skew-symmetric array may list its diagonal of zeros. Only the total number of values shows whether it does,
        // so the values are buffered until the end of the file.
        let skew_array = header.indices == 0 && header.symmetry == Symmetry::Skew;
        let max_count = header.entries + if skew_array { header.rows as u64 } else { 0 };
        let (mut buffered, mut array_order, mut count) =
            (Summands::<u64, T>::new(), header.array_order(), 0);
        // Reaching the end also makes gzip verify its checksum.
        while self.lines.advance_to_data()? {
            if count == max_count {
                return Err(self.lines.error(format_args!(
                    "found {} after the {} entries that the header declares",
                    quote(self.lines.text()),
                    header.entries
                )));
            }
            let (position, value) = self.parse_entry()?;
            let position = if header.indices == 0 { array_order.next() } else { Some(position) };
            match position {
                _ if header.indices == 0 && value == Complex64::ZERO => {}
                Some(position) if !skew_array => entries.add(&self.lines, position, value)?,
                _ => buffered.add(count, T::from_complex(value))?,
            }
            count += 1;
        }
        if count != header.entries && count != max_count {
            let (ends, declared) = if count < header.entries {
                ("is cut short", "of its")
            } else {
                ("is too long", "rather than")
            };
            return Err(self.lines.error(format_args!(
                "the file {ends}: it ends after {count} {declared} {} entries",
                header.entries
            )));
        }
        if count > header.entries {
            header.symmetry = Symmetry::Symmetric;
        }
        let mut positions = (0..).zip(header.array_order());
        for &(index, value) in buffered.sums() {
            let (_, position) = positions.find(|numbered| numbered.0 == index).unwrap_or_default();
            entries.add(&self.lines, position, value.to_complex())?;
        }
        entries.finish()
    }

    /// The position and value on the current line; indices that it does not give are zero.
    fn parse_entry(&self) -> Result<(Position, Complex64)> {
        let Self { lines, header } = self;
        let malformed = || {
            let indices = ["", "row ", "row column "][header.indices];
            let value = ["", "value", "real imaginary"][header.parts];
            lines.error(format_args!(
                "expected `{}` as the banner declares, but found {}",
                format!("{indices}{value}").trim_end(),
                quote(lines.text())
            ))
        };
        let mut words = lines.words();
        let mut position = [0; 2];
        let axes = [("row", header.rows), ("column", header.columns)];
        for (index, (axis, size)) in position.iter_mut().zip(axes).take(header.indices) {
            let word = words.next().ok_or_else(malformed)?;
            let valid = parse_count(word).filter(|index| (1..=size as u64).contains(index));
            *index = valid.map(|index| index as u32 - 1).ok_or_else(|| {
                let word = quote(word);
                lines.error(format_args!("the {axis} {word} is not one of 1 to {size}"))
            })?;
        }
        let mut value = [1.0, 0.0];
        for part in &mut value[..header.parts] {
            let word = words.next().ok_or_else(malformed)?;
            *part = parse_real(word).ok_or_else(|| {
                let word = quote(word);
                lines.error(format_args!("{word} is not a number such as -1234.5e-6"))
            })?;
            if !part.is_finite() {
                let message = format!("{} is not finite in double precision", quote(word));
                return Err(Error::NotFinite(lines.locate(message)));
            }
        }
        match words.next() {
            None => Ok((position.into(), Complex64::new(value[0], value[1]))),
            Some(_) => Err(malformed()),
        }
    }
}
