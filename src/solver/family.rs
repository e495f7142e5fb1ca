//! The systems of one solve: their right-hand sides, solutions and standing.

use super::call::Call;
use crate::error::{Result, fail, try_with_capacity};
use crate::kernels::{distances, first_non_finite, norms, sketches};
use crate::scalar::Scalar;
use faer::reborrow::Reborrow;
use faer::{MatMut, MatRef};

/// Vectors are divided by their norms, but by no less than this.
const LEAST_SCALE: f64 = 1e-290;

/// Why a system was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// Its cycles made no progress.
    Restarts,
    /// Its true residual stays above what the recurrence reaches.
    Accuracy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Open,
    Solved,
    GivenUp(Obstacle),
}

/// The ways still open to a system. Systems are solved together only if these are the same.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// Its x is still zero, so its residual is its right-hand side.
    pub fresh: bool,
    /// A polynomial or shift-invert has not failed it.
    pub transformed: bool,
    /// Lanczos or collinear restarts have not failed it.
    pub collinear: bool,
}

pub struct Member<T> {
    pub shift: T,
    /// Its column of b.
    pub rhs: usize,
    pub rhs_norm: f64,
    /// The first column of b that its own is a multiple of, and the factor between them once both
    /// are divided by their scales.
    pub source: (usize, T),
    pub tolerance: f64,
    /// The norm of the residual of x as it stands.
    pub residual: f64,
    pub status: Status,
    pub route: Route,
    /// What the true residual was multiplied by in the first round whose recurrence claimed too much.
    pub reach: Option<f64>,
    /// Rounds that ended with the recurrence converged and the true residual little better.
    pub setbacks: u8,
}

pub struct Family<'a, T> {
    pub b: MatRef<'a, T>,
    pub x: MatMut<'a, T>,
    pub members: Vec<Member<T>>,
    /// Whether x is still as the host left it, and so not to be read.
    untouched: bool,
}

/// What a vector of this norm is divided by.
pub fn scale_of(norm: f64) -> f64 {
    norm.max(LEAST_SCALE)
}

impl<'a, T: Scalar> Family<'a, T> {
    /// Checks the vectors and takes their measure, and changes nothing.
    pub fn open(call: &Call<T>, b: MatRef<'a, T>, x: MatMut<'a, T>) -> Result<Self> {
        let count = x.ncols();
        let members = try_with_capacity(count, "the state of the systems");
        call.context.report(members.as_ref().map(drop).map_err(Clone::clone))?;
        let rhs_norms = finite_norms(call, b, "b")?;
        let guess_norms = match call.options.initial_guess {
            true => finite_norms(call, x.rb(), "the initial guess in x")?,
            false => vec![0.0; count],
        };
        let sources = find_sources(call, b, &rhs_norms)?;
        let mut members = members?;
        members.extend((0..count).map(|index| {
            let rhs = if b.ncols() == count { index } else { 0 };
            let rhs_norm = rhs_norms[rhs];
            let tolerance = f64::max(call.options.rtol * rhs_norm, call.options.atol);
            let fresh = guess_norms[index] == 0.0 || rhs_norm == 0.0;
            Member {
                shift: call.shifts.get(index).copied().unwrap_or(T::ZERO),
                rhs,
                rhs_norm,
                source: sources[rhs],
                tolerance,
                residual: if fresh { rhs_norm } else { f64::INFINITY },
                status: if fresh && rhs_norm <= tolerance { Status::Solved } else { Status::Open },
                route: Route { fresh, transformed: true, collinear: true },
                reach: None,
                setbacks: 0,
            }
        }));
        Ok(Self { b, x, members, untouched: true })
    }

    /// Zeroes the columns of x that have no guess. It waits until the workspace is there, so that a
    /// solve that finds no memory leaves x alone.
    pub fn clear_unguessed(&mut self) {
        if std::mem::take(&mut self.untouched) {
            for (index, _) in
                self.members.iter().enumerate().filter(|(_, member)| member.route.fresh)
            {
                self.x.as_mut().col_mut(index).fill(T::ZERO);
            }
        }
    }

    /// The indices of the systems still to be solved.
    pub fn open_systems(&self) -> impl Iterator<Item = usize> {
        (0..self.members.len()).filter(|&index| self.members[index].status == Status::Open)
    }
}

fn finite_norms<T: Scalar>(call: &Call<T>, block: MatRef<T>, name: &str) -> Result<Vec<f64>> {
    let check = || match first_non_finite(block) {
        Some((row, column)) => {
            fail!(NotFinite, "{name} holds NaN or infinity in row {row}, column {column} (from 0)")
        }
        None => Ok(()),
    };
    call.context.report(check())?;
    let norms = norms(call.context, block)?;
    if let Some(column) = norms.iter().position(|norm| !norm.is_finite()) {
        fail!(NotFinite, "the norm of column {column} (from 0) of {name} overflows; scale it down");
    }
    Ok(norms)
}

/// For each column, the one that stands for all of its multiples, and the factor.
///
/// Sketches name the candidates, so that many columns need not be compared in pairs, and the
/// distance between the columns themselves decides.
fn find_sources<T: Scalar>(call: &Call<T>, b: MatRef<T>, norms: &[f64]) -> Result<Vec<(usize, T)>> {
    let mut sources: Vec<(usize, T)> = (0..b.ncols()).map(|index| (index, T::ONE)).collect();
    if b.ncols() < 2 {
        return Ok(sources);
    }
    let inverses: Vec<f64> = norms.iter().map(|&norm| 1.0 / scale_of(norm)).collect();
    let sketches = sketches(call.context, b, &inverses)?;
    let mut order: Vec<usize> =
        (0..b.ncols()).filter(|&index| sketches[index] != T::ZERO).collect();
    order.sort_by(|&a, &b| sketches[a].modulus().total_cmp(&sketches[b].modulus()));
    let alike =
        |&a: &usize, &b: &usize| sketches[b].modulus() - sketches[a].modulus() <= 1e4 * T::EPSILON;
    let mut candidates = Vec::new();
    for group in order.chunk_by(alike) {
        let first = group.iter().copied().min().unwrap_or_default();
        let others = group.iter().filter(|&&index| index != first);
        candidates
            .extend(others.map(|&index| (index, first, sketches[index].over(sketches[first]))));
    }
    if candidates.is_empty() {
        return Ok(sources);
    }
    let pair = |&(index, first, factor): &(usize, usize, T)| {
        [(index, T::from_real(inverses[index])), (first, factor.times(inverses[first]))]
    };
    let pairs: Vec<_> = candidates.iter().map(pair).collect();
    let near = (0.005 * call.options.rtol).clamp(8.0 * T::EPSILON, 1e4 * T::EPSILON);
    for ((index, first, factor), distance) in
        candidates.into_iter().zip(distances(call.context, b, &pairs)?)
    {
        if distance <= near {
            sources[index] = (first, factor);
        }
    }
    Ok(sources)
}
