//! One cycle of a recycled shifted block method: Algorithms 4 to 6 of the paper, and rsbGMRES.

use super::dense::{Order, from_columns, norm, orthonormalise};
use super::directions::{Directions, Expansion};
use super::shifted::{Projection, System};
use super::{Basis, Subspace};
use crate::error::{Error, Result};
use crate::kernels::{Context, column};
use crate::operator::Pencil;
use crate::scalar::Scalar;
use faer::{Mat, MatRef};

/// Where residuals stay collinear, this many systems of each source speak for the rest in a cycle.
const WATCHED_A_SOURCE: usize = 2;

/// What fixes each system's correction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constraint {
    /// GMRES: r ⊥ (A + σM)Z.
    MinimalResidual,
    /// FOM: r ⊥ Z.
    Galerkin,
    /// FOM, for the sake of keeping each source's residuals collinear.
    Collinear,
}

/// The rules and limits of a cycle.
pub struct Cycle<'a, T> {
    /// The family to solve.
    pub pencil: &'a Pencil<'a, T>,
    /// What fixes the corrections.
    pub constraint: Constraint,
    /// How the search space grows.
    pub expansion: Expansion,
    /// The most block steps.
    pub steps: usize,
    /// The most directions in one step.
    pub width: usize,
    /// The most directions in all.
    pub directions: usize,
}

/// What a cycle achieved, with a column or an entry for each system.
pub struct Progress<T> {
    /// The corrections, in the basis.
    pub corrections: Mat<T>,
    /// The residuals that they leave, in the basis.
    pub residuals: Mat<T>,
    /// The norms of those.
    pub norms: Vec<f64>,
    /// Least for the shift that lies deepest in the spectrum.
    pub ease: Vec<f64>,
    /// The last block step's share of each minimal-residual correction, as weights on Z.
    pub last_steps: Mat<T>,
    /// What cut the cycle short. The rest holds all the same.
    pub fault: Option<Error>,
}

/// The state of the systems during a cycle.
struct Projections<'a, T> {
    systems: &'a [System<T>],
    residuals: MatRef<'a, T>,
    /// Only the watched systems have theirs kept from step to step.
    watched: Vec<Option<Projection<T>>>,
    /// Where the last block step's directions start in Z.
    last_block: usize,
}

impl<T: Scalar> Cycle<'_, T> {
    /// Grows `search`, which holds the recycle space U on entry, to [U, Wⱼ], and solves each
    /// system over it.
    pub fn run(
        &self,
        context: &Context,
        basis: &mut Basis<T>,
        search: &mut Subspace<T>,
        systems: &[System<T>],
        residuals: MatRef<T>,
    ) -> Progress<T> {
        let watched = systems.iter().map(|_| None).collect();
        let mut projections = Projections { systems, residuals, watched, last_block: search.dim() };
        projections.watch(self.constraint, &super::column_norms(residuals));
        match self.grow(context, basis, search, &mut projections) {
            Ok(Some(finished)) => finished,
            outcome => Progress { fault: outcome.err(), ..projections.solve(self, search) },
        }
    }

    /// The block steps. Returns the solutions if every system converges before the last.
    fn grow(
        &self,
        context: &Context,
        basis: &mut Basis<T>,
        search: &mut Subspace<T>,
        projections: &mut Projections<T>,
    ) -> Result<Option<Progress<T>>> {
        let Projections { systems, residuals, .. } = *projections;
        let mut directions =
            Directions::new(self.expansion, search, systems, residuals, self.width);
        let full = search.dim().saturating_add(self.directions);
        for _ in 0..self.steps {
            if projections.follow(search).is_empty() {
                let progress = projections.solve(self, search);
                if systems
                    .iter()
                    .zip(&progress.norms)
                    .all(|(system, &norm)| norm <= system.tolerance)
                {
                    return Ok(Some(progress));
                }
                projections.watch(self.constraint, &progress.norms);
            }
            let room = self.width.min(full - search.dim());
            if room == 0 {
                break;
            }
            let (open, preconditioner) = (projections.follow(search), self.pencil.preconditioner);
            match directions.next(context, basis, preconditioner, search, &open, room)? {
                None => break,
                Some(block) if block.ncols() == 0 => {}
                Some(block) => {
                    projections.last_block = search.dim();
                    search.extend(context, basis, self.pencil, block.as_ref())?;
                }
            }
        }
        Ok(None)
    }
}

impl<T: Scalar> Projections<'_, T> {
    fn start(&self, index: usize) -> Projection<T> {
        Projection::new(self.systems[index].shift, column(self.residuals, index))
    }

    /// Watches every system, or where there may be thousands the worst of each source.
    fn watch(&mut self, constraint: Constraint, norms: &[f64]) {
        let excess = |index: usize| norms[index] / self.systems[index].tolerance;
        let mut order: Vec<usize> = (0..self.systems.len()).collect();
        order.sort_by(|&a, &b| excess(b).total_cmp(&excess(a)));
        let mut sources = Vec::new();
        for index in order {
            let source = self.systems[index].source;
            let taken = sources.iter().filter(|&&other| other == source).count();
            if constraint == Constraint::MinimalResidual || taken < WATCHED_A_SOURCE {
                sources.push(source);
                let kept = self.watched[index].take();
                self.watched[index] = kept.or_else(|| Some(self.start(index)));
            } else {
                self.watched[index] = None;
            }
        }
    }

    /// Brings the watched systems up to date, and returns those short of their tolerance, worst first.
    fn follow(&mut self, search: &Subspace<T>) -> Vec<(&System<T>, &Projection<T>)> {
        let mut open = Vec::new();
        for (system, watched) in self.systems.iter().zip(&mut self.watched) {
            let Some(projection) = watched else { continue };
            if projection.least_norm() > system.tolerance {
                projection.follow(search);
            }
            if projection.least_norm() > system.tolerance {
                open.push((system, &*projection));
            }
        }
        let excess = |(system, projection): &(&System<T>, &Projection<T>)| {
            projection.least_norm() / system.tolerance
        };
        open.sort_by(|a, b| excess(b).total_cmp(&excess(a)));
        open
    }

    /// Solves every system's small problem over the search space as it stands.
    fn solve(&mut self, cycle: &Cycle<T>, search: &Subspace<T>) -> Progress<T> {
        let Cycle { constraint, expansion, .. } = *cycle;
        let rows = search.rows();
        let frontier = (constraint != Constraint::MinimalResidual).then(|| {
            let everything = Mat::identity(rows, rows);
            orthonormalise(
                everything.as_ref(),
                search.vectors(),
                &vec![0.0; rows],
                rows,
                Order::Pivoted,
            )
        });
        let (mut ys, mut residuals, mut ease, mut last_steps) = (vec![], vec![], vec![], vec![]);
        for (index, system) in self.systems.iter().enumerate() {
            let mut unwatched = self.start(index);
            let projection = self.watched[index].as_mut().unwrap_or(&mut unwatched);
            projection.follow(search);
            // Once its least residual is small enough, a system gets no more residual directions.
            let finishes =
                expansion == Expansion::Residuals && projection.least_norm() <= system.tolerance;
            let solution = (frontier.as_ref().filter(|_| !finishes))
                .and_then(|frontier| projection.galerkin(search, frontier.as_ref()))
                .unwrap_or_else(|| projection.minimal_residual(search));
            if constraint == Constraint::MinimalResidual {
                last_steps.push(projection.last_step(self.last_block));
            }
            ys.push(solution.y);
            residuals.push(solution.residual);
            ease.push(projection.ease());
        }
        Progress {
            corrections: search.vectors() * from_columns(search.dim(), &ys),
            norms: residuals.iter().map(|residual| norm(residual)).collect(),
            residuals: from_columns(rows, &residuals),
            ease,
            last_steps: from_columns(search.dim(), &last_steps),
            fault: None,
        }
    }
}
