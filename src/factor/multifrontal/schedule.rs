//! Cuts the assembly tree into pieces for the threads.
//!
//! The large subtrees are independent, and each goes to one thread. The threads then share the arithmetic of
//! each front above those. The solves use the same pieces, level by level.

use crate::error::{Result, try_with_capacity};
use crate::factor::assembly::PURPOSE;
use crate::factor::tree::Shape;
use std::ops::Range;

/// The largest subtree may have one of these shares of a thread's work. The best one depends on how evenly the
/// subtrees then divide among the threads.
const LARGEST_SHARES: [f64; 5] = [0.55, 0.4, 0.28, 0.2, 0.14];
/// The efficiency with which the threads share one front.
const SHARED_EFFICIENCY: f64 = 0.8;
/// Consecutive pieces are joined while each has less than this share of the largest subtree's work.
const SMALLEST_SHARE: f64 = 1.0 / 16.0;
/// Less work than this, in multiply-adds, does not repay a second thread.
const LEAST_WORK: f64 = 1e8;

/// The consecutive fronts that make up a piece.
pub struct PiecePlan {
    pub fronts: Range<usize>,
    /// The place of its first pivot.
    pub first_place: u32,
    pub work: f64,
    /// The length of the longest chain of pieces that it must wait for.
    pub level: usize,
    /// The first front that it must wait for, or else its own first.
    earliest: usize,
}

/// Assembling an entry takes as long as some tens of multiply-adds in a matrix product.
fn work_of(front: &Shape) -> f64 {
    front.updates() + 50.0 * front.assembled()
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
    if threads == 1 || total < LEAST_WORK {
        return Ok(cut(fronts, &subtrees, f64::INFINITY));
    }
    let cuts = LARGEST_SHARES.map(|share| cut(fronts, &subtrees, share * total / threads as f64));
    let timed = cuts.into_iter().map(|pieces| (duration(&pieces, threads), pieces));
    Ok(timed.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec::new(), |best| best.1))
}

/// The time that the pieces take, if each subtree goes to the first free thread, the largest first.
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

/// The pieces, if no subtree may have more than the `largest` work.
fn cut(fronts: &[Shape], subtrees: &[(usize, f64)], largest: f64) -> Vec<PiecePlan> {
    let (mut pieces, mut end): (Vec<PiecePlan>, _) = (Vec::new(), fronts.len());
    while end > 0 {
        let (earliest, work) = subtrees[end - 1];
        let (start, work) =
            if work <= largest { (earliest, work) } else { (end - 1, work_of(&fronts[end - 1])) };
        match pieces.last_mut().filter(|later| later.work.max(work) < SMALLEST_SHARE * largest) {
            Some(later) => {
                (later.fronts.start, later.earliest) = (start, later.earliest.min(earliest));
                later.work += work;
            }
            None => pieces.push(PiecePlan {
                fronts: start..end,
                first_place: 0,
                work,
                level: 0,
                earliest,
            }),
        }
        end = start;
    }
    // The pieces of a chain wait for one another, so they gain nothing from being apart.
    pieces.dedup_by(|piece, later| {
        let is_chain = piece.earliest < piece.fronts.start && piece.earliest == later.earliest;
        if is_chain {
            (later.fronts.start, later.work) = (piece.fronts.start, later.work + piece.work);
        }
        is_chain
    });
    pieces.reverse();
    let mut place = 0;
    for at in 0..pieces.len() {
        let awaited = pieces[..at].iter().filter(|it| it.fronts.end > pieces[at].earliest);
        pieces[at].level = awaited.map(|it| it.level + 1).max().unwrap_or(0);
        pieces[at].first_place = place;
        place += fronts[pieces[at].fronts.clone()].iter().map(|front| front.pivots).sum::<u32>();
    }
    pieces
}
