//! Cuts the assembly tree into pieces for the threads.
//!
//! The subtrees are independent, and each goes to one thread. The fronts above the subtrees are factored one at a time,
//! with all threads sharing the arithmetic. The triangular solves use the same pieces, level by level.

use crate::error::{Result, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::factor::tree::Shape;
use std::ops::Range;

/// Candidate limits on the work of a subtree, as fractions of the work per thread. All are tried, because the best one
/// depends on how evenly the subtrees divide among the threads.
const SUBTREE_FRACTIONS: [f64; 5] = [0.55, 0.4, 0.28, 0.2, 0.14];
/// The parallel efficiency when the threads share one front.
const SHARED_EFFICIENCY: f64 = 0.8;
/// Consecutive pieces are merged while each has less than this fraction of the limit on a subtree's work.
const MERGE_FRACTION: f64 = 1.0 / 16.0;
/// A factorisation with fewer multiply-adds than this is not cut into pieces for the threads.
const MIN_PARALLEL_WORK: f64 = 1e8;

/// The consecutive fronts that make up a piece.
pub struct PiecePlan {
    pub fronts: Range<usize>,
    /// The position of the piece's first pivot.
    pub first_position: u32,
    pub work: f64,
    /// The length of the longest chain of pieces that this piece depends on.
    pub level: usize,
    /// The first front that this piece depends on, or its own first front if it depends on none.
    earliest: usize,
}

/// Assembling an entry takes as long as some tens of multiply-adds in a matrix product.
fn work_of(front: &Shape) -> f64 {
    front.multiply_adds() + 50.0 * front.assembly_cost()
}

/// The pieces, in the order of their fronts.
pub fn partition(fronts: &[Shape], threads: usize) -> Result<Vec<PiecePlan>> {
    // The first front and the work of each subtree.
    let mut subtrees: Vec<(usize, f64)> = try_with_capacity(fronts.len(), PURPOSE)?;
    for (at, front) in fronts.iter().enumerate() {
        let add_child =
            |(first, work): (usize, f64), _| (subtrees[first - 1].0, work + subtrees[first - 1].1);
        subtrees.push((0..front.children).fold((at, work_of(front)), add_child));
    }
    let total: f64 = fronts.iter().map(work_of).sum();
    if threads == 1 || total < MIN_PARALLEL_WORK {
        return Ok(cut(fronts, &subtrees, f64::INFINITY));
    }
    let cuts =
        SUBTREE_FRACTIONS.map(|fraction| cut(fronts, &subtrees, fraction * total / threads as f64));
    let timed = cuts.into_iter().map(|pieces| (duration(&pieces, threads), pieces));
    Ok(timed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec::new(), |best| best.1))
}

/// Estimates the time for the pieces, assuming that the subtrees go to the first free thread in order of decreasing
/// work.
fn duration(pieces: &[PiecePlan], threads: usize) -> f64 {
    let works = |is_subtree| {
        pieces.iter().filter(move |it| (it.level == 0) == is_subtree).map(|it| it.work)
    };
    let (mut subtrees, mut loads): (Vec<f64>, _) = (works(true).collect(), vec![0.0; threads]);
    subtrees.sort_by(|a, b| b.total_cmp(a));
    for work in subtrees {
        loads
            .iter_mut()
            .min_by(|a, b| f64::total_cmp(a, b))
            .into_iter()
            .for_each(|load| *load += work);
    }
    loads.into_iter().fold(0.0, f64::max)
        + works(false).sum::<f64>() / (SHARED_EFFICIENCY * threads as f64)
}

/// Cuts the tree into pieces so that no subtree has more than `max_work`.
fn cut(fronts: &[Shape], subtrees: &[(usize, f64)], max_work: f64) -> Vec<PiecePlan> {
    let (mut pieces, mut end): (Vec<PiecePlan>, _) = (Vec::new(), fronts.len());
    while end > 0 {
        let (earliest, work) = subtrees[end - 1];
        let (start, work) =
            if work <= max_work { (earliest, work) } else { (end - 1, work_of(&fronts[end - 1])) };
        match pieces.last_mut().filter(|later| later.work.max(work) < MERGE_FRACTION * max_work) {
            Some(later) => {
                (later.fronts.start, later.earliest) = (start, later.earliest.min(earliest));
                later.work += work;
            }
            None => pieces.push(PiecePlan {
                fronts: start..end,
                first_position: 0,
                work,
                level: 0,
                earliest,
            }),
        }
        end = start;
    }
    // The pieces of a chain cannot run in parallel, so they are merged.
    pieces.dedup_by(|piece, later| {
        let is_chain = piece.earliest < piece.fronts.start && piece.earliest == later.earliest;
        if is_chain {
            (later.fronts.start, later.work) = (piece.fronts.start, later.work + piece.work);
        }
        is_chain
    });
    pieces.reverse();
    let mut position = 0;
    for at in 0..pieces.len() {
        let dependencies = pieces[..at].iter().filter(|it| it.fronts.end > pieces[at].earliest);
        pieces[at].level = dependencies.map(|it| it.level + 1).max().unwrap_or(0);
        pieces[at].first_position = position;
        position += fronts[pieces[at].fronts.clone()].iter().map(|front| front.pivots).sum::<u32>();
    }
    pieces
}
