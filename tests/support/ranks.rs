//! Ranks simulated by threads. Mismatched collective calls make the test fail instead of hang.

use super::*;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

/// Only a rank that is stuck in the library makes the others wait this long.
const TIMEOUT: Duration = Duration::from_secs(600);

struct World {
    state: Mutex<Exchange>,
    changed: Condvar,
}

#[derive(Default)]
struct Exchange {
    /// Each rank's contribution to the current sum: the purpose of the sum, and the rank's terms.
    contributions: Vec<Option<(&'static str, Vec<f64>)>>,
    sum: Vec<f64>,
    round: usize,
    some_rank_left: bool,
    fault: Option<String>,
}

impl Exchange {
    /// Adds in the order of the ranks, so that every run gives the same bits.
    fn complete(&mut self) {
        let contributions: Vec<_> =
            self.contributions.iter_mut().filter_map(Option::take).collect();
        let shapes: Vec<_> =
            contributions.iter().map(|(purpose, terms)| (*purpose, terms.len())).collect();
        if shapes.iter().any(|shape| *shape != shapes[0]) {
            self.fault = Some(format!("the ranks made different collective calls: {shapes:?}"));
            return;
        }
        self.sum = (0..shapes[0].1)
            .map(|i| contributions.iter().map(|(_, terms)| terms[i]).sum())
            .collect();
        self.round += 1;
    }
}

/// One rank's share of the rows, and its link to the others.
#[derive(Clone)]
pub struct Rank {
    pub index: usize,
    pub rows: Range<usize>,
    total_rows: usize,
    world: Arc<World>,
}

impl Rank {
    /// Sums over the ranks; returns false once their collective calls have failed to match.
    pub fn sum(&self, purpose: &'static str, values: &mut [f64]) -> bool {
        let World { state, changed } = &*self.world;
        let mut exchange = state.lock().unwrap();
        let round = exchange.round;
        exchange.contributions[self.index] = Some((purpose, values.to_vec()));
        if exchange.fault.is_none() && exchange.contributions.iter().all(Option::is_some) {
            exchange.complete();
            changed.notify_all();
        }
        let pending =
            |now: &mut Exchange| now.round == round && now.fault.is_none() && !now.some_rank_left;
        let (mut exchange, _) = changed.wait_timeout_while(exchange, TIMEOUT, pending).unwrap();
        if exchange.round == round {
            let hang = format!("rank {} would hang in {purpose} {round}", self.index);
            exchange.fault.get_or_insert(hang);
            changed.notify_all();
            return false;
        }
        values.copy_from_slice(&exchange.sum);
        true
    }

    /// Restricts a map on whole columns to this rank's rows. Like a halo exchange, it is collective.
    pub fn distribute<T: Number>(&self, mut map: Map<T>) -> Map<T> {
        let rank = self.clone();
        Box::new(move |x, y| {
            let mut whole = vec![T::ZERO; rank.total_rows];
            let mut image = whole.clone();
            whole[rank.rows.clone()].copy_from_slice(x);
            rank.sum("a halo exchange", bytemuck::cast_slice_mut(&mut whole));
            map(&whole, &mut image);
            y.copy_from_slice(&image[rank.rows.clone()]);
        })
    }

    pub fn connect<T: Number>(&self, solver: &mut Solver<T>) {
        let rank = self.clone();
        solver.set_allreduce(move |values| rank.sum("an allreduce", values));
    }

    /// A connected solver for this rank's rows of the problem.
    pub fn solver<T: Number>(&self, path: &Path, problem: &Problem<T>) -> Solver<T> {
        let mut solver = path.blank_solver(self.rows.len());
        self.connect(&mut solver);
        path.set_problem_wrapped(&mut solver, problem, |map| self.distribute(map));
        solver
    }

    pub fn part<T: Number>(&self, block: &Mat<T>) -> Mat<T> {
        block.subrows(self.rows.start, self.rows.len()).to_owned()
    }
}

/// Runs `work` on a thread for each of the row counts, and returns the results by rank.
pub fn on_ranks<R: Send>(row_counts: &[usize], work: impl Fn(&Rank) -> R + Sync) -> Vec<R> {
    /// Wakes the other ranks when this rank's work ends, even by a panic.
    struct ExitGuard<'a>(&'a World);
    impl Drop for ExitGuard<'_> {
        fn drop(&mut self) {
            self.0.state.lock().unwrap().some_rank_left = true;
            self.0.changed.notify_all();
        }
    }

    let contributions = vec![None; row_counts.len()];
    let state = Mutex::new(Exchange { contributions, ..Exchange::default() });
    let world = Arc::new(World { state, changed: Condvar::new() });
    let run = |index: usize| {
        let _guard = ExitGuard(&world);
        let first = row_counts[..index].iter().sum();
        work(&Rank {
            index,
            rows: first..first + row_counts[index],
            total_rows: row_counts.iter().sum(),
            world: Arc::clone(&world),
        })
    };
    let results: Vec<_> = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..row_counts.len()).map(|index| scope.spawn(move || run(index))).collect();
        threads.into_iter().map(|thread| thread.join()).collect()
    });
    let results = results
        .into_iter()
        .map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
    let results = results.collect();
    assert_eq!(world.state.lock().unwrap().fault, None);
    results
}
