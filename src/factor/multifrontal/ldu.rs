//! Factors a whole matrix, and solves with the result.

use super::front::PermutedMatrix;
use super::piece::{Job, Piece, Workspace};
use super::schedule::{PiecePlan, partition};
use super::stack::Stack;
use crate::error::{Result, try_filled, try_reserve};
use crate::factor::analysis::Analysis;
use crate::factor::assembly::{Equilibrated, PURPOSE};
use crate::factor::failure::Failure;
use crate::factor::tree::{fill_of, inverse_permutation};
use crate::kernels::{Permutations, Symmetry, Team};
use crate::scalar::Scalar;
use crate::sparse::transpose;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// A level of a triangular solve with fewer entries than this runs on one thread, since waking the workers would cost
/// more than it saves.
const MIN_PARALLEL_ENTRIES: usize = 200_000;

/// The factors L, D and U.
pub struct Ldu<E> {
    /// The pieces in the order of their pivots, and the level of each.
    pieces: Vec<(Piece<E>, usize)>,
}

/// A factored piece, and the contribution blocks that it passes to its ancestors.
type Finished<E> = Option<(Piece<E>, Stack<E>)>;

impl<E: Scalar> Ldu<E> {
    /// Factors the matrix, and also returns the final positions of the rows and columns after pivoting. Delayed pivots
    /// and the threads may use `spare_bytes` more than the analysis predicts.
    pub fn new(
        team: &Team,
        matrix: &Equilibrated<E>,
        analysis: &Analysis,
        spare_bytes: f64,
    ) -> std::result::Result<(Self, Permutations), Failure> {
        let (Equilibrated { matrix, symmetry, .. }, positions) = (matrix, analysis.positions());
        let transposed = (*symmetry == Symmetry::General).then(|| transpose(matrix)).transpose()?;
        let originals = [inverse_permutation(positions[1])?, inverse_permutation(positions[0])?];
        let permuted = PermutedMatrix {
            symmetry: *symmetry,
            lines: [transposed.as_ref().unwrap_or(matrix), matrix],
            originals: [&originals[0], &originals[1]],
            positions,
        };
        let job = Job {
            permuted,
            fronts: analysis.fronts(),
            spare_bytes: AtomicI64::new(spare_bytes as i64),
        };
        let plans = partition(job.fronts, team.size())?;
        let mut finished = Self::factor_subtrees(team, &job, &plans).or_else(|_| {
            // Which thread fails first depends on timing. To get a reproducible error, factor the subtrees again in
            // order.
            job.spare_bytes.store(spare_bytes as i64, Relaxed);
            team.check().map(|()| plans.iter().map(|_| None).collect())
        })?;

        let mut workspace = Workspace::new(&job, team.size())?;
        let (mut pieces, mut stack) =
            (Vec::new(), Stack::new(*symmetry, analysis.fill.peak_front_entries as usize)?);
        for (plan, finished) in plans.iter().zip(&mut finished) {
            let piece = match finished.take() {
                Some((piece, blocks)) => stack.push_all(team, blocks).map(|()| piece)?,
                None => Piece::new(team, &job, plan, &mut stack, &mut workspace)?,
            };
            pieces.push((piece, plan.level));
        }
        let mut factors = Self { pieces };
        let positions = factors.renumber(*symmetry, positions)?;
        Ok((factors, positions))
    }

    /// Factors the pieces that depend on no other piece in parallel, if there is memory for all their fronts.
    fn factor_subtrees(
        team: &Team,
        job: &Job<E>,
        plans: &[PiecePlan],
    ) -> std::result::Result<Vec<Finished<E>>, Failure> {
        let mut finished: Vec<Finished<E>> = plans.iter().map(|_| None).collect();
        let mut tasks = Vec::new();
        for (plan, result) in plans.iter().zip(&mut finished).filter(|it| it.0.level == 0) {
            tasks.push((
                plan,
                fill_of(&job.fronts[plan.fronts.clone()])?.peak_front_entries,
                result,
            ));
        }
        let symmetry = job.permuted.symmetry;
        let entries = tasks.iter().map(|task| task.1).sum::<f64>() * symmetry.sides().len() as f64;
        if tasks.len() > 1
            && entries * size_of::<E>() as f64 <= job.spare_bytes.load(Relaxed) as f64
        {
            tasks.sort_by(|a, b| b.0.work.total_cmp(&a.0.work));
            let workspaces = (0..team.size().min(tasks.len())).map(|_| Workspace::new(job, 1));
            let mut workspaces = workspaces.collect::<Result<Vec<_>>>()?;
            team.try_for_each(
                &mut workspaces,
                tasks.into_iter(),
                |team, workspace, (plan, stack_entries, result)| {
                    let mut stack = Stack::new(symmetry, stack_entries as usize)?;
                    let piece = Piece::new(team, job, plan, &mut stack, workspace)?;
                    stack.shrink();
                    *result = Some((piece, stack));
                    Ok::<_, Failure>(())
                },
            )?;
        }
        Ok(finished)
    }

    /// Converts the stored indices from the `positions` of the analysis to the positions after pivoting, and returns
    /// the latter.
    fn renumber(&mut self, symmetry: Symmetry, positions: [&[u32]; 2]) -> Result<Permutations> {
        let mut moved = [Vec::new(), Vec::new()];
        for side in symmetry.sides() {
            let (mut finals, mut next) = (try_filled(0, positions[side].len(), PURPOSE)?, 0..);
            for (piece, _) in &mut self.pieces {
                let eliminated = std::mem::take(&mut piece.eliminated[side]);
                eliminated
                    .into_iter()
                    .zip(&mut next)
                    .for_each(|(position, at)| finals[position as usize] = at);
            }
            for position in self.pieces.iter_mut().flat_map(|(piece, _)| &mut piece.later[side]) {
                *position = finals[*position as usize];
            }
            try_reserve(&mut moved[side], finals.len(), PURPOSE)?;
            moved[side].extend(positions[side].iter().map(|&position| finals[position as usize]));
        }
        let [rows, columns] = moved;
        Ok(Permutations { rows, columns: (symmetry == Symmetry::General).then_some(columns) })
    }

    /// Whether D is diagonal and all its entries have this sign.
    pub fn has_pivots_of_sign(&self, sign: f64) -> bool {
        let mut pivots = self.pieces.iter().flat_map(|(piece, _)| &piece.supernodes.inverses);
        pivots.all(|pivot| pivot.partner_offset == 0 && sign * pivot.diagonal.re() > 0.0)
    }

    /// The memory that the factors occupy, in bytes.
    pub fn bytes(&self) -> usize {
        self.pieces.iter().map(|(piece, _)| piece.supernodes.bytes()).sum()
    }

    /// Solves in place for a block that is packed row by row.
    pub fn solve(&self, team: &Team, packed: &mut [E], width: usize) -> Result<()> {
        let levels = 0..=self.pieces.iter().map(|&(_, level)| level).max().unwrap_or(0);
        levels.clone().try_for_each(|level| self.substitute(team, level, true, packed, width))?;
        levels.rev().try_for_each(|level| self.substitute(team, level, false, packed, width))
    }

    /// Runs the forward or backward substitution for the pieces of one level in parallel. Each piece works on its own
    /// copy of the later rows that it reads or updates.
    fn substitute(
        &self,
        team: &Team,
        level: usize,
        is_forward: bool,
        x: &mut [E],
        width: usize,
    ) -> Result<()> {
        let pieces = || self.pieces.iter().filter(|it| it.1 == level).map(|it| &it.0);
        let side = |piece: &Piece<E>| piece.supernodes.side(is_forward);
        let later = || {
            pieces().flat_map(|piece| &piece.later[side(piece)]).map(|&row| row as usize * width)
        };
        let mut copies = try_filled(E::ZERO, later().count() * width, PURPOSE)?;
        if !is_forward {
            later()
                .zip(copies.chunks_exact_mut(width))
                .for_each(|(row, to)| to.copy_from_slice(&x[row..][..width]));
        }
        let (mut tasks, mut rows, mut spare) = (Vec::new(), &mut *x, &mut copies[..]);
        for (piece, own_level) in &self.pieces {
            let own = rows.split_off_mut(..piece.supernodes.inverses.len() * width);
            if *own_level == level {
                let later = spare.split_off_mut(..piece.later[side(piece)].len() * width);
                tasks.extend(own.zip(later).map(|(own, later)| (&piece.supernodes, own, later)));
            }
        }
        tasks.sort_by_key(|task| std::cmp::Reverse(task.0.values[0].len()));
        let entries: usize = tasks.iter().map(|task| task.0.values[0].len()).sum();
        let isa = team.isa;
        team.parallel_if(entries >= MIN_PARALLEL_ENTRIES).for_each(
            tasks.into_iter(),
            |(supernodes, own, later)| match is_forward {
                true => supernodes.forward(isa, own, later, width),
                false => supernodes.backward(isa, own, later, width),
            },
        )?;
        if is_forward {
            for (row, updates) in later().zip(copies.chunks_exact(width)) {
                x[row..].iter_mut().zip(updates).for_each(|(x, &update)| *x += update);
            }
        }
        Ok(())
    }
}
