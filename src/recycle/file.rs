//! The checkpoint file of a recycle space. docs/files.md describes the format.

mod replacement;

use crate::error::{Error, Result, fail, try_filled};
use crate::kernels::{Block, Columns, ColumnsMut, read_columns, write_columns};
use crate::scalar::Scalar;
use flate2::{Crc, CrcReader, CrcWriter};
use num_complex::Complex64;
use replacement::Replacement;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

const MAGIC: [u8; 8] = *b"UKRYLOV\n";
/// Version 1 is for images under A and M. Version 2 is for a transformed operator.
const LATEST_VERSION: u32 = 2;
const HEADER_BYTES: usize = 36;
const CHECKSUM_BYTES: usize = 4;
/// The maximum number of vectors in a file.
const MAX_DIM: usize = 1 << 20;

/// What a file holds besides its columns.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub(crate) rows: usize,
    /// The number of columns in each block.
    pub(crate) dim: usize,
    /// The number of blocks, which is one of the four constants below.
    pub(crate) blocks: usize,
    /// Whether C is the image under a polynomial or under shift-invert, rather than under A.
    pub(crate) transformed: bool,
    /// One eigenvalue estimate per column of U. It is empty if the file holds U alone.
    pub(crate) values: Vec<Complex64>,
    /// Estimates of ‖A‖ and ‖M‖, which determine the expected rounding error in C and MU.
    pub(crate) norms: [f64; 2],
}

impl Layout {
    /// The block U alone.
    pub(crate) const VECTORS: usize = 1;
    /// U and C = AU.
    pub(crate) const WITH_IMAGES: usize = 2;
    /// U, C and MU.
    pub(crate) const WITH_MASS_IMAGES: usize = 3;
    /// U, C, the preimages (A + τM)⁻¹U, and an orthonormal basis of the preimages.
    pub(crate) const WITH_PREIMAGES: usize = 4;

    /// The block that holds the space in the host's variables.
    pub(crate) fn host_block(&self) -> usize {
        if self.blocks == Self::WITH_PREIMAGES { 3 } else { 0 }
    }
}

/// The fields that follow the magic number.
struct Header {
    version: u32,
    /// The number of doubles per scalar, which is also the value of its `ukrylov_scalar`.
    parts: u32,
    rows: u64,
    dim: u32,
    blocks: u32,
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut crc = Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

impl Header {
    fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend([self.version, self.parts].map(u32::to_le_bytes).as_flattened());
        bytes.extend(self.rows.to_le_bytes());
        bytes.extend([self.dim, self.blocks].map(u32::to_le_bytes).as_flattened());
        bytes.extend(checksum(&bytes));
        bytes
    }

    /// Parses the first bytes of a file, or says what is wrong with them.
    fn decode(bytes: &[u8]) -> std::result::Result<Self, String> {
        if !bytes.starts_with(&MAGIC) {
            return Err("it is not a recycle file".into());
        }
        let words = bytes.as_chunks().0.iter().map(|&w| u32::from_le_bytes(w));
        let [_, _, version, parts, low, high, dim, blocks, _] = words.collect::<Vec<_>>()[..]
        else {
            return Err("it is truncated".into());
        };
        if !(1..=LATEST_VERSION).contains(&version) {
            return Err(format!(
                "its format is version {version}, and this library reads versions 1 to {LATEST_VERSION}"
            ));
        }
        let header =
            Self { version, parts, rows: u64::from(high) << 32 | u64::from(low), dim, blocks };
        if header.encode() != bytes || !header.is_consistent() {
            return Err("its header is damaged".into());
        }
        if dim as usize > MAX_DIM {
            return Err(format!("it has {dim} vectors, which exceeds the limit of {MAX_DIM}"));
        }
        Ok(header)
    }

    fn is_consistent(&self) -> bool {
        matches!((self.version, self.blocks), (1, 1..=3) | (2, 2 | 4))
            && matches!(self.parts, 1..=2)
    }

    fn estimates(&self) -> usize {
        if self.blocks > 1 { self.dim as usize } else { 0 }
    }

    fn file_bytes(&self) -> u128 {
        let doubles = [self.parts, self.dim, self.blocks].map(u128::from);
        let doubles = u128::from(self.rows) * doubles.iter().product::<u128>();
        (HEADER_BYTES + 16 * (1 + self.estimates()) + CHECKSUM_BYTES) as u128 + 8 * doubles
    }
}

/// Views a short list as a single column, which is how the file stores it.
fn list<T>(values: &[T]) -> Result<Columns<'_, T>> {
    Columns::new(values, values.len(), 1)
}

/// Replaces the file at `path`. After a failure the old file is unchanged.
///
/// `fill(block, first, target)` must fill `target` with the columns of that block from `first` on.
pub(crate) fn write<T: Scalar>(
    path: &Path,
    layout: &Layout,
    mut fill: impl FnMut(usize, usize, ColumnsMut<T>),
) -> Result<()> {
    /// The number of columns that are formed in one pass over the basis.
    const GROUP: usize = 4;
    let prefix = format!("cannot save the recycle space to {}", path.display());
    if layout.dim > MAX_DIM {
        fail!(InvalidArgument, "{prefix}: it has more than {MAX_DIM} vectors");
    }
    let header = Header {
        version: 1 + u32::from(layout.transformed),
        parts: T::PARTS as u32,
        rows: layout.rows as u64,
        dim: layout.dim as u32,
        blocks: layout.blocks as u32,
    };
    if !header.is_consistent() || layout.values.len() != header.estimates() {
        fail!(Internal, "{prefix}: its layout is inconsistent");
    }
    let failed = |cause: io::Error| match cause.kind() {
        io::ErrorKind::OutOfMemory => Error::OutOfMemory(format!("{prefix}: {cause}")),
        _ => Error::Io(format!("{prefix}: {cause}")),
    };
    let mut group = Block::new(layout.rows);
    group.resize(GROUP.min(layout.dim), 0)?;
    let replacement = Replacement::create(path).map_err(failed)?;
    let mut file = CrcWriter::new(&replacement.file);
    file.write_all(&header.encode()).map_err(failed)?;
    let mut finite = write_columns(&mut file, list(&layout.norms)?).map_err(failed)?;
    finite &= write_columns(&mut file, list(&layout.values)?).map_err(failed)?;
    for block in 0..layout.blocks {
        for first in (0..layout.dim).step_by(GROUP) {
            let count = GROUP.min(layout.dim - first);
            fill(block, first, group.part_mut(0, count));
            finite &= write_columns(&mut file, group.part(0, count)).map_err(failed)?;
        }
    }
    if !finite {
        fail!(NotFinite, "{prefix}: it holds NaN or infinity");
    }
    let checksum = file.crc().sum().to_le_bytes();
    file.write_all(&checksum).map_err(failed)?;
    replacement.commit().map_err(failed)
}

fn cannot_load(path: &Path, cause: impl Display) -> String {
    let path = path.display();
    format!("cannot load a recycle space from {path}: {cause}")
}

/// Reads and validates a file for a solver with this many rows, and returns its layout and its columns.
pub(crate) fn read<T: Scalar>(path: &Path, rows: usize) -> Result<(Layout, Block<T>)> {
    let io_error = |cause: &dyn Display| Error::Io(cannot_load(path, cause));
    // Opening a pipe would block.
    if !fs::metadata(path).map_err(|c| io_error(&c))?.is_file() {
        return Err(io_error(&"it is not a regular file"));
    }
    let file = File::open(path).map_err(|c| io_error(&c))?;
    let length = file.metadata().map_err(|c| io_error(&c))?.len();
    let mut file = CrcReader::new(file);
    let mut bytes = vec![0; length.min(HEADER_BYTES as u64) as usize];
    file.read_exact(&mut bytes).map_err(|c| io_error(&c))?;
    let header = Header::decode(&bytes).map_err(|c| io_error(&c))?;
    if header.file_bytes() != u128::from(length) {
        return Err(io_error(&format_args!(
            "it is truncated or damaged: it has {length} bytes, and its header implies {}",
            header.file_bytes()
        )));
    }
    if (header.rows, header.parts as usize) != (rows as u64, T::PARTS) {
        let kind = |parts| if parts == 1 { "real" } else { "complex" };
        let mismatch = format!(
            "it is for {} {} rows, and this solver has {rows} {} rows",
            header.rows,
            kind(header.parts as usize),
            kind(T::PARTS)
        );
        return Err(Error::InvalidArgument(cannot_load(path, mismatch)));
    }
    let (dim, blocks, estimates) =
        (header.dim as usize, header.blocks as usize, header.estimates());
    let (mut norms, mut columns) = ([0.0; 2], Block::new(rows));
    let mut values = try_filled(Complex64::ZERO, estimates, "eigenvalue estimates")?;
    columns.resize(dim * blocks, 0)?;
    let mut finite =
        read_columns(&mut file, ColumnsMut::new(&mut norms, 2, 1)?).map_err(|c| io_error(&c))?;
    finite &= read_columns(&mut file, ColumnsMut::new(&mut values, estimates, 1)?)
        .map_err(|c| io_error(&c))?;
    finite &= read_columns(&mut file, columns.view_mut()).map_err(|c| io_error(&c))?;
    let (computed, mut stored) = (file.crc().sum().to_le_bytes(), [0; CHECKSUM_BYTES]);
    file.read_exact(&mut stored).map_err(|c| io_error(&c))?;
    if stored != computed {
        return Err(io_error(&"it is damaged: its checksum does not match"));
    }
    if !finite {
        return Err(Error::NotFinite(cannot_load(path, "it holds NaN or infinity")));
    }
    Ok((Layout { rows, dim, blocks, transformed: header.version == 2, values, norms }, columns))
}

#[cfg(test)]
mod tests;
