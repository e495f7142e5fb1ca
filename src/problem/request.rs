//! The blocks of one call, and the checks on their sizes.

use super::definition::{Problem, check_count};
use super::description::ReducedOutput;
use crate::error::{Result, fail};
use crate::kernels::{Columns, ColumnsMut, first_non_finite};
use crate::options::Options;
use crate::scalar::Scalar;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The host's input and output blocks. With s shifts, system i + s·j has shift i and source j.
pub struct Request<'a, T> {
    pub b: Columns<'a, T>,
    pub wanted: Wanted<'a, T>,
    /// The solutions x, the sums y or the projections g.
    pub result: ColumnsMut<'a, T>,
}

/// What a call returns.
#[derive(Clone, Copy)]
pub enum Wanted<'a, T> {
    /// One column of x per system. If `paired`, shift i is solved only with column i of b.
    Solutions { paired: bool },
    /// With m columns of weights, column k + m·j of y is Σᵢ weights(i, k)·xᵢⱼ.
    Sums(Columns<'a, T>),
    /// For this block L, g has the column Lᴴx for each system.
    Projections(Columns<'a, T>),
}

impl<'a, T: Scalar> Request<'a, T> {
    /// The size of the output, if it is sums or projections.
    pub fn reduced(&self) -> Option<ReducedOutput> {
        match self.wanted {
            Wanted::Solutions { .. } => None,
            Wanted::Sums(weights) => Some(ReducedOutput { sums: weights.count(), left_vectors: 0 }),
            Wanted::Projections(left) => {
                Some(ReducedOutput { sums: 0, left_vectors: left.count() })
            }
        }
    }

    pub fn is_paired(&self) -> bool {
        matches!(self.wanted, Wanted::Solutions { paired: true })
    }

    /// The same blocks as views of doubles, however they are stored.
    pub fn retyped(self) -> Request<'a, T::Double> {
        let wanted = match self.wanted {
            Wanted::Solutions { paired } => Wanted::Solutions { paired },
            Wanted::Sums(weights) => Wanted::Sums(weights.retyped()),
            Wanted::Projections(left) => Wanted::Projections(left.retyped()),
        };
        Request { b: self.b.retyped(), wanted, result: self.result.retyped() }
    }

    /// Returns the number of systems, and refuses blocks that do not fit the problem or one another.
    pub fn check(&self, problem: &Problem<T>, options: &Options) -> Result<usize> {
        let (rows, nrhs, result) = (problem.rows, self.b.count(), self.result.view());
        let systems = if self.is_paired() { problem.systems(nrhs) } else { problem.pairs(nrhs) }?;
        check_shape("b", self.b, [rows, nrhs])?;
        match self.wanted {
            Wanted::Solutions { .. } => check_shape("x", result, [rows, systems])?,
            Wanted::Sums(weights) => {
                check_count(weights.count(), "nsums")?;
                check_shape("weights", weights, [problem.shift_count(), weights.count()])?;
                check_shape("y", result, [rows, weights.count() * nrhs])?;
                check_weights(weights)?;
            }
            Wanted::Projections(left) => {
                check_count(left.count(), "nleft")?;
                check_shape("left", left, [rows, left.count()])?;
                check_shape("g", result, [left.count(), systems])?;
            }
        }
        problem.check_tolerances()?;
        if options.initial_guess && self.reduced().is_some() {
            let cause = "sums and projections have no x in which to pass an initial guess";
            fail!(InvalidState, "{cause}; set initial_guess=zero");
        }
        Ok(systems)
    }

    /// An upper bound on the bytes of the lists that a solve allocates for this many systems and for the columns of the
    /// blocks. Each sum or left vector also needs one coefficient per solution of a window.
    pub fn list_bytes(&self, systems: usize) -> u128 {
        let others = self.reduced().map_or(0, |reduced| reduced.sums + reduced.left_vectors);
        96 * systems as u128 + 128 * self.b.count() as u128 + 4096 * others as u128
    }

    /// The properties of the request that must be equal on all ranks.
    pub fn signature(&self) -> impl Hash + use<T> {
        let mut hasher = DefaultHasher::new();
        if let Wanted::Sums(weights) = self.wanted {
            let column = |sum| (0..weights.rows()).map(move |at| weights.small_entry(at, sum));
            let all = (0..weights.count()).flat_map(column);
            all.for_each(|weight| hasher.write(bytemuck::bytes_of(&weight)));
        }
        (self.b.count(), self.is_paired(), self.reduced(), hasher.finish())
    }
}

pub fn check_shape<T>(name: &str, block: Columns<T>, [rows, columns]: [usize; 2]) -> Result<()> {
    if (block.rows(), block.count()) != (rows, columns) {
        let found = format!("has {} and {}", block.rows(), block.count());
        fail!(InvalidArgument, "{name} must have {rows} rows and {columns} columns, but {found}");
    }
    Ok(())
}

fn check_weights<T: Scalar>(weights: Columns<T>) -> Result<()> {
    if let Some((shift, sum)) = first_non_finite(weights) {
        fail!(NotFinite, "weights holds NaN or infinity for shift {shift} in sum {sum} (from 0)");
    }
    let moduli = |sum| (0..weights.rows()).map(move |at| weights.small_entry(at, sum).modulus());
    if let Some(k) = (0..weights.count()).find(|&sum| moduli(sum).sum::<f64>() > f64::MAX) {
        fail!(NotFinite, "the weights of sum {k} (from 0) overflow when added up; scale them down");
    }
    Ok(())
}
