//! How large a cycle is, and what memory that takes.

use super::batch::MOST_SYSTEMS;
use super::call::Call;
use super::options::Method;
use super::plan::{Form, Path};
use super::workspace::Footprint;
use crate::kernels::packing_columns;
use crate::krylov::{Constraint, Expansion};
use crate::recycle::Extraction;
use crate::scalar::Scalar;

/// (new directions, recycled vectors) a cycle where matvecs are what is to be saved.
const THOROUGH: (f64, f64) = (100.0, 40.0);
/// The same where they are cheap, and a large basis would cost more time than it saves.
const LIGHT: (f64, f64) = (40.0, 16.0);
/// A cycle grows to at most this many new directions; beyond, its eigenproblem takes seconds.
const LARGEST: f64 = 400.0;
/// Lanczos steps between updates of the solutions.
const STRETCH: f64 = 32.0;
/// The most directions a step where the residuals choose them.
const WIDEST_STEP: usize = 8;
/// Systems whose true residuals are computed at once, if the block is not wider anyway.
const CHECKED_AT_ONCE: usize = 8;

/// What the sizes are for.
#[derive(Clone, Copy)]
pub struct Shape {
    pub form: Form,
    pub path: Path,
    pub systems: usize,
    pub sources: usize,
    /// Whether eight columns cost little more than four, as they do with a real built-in matrix.
    pub wide_refresh: bool,
}

#[derive(Clone, Copy)]
pub struct Sizes {
    shape: Shape,
    /// The factor on the sizes that the options leave open.
    effort: f64,
    /// The most directions in a step.
    pub width: usize,
    /// The most basis vectors that the residuals take at a restart.
    pub rank: usize,
    /// The most block steps in a cycle.
    pub steps: usize,
    /// The most new directions in a cycle.
    pub directions: usize,
    /// The dimension of the recycle space to extract.
    pub dim: usize,
    /// The most vectors taken over from earlier solves.
    pub inherited: usize,
    /// The most last steps that a restart keeps beside the recycle space.
    pub momentum: usize,
}

/// One step down in memory.
pub struct Rung {
    /// The factor on the sizes that the options leave open.
    pub effort: f64,
    /// The most systems at once.
    pub systems: usize,
    /// Whether the next rung is still efficient, so that modesty alone is reason to step down.
    pub optional: bool,
}

impl Sizes {
    /// Ever smaller choices for a batch of `systems`; only as a last resort, very short cycles.
    pub fn ladder(systems: usize, last_resort: bool) -> impl Iterator<Item = Rung> {
        let rung = |effort, systems, optional| Rung { effort, systems, optional };
        let halves =
            std::iter::successors(Some(systems), |&count| (count > 1).then(|| count.div_ceil(2)));
        let efficient = [1.0, 0.8, 0.64, 0.5].map(|effort| rung(effort, systems, true));
        let cramped = [0.3, 0.2, 0.1, 0.05].map(|effort| rung(effort, 1, false));
        let narrower = halves.map(move |count| rung(0.4, count, false));
        efficient
            .into_iter()
            .chain(narrower)
            .chain(cramped.into_iter().filter(move |_| last_resort))
    }

    /// The sizes for a batch, where the recycle space has `recycled` vectors now.
    pub fn choose<T: Scalar>(call: &Call<T>, shape: Shape, recycled: usize, effort: f64) -> Self {
        let (options, rows) = (call.options, call.facts.rows.max(1));
        let Path::Cycles(recipe) = shape.path else {
            let steps = options.cycle_length.unwrap_or((STRETCH * effort).ceil() as usize).min(256);
            // The space is left alone, unless its memory is needed.
            let cramped = effort < 0.5 && options.recycle_update;
            let (dim, inherited) = (0, if cramped { 0 } else { recycled });
            return Self {
                shape,
                effort,
                width: 1,
                rank: 1,
                steps,
                directions: steps,
                dim,
                inherited,
                momentum: 0,
            };
        };
        let stays_collinear = recipe.constraint == Constraint::Collinear;
        let recycled = if stays_collinear { 0 } else { recycled };
        let (directions, dim) = usual(call, shape.form);
        // A larger space than usual tells of a cycle that had to grow.
        let grown = (recycled as f64 / dim).clamp(1.0, LARGEST / directions);
        let effort = if effort == 1.0 && options.recycle_dim.is_none() {
            grown.log2().round().exp2()
        } else {
            effort
        };

        let rank =
            if stays_collinear { shape.sources } else { shape.systems.min(MOST_SYSTEMS) }.min(rows);
        let width =
            if recipe.expansion == Expansion::Residuals { rank.min(WIDEST_STEP) } else { rank };
        let steps = options.cycle_length.unwrap_or(usize::MAX);
        let directions = match options.cycle_length {
            Some(steps) => steps.saturating_mul(width),
            None => ((directions * effort) as usize).max(4 * width).next_multiple_of(width),
        };
        let dim = options.recycle_dim.unwrap_or((dim * effort) as usize).min(rows);
        let inherited = match options.recycle_dim {
            Some(0) => 0,
            None if options.recycle_update && effort < 1.0 => recycled.min(dim),
            _ => recycled,
        };
        let dim = if options.recycle_update { dim } else { 0 };
        let adapts = options.method == Method::Auto && options.recycle_update && !stays_collinear;
        let momentum = if adapts { width } else { 0 };
        let directions = directions.min(rows);
        Self {
            shape,
            effort,
            width,
            rank,
            steps: steps.min(2 * rows),
            directions,
            dim,
            inherited,
            momentum,
        }
    }

    /// Twice the size, if that is ours to choose and could help.
    pub fn grown<T: Scalar>(&self, call: &Call<T>) -> Option<Self> {
        let free = call.options.method == Method::Auto && call.options.cycle_length.is_none();
        let room = self.directions < call.facts.rows
            && 2.0 * self.effort * usual(call, self.shape.form).0 <= LARGEST;
        (free && room).then(|| Self::choose(call, self.shape, self.inherited, 2.0 * self.effort))
    }

    /// The columns that pass through the operator at once, in a step or in a check.
    pub fn block(&self) -> usize {
        self.width.max(self.shape.sources).max(self.shape.systems.min(CHECKED_AT_ONCE))
    }

    /// The columns that a refresh of the recycle space applies the operator to at once.
    pub fn refresh_block(&self) -> usize {
        self.block().max(if self.shape.wide_refresh { 8 } else { 4 })
    }

    /// The workspace formula.
    pub fn footprint<T: Scalar>(&self, call: &Call<T>) -> Footprint {
        let Shape { form, path, systems, .. } = self.shape;
        let Path::Cycles(recipe) = path else {
            return Footprint {
                basis: 2 * self.inherited,
                corrections: 3 * systems + self.steps + 2,
                dense_bytes: (systems * (self.steps + 8) * 12 * size_of::<T>()) as u128,
                ..checking(call, self.block(), Form::Original)
            };
        };
        let (pencil, block) = (call.operators.pencil(), self.refresh_block());
        let (mass, preconditioned) = match form {
            Form::Original => {
                (usize::from(pencil.mass.is_some()), usize::from(pencil.preconditioner.is_some()))
            }
            _ => (0, 0),
        };
        let kept = self.dim.max(self.inherited) + self.momentum;
        let imaged = if recipe.extraction == Extraction::HarmonicImage { self.dim } else { 0 };
        let fitted = if let Form::Polynomial(degree) = form { degree + 1 } else { 0 };
        let new = ((1 + mass + preconditioned) * self.directions + imaged).max(fitted + 2);
        let vectors = ((2 + mass) * kept + self.rank.max(self.shape.sources) + new)
            .min(call.facts.rows + 3 * block);
        let copies = if recipe.constraint == Constraint::MinimalResidual { 1 } else { 2 };

        let (vectors_wide, dim) =
            (vectors as u128, (kept + self.directions).min(call.facts.rows) as u128);
        let watched = systems.min(MOST_SYSTEMS).min(if copies == 1 {
            systems
        } else {
            2 * self.shape.sources
        }) as u128;
        let dense = vectors_wide * (4 * vectors_wide + (12 + watched) * dim + 8 * systems as u128);
        Footprint {
            basis: vectors + block,
            corrections: copies * systems,
            dense_bytes: dense * size_of::<T>() as u128,
            ..checking(call, block, form)
        }
    }
}

/// What it takes to compute true residuals, and to apply operators, `block` columns at a time.
pub fn checking<T: Scalar>(call: &Call<T>, block: usize, form: Form) -> Footprint {
    let staged = match form {
        Form::Polynomial(_) => 3,
        Form::Inverted => 1,
        Form::Original => usize::from(call.operators.mass.is_some()),
    };
    let packing = if call.operators.matrix.is_some() { packing_columns::<T>(block) } else { 0 };
    Footprint { residuals: block, staging: staged * block, packing, ..Footprint::default() }
}

fn usual<T: Scalar>(call: &Call<T>, form: Form) -> (f64, f64) {
    let cheap = matches!(form, Form::Polynomial(_)) && call.facts.cost.is_some();
    if cheap { LIGHT } else { THOROUGH }
}
