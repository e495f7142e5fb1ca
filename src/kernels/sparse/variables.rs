//! Takes a block into the scaled and permuted variables of a factor, and back.

use super::packing::{pack, unpack};
use crate::kernels::block::Block;
use crate::kernels::view::{Columns, ColumnsMut, column, columns_mut, with_entries};
use crate::scalar::Scalar;
use bytemuck::cast_slice_mut;

/// The most real numbers in a packed row; a wider block goes in several groups.
pub const WIDEST_ROW: usize = 8;

/// The place in a factor of each row and each column of the matrix.
pub struct Places {
    /// Those of the rows.
    pub rows: Vec<u32>,
    /// Those of the columns, if they differ.
    pub columns: Option<Vec<u32>>,
}

/// The variables that a factor works in.
pub struct Variables {
    /// The places, unless the rows and columns keep theirs.
    pub places: Option<Places>,
    /// The factors on the rows of the matrix, and on its columns.
    pub scales: [Vec<f64>; 2],
}

impl Places {
    /// The functions that give the place of a row, and of a column.
    pub fn lookups(places: Option<&Self>) -> [impl Fn(usize) -> usize; 2] {
        let columns = places.map(|it| it.columns.as_ref().unwrap_or(&it.rows));
        [places.map(|it| &it.rows), columns]
            .map(|places| move |at: usize| places.map_or(at, |it| it[at] as usize))
    }
}

impl Variables {
    /// Packs x row by row in these variables, lets `solve` work on that with its width, and unpacks
    /// it into y. `P` is `T` in the precision of `E`, and a complex column makes two if `E` is real.
    pub fn with_packed<T: Scalar, P: Scalar, E: Scalar, Fault>(
        &self,
        x: Columns<T>,
        mut y: ColumnsMut<T>,
        scratch: &mut Block<T>,
        mut solve: impl FnMut(&mut [E], usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (rows, group) = (x.rows(), WIDEST_ROW / T::PARTS);
        let [of_row, of_column] = Places::lookups(self.places.as_ref());
        for first in (0..x.count()).step_by(group) {
            let count = group.min(x.count() - first);
            let (width, [on_rows, on_columns]) = (count.next_power_of_two(), &self.scales);
            let packed = &mut cast_slice_mut::<T, P>(scratch.values_mut())[..rows * width];
            with_entries!(x, |x| {
                let columns: Vec<_> =
                    (first..first + count).map(|index| column(x, index)).collect();
                pack(&columns, 0..rows, packed, width, |row| (of_row(row), on_rows[row]))
            });
            solve(cast_slice_mut(packed), width * T::PARTS / E::PARTS)?;
            with_entries!(y.part_mut(first, count), |y| {
                unpack(packed, width, &mut columns_mut(y), |row| (of_column(row), on_columns[row]))
            });
        }
        Ok(())
    }
}
