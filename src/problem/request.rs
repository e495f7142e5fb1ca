//! The outputs that a call can ask for, and their sizes.

use super::definition::{Problem, check_count};
use super::description::Reduced;
use crate::error::{Result, fail};
use crate::kernels::{Columns, ColumnsMut, first_non_finite};
use crate::options::Options;
use crate::scalar::Scalar;
use std::hash::{DefaultHasher, Hasher};
use std::iter::repeat;

/// The host's blocks, beside b. With s shifts, system i + s·j is that of shift i and source j.
pub enum Request<'a, T> {
    /// A column of x for each system. If `paired`, shift i goes with column i of b alone.
    Solutions { x: ColumnsMut<'a, T>, paired: bool },
    /// With m columns of weights, column k + m·j of y is Σᵢ weights(i, k)·xᵢⱼ.
    Sums { weights: Columns<'a, T>, y: ColumnsMut<'a, T> },
    /// A column of g for each system: leftᴴx.
    Projections { left: Columns<'a, T>, g: ColumnsMut<'a, T> },
}

/// How a call pairs the columns of b with the shifts, and what it returns.
#[derive(Clone, Copy, Hash)]
pub struct Pairing {
    pub systems: usize,
    /// The number of shifts, if every column goes with each of them. Otherwise each system has its own
    /// column, or all share one.
    pub shifts_per_source: Option<usize>,
    pub returns_x: bool,
}

impl<'a, T: Scalar> Request<'a, T> {
    /// The size of the output, if it is sums or projections.
    pub fn reduced(&self) -> Option<Reduced> {
        match self {
            Self::Solutions { .. } => None,
            Self::Sums { weights, .. } => Some(Reduced { sums: weights.count(), lefts: 0 }),
            Self::Projections { left, .. } => Some(Reduced { sums: 0, lefts: left.count() }),
        }
    }

    /// The same blocks as views of doubles, however they are stored.
    pub fn retyped(self) -> Request<'a, T::Double> {
        match self {
            Self::Solutions { x, paired } => Request::Solutions { x: x.retyped(), paired },
            Self::Sums { weights, y } => {
                Request::Sums { weights: weights.retyped(), y: y.retyped() }
            }
            Self::Projections { left, g } => {
                Request::Projections { left: left.retyped(), g: g.retyped() }
            }
        }
    }

    /// Refuses blocks that do not fit the problem or one another.
    pub fn check(&self, problem: &Problem<T>, options: &Options, b: Columns<T>) -> Result<Pairing> {
        let (rows, shifts) = (problem.rows, problem.shift_count());
        let paired = matches!(self, Self::Solutions { paired: true, .. });
        let systems = if paired { problem.systems(b.count()) } else { problem.pairs(b.count()) }?;
        check_shape("b", b, [rows, b.count()])?;
        match self {
            Self::Solutions { x, .. } => check_shape("x", x.view(), [rows, systems])?,
            Self::Sums { weights, y } => {
                check_count(weights.count(), "nsums")?;
                check_shape("weights", *weights, [shifts, weights.count()])?;
                check_shape("y", y.view(), [rows, weights.count() * b.count()])?;
                check_weights(*weights)?;
            }
            Self::Projections { left, g } => {
                check_count(left.count(), "nleft")?;
                check_shape("left", *left, [rows, left.count()])?;
                check_shape("g", g.view(), [left.count(), systems])?;
            }
        }
        problem.check_tolerances()?;
        let returns_x = matches!(self, Self::Solutions { .. });
        if options.initial_guess && !returns_x {
            fail!(
                InvalidState,
                "sums and projections have no x to hold a guess; set initial_guess=zero"
            );
        }
        Ok(Pairing { systems, shifts_per_source: (!paired).then_some(shifts), returns_x })
    }

    /// What must be equal on all ranks.
    pub fn signature(&self) -> (Option<Reduced>, u64) {
        let mut hasher = DefaultHasher::new();
        if let Self::Sums { weights, .. } = self {
            for (at, sum) in
                (0..weights.count()).flat_map(|sum| (0..weights.rows()).zip(repeat(sum)))
            {
                hasher.write(bytemuck::bytes_of(&weights.small_entry(at, sum)));
            }
        }
        (self.reduced(), hasher.finish())
    }
}

fn check_shape<T>(name: &str, block: Columns<T>, [rows, columns]: [usize; 2]) -> Result<()> {
    let (found_rows, found_columns) = (block.rows(), block.count());
    if (found_rows, found_columns) != (rows, columns) {
        fail!(
            InvalidArgument,
            "{name} must have {rows} rows and {columns} columns, and has {found_rows} and {found_columns}"
        );
    }
    Ok(())
}

fn check_weights<T: Scalar>(weights: Columns<T>) -> Result<()> {
    if let Some((shift, sum)) = first_non_finite(weights) {
        fail!(NotFinite, "weights holds NaN or infinity for shift {shift} in sum {sum} (from 0)");
    }
    let size = |at, sum| weights.small_entry(at, sum).modulus();
    let overflows =
        |&sum: &usize| (0..weights.rows()).map(|at| size(at, sum)).sum::<f64>() > f64::MAX;
    if let Some(sum) = (0..weights.count()).find(overflows) {
        fail!(
            NotFinite,
            "the weights of sum {sum} (from 0) overflow when added up; scale them down"
        );
    }
    Ok(())
}
