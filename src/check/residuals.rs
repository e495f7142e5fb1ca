//! True residuals, b − (A + σM)x, from which a round starts and by which it is judged.

use crate::error::{Result, fail};
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, Phase, fill_random, gram, norms, scale, scale_add,
};
use crate::method::Budget;
use crate::operator::Pencil;
use crate::problem::{Output, System, scale_of};
use crate::scalar::Scalar;
use crate::strategy::{Batch, Footprint};
use num_complex::Complex64;

/// Systems with a right-hand side below this norm are checked at 2²⁰⁰ times their size.
pub const TINY: f64 = 1e-250;
const LIFT: f64 = f64::from_bits((1023 + 200) << 52);

/// The host's own equations, whatever a round iterates on.
pub struct Equation<'a, T> {
    pub context: &'a Context<'a>,
    pub pencil: &'a Pencil<'a, T>,
    pub b: Columns<'a, T>,
}

/// ‖Av‖/‖v‖ and the cosine between v and Av, for a fixed v. They show whether A has changed.
#[derive(Clone, Copy)]
pub struct Fingerprint {
    pub norm: f64,
    pub cosine: Complex64,
}

impl Fingerprint {
    /// Whether both come from one operator, whose terms may have been added in another order.
    pub fn matches(&self, other: &Self) -> bool {
        (self.norm - other.norm).abs() <= 1e-13 * self.norm
            && (self.cosine - other.cosine).norm() <= 1e-13
    }
}

/// Room to compute a block of true residuals.
pub struct Residuals<T> {
    /// Candidates for x. A method leaves its corrections here, and they are added to x in place.
    pub(super) candidates: Block<T>,
    /// Mx.
    mass_images: Block<T>,
    residuals: Block<T>,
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
        let keep =
            |block: &Block<T>, columns: usize| columns.min(block.columns()) * usize::from(kept);
        self.candidates.resize(wanted.candidates, keep(&self.candidates, wanted.candidates))?;
        self.mass_images.resize(wanted.mass_images, 0)?;
        let keep = keep(&self.residuals, wanted.residuals).max(self.held.len());
        self.residuals.resize(wanted.residuals, keep)
    }

    pub fn footprint(&self) -> Footprint {
        Footprint {
            candidates: self.candidates.columns(),
            mass_images: self.mass_images.columns(),
            residuals: self.residuals.columns(),
            ..Footprint::default()
        }
    }

    /// Forgets the residuals beyond the first `count`.
    pub fn keep(&mut self, count: usize) {
        self.held.truncate(count);
    }

    /// Computes the residuals of the candidates from `first` on, one for each of these systems, and
    /// returns their norms.
    pub(super) fn of_candidates(
        &mut self,
        equation: &Equation<T>,
        systems: &[System<T>],
        indices: &[usize],
        first: usize,
    ) -> Result<Vec<f64>> {
        let (Equation { context, pencil, b }, count) = (equation, indices.len());
        let (mut x, mut residuals) =
            (self.candidates.part_mut(first, count), self.residuals.part_mut(0, count));
        // A host that flushes subnormal numbers to zero could not apply its operator to a tiny x.
        let lift = |at: usize| if systems[indices[at]].rhs_norm < TINY { LIFT } else { 1.0 };
        scale(x.view_mut(), lift);
        self.held.clear();
        let mut images =
            self.mass_images.part_mut(0, if pencil.mass.is_some() { count } else { 0 });
        let applied = pencil.operator.apply(x.view(), residuals.view_mut());
        let applied = applied.and_then(|()| {
            pencil.mass.map_or(Ok(()), |mass| mass.apply(x.view(), images.view_mut()))
        });
        context.timed(Phase::Updates, || {
            let mass_x = if pencil.mass.is_some() { images.view() } else { x.view() };
            for (at, system) in indices.iter().map(|&index| &systems[index]).enumerate() {
                scale_add(context, mass_x.part(at, 1), residuals.part_mut(at, 1), |_| {
                    (system.shift, T::ONE)
                });
                let factors = (T::ONE, T::from_real(-1.0 / lift(at)));
                scale_add(context, b.part(system.rhs, 1), residuals.part_mut(at, 1), |_| factors);
            }
        });
        scale(x, |at| 1.0 / lift(at));
        applied.and_then(|()| norms(context, residuals.view()))
    }

    /// The norms of c·b − As − Mt, for the candidates s from `first[0]` and t from `first[1]` on, and
    /// for each a column of b with its factor c.
    pub(super) fn of_sums(
        &mut self,
        equation: &Equation<T>,
        first: [usize; 2],
        terms: &[(usize, T)],
    ) -> Result<Vec<f64>> {
        let (Equation { context, pencil, b }, count) = (equation, terms.len());
        let [sums, mut shifted] = first.map(|first| self.candidates.part(first, count));
        let mut residuals = self.residuals.part_mut(0, count);
        self.held.clear();
        pencil.operator.apply(sums, residuals.view_mut())?;
        if let Some(mass) = pencil.mass {
            mass.apply(shifted, self.mass_images.part_mut(0, count))?;
            shifted = self.mass_images.part(0, count);
        }
        context.timed(Phase::Updates, || {
            scale_add(context, shifted, residuals.view_mut(), |_| (T::ONE, T::ONE));
            for (at, &(rhs, factor)) in terms.iter().enumerate() {
                scale_add(context, b.part(rhs, 1), residuals.part_mut(at, 1), |_| {
                    (factor, -T::ONE)
                });
            }
        });
        norms(context, residuals.view())
    }

    /// Takes the fingerprint of A, with one matvec.
    pub fn fingerprint(&mut self, equation: &Equation<T>) -> Result<Fingerprint> {
        self.held.clear();
        fill_random(self.candidates.part_mut(0, 1));
        let (probe, mut image) = (self.candidates.part(0, 1), self.residuals.part_mut(0, 1));
        equation.pencil.operator.apply(probe, image.view_mut())?;
        let lengths =
            [norms(equation.context, probe)?[0], norms(equation.context, image.view())?[0]];
        let cosine = gram(equation.context, probe, image.view())?[(0, 0)]
            .times(1.0 / lengths[0] / scale_of(lengths[1]));
        Ok(Fingerprint { norm: lengths[1] / scale_of(lengths[0]), cosine: cosine.to_complex() })
    }

    /// Applies A to as many pseudo-random columns as b has, so that it can be timed.
    pub fn try_operator(&mut self, equation: &Equation<T>) -> Result<()> {
        let count = equation.b.count();
        self.held.clear();
        (0..count).for_each(|at| fill_random(self.candidates.part_mut(at, 1)));
        equation
            .pencil
            .operator
            .apply(self.candidates.part(0, count), self.residuals.part_mut(0, count))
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
        for (&index, norm) in indices.iter().zip(self.of_candidates(equation, systems, indices, 0)?)
        {
            if !norm.is_finite() {
                fail!(NotFinite, "the residual of column {index} (from 0) of x overflows");
            }
            systems[index].residual = norm;
        }
        self.held = indices.iter().copied().map(Some).collect();
        Ok(())
    }

    /// Prepares the residuals that a batch starts from, with norm one. They are columns of b, or true
    /// residuals. Returns false if the budget does not allow them to be computed.
    pub fn prepare_sources(
        &mut self,
        equation: &Equation<T>,
        x: &Output<T>,
        systems: &mut [System<T>],
        batch: &Batch,
        budget: Budget,
    ) -> Result<bool> {
        let (started, count) = (systems[batch.systems[0]].standing.started, batch.sources.len());
        if started && !batch.sources.iter().all(|&index| self.held.contains(&Some(index))) {
            if budget.remaining() < count as u64 {
                return Ok(false);
            }
            self.measure(equation, x, systems, &batch.sources)?;
        }
        let (held, mut norms) = (std::mem::take(&mut self.held), Vec::new());
        for (at, &index) in batch.sources.iter().enumerate() {
            let System { source, residual, .. } = systems[index];
            match held.iter().position(|&other| other == Some(index)).filter(|_| started) {
                // Both lists ascend, so a residual only moves forward, onto one that is no longer needed.
                Some(from) => self.residuals.view_mut().copy_column(from, at),
                None => self.residuals.part_mut(at, 1).copy_from(equation.b.part(source.column, 1)),
            }
            norms.push(if started { residual } else { source.norm });
        }
        scale(self.residuals.part_mut(0, count), |at| 1.0 / scale_of(norms[at]));
        Ok(true)
    }

    /// The `count` sources that have been prepared, and room for the corrections.
    pub fn lend(&mut self, count: usize) -> (ColumnsMut<'_, T>, ColumnsMut<'_, T>) {
        (self.residuals.part_mut(0, count), self.candidates.view_mut())
    }
}
