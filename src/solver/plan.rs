//! Chooses the next batch of systems and the method for it. This is what `auto` means.
//!
//! Every choice rests on the options, on [`Facts`](super::call::Facts) and on sums over the ranks,
//! so it repeats from run to run and is the same on every rank.

use super::batch::{Batch, MOST_SYSTEMS};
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

/// The most unrelated right-hand sides that `auto` puts in one block.
const MOST_SOURCES: usize = 8;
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
    /// What makes an inherited space worth its cost; see [`Purpose`](crate::recycle::Purpose).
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

pub struct Plan {
    pub batch: Batch,
    pub form: Form,
    pub path: Path,
    pub sizes: Sizes,
}

/// A way to go on, and the most sources and systems that it takes at once.
#[derive(Clone, Copy)]
struct Choice {
    form: Form,
    path: Path,
    sources: usize,
    systems: usize,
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
        let choices = Situation::new(call, family, first, recycled, polynomial).choices()?;
        let mut least = Footprint::default();
        for (rank, &Choice { form, path, sources, systems }) in choices.iter().enumerate() {
            let widest = Batch::gather(family, first, sources, systems).systems.len();
            for rung in Sizes::ladder(widest, rank + 1 == choices.len()) {
                let batch = Batch::gather(family, first, sources, rung.systems);
                let (systems, sources) = (batch.systems.len(), batch.sources.len());
                let wide_refresh = call.facts.real_matrix && !T::COMPLEX && rung.optional;
                let shape = Shape { form, path, systems, sources, wide_refresh };
                let sizes = Sizes::choose(call, shape, recycled, rung.effort);
                let limit = call.options.max_memory.or(rung.optional.then_some(MODEST_MEMORY));
                least = sizes.footprint(call);
                if call.context.all(call.may_hold(&least, limit))? {
                    return Ok(Self { batch, form, path, sizes });
                }
            }
        }
        // Some rank has no room even for the least, and says how much that is.
        call.context.agree(call.check_limit(&least))?;
        fail!(Internal, "the ranks disagree about max_memory")
    }
}

/// What the choice of method for the batch round one system rests on.
struct Situation<'a, T> {
    call: &'a Call<'a, T>,
    family: &'a Family<'a, T>,
    first: usize,
    form: Form,
    /// Whether one Krylov space serves every shift.
    shift_invariant: bool,
    /// Whether residuals that start collinear may be kept so.
    may_share: bool,
    /// Whether the host insists on the recycle space that is there.
    pinned: bool,
    /// Whether the sources have several shifts each.
    multishift: bool,
    /// The number of different right-hand sides still open.
    origins: usize,
}

impl<'a, T: Scalar> Situation<'a, T> {
    fn new(
        call: &'a Call<'a, T>,
        family: &'a Family<'a, T>,
        first: usize,
        recycled: usize,
        polynomial: Option<usize>,
    ) -> Self {
        let (options, pencil, route) =
            (call.options, call.operators.pencil(), family.members[first].route);
        let form = match polynomial {
            _ if !route.transformed => Form::Original,
            _ if call.operators.inverted.is_some() => Form::Inverted,
            Some(degree) => Form::Polynomial(degree),
            None => Form::Original,
        };
        let shift_invariant =
            form == Form::Inverted || (pencil.mass.is_none() && pencil.preconditioner.is_none());
        let origins = family.open_systems().map(|index| family.members[index].source.0);
        Self {
            call,
            family,
            first,
            form,
            shift_invariant,
            may_share: shift_invariant && route.collinear,
            pinned: !options.recycle_update && recycled > 0 && options.recycle_dim != Some(0),
            multishift: Batch::gather(family, first, MOST_SOURCES, usize::MAX)
                .is_multishift(family),
            origins: origins.collect::<HashSet<_>>().len(),
        }
    }

    /// The best way, and after it perhaps one that takes less memory.
    fn choices(&self) -> Result<Vec<Choice>> {
        use Constraint::{Galerkin, MinimalResidual};
        let named = |constraint, expansion, systems| {
            Ok(vec![self.cycles(constraint, expansion, MOST_SYSTEMS, systems)])
        };
        match self.call.options.method {
            Method::Gmres => named(MinimalResidual, Expansion::Arnoldi, MOST_SYSTEMS),
            Method::ProjectedGmres => {
                named(MinimalResidual, Expansion::ProjectedArnoldi, MOST_SYSTEMS)
            }
            Method::Fom if self.may_share => named(Galerkin, Expansion::Arnoldi, usize::MAX),
            Method::Fom => named(Galerkin, Expansion::Arnoldi, MOST_SYSTEMS),
            Method::Auto => Ok(match self.lanczos()? {
                Some(lanczos) if self.short_recurrences_win() => vec![lanczos],
                lanczos => std::iter::once(self.automatic_cycles()).chain(lanczos).collect(),
            }),
        }
    }

    fn short_recurrences_win(&self) -> bool {
        self.multishift
            || match self.form {
                // Blocks make cheap matvecs cheaper still. A lone column gains from recycling only, and
                // the few steps of a polynomial solve resolve no eigenvectors of a large problem.
                Form::Polynomial(_) => self.origins == 1 && self.call.facts.rows > MANY_ROWS,
                _ => self.call.options.recycle_dim == Some(0),
            }
    }

    fn lanczos(&self) -> Result<Option<Choice>> {
        let (call, member) = (self.call, &self.family.members[self.first]);
        let transformed = self.form == Form::Inverted
            || call.options.polynomial_degree.is_some_and(|degree| degree > 1);
        if !call.facts.hermitian || !self.may_share || self.pinned || transformed {
            return Ok(None);
        }
        let real = T::COMPLEX
            && call.facts.real_matrix
            && member.route.fresh
            && is_real(call.context, self.family.b.subcols(member.source.0, 1))?;
        let systems = if member.route.fresh { usize::MAX } else { 1 };
        Ok(Some(Choice { form: Form::Original, path: Path::Lanczos { real }, sources: 1, systems }))
    }

    fn automatic_cycles(&self) -> Choice {
        let ritz = self.call.options.extraction.is_none_or(|kind| kind == Extraction::Ritz);
        if self.multishift && self.may_share && !self.pinned && ritz {
            return self.cycles(
                Constraint::Collinear,
                Expansion::Residuals,
                MOST_SOURCES,
                usize::MAX,
            );
        }
        // Batches of equal width, rather than full ones and a narrow remainder.
        let width = self.origins.div_ceil(self.origins.div_ceil(MOST_SOURCES));
        self.cycles(Constraint::MinimalResidual, Expansion::Residuals, width, MOST_SYSTEMS)
    }

    fn cycles(
        &self,
        constraint: Constraint,
        expansion: Expansion,
        sources: usize,
        systems: usize,
    ) -> Choice {
        let galerkin = constraint != Constraint::MinimalResidual;
        let usual = if galerkin { Extraction::Ritz } else { Extraction::Harmonic };
        let extraction = self.call.options.extraction.unwrap_or(usual);
        let expansion = if self.shift_invariant { expansion } else { Expansion::Residuals };
        // An inherited space must do more good where it can also do harm: it is projected out for
        // every shift, a transformation makes solves short and images dear, or it drives collinear
        // residuals apart.
        let worthwhile_gain = match self.multishift && self.shift_invariant {
            false if expansion == Expansion::ProjectedArnoldi => 0.1,
            false if self.form != Form::Original => 0.1,
            false => 0.3,
            true if galerkin && extraction == Extraction::Ritz => 0.0,
            true => 0.01,
        };
        let recipe = Recipe { constraint, expansion, extraction, worthwhile_gain };
        Choice { form: self.form, path: Path::Cycles(recipe), sources, systems }
    }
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
