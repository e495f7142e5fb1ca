//! True residuals, b − (A + σM)x, from which a round starts and by which it is judged.

use crate::error::{Result, fail};
use crate::kernels::{Block, Columns, ColumnsMut, Phase, norms, scale, scale_add};
use crate::method::Budget;
use crate::operator::add_product;
use crate::problem::{Operators, Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::Footprint;

/// Systems with a right-hand side below this norm are checked at 2²⁰⁰ times their size.
pub const TINY: f64 = 1e-250;
const LIFT: f64 = f64::from_bits((1023 + 200) << 52);

/// The host's own equations, whatever a round iterates on.
pub struct Equation<'a, T> {
    pub operators: Operators<'a, T>,
    pub b: Columns<'a, T>,
}

/// Room to compute a block of true residuals.
pub struct Residuals<T> {
    /// Candidates for x. A method leaves its corrections here, and they are added to x in place.
    pub(super) candidates: Block<T>,
    /// Mx.
    mass_images: Block<T>,
    pub(super) residuals: Block<T>,
    /// The system whose current residual each column holds, so that none is computed twice in a row.
    pub(super) held: Vec<Option<usize>>,
}

impl<T: Scalar> Residuals<T> {
    pub fn new(rows: usize) -> Self {
        let [candidates, mass_images, residuals] = [(); 3].map(|()| Block::new(rows));
        Self { candidates, mass_images, residuals, held: Vec::new() }
    }

    /// In the middle of a round the contents are `kept`, and otherwise only the residuals that are held.
    pub fn resize(&mut self, wanted: &Footprint, kept: bool) -> Result<()> {
        let keep = |block: &Block<T>, wanted| if kept { block.columns().min(wanted) } else { 0 };
        self.candidates.resize(wanted.candidates, keep(&self.candidates, wanted.candidates))?;
        self.mass_images.resize(wanted.mass_images, 0)?;
        let keep = keep(&self.residuals, wanted.residuals).max(self.held.len());
        self.residuals.resize(wanted.residuals, keep)
    }

    /// The columns of the candidates, of their images under M, and of the residuals.
    pub fn columns(&self) -> [usize; 3] {
        [&self.candidates, &self.mass_images, &self.residuals].map(Block::columns)
    }

    /// Forgets the residuals beyond the first `count`.
    pub fn keep(&mut self, count: usize) {
        self.held.truncate(count);
    }

    /// Computes the residuals of the candidates from `first` on, one for each of these systems, and
    /// returns their norms.
    pub(super) fn of_candidates(
        &mut self,
        Equation { operators, b }: &Equation<T>,
        systems: &[System<T>],
        indices: &[usize],
        first: usize,
    ) -> Result<Vec<f64>> {
        let (count, system) = (indices.len(), |at: usize| &systems[indices[at]]);
        let mut x = self.candidates.part_mut(first, count);
        // A host that flushes subnormal numbers to zero could not apply its operator to a tiny x.
        let lift = |at: usize| if system(at).rhs_norm < TINY { LIFT } else { 1.0 };
        scale(x.view_mut(), lift);
        self.held.clear();
        let outputs = [self.residuals.part_mut(0, count), self.mass_images.view_mut()];
        let applied =
            operators.pencil().apply(operators.context, |at| system(at).shift, x.view(), outputs);
        scale(x, |at| 1.0 / lift(at));
        applied?;
        self.subtract(operators, count, |at| (b.part(system(at).rhs, 1), T::ONE, 1.0 / lift(at)))
    }

    /// The norms of c·b − As − Mt, or of c·b − As − Dt − Mu, for a column of b with its factor c in each term.
    /// The candidates s start at `first`, and t and u follow at this `stride`.
    pub(super) fn of_sums(
        &mut self,
        Equation { operators, b }: &Equation<T>,
        [first, stride]: [usize; 2],
        terms: &[(usize, T)],
    ) -> Result<Vec<f64>> {
        let (pencil, count) = (operators.pencil(), terms.len());
        let sums = |power: usize| self.candidates.part(first + power * stride, count);
        self.held.clear();
        pencil.operator.apply(sums(0), self.residuals.part_mut(0, count))?;
        for (power, matrix) in (1..).zip(pencil.multiplied()) {
            let outputs = [self.residuals.part_mut(0, count), self.mass_images.view_mut()];
            add_product(operators.context, matrix, |_| T::ONE, sums(power), outputs)?;
        }
        self.subtract(operators, count, |at| (b.part(terms[at].0, 1), terms[at].1, 1.0))
    }

    /// Replaces each of the first `count` residuals r by c·b − d·r, given its (b, c, d), and returns their norms.
    fn subtract<'b>(
        &mut self,
        Operators { context, .. }: &Operators<T>,
        count: usize,
        term: impl Fn(usize) -> (Columns<'b, T>, T, f64),
    ) -> Result<Vec<f64>> {
        for (at, (b, c, d)) in (0..count).map(term).enumerate() {
            let r = self.residuals.part_mut(at, 1);
            context.timed(Phase::Updates, || scale_add(context, b, r, |_| (c, T::from_real(-d))));
        }
        norms(context, self.residuals.part(0, count))
    }

    /// Computes the residuals of x as it stands, and notes their norms in the systems.
    pub fn measure(
        &mut self,
        equation: &Equation<T>,
        x: &Output<T>,
        systems: &mut [System<T>],
        indices: &[usize],
    ) -> Result<()> {
        for (at, &index) in indices.iter().enumerate() {
            self.candidates.part_mut(at, 1).copy_from(x.get(index));
        }
        let norms = self.of_candidates(equation, systems, indices, 0)?;
        for (&index, norm) in indices.iter().zip(norms) {
            if !norm.is_finite() {
                fail!(NotFinite, "the residual of column {index} (from 0) of x overflows");
            }
            systems[index].residual = norm;
        }
        self.held = indices.iter().copied().map(Some).collect();
        Ok(())
    }

    /// Prepares the residuals of these systems, with norm one, for a round to start from. They are columns
    /// of b, or true residuals. Returns false if the budget does not allow them to be computed.
    pub fn prepare_sources(
        &mut self,
        equation: &Equation<T>,
        x: &Output<T>,
        systems: &mut [System<T>],
        indices: &[usize],
        budget: Budget,
    ) -> Result<bool> {
        let started = systems[indices[0]].standing.started;
        if started && !indices.iter().all(|&index| self.held.contains(&Some(index))) {
            if budget.remaining() < indices.len() as u64 {
                return Ok(false);
            }
            self.measure(equation, x, systems, indices)?;
        }
        let held = std::mem::take(&mut self.held);
        for (at, &index) in indices.iter().enumerate() {
            let System { source, residual, .. } = systems[index];
            match held.iter().position(|&other| other == Some(index)).filter(|_| started) {
                // Both lists ascend, so a residual only moves forward, onto one that is no longer needed.
                Some(from) => self.residuals.view_mut().copy_column(from, at),
                None => self.residuals.part_mut(at, 1).copy_from(equation.b.part(source.column, 1)),
            }
            let norm = if started { residual } else { source.norm };
            scale(self.residuals.part_mut(at, 1), |_| 1.0 / scale_of(norm));
        }
        Ok(true)
    }

    /// The `count` sources that have been prepared, and room for the corrections.
    pub fn lend(&mut self, count: usize) -> (ColumnsMut<'_, T>, ColumnsMut<'_, T>) {
        (self.residuals.part_mut(0, count), self.candidates.view_mut())
    }
}
