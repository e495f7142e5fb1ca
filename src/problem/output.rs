//! Fills the host's output. Sums and projections come directly from the method if it can form them. Otherwise the
//! solutions are formed for a limited set of systems at a time, called a window, and are then added to the output.

use super::request::{Request, Wanted};
use super::systems::System;
use crate::error::{Result, fail};
use crate::kernels::{
    Block, Columns, ColumnsMut, Combination, Context, Mat, Phase, combine, first_non_finite, gram,
    scale_add,
};
use crate::scalar::Scalar;

/// The host's output, and a column for each system whose x is being formed. An x is only ever replaced
/// by a better one.
pub struct Output<'a, T> {
    request: Request<'a, T>,
    /// Whether the output is still as the host left it.
    untouched: bool,
    /// The systems of the window in ascending order, and their solutions.
    members: Vec<usize>,
    window: Block<T>,
}

impl<'a, T: Scalar> Output<'a, T> {
    pub fn new(request: Request<'a, T>) -> Self {
        Self { window: Block::new(request.b.rows()), request, untouched: true, members: Vec::new() }
    }

    /// On the first call, sets everything except the guesses to zero. This is called after the workspace has been
    /// allocated, so that a solve that runs out of memory leaves the output unchanged.
    pub fn clear_except_guesses(&mut self, systems: &[System<T>]) {
        let result = &mut self.request.result;
        let is_blank =
            |&at: &usize| !systems[at].policy_state.started && systems[at].guess.is_none();
        match self.request.wanted {
            _ if !std::mem::take(&mut self.untouched) => {}
            Wanted::Solutions { .. } => {
                (0..systems.len()).filter(is_blank).for_each(|at| result.part_mut(at, 1).set_zero())
            }
            _ => result.set_zero(),
        }
    }

    /// The weights, with a row for each shift, if sums are wanted.
    pub fn weights(&self) -> Option<Columns<'a, T>> {
        if let Wanted::Sums(weights) = self.request.wanted { Some(weights) } else { None }
    }

    /// L, if projections are wanted.
    pub fn left(&self) -> Option<Columns<'a, T>> {
        if let Wanted::Projections(left) = self.request.wanted { Some(left) } else { None }
    }

    /// A system's column in the window, or `None` if the output is x itself.
    fn column_in_window(&self, system: usize) -> Option<usize> {
        let position = self.request.reduced().map(|_| self.members.binary_search(&system));
        position.transpose().expect("an open system is in the window")
    }

    /// The x of a system.
    pub fn get(&self, system: usize) -> Columns<'_, T> {
        match self.column_in_window(system) {
            Some(column) => self.window.part(column, 1),
            None => self.request.result.part(system, 1),
        }
    }

    /// The x of `count` consecutive systems, for writing.
    pub fn get_mut(&mut self, first: usize, count: usize) -> ColumnsMut<'_, T> {
        match self.column_in_window(first) {
            Some(column) => self.window.part_mut(column, count),
            None => self.request.result.part_mut(first, count),
        }
    }

    /// Multiplies each column of `block` by its factor, and adds it to the corresponding sum for column `rhs` of b.
    pub fn add_sums(&mut self, context: &Context, rhs: usize, block: Columns<T>, factors: &[f64]) {
        if self.weights().is_some() {
            let sums = self.request.result.part_mut(rhs * block.count(), block.count());
            let factors = |at| (T::from_real(factors[at]), T::ONE);
            context.timed(Phase::Updates, || scale_add(context, block, sums, &factors));
        }
    }

    pub fn set_projections(&mut self, system: usize, value: impl Fn(usize) -> T) {
        for row in 0..self.left().map_or(0, |left| left.count()) {
            self.request.result.set_small_entry(row, system, value(row));
        }
    }

    /// Opens a window on these systems, with a zero solution for each.
    pub fn open_window(&mut self, members: Vec<usize>) -> Result<()> {
        self.window.resize(members.len(), 0)?;
        self.window.view_mut().set_zero();
        self.members = members;
        Ok(())
    }

    /// The systems of the window.
    pub fn members(&self) -> &[usize] {
        &self.members
    }

    /// Adds the window's solutions to the output.
    pub fn close_window(&mut self, context: &Context) -> Result<()> {
        let members = std::mem::take(&mut self.members);
        if let Some(weights) = self.weights().filter(|weights| weights.count() > 0) {
            let (shifts, sums, mut first) = (weights.rows(), weights.count(), 0);
            for group in members.chunk_by(|a, b| a / shifts == b / shifts) {
                let weight = |at: usize, sum| weights.small_entry(group[at] % shifts, sum);
                let update = [Combination::adding(Mat::from_fn(group.len(), sums, weight))];
                let x = self.window.part(first, group.len());
                let y = self.request.result.part_mut(group[0] / shifts * sums, sums);
                context.timed(Phase::Updates, || combine(context, x, y.into(), &update));
                first += group.len();
            }
        } else if let Some(left) = self.left().filter(|_| !members.is_empty()) {
            let g = context.timed(Phase::Updates, || gram(context, left, self.window.view()))?;
            for (at, &system) in members.iter().enumerate() {
                self.set_projections(system, |row| g[(row, at)]);
            }
        }
        Ok(())
    }

    /// Fails on every rank if a sum or a projection has overflowed on any.
    pub fn check_finite(&self, context: &Context) -> Result<()> {
        let Some(name) = self.weights().and(Some("y")).or(self.left().and(Some("g"))) else {
            return Ok(());
        };
        context.agree(first_non_finite(self.request.result.view()).map_or(Ok(()), |(_, column)| {
            fail!(NotFinite, "column {column} (from 0) of {name} overflows; scale the problem")
        }))
    }
}
