//! Supernodal triangular solves. The right-hand sides are packed row by row, so each entry of the factor is read once.

use super::trapezoid::{Pivot, Trapezoid};
use crate::kernels::lanes::Lanes;
use crate::kernels::simd::{Isa, Kernel};
use crate::kernels::sparse::{Symmetry, WIDEST_ROW};
use crate::scalar::Scalar;
use bytemuck::{cast_slice, cast_slice_mut};

/// Consecutive columns of L and rows of U in A = L·D·U, where L and U have a unit diagonal.
///
/// Each pair of arrays holds L and then Uᵀ. The second is empty if U follows from L by symmetry. An index below the
/// number of pivots refers to a pivot row. A larger index refers to a later row, which the caller stores separately.
pub struct Supernodes<E> {
    /// How U follows from L.
    pub symmetry: Symmetry,
    /// The numbers of rows and columns of each supernode.
    pub shapes: Vec<[u32; 2]>,
    /// The row indices of each supernode. The list for Uᵀ is also empty if it equals the list for L.
    pub indices: [Vec<u32>; 2],
    /// The entries of each supernode, as a packed trapezoid.
    pub values: [Vec<E>; 2],
    /// D⁻¹.
    pub inverses: Vec<Pivot<E>>,
}

impl<E: Scalar> Supernodes<E> {
    /// An empty list of supernodes.
    pub fn new(symmetry: Symmetry) -> Self {
        let (indices, values) = Default::default();
        Self { symmetry, shapes: Vec::new(), indices, values, inverses: Vec::new() }
    }

    /// The bytes that the supernodes take.
    pub fn bytes(&self) -> usize {
        let side = |side: usize| {
            size_of_val(&self.values[side][..]) + size_of_val(&self.indices[side][..])
        };
        side(0) + side(1) + size_of_val(&self.shapes[..]) + size_of_val(&self.inverses[..])
    }

    /// The index of the triangle that the forward or backward substitution reads: 0 for L, and 1 for Uᵀ.
    pub fn side(&self, is_forward: bool) -> usize {
        usize::from(!is_forward && self.symmetry == Symmetry::General)
    }

    /// Applies D⁻¹L⁻¹ to the rows of the pivots, and updates the `later` rows. Each row has `width` values.
    pub fn forward(&self, isa: Isa, own: &mut [E], later: &mut [E], width: usize) {
        isa.run_narrow::<E, _>(
            width * E::PARTS,
            Sweep::<E, true>(self, Rows { own, later, width }),
        );
    }

    /// Applies D⁻¹ to the rows of the pivots.
    #[inline(always)]
    fn divide(&self, own: &mut [E], width: usize) {
        for (at, &Pivot { diagonal, off_diagonal, partner_offset }) in
            self.inverses.iter().enumerate()
        {
            let (row, next) = own[at * width..].split_at_mut(width);
            match partner_offset {
                0 => row.iter_mut().for_each(|x| *x *= diagonal),
                1 => {
                    let second = self.inverses[at + 1];
                    for (x, y) in row.iter_mut().zip(next) {
                        (*x, *y) = (
                            diagonal * *x + off_diagonal * *y,
                            second.off_diagonal * *x + second.diagonal * *y,
                        );
                    }
                }
                _ => {}
            }
        }
    }

    /// Applies U⁻¹ to the rows of the pivots, given the solution in the `later` rows.
    pub fn backward(&self, isa: Isa, own: &mut [E], later: &mut [E], width: usize) {
        isa.run_narrow::<E, _>(
            width * E::PARTS,
            Sweep::<E, false>(self, Rows { own, later, width }),
        );
    }
}

struct Rows<'a, E> {
    own: &'a mut [E],
    later: &'a mut [E],
    width: usize,
}

impl<E: Scalar> Rows<'_, E> {
    /// A row, which must be `V` vectors long.
    #[inline(always)]
    fn row<L: Lanes, const V: usize>(&mut self, index: u32) -> &mut [E] {
        let width = V * L::WIDTH / E::PARTS;
        let (start, end) = (index as usize * width, (index as usize + 1) * width);
        match self.own.len() {
            own if end <= own => &mut self.own[start..end],
            own => &mut self.later[start - own..][..width],
        }
    }
}

#[inline(always)]
fn read<L: Lanes, E: Scalar, const V: usize>(lanes: L, row: &[E]) -> [L::Vector; V] {
    let mut vectors = [lanes.zero(); V];
    cast_slice_mut(&mut vectors).copy_from_slice(row);
    vectors
}

#[inline(always)]
fn write<L: Lanes, E: Scalar, const V: usize>(row: &mut [E], vectors: [L::Vector; V]) {
    row.copy_from_slice(cast_slice(&vectors));
}

struct Sweep<'a, E, const FORWARD: bool>(&'a Supernodes<E>, Rows<'a, E>);

impl<E: Scalar, const FORWARD: bool> Kernel for Sweep<'_, E, FORWARD> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        match self.1.width * E::PARTS / L::WIDTH {
            1 if const { L::WIDTH >= E::PARTS } => self.with_vectors::<L, 1>(lanes),
            2 if const { !L::NARROW && 2 * L::WIDTH <= WIDEST_ROW } => {
                self.with_vectors::<L, 2>(lanes)
            }
            4 if const { !L::NARROW && 4 * L::WIDTH == WIDEST_ROW } => {
                self.with_vectors::<L, 4>(lanes)
            }
            _ => unreachable!("`with_packed` gives no other width"),
        }
    }
}

impl<E: Scalar, const FORWARD: bool> Sweep<'_, E, FORWARD> {
    #[inline(always)]
    fn with_vectors<L: Lanes, const V: usize>(self, lanes: L) {
        let side = self.0.side(FORWARD);
        let Self(Supernodes { symmetry, shapes, indices, values, .. }, mut x) = self;
        let conjugates = !FORWARD && *symmetry == Symmetry::Hermitian;
        let mut all_indices = &indices[if indices[side].is_empty() { 0 } else { side }][..];
        let mut all_values = &values[side][..];
        for at in 0..shapes.len() {
            let [rows, columns] = shapes[if FORWARD { at } else { shapes.len() - 1 - at }];
            let (rows, columns) = (rows as usize, columns as usize);
            let indices = Self::take(&mut all_indices, rows);
            let mut values = Self::take(&mut all_values, Trapezoid::entries(rows, columns));
            // Several columns are processed together, so that each row of x is touched less often.
            let mut left = columns;
            while left > 0 {
                let count = if left >= 4 { 4 } else { left.min(2) };
                let first = if FORWARD { columns - left } else { left - count };
                let values = Self::take(&mut values, Trapezoid::entries(rows - first, count));
                let group = Group { lanes, indices: &indices[first..], values, conjugates };
                match count {
                    4 => group.run::<V, 4, FORWARD>(&mut x),
                    2 => group.run::<V, 2, FORWARD>(&mut x),
                    _ => group.run::<V, 1, FORWARD>(&mut x),
                }
                left -= count;
            }
        }
        if FORWARD {
            self.0.divide(x.own, V * L::WIDTH / E::PARTS);
        }
    }

    /// Splits off the next `count` items in the direction of the sweep.
    #[inline(always)]
    fn take<'a, I>(items: &mut &'a [I], count: usize) -> &'a [I] {
        let (front, back) = items.split_at(if FORWARD { count } else { items.len() - count });
        *items = if FORWARD { back } else { front };
        if FORWARD { front } else { back }
    }
}

/// A few consecutive columns of a supernode.
struct Group<'a, L, E> {
    lanes: L,
    indices: &'a [u32],
    values: &'a [E],
    conjugates: bool,
}

impl<L: Lanes, E: Scalar> Group<'_, L, E> {
    #[inline(always)]
    fn run<const V: usize, const COUNT: usize, const FORWARD: bool>(self, x: &mut Rows<E>) {
        let (lanes, rows) = (self.lanes, self.indices.len());
        let (pivots, below) = self.indices.split_at(COUNT);
        // Offset each column so that its entry in row i has the index i, on and below the diagonal.
        let mut columns = [self.values; COUNT];
        for (at, column) in columns.iter_mut().enumerate() {
            *column = &self.values[Trapezoid::entries(rows, at) - at..][..rows];
        }
        if FORWARD {
            // Each solved row x is stored as −x and −ix.
            let mut known = [[[lanes.zero(); 2]; V]; COUNT];
            for (at, &index) in pivots.iter().enumerate() {
                let row = self.update(x.row::<L, V>(index), &columns[..at], at, &known);
                for (known, &value) in known[at].iter_mut().zip(&row) {
                    let negated = lanes.mul(value, lanes.splat(-1.0));
                    *known = [negated, if E::COMPLEX { lanes.times_i(negated) } else { negated }];
                }
            }
            for (at, &index) in (COUNT..rows).zip(below) {
                self.update(x.row::<L, V>(index), &columns, at, &known);
            }
        } else {
            // The sums with the real and with the imaginary parts of each column.
            let mut sums = [[[lanes.zero(); 2]; V]; COUNT];
            for (at, &index) in (COUNT..rows).zip(below) {
                self.accumulate(
                    read::<L, E, V>(lanes, x.row::<L, V>(index)),
                    &columns,
                    at,
                    &mut sums,
                );
            }
            for (at, &index) in pivots.iter().enumerate().rev() {
                let (row, sign) = (x.row::<L, V>(index), if self.conjugates { 1.0 } else { -1.0 });
                let mut solved = read::<L, E, V>(lanes, row);
                for (value, [re, im]) in solved.iter_mut().zip(sums[at]) {
                    *value = lanes.fma(re, lanes.splat(-1.0), *value);
                    if E::COMPLEX {
                        *value = lanes.fma(lanes.times_i(im), lanes.splat(sign), *value);
                    }
                }
                write::<L, E, V>(row, solved);
                self.accumulate(solved, &columns[..at], at, &mut sums);
            }
        }
    }

    /// Adds the `known` rows to `row`, each multiplied by entry `at` of its column.
    #[inline(always)]
    fn update<const V: usize>(
        &self,
        row: &mut [E],
        columns: &[&[E]],
        at: usize,
        known: &[[[L::Vector; 2]; V]],
    ) -> [L::Vector; V] {
        let (lanes, mut sum) = (self.lanes, read::<L, E, V>(self.lanes, row));
        for (column, known) in columns.iter().zip(known) {
            for (sum, &[plain, times_i]) in sum.iter_mut().zip(known) {
                *sum = lanes.fma(lanes.splat(column[at].re()), plain, *sum);
                if E::COMPLEX {
                    *sum = lanes.fma(lanes.splat(column[at].im()), times_i, *sum);
                }
            }
        }
        write::<L, E, V>(row, sum);
        sum
    }

    /// Adds `row`, multiplied by entry `at` of each column, to the sums of that column.
    #[inline(always)]
    fn accumulate<const V: usize>(
        &self,
        row: [L::Vector; V],
        columns: &[&[E]],
        at: usize,
        sums: &mut [[[L::Vector; 2]; V]],
    ) {
        let lanes = self.lanes;
        for (column, sums) in columns.iter().zip(sums) {
            for ([re, im], &value) in sums.iter_mut().zip(&row) {
                *re = lanes.fma(lanes.splat(column[at].re()), value, *re);
                if E::COMPLEX {
                    *im = lanes.fma(lanes.splat(column[at].im()), value, *im);
                }
            }
        }
    }
}
