//! Chooses the next batch of systems and the method for it. This is what `auto` means.
//!
//! Every choice rests on the options, on [`Facts`](super::call::Facts) and on sums over the ranks,
//! so it repeats from run to run and is the same on every rank.

use super::call::Call;
use super::family::Family;
use super::options::Method;
use super::sizes::{Shape, Sizes};
use super::workspace::Footprint;
use crate::error::{Result, fail};
use crate::kernels::is_real;
use crate::krylov::{Constraint, Expansion};
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use std::collections::HashSet;

/// The most systems in a batch whose residuals drift apart.
const MOST_SYSTEMS: usize = 32;
/// The most unrelated right-hand sides that `auto` puts in one block.
const MOST_SOURCES: usize = 8;
/// With this many shifts a source, staying collinear beats recycling from earlier solves.
const SHIFTS_A_SOURCE: f64 = 1.5;
/// Past this size, a cheap Hermitian operator with one right-hand side is fastest by Lanczos.
const MANY_ROWS: usize = 10_000;
/// Without `max_memory`, `auto` keeps to this while its sizes stay efficient.
pub const MODEST_MEMORY: u64 = 2 << 30;

/// The operator that a batch iterates on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Original,
    /// Of this degree.
    Polynomial(usize),
    Inverted,
}

/// A restarted method.
#[derive(Clone, Copy)]
pub struct Recipe {
    pub constraint: Constraint,
    pub expansion: Expansion,
    pub extraction: Extraction,
    /// Whether it starts from the recycle space that earlier solves left.
    pub inherits: bool,
    /// What makes that space worth its cost; see [`Purpose`](crate::recycle::Purpose).
    pub worthwhile_gain: f64,
}

#[derive(Clone, Copy)]
pub enum Path {
    /// Multi-shift MINRES, in real arithmetic if so marked.
    Lanczos {
        real: bool,
    },
    Cycles(Recipe),
}

/// Systems that are solved together.
#[derive(Clone, Default)]
pub struct Batch {
    pub systems: Vec<usize>,
    /// For each system, which of the batch's sources its residual is a multiple of.
    pub source_of: Vec<usize>,
    /// For each source, the first system that has it.
    pub sources: Vec<usize>,
}

pub struct Plan {
    pub batch: Batch,
    pub form: Form,
    pub path: Path,
    pub sizes: Sizes,
}

impl Batch {
    /// The first open system and those that can go with it, within the limits.
    fn gather<T: Scalar>(family: &Family<T>, first: usize, sources: usize, systems: usize) -> Self {
        let route = family.members[first].route;
        let (mut batch, mut origins) = (Self::default(), Vec::new());
        for index in family.open_systems().filter(|&index| family.members[index].route == route) {
            // Residuals that have drifted apart from one right-hand side still have much in common.
            let origin = family.members[index].source.0;
            let known = origins.iter().position(|&other| other == origin);
            let systems = if route.fresh { systems } else { systems.min(MOST_SYSTEMS) };
            if batch.systems.len() < systems && (known.is_some() || origins.len() < sources) {
                origins.extend(known.is_none().then_some(origin));
                let shared = known.filter(|_| route.fresh);
                batch.source_of.push(shared.unwrap_or(batch.sources.len()));
                batch.sources.extend(shared.is_none().then_some(index));
                batch.systems.push(index);
            }
        }
        batch
    }

    /// Whether its sources have several different shifts each.
    fn is_multishift<T: Scalar>(&self, family: &Family<T>) -> bool {
        let pairs = self.systems.iter().zip(&self.source_of);
        let distinct: HashSet<_> = pairs
            .map(|(&index, source)| (source, bytemuck::bytes_of(&family.members[index].shift)))
            .collect();
        distinct.len() as f64 >= SHIFTS_A_SOURCE * self.sources.len() as f64
    }
}

impl Plan {
    /// The plan for the batch round the system `first`. `recycled` is the dimension of the space
    /// that is there, and `polynomial` the degree to use if a polynomial suits.
    pub fn choose<T: Scalar>(
        call: &Call<T>,
        family: &Family<T>,
        first: usize,
        recycled: usize,
        polynomial: Option<usize>,
    ) -> Result<Self> {
        let route = family.members[first].route;
        let mut form = match polynomial {
            _ if !route.transformed => Form::Original,
            _ if call.operators.inverted.is_some() => Form::Inverted,
            Some(degree) => Form::Polynomial(degree),
            None => Form::Original,
        };
        let (path, sources, systems) = choose_path(call, family, first, recycled, form)?;
        if matches!(path, Path::Lanczos { .. }) {
            form = Form::Original;
        }
        let widest = Batch::gather(family, first, sources, systems);
        let mut least = Footprint::default();
        for (effort, systems, efficient) in Sizes::ladder(widest.systems.len()) {
            let batch = Batch::gather(family, first, sources, systems);
            let shape = Shape {
                form,
                path,
                systems: batch.systems.len(),
                sources: batch.sources.len(),
                wide_refresh: call.facts.real_matrix && !T::COMPLEX,
            };
            let sizes = Sizes::choose(call, shape, recycled, effort);
            let limit = call.options.max_memory.or(efficient.then_some(MODEST_MEMORY));
            least = sizes.footprint(call);
            if call.context.all(call.may_hold(&least, limit))? {
                return Ok(Self { batch, form, path, sizes });
            }
        }
        // Some rank has no room even for the least, and says how much that is.
        call.context.agree(call.check_limit(&least))?;
        fail!(Internal, "the ranks disagree about max_memory")
    }
}

/// The method, and the most sources and systems that it takes at once.
fn choose_path<T: Scalar>(
    call: &Call<T>,
    family: &Family<T>,
    first: usize,
    recycled: usize,
    form: Form,
) -> Result<(Path, usize, usize)> {
    let (options, pencil) = (call.options, call.operators.pencil());
    let shift_invariant =
        form == Form::Inverted || (pencil.mass.is_none() && pencil.preconditioner.is_none());
    // Residuals stay collinear only while nothing but the cycles themselves feeds the search space.
    let pinned = !options.recycle_update && recycled > 0 && options.recycle_dim != Some(0);
    let may_share = shift_invariant && family.members[first].route.collinear;
    let multishift = Batch::gather(family, first, MOST_SOURCES, usize::MAX).is_multishift(family);
    let recipe = |constraint, expansion, inherits| {
        let galerkin = constraint != Constraint::MinimalResidual;
        let extraction = options.extraction.unwrap_or(if galerkin {
            Extraction::Ritz
        } else {
            Extraction::Harmonic
        });
        let expansion = if shift_invariant { expansion } else { Expansion::Residuals };
        // An inherited space drives apart residuals that start collinear, and so must do more good.
        let worthwhile_gain = match multishift && shift_invariant {
            false => 0.1,
            true if galerkin && extraction == Extraction::Ritz => 0.0,
            true => 0.01,
        };
        Path::Cycles(Recipe { constraint, expansion, extraction, inherits, worthwhile_gain })
    };
    let named = |constraint, expansion| {
        Ok((recipe(constraint, expansion, true), MOST_SYSTEMS, MOST_SYSTEMS))
    };
    match options.method {
        Method::Gmres => return named(Constraint::MinimalResidual, Expansion::Arnoldi),
        Method::ProjectedGmres => {
            return named(Constraint::MinimalResidual, Expansion::ProjectedArnoldi);
        }
        Method::Fom if may_share => {
            return Ok((
                recipe(Constraint::Galerkin, Expansion::Arnoldi, true),
                MOST_SYSTEMS,
                usize::MAX,
            ));
        }
        Method::Fom => return named(Constraint::Galerkin, Expansion::Arnoldi),
        Method::Auto => {}
    }

    let transformed =
        form == Form::Inverted || options.polynomial_degree.is_some_and(|degree| degree > 1);
    let origins: HashSet<usize> =
        family.open_systems().map(|index| family.members[index].source.0).collect();
    let short_recurrences_win = multishift
        || match form {
            // Blocks make cheap matvecs cheaper still. A lone column gains from recycling only, and
            // the few steps of a polynomial solve resolve no eigenvectors of a large problem.
            Form::Polynomial(_) => origins.len() == 1 && call.facts.rows > MANY_ROWS,
            _ => options.recycle_dim == Some(0),
        };
    if may_share && !pinned && call.facts.hermitian && !transformed && short_recurrences_win {
        let member = &family.members[first];
        let real = T::COMPLEX
            && call.facts.real_matrix
            && member.route.fresh
            && is_real(call.context, family.b.subcols(member.source.0, 1))?;
        return Ok((Path::Lanczos { real }, 1, if member.route.fresh { usize::MAX } else { 1 }));
    }
    if may_share
        && !pinned
        && multishift
        && options.extraction.is_none_or(|kind| kind == Extraction::Ritz)
    {
        return Ok((
            recipe(Constraint::Collinear, Expansion::Residuals, false),
            MOST_SOURCES,
            usize::MAX,
        ));
    }
    // Batches of equal width, rather than full ones and a narrow remainder.
    let width = origins.len().div_ceil(origins.len().div_ceil(MOST_SOURCES));
    Ok((recipe(Constraint::MinimalResidual, Expansion::Residuals, true), width, MOST_SYSTEMS))
}

/// The degree of the polynomial preconditioner, if one is asked for or would save time.
pub fn polynomial_degree<T: Scalar>(call: &Call<T>, budget_a_system: u64) -> Option<usize> {
    /// Below this many rows nothing takes long enough to matter.
    const LEAST_ROWS: usize = 1000;
    /// The solver's own work on one basis vector, in real operations a row, at a matvec's pace.
    const VECTOR_COST: f64 = 1200.0;
    /// With fewer matvecs than this a system, they are what must be saved.
    const LEAST_BUDGET: u64 = 2000;

    let pencil = call.operators.pencil();
    let automatic = || {
        let suits = call.options.method == Method::Auto
            && pencil.mass.is_none()
            && pencil.preconditioner.is_none()
            && call.facts.rows >= LEAST_ROWS
            && budget_a_system >= LEAST_BUDGET;
        // Fit, probe and last step each waste a degree's worth, which only a long solve hides; and
        // larger problems take longer solves.
        let highest = (1.5 * (call.facts.rows as f64).powf(0.25)).clamp(12.0, 32.0);
        let balance = VECTOR_COST * (T::PARTS * T::PARTS) as f64 / call.facts.cost?;
        suits.then_some(balance.min(highest).round() as usize)
    };
    call.options.polynomial_degree.or_else(automatic).filter(|&degree| degree > 1)
}
