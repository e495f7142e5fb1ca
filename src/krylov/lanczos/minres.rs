//! The small recurrences of block MINRES for one shift, real or complex.
//!
//! Givens rotations compute the QR factorisation of the shifted block tridiagonal matrix, one block column at a time.
//! With the rotated right-hand sides g, the solutions are updated by
//!
//! ```text
//! Pⱼ = (Vⱼ − Pⱼ₋₂Rⱼ₋₂,ⱼ − Pⱼ₋₁Rⱼ₋₁,ⱼ)Rⱼ,ⱼ⁻¹,    X ← X + Pⱼgⱼ.
//! ```

use super::step::{Breakdown, Images, Incoming, add_multiple};
use crate::scalar::Scalar;

/// If ‖(A + σI)r‖ is below this fraction of ‖A‖‖r‖, further steps would add mostly rounding error.
const NEARLY_SINGULAR: f64 = 1e-10;
/// The residual r counts as a null vector if ‖(A + σI)r‖/(‖A‖‖r‖) is below the first threshold and
/// |rᴴ(A + σI)r|/(‖A‖‖r‖²) is below the second. The second test is met long before the first ratio reaches rounding
/// level, and before x blows up.
const NULL_VECTOR: [f64; 2] = [1e-6, 1e-14];

/// A Givens rotation (c, s), which maps (x, y) to (c̄x + s̄y, cy − sx).
type Rotation<T> = [T; 2];

/// The part of the factorisation that the next step needs.
pub struct Minres<T> {
    /// The widths of the last two blocks, and the rotations of their steps.
    widths: [usize; 2],
    rotations: [Vec<Rotation<T>>; 2],
    /// The rows of g below R. Their column norms are the residual norms.
    tail: Vec<T>,
}

impl<T: Scalar> Minres<T> {
    pub fn new(rhs: Vec<T>) -> Self {
        Self { widths: [0; 2], rotations: Default::default(), tail: rhs }
    }

    /// The number of columns of Pⱼ₋₂ and Pⱼ₋₁.
    pub fn direction_count(&self) -> usize {
        self.widths[0] + self.widths[1]
    }

    pub fn residuals(&self) -> &[T] {
        &self.tail
    }

    /// On return, `work` holds the new block column of R followed by g, both on the rows of Vⱼ₋₂ to Vⱼ₊₁.
    pub fn step(
        &mut self,
        incoming: Incoming<T>,
        images: &mut Images<T>,
        work: &mut Vec<T>,
    ) -> Result<(), Breakdown> {
        let [before, width, after] = incoming.column.widths;
        match ([self.widths[0], before, width, after], incoming.count) {
            // With many shifts this step costs as much as the matvec, so the usual case has specialised code.
            ([1, 1, 1, 1], 1) => self.step_with([1; 4], 1, incoming, images, work),
            (widths, count) => self.step_with(widths, count, incoming, images, work),
        }
    }

    #[inline(always)]
    fn step_with(
        &mut self,
        widths: [usize; 4],
        count: usize,
        incoming: Incoming<T>,
        Images { length, directions, solutions }: &mut Images<T>,
        work: &mut Vec<T>,
    ) -> Result<(), Breakdown> {
        let [older, before, width, after] = widths;
        let (top, rows, length) = (older + before, older + before + width + after, *length);
        let Incoming { column, unit, images, .. } = incoming;
        work.resize(rows * (width + count), T::ZERO);
        let work = &mut work[..rows * (width + count)];
        work.fill(T::ZERO);
        for k in 0..width {
            let r = &mut work[k * rows..][..rows];
            incoming.write_column([before, width, after], k, &mut r[older..]);
            apply_rotations(&self.rotations[0], [older, before], r);
            apply_rotations(&self.rotations[1], [before, width], &mut r[older..]);
        }
        for k in 0..count {
            work[(width + k) * rows + top..][..width]
                .copy_from_slice(&self.tail[k * width..][..width]);
            self.check_null_vector(widths, work, k, (column.norm * unit).max(1.0))?;
        }

        self.rotations.swap(0, 1);
        self.rotations[1].clear();
        for k in 0..width {
            for row in top + k + 1..rows {
                let (x, y) = (work[k * rows + top + k], work[k * rows + row]);
                let inverse = 1.0 / (x.squared() + y.squared()).sqrt();
                let rotation = if inverse.is_finite() {
                    [x.times(inverse), y.times(inverse)]
                } else {
                    [T::ONE, T::ZERO]
                };
                (k..width + count).for_each(|at| {
                    apply_rotation(rotation, work, at * rows + top + k, at * rows + row)
                });
                self.rotations[1].push(rotation);
            }
            let pivot = work[k * rows + top + k].squared();
            if pivot.is_nan() || pivot <= (T::EPSILON * NEARLY_SINGULAR).powi(2) {
                return Err(Breakdown::NearlySingular);
            }
        }

        directions.extend(images[..width * length].iter().map(|image| image.times(unit)));
        for k in 0..width {
            let (earlier, direction) = directions.split_at_mut((top + k) * length);
            let (direction, r) = (&mut direction[..length], &work[k * rows..][..rows]);
            (0..top + k).for_each(|at| add_multiple(-r[at], &earlier[at * length..], direction));
            let inverse = r[top + k].conjugate().times(1.0 / r[top + k].squared());
            direction.iter_mut().for_each(|entry| *entry *= inverse);
            for at in 0..count {
                add_multiple(
                    work[(width + at) * rows + top + k],
                    direction,
                    &mut solutions[at * length..][..length],
                );
            }
        }
        directions.drain(..older * length);
        self.tail.clear();
        (0..count).for_each(|at| {
            self.tail.extend(work[(width + at) * rows + top + width..][..after].iter().copied())
        });
        self.widths = [before, width];
        Ok(())
    }

    /// Tests whether the residual r of one right-hand side is a null vector, before the step. Let r have the
    /// coordinates u on Vⱼ. Then the coordinates of (A + σI)ᴴr are the adjoint of the rotated diagonal block times the
    /// tail on Vⱼ, and Bⱼ₊₁u on Vⱼ₊₁.
    #[inline(always)]
    fn check_null_vector(
        &self,
        [older, before, width, after]: [usize; 4],
        work: &[T],
        index: usize,
        size: f64,
    ) -> Result<(), Breakdown> {
        let (top, rows) = (older + before, older + before + width + after);
        let tail = &self.tail[index * width..][..width];
        let squares = |x: &[T]| x.iter().map(|x| x.squared()).sum::<f64>();
        let inner = |x: &[T], y: &[T]| {
            x.iter().zip(y).fold(T::ZERO, |sum, (x, &y)| sum + x.conjugate() * y)
        };
        let on_block = |k: usize| inner(&work[k * rows + top..][..width], tail);
        let (mut image, residual) =
            ((0..width).map(|k| on_block(k).squared()).sum::<f64>(), squares(tail));
        if image >= (NULL_VECTOR[0] * size).powi(2) * residual {
            return Ok(());
        }
        let mut u = [&vec![T::ZERO; before], tail].concat();
        let pairs: Vec<_> =
            (0..before).flat_map(|k| (k + 1..before + width).map(move |row| (k, row))).collect();
        for (&[c, s], &(k, row)) in self.rotations[1].iter().zip(&pairs).rev() {
            apply_rotation([c.conjugate(), -s], &mut u, k, row);
        }
        let u = &u[before..];
        for row in top + width..rows {
            image += (0..width).fold(T::ZERO, |sum, k| sum + work[k * rows + row] * u[k]).squared();
        }
        let rayleigh =
            inner(u, &(0..width).map(on_block).collect::<Vec<_>>()).modulus() / residual / size;
        match (image / residual).sqrt() / size {
            ratio if ratio <= NULL_VECTOR[0] && rayleigh <= NULL_VECTOR[1] => {
                Err(Breakdown::Singular(index))
            }
            ratio if ratio <= NEARLY_SINGULAR => Err(Breakdown::NearlySingular),
            _ => Ok(()),
        }
    }

    /// The coordinates of `count` solutions in all the Lanczos vectors: R⁻¹g, by back substitution.
    pub fn solve<'c>(
        mut self,
        columns: impl Iterator<Item = Incoming<'c, T>>,
        count: usize,
        unit: f64,
    ) -> Vec<Vec<T>> {
        let (mut work, mut triangle, mut ys) = (Vec::new(), Vec::new(), vec![Vec::new(); count]);
        let mut heights = Vec::new();
        for incoming in columns {
            let (top, width) = (self.direction_count(), incoming.column.widths[1]);
            if self.step(incoming, &mut Images::default(), &mut work).is_err() {
                break;
            }
            let rows = work.len() / (width + count);
            for k in 0..width {
                triangle.extend_from_slice(&work[k * rows..][..=top + k]);
                heights.push(top + k);
                ys.iter_mut()
                    .enumerate()
                    .for_each(|(at, y)| y.push(work[(width + at) * rows + top + k]));
            }
        }
        for (row, &above) in heights.iter().enumerate().rev() {
            let (start, r) = (triangle.len() - above - 1, &triangle[triangle.len() - above - 1..]);
            for y in &mut ys {
                y[row] *= r[above].conjugate().times(1.0 / r[above].squared());
                add_multiple(-y[row], r, &mut y[row - above..row]);
                y[row] = y[row].times(unit);
            }
            triangle.truncate(start);
        }
        ys
    }
}

#[inline(always)]
fn apply_rotation<T: Scalar>([c, s]: Rotation<T>, x: &mut [T], i: usize, j: usize) {
    (x[i], x[j]) = (c.conjugate() * x[i] + s.conjugate() * x[j], c * x[j] - s * x[i]);
}

/// Applies the rotations of one step. The widths are those of the step's block and of the next block.
#[inline(always)]
fn apply_rotations<T: Scalar>(rotations: &[Rotation<T>], [width, after]: [usize; 2], x: &mut [T]) {
    let mut next = 0;
    for k in 0..width {
        for row in k + 1..width + after {
            apply_rotation(rotations[next], x, k, row);
            next += 1;
        }
    }
}
