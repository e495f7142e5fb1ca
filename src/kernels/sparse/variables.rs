//! Transforms a block to the scaled and permuted variables of a factor, and back.

use super::packing::{pack, unpack};
use crate::kernels::block::Block;
use crate::kernels::mat::{MatMut, MatRef};
use crate::kernels::view::{Columns, ColumnsMut, with_entries};
use crate::scalar::Scalar;
use bytemuck::cast_slice_mut;

/// The maximum number of real numbers in a packed row. A wider block is processed in several groups.
pub const WIDEST_ROW: usize = 8;

/// The permutations that give the position in a factor of each row and each column of the matrix.
pub struct Permutations {
    /// The position of each row.
    pub rows: Vec<u32>,
    /// The position of each column, if the columns are permuted differently from the rows.
    pub columns: Option<Vec<u32>>,
}

/// The permutations and scalings that were applied to a matrix before it was factorised.
pub struct FactorVariables {
    /// The permutations, or `None` for the original order.
    pub permutations: Option<Permutations>,
    /// The scale factors of the rows, and of the columns.
    pub scales: [Vec<f64>; 2],
}

impl Permutations {
    /// Returns the row permutation and the column permutation as functions.
    pub fn lookups(permutations: Option<&Self>) -> [impl Fn(usize) -> usize; 2] {
        let columns = permutations.map(|it| it.columns.as_ref().unwrap_or(&it.rows));
        [permutations.map(|it| &it.rows), columns]
            .map(|permutations| move |at: usize| permutations.map_or(at, |it| it[at] as usize))
    }
}

impl FactorVariables {
    /// Scales, permutes and packs x row by row, calls `solve` with the packed block and its width, and unpacks the
    /// result into y. `P` is `T` in the precision of `E`. If `E` is real, a complex column counts as two real ones.
    pub fn with_packed<T: Scalar, P: Scalar, E: Scalar, Fault>(
        &self,
        x: Columns<T>,
        mut y: ColumnsMut<T>,
        scratch: &mut Block<T>,
        mut solve: impl FnMut(&mut [E], usize) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let group = WIDEST_ROW / T::PARTS;
        for first in (0..x.count()).step_by(group) {
            let count = group.min(x.count() - first);
            let width = count.next_power_of_two();
            let packed = &mut cast_slice_mut::<T, P>(scratch.values_mut())[..x.rows() * width];
            with_entries!(x.part(first, count), |x| self.pack(x, packed, width));
            solve(cast_slice_mut(packed), width * T::PARTS / E::PARTS)?;
            with_entries!(y.part_mut(first, count), |y| self.unpack(packed, width, y));
        }
        Ok(())
    }

    fn pack<S: Scalar, P: Scalar>(&self, x: MatRef<S>, packed: &mut [P], width: usize) {
        let ([of_row, _], [scales, _]) =
            (Permutations::lookups(self.permutations.as_ref()), &self.scales);
        let columns: Vec<_> = (0..x.ncols()).map(|index| x.col(index)).collect();
        pack(&columns, 0..x.nrows(), packed, width, |row| (of_row(row), scales[row]));
    }

    fn unpack<S: Scalar, P: Scalar>(&self, packed: &[P], width: usize, y: MatMut<S>) {
        let ([_, of_column], [_, scales]) =
            (Permutations::lookups(self.permutations.as_ref()), &self.scales);
        unpack(packed, width, &mut y.into_cols(), |row| (of_column(row), scales[row]));
    }
}
