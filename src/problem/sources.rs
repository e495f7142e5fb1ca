//! Sets up the systems of a call, and finds the columns of b that are multiples of one another.

use super::definition::Problem;
use super::request::{Request, Wanted};
use super::systems::{Source, Status, System, scale_of};
use crate::error::{Result, fail, try_with_capacity};
use crate::kernels::{Columns, Context, distances, first_non_finite, norms, sketches};
use crate::krylov::dense::argsort;
use crate::options::Options;
use crate::scalar::Scalar;

/// Checks that the blocks of a request are finite, computes their norms, and returns the `count` systems.
pub fn set_up_systems<T: Scalar>(
    context: &Context,
    options: &Options,
    problem: &Problem<T>,
    request: &Request<T>,
    count: usize,
) -> Result<Vec<System<T>>> {
    if let Wanted::Projections(left) = request.wanted {
        finite_norms(context, left, "left")?;
    }
    let (b, guesses) = (request.b, options.initial_guess.then(|| request.result.view()));
    let systems = try_with_capacity(count, "the state of the systems");
    context.report(systems.as_ref().map(drop).map_err(Clone::clone))?;
    let rhs_norms = finite_norms(context, b, "b")?;
    let measure = |x| finite_norms(context, x, "the initial guess in x");
    let guess_norms = guesses.map_or(Ok(Vec::new()), measure)?;
    let least_rtol = problem.tolerances.iter().copied().reduce(f64::min).unwrap_or(options.rtol);
    let sources = find_sources(context, b, &rhs_norms, least_rtol)?;
    let mut systems = systems?;
    systems.extend((0..count).map(|index| {
        let (source, at) = (index / problem.shift_count(), index % problem.shift_count());
        let rhs = if request.is_paired() { index % b.count() } else { source };
        let (shift, norm) = (problem.shifts.get(at).copied().unwrap_or(T::ZERO), rhs_norms[rhs]);
        let rtol = problem.tolerances.get(at).unwrap_or(&options.rtol);
        let mut system = System::new(shift, rhs, norm, f64::max(rtol * norm, options.atol));
        system.source = sources[rhs];
        if guess_norms.get(index).is_some_and(|&guess| guess > 0.0) && norm > 0.0 {
            (system.residual, system.status) = (f64::INFINITY, Status::Open);
            system.policy_state.started = true;
        }
        system
    }));
    Ok(systems)
}

/// Returns the norms of one of the host's blocks, and refuses the block unless they are finite.
pub fn finite_norms<T: Scalar>(context: &Context, x: Columns<T>, name: &str) -> Result<Vec<f64>> {
    context.report(first_non_finite(x).map_or(Ok(()), |(row, column)| {
        fail!(NotFinite, "{name} holds NaN or infinity in row {row}, column {column} (from 0)")
    }))?;
    let norms = norms(context, x)?;
    if let Some(column) = norms.iter().position(|norm| !norm.is_finite()) {
        fail!(NotFinite, "the norm of column {column} (from 0) of {name} overflows; scale it down");
    }
    Ok(norms)
}

/// Returns the source of each column.
///
/// A sketch, which is one inner product per column, selects the candidates, so that not all pairs of columns need to be
/// compared. The distance between the normalised columns then decides.
fn find_sources<T: Scalar>(
    context: &Context,
    b: Columns<T>,
    norms: &[f64],
    rtol: f64,
) -> Result<Vec<Source<T>>> {
    let source = |column: usize, factor| Source { column, norm: norms[column], factor };
    let mut sources: Vec<_> = (0..b.count()).map(|index| source(index, T::ONE)).collect();
    if b.count() < 2 {
        return Ok(sources);
    }
    let inverses: Vec<f64> = norms.iter().map(|&norm| 1.0 / scale_of(norm)).collect();
    let sketches = sketches(context, b, &inverses)?;
    let mut order = argsort(sketches.iter().map(|sketch| sketch.modulus()));
    order.retain(|&index| sketches[index] != T::ZERO);
    let rounding = b.precision().epsilon();
    let are_close = |&a: &usize, &b: &usize| {
        sketches[b].modulus() - sketches[a].modulus() <= (1e4 * T::EPSILON).max(rounding)
    };
    let mut candidates = Vec::new();
    for group in order.chunk_by(are_close) {
        let first = group.iter().copied().min().unwrap_or_default();
        let others = group.iter().filter(|&&index| index != first);
        candidates.extend(
            others.map(|&index| (index, first, sketches[index].divided_by(sketches[first]))),
        );
    }
    if candidates.is_empty() {
        return Ok(sources);
    }
    let pair = |&(index, first, factor): &(usize, usize, T)| {
        [(index, T::from_real(inverses[index])), (first, factor.times(inverses[first]))]
    };
    let pairs: Vec<_> = candidates.iter().map(pair).collect();
    let near = (0.005 * rtol).clamp(8.0 * T::EPSILON, 1e4 * T::EPSILON).max(rounding);
    let measured = candidates.into_iter().zip(distances(context, b, &pairs)?);
    for ((index, first, factor), _) in measured.filter(|&(_, distance)| distance <= near) {
        sources[index] = source(first, factor);
    }
    Ok(sources)
}
