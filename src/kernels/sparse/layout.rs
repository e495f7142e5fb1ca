//! How a sparse matrix is stored for its products: by rows, or in small dense tiles.

use crate::error::{Error, Result, try_with_capacity};
use crate::kernels::Block;
use crate::scalar::Scalar;
use crate::sparse::{Csr, Sparse};
use num_complex::Complex64;
use std::convert::Infallible;

/// The maximum ratio of the values in the tiles, including padding zeros, to the entries of the matrix. A Wilson-Dirac
/// matrix needs up to 1.05, since its diagonal tiles are not full.
const MAX_FILL: f64 = 1.125;

/// How many tiles ahead the product prefetches rows of the block.
pub(super) const TILES_AHEAD: usize = 16;

/// The number of values that a SIMD load may read past the last tile.
pub(super) const PADDING: usize = 16;

const PURPOSE: &str = "the tiles of a sparse matrix";

/// A square sparse matrix, laid out for products.
pub struct StoredMatrix {
    order: usize,
    entries: usize,
    pub(super) values: Values,
}

pub(super) enum Values {
    Real(Layout<f64>),
    Complex(Layout<Complex64>),
}

pub(super) enum Layout<E> {
    Rows(Csr<E>),
    Tiles(Tiles<E>),
}

/// Block compressed rows, for a matrix with two or three unknowns per node. A node is `size` consecutive rows.
pub(super) struct Tiles<E> {
    pub size: usize,
    /// Where each node's tiles start, and where the last one's end.
    pub starts: Vec<usize>,
    /// The first column of each tile, and then [`TILES_AHEAD`] zeros.
    pub columns: Vec<u32>,
    /// The tiles one after another, each in column-major order, followed by padding for a SIMD load past the last tile.
    pub values: Block<E>,
}

/// A borrowed layout with values in either precision, as the product reads it. Compressed rows are tiles of size one.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a, E> {
    pub size: usize,
    pub starts: &'a [usize],
    pub columns: &'a [u32],
    pub values: &'a [E],
}

impl<'a, E: Scalar> Entries<'a, E> {
    /// The number of stored values, including the zeros that fill tiles.
    pub fn count(&self) -> usize {
        self.starts[self.starts.len() - 1] * self.size.pow(2)
    }

    /// The same layout with the single-precision values that [`StoredMatrix::round_into`] has written.
    pub fn rounded<T: Scalar>(&self, copy: &'a Block<T>) -> Entries<'a, E::Single> {
        let values = &bytemuck::cast_slice(copy.values())[..self.count() + PADDING];
        Entries { size: self.size, starts: self.starts, columns: self.columns, values }
    }

    fn round_into<T: Scalar>(&self, copy: &mut Block<T>) {
        let copy: &mut [E::Single] = bytemuck::cast_slice_mut(copy.values_mut());
        copy[..self.count()].iter_mut().zip(self.values).for_each(|(to, from)| *to = from.cast());
    }
}

impl StoredMatrix {
    /// The bytes that a single-precision copy of the values takes.
    pub fn rounded_bytes(&self) -> usize {
        match &self.values {
            Values::Real(layout) => 4 * (layout.entries().count() + PADDING),
            Values::Complex(layout) => 8 * (layout.entries().count() + PADDING),
        }
    }

    /// Writes the values in single precision to a block of at least [`Self::rounded_bytes`] bytes.
    pub fn round_into<T: Scalar>(&self, copy: &mut Block<T>) {
        match &self.values {
            Values::Real(layout) => layout.entries().round_into(copy),
            Values::Complex(layout) => layout.entries().round_into(copy),
        }
    }

    /// Takes ownership of the matrix, and converts it to tiles if they would be nearly full.
    pub fn new(matrix: Sparse) -> Result<Self> {
        let (order, entries) = (matrix.order(), matrix.entries());
        let values = match matrix {
            Sparse::Real(matrix) => Values::Real(Layout::new(matrix)?),
            Sparse::Complex(matrix) => Values::Complex(Layout::new(matrix)?),
        };
        Ok(Self { order, entries, values })
    }

    /// The number of rows, and of columns.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The number of entries that were given; zeros that fill a tile do not count.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// Whether the entries are stored as complex numbers.
    pub fn is_complex(&self) -> bool {
        matches!(self.values, Values::Complex(_))
    }

    /// Gershgorin's bounds on the real parts of the eigenvalues, widened by their rounding errors.
    pub fn gershgorin(&self) -> [f64; 2] {
        (0..self.order()).fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], row| {
            let (mut centre, mut radius) = (0.0, 0.0);
            let Ok(()) = self.visit_row::<Infallible>(row, |column, entry| {
                match column == row {
                    true => centre = entry.re,
                    false => radius += if entry.im == 0.0 { entry.re.abs() } else { entry.norm() },
                }
                Ok(())
            });
            radius += f64::EPSILON * (radius + centre.abs());
            [low.min(centre - radius), high.max(centre + radius)]
        })
    }

    /// Calls `visit` with each column and entry of a row, in ascending order. Zeros that fill a tile are included.
    #[inline]
    pub fn visit_row<F>(
        &self,
        row: usize,
        visit: impl FnMut(usize, Complex64) -> std::result::Result<(), F>,
    ) -> std::result::Result<(), F> {
        match &self.values {
            Values::Real(layout) => layout.visit_row(row, visit),
            Values::Complex(layout) => layout.visit_row(row, visit),
        }
    }

    /// Calls `visit` with each column of a row. If the tiles have size `step`, it visits only the first column of each.
    #[inline]
    pub fn visit_columns(&self, row: usize, step: usize, mut visit: impl FnMut(usize)) {
        let (columns, size) = match &self.values {
            Values::Real(layout) => layout.columns(row),
            Values::Complex(layout) => layout.columns(row),
        };
        let width = if size == step { 1 } else { size };
        columns
            .iter()
            .for_each(|&first| (first as usize..first as usize + width).for_each(&mut visit));
    }

    /// The number of rows in a tile, or 1 if the matrix is stored by rows.
    pub fn tile_size(&self) -> usize {
        match &self.values {
            Values::Real(Layout::Tiles(Tiles { size, .. }))
            | Values::Complex(Layout::Tiles(Tiles { size, .. })) => *size,
            _ => 1,
        }
    }
}

impl std::fmt::Debug for StoredMatrix {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        (formatter.debug_struct("StoredMatrix"))
            .field("order", &self.order)
            .field("entries", &self.entries)
            .field("tile_size", &self.tile_size())
            .finish()
    }
}

impl<E: Scalar> Layout<E> {
    fn new(matrix: Csr<E>) -> Result<Self> {
        for size in [3, 2] {
            if let Some(count) = count_tiles(&matrix, size) {
                return Tiles::new(matrix, size, count).map(Self::Tiles);
            }
        }
        Ok(Self::Rows(matrix))
    }

    /// The first column of each of a row's tiles, and their size.
    fn columns(&self, row: usize) -> (&[u32], usize) {
        match self {
            Self::Rows(matrix) => (&matrix.indices()[matrix.indptr().outer_inds_sz(row)], 1),
            Self::Tiles(Tiles { size, starts, columns, .. }) => {
                (&columns[starts[row / size]..starts[row / size + 1]], *size)
            }
        }
    }

    #[inline]
    fn visit_row<F>(
        &self,
        row: usize,
        mut visit: impl FnMut(usize, Complex64) -> std::result::Result<(), F>,
    ) -> std::result::Result<(), F> {
        let (columns, size) = self.columns(row);
        let values = match self {
            Self::Rows(matrix) => &matrix.data()[matrix.indptr().outer_inds_sz(row).start..],
            Self::Tiles(tiles) => {
                &tiles.values.values()[tiles.starts[row / size] * size * size + row % size..]
            }
        };
        for (tile, &first) in columns.iter().enumerate() {
            (0..size).try_for_each(|across| {
                visit(first as usize + across, values[(tile * size + across) * size].to_complex())
            })?;
        }
        Ok(())
    }

    pub(super) fn entries(&self) -> Entries<'_, E> {
        match self {
            Self::Rows(matrix) => Entries {
                size: 1,
                starts: matrix.indptr().into_raw_storage(),
                columns: matrix.indices(),
                values: matrix.data(),
            },
            Self::Tiles(Tiles { size, starts, columns, values }) => {
                Entries { size: *size, starts, columns, values: values.values() }
            }
        }
    }
}

/// The first columns of the tiles that hold a node's entries, in order.
fn tile_columns<E>(matrix: &Csr<E>, size: usize, node: usize) -> impl Iterator<Item = u32> {
    let columns = |row: usize| &matrix.indices()[matrix.indptr().outer_inds_sz(row)];
    let mut rows: [&[u32]; 3] =
        std::array::from_fn(|below| if below < size { columns(node * size + below) } else { &[] });
    let size = size as u32;
    std::iter::from_fn(move || {
        let first = rows.iter().filter_map(|row| row.first()).min()? / size * size;
        for row in &mut rows {
            *row = &row[row.iter().take_while(|&&column| column < first + size).count()..];
        }
        Some(first)
    })
}

/// The number of tiles of this size that the matrix needs, or `None` if they would contain too many zeros.
fn count_tiles<E>(matrix: &Csr<E>, size: usize) -> Option<usize> {
    if matrix.nnz() == 0 || !matrix.rows().is_multiple_of(size) {
        return None;
    }
    let most = (MAX_FILL * matrix.nnz() as f64) as usize / size.pow(2);
    (0..matrix.rows() / size).try_fold(0, |count, node| {
        Some(count + tile_columns(matrix, size, node).count()).filter(|&count| count <= most)
    })
}

impl<E: Scalar> Tiles<E> {
    fn new(matrix: Csr<E>, size: usize, count: usize) -> Result<Self> {
        /// The memory of the rows is released whenever this many entries have been moved.
        const SHRINK_INTERVAL: usize = 1 << 20;
        let nodes = matrix.rows() / size;
        let mut starts = try_with_capacity(nodes + 1, PURPOSE)?;
        let mut columns = try_with_capacity(count + TILES_AHEAD, PURPOSE)?;
        starts.push(0);
        for node in 0..nodes {
            columns.extend(tile_columns(&matrix, size, node));
            starts.push(columns.len());
        }
        columns.extend([0; TILES_AHEAD]);
        let length = count * size.pow(2) + PADDING;
        let mut values = Block::new(length);
        let bytes = Block::<E>::column_bytes(length);
        values.resize(1, 0).map_err(|_| Error::allocation(bytes, PURPOSE))?;

        // Work from the last row backwards, so that the rows shrink as the tiles grow and only one copy is resident.
        let (row_starts, row_columns, mut row_values) = matrix.into_raw_storage();
        let tiled = values.values_mut();
        for row in (0..nodes * size).rev() {
            let (start, mut tile) = (row_starts[row], starts[row / size]);
            for (&column, value) in row_columns[start..].iter().zip(row_values.drain(start..)) {
                while columns[tile] + size as u32 <= column {
                    tile += 1;
                }
                let across = (column - columns[tile]) as usize;
                tiled[(tile * size + across) * size + row % size] = value;
            }
            if row_values.capacity() - start > SHRINK_INTERVAL {
                row_values.shrink_to_fit();
            }
        }
        Ok(Self { size, starts, columns, values })
    }
}
