//! The open systems, in groups that can be solved together.
//!
//! A round takes its batch from the front of the first group. Systems that need another round are grouped
//! again only when all groups are empty, so the time spent here is linear in the number of systems.

use crate::krylov::dense::argsort;
use crate::problem::{PolicyState, Status, System};
use crate::scalar::Scalar;
use crate::strategy::BatchSize;
use std::collections::{HashSet, VecDeque};

/// With this many shifts for each source, one Krylov space for all shifts beats recycling: it divides the
/// matvecs by this number, and an inherited recycle space seldom saves more than a third.
const SHIFTS_PER_SOURCE: f64 = 1.5;

/// Open systems that have the same preconditioner and the same barred choices, and so can be solved together. The
/// facts about their shifts are computed once, when the group is formed.
pub struct Group<T> {
    pub state: PolicyState,
    /// The indices of the systems, ordered by source.
    members: VecDeque<usize>,
    /// For each source, the number of its systems and of their different columns of b.
    sources: VecDeque<[usize; 2]>,
    /// The number of different shifts.
    pub shifts: usize,
    /// The median of the shifts.
    pub median: T,
    /// The greatest modulus of a shift.
    pub largest_shift: f64,
    /// The index of the system that is probably the hardest. Its shift is the nearest to the median if the median
    /// lies in the left half-plane, and otherwise the nearest to zero.
    pub hardest: usize,
    /// Whether the sources have several shifts each, and the systems start from zero.
    pub has_many_shifts: bool,
    /// Whether the sources have nearly the same shifts.
    pub has_common_shifts: bool,
    pub has_complex_shifts: bool,
    /// The length of the interval that the negative real parts of the shifts span, if there are any.
    pub negative_span: Option<f64>,
    /// Whether the solutions are adjacent columns of x and all zero, so that a method can work in those columns.
    pub can_work_in_place: bool,
}

pub struct Queue<T> {
    groups: VecDeque<Group<T>>,
    /// The systems that need another round.
    returned: Vec<usize>,
    /// The systems that wait for a window.
    deferred: VecDeque<usize>,
}

impl<T: Scalar> Group<T> {
    fn new(systems: &[System<T>], members: &[usize]) -> Self {
        let (state, shift) = (systems[members[0]].policy_state, |&at: &usize| systems[at].shift);
        let runs = members.chunk_by(|&a, &b| systems[a].source.column == systems[b].source.column);
        let columns =
            |run: &[usize]| run.chunk_by(|&a, &b| systems[a].rhs == systems[b].rhs).count();
        let sources: VecDeque<_> = runs.clone().map(|run| [run.len(), columns(run)]).collect();
        let bits = |&at: &usize| bytemuck::bytes_of(&systems[at].shift);
        let distinct = |run: &[usize]| run.iter().map(bits).collect::<HashSet<_>>().len();
        let (shifts, pairs) = (distinct(members), runs.map(distinct).sum::<usize>() as f64);
        let (all, median) = (|| members.iter().map(shift), median(members.iter().map(shift)));
        let negative = || all().map(T::re).filter(|&shift| shift < 0.0);
        let distance =
            |at| (shift(at) - if median.re() < 0.0 { median } else { T::ZERO }).modulus();
        let hardest = members.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let all_pairs = (shifts * sources.len()) as f64;
        Self {
            state,
            members: members.iter().copied().collect(),
            shifts,
            median,
            largest_shift: all().map(T::modulus).fold(0.0, f64::max),
            hardest: hardest.copied().unwrap_or_default(),
            has_many_shifts: !state.started && pairs >= SHIFTS_PER_SOURCE * sources.len() as f64,
            has_common_shifts: all_pairs <= SHIFTS_PER_SOURCE * members.len() as f64,
            has_complex_shifts: all().any(|shift| shift.im() != 0.0),
            negative_span: negative()
                .reduce(f64::max)
                .map(|it| it - negative().fold(0.0, f64::min)),
            can_work_in_place: !state.started
                && members.iter().all(|&at| systems[at].guess.is_none())
                && members.windows(2).all(|pair| pair[0] + 1 == pair[1]),
            sources,
        }
    }

    pub fn members(&self) -> impl ExactSizeIterator<Item = usize> + Clone {
        self.members.iter().copied()
    }

    /// The index of the first system.
    pub fn first_system(&self) -> usize {
        self.members[0]
    }

    pub fn systems(&self) -> usize {
        self.members.len()
    }

    pub fn sources(&self) -> usize {
        self.sources.len()
    }

    /// The number of systems that the first source has.
    pub fn shifts_of_first_source(&self) -> usize {
        self.sources[0][0]
    }

    /// The size of the leading batch with at most this many sources and systems.
    pub fn batch(&self, most_sources: usize, most_systems: usize) -> BatchSize {
        let mut batch = BatchSize::default();
        for &[systems, columns] in self.sources.iter().take(most_sources) {
            let taken = systems.min(most_systems - batch.systems);
            batch.systems += taken;
            batch.sources += if self.state.started { taken } else { taken.min(1) };
            batch.columns += columns.min(taken);
        }
        BatchSize { shifts: self.shifts.min(batch.systems), ..batch }
    }

    fn pop(&mut self) -> Option<usize> {
        self.sources.front_mut()?[0] -= 1;
        if self.sources[0][0] == 0 {
            self.sources.pop_front();
        }
        self.members.pop_front()
    }
}

impl<T: Scalar> Queue<T> {
    pub fn new(systems: &[System<T>]) -> Self {
        let returned = (0..systems.len()).collect();
        let mut queue = Self { groups: VecDeque::new(), returned, deferred: VecDeque::new() };
        queue.regroup(systems);
        queue
    }

    pub fn first(&self) -> Option<&Group<T>> {
        self.groups.front()
    }

    /// The number of systems that wait for a window.
    pub fn deferred(&self) -> usize {
        self.deferred.len()
    }

    /// Sorts all open systems into groups again.
    pub fn regroup(&mut self, systems: &[System<T>]) {
        let mut open = std::mem::take(&mut self.returned);
        open.extend(self.groups.drain(..).flat_map(|group| group.members));
        open.retain(|&index| systems[index].status == Status::Open);
        open.sort_unstable_by_key(|&at| (systems[at].policy_state, systems[at].source.column, at));
        let runs = open.chunk_by(|&a, &b| systems[a].policy_state == systems[b].policy_state);
        self.groups = runs.map(|members| Group::new(systems, members)).collect();
    }

    /// Takes the first `count` systems off the first group. Those that are still open or deferred stay in the queue.
    pub fn advance(&mut self, systems: &[System<T>], count: usize) {
        let Some(group) = self.groups.front_mut() else { return };
        for index in std::iter::from_fn(|| group.pop()).take(count) {
            match systems[index].status {
                Status::Open => self.returned.push(index),
                Status::Deferred => self.deferred.push_back(index),
                Status::Solved | Status::GivenUp => {}
            }
        }
        if group.members.is_empty() {
            self.groups.pop_front();
        }
        if self.groups.is_empty() {
            self.regroup(systems);
        }
    }

    /// Reopens at most `most` deferred systems, and returns them in ascending order. The windows are of
    /// equal size, and hold whole sources where those fit.
    pub fn next_window(&mut self, systems: &mut [System<T>], most: usize) -> Vec<usize> {
        let (rhs, waiting) = (systems[self.deferred[0]].rhs, self.deferred.len());
        let ahead = self.deferred.iter().take(16 * most);
        let shifts = ahead.take_while(|&&at| systems[at].rhs == rhs).count();
        let (unit, count) =
            if shifts <= most { (shifts, waiting.div_ceil(shifts)) } else { (1, shifts) };
        let size = unit * count.div_ceil(count.div_ceil(most / unit));
        let mut members: Vec<usize> = self.deferred.drain(..size.min(waiting)).collect();
        members.sort_unstable();
        members.iter().for_each(|&index| systems[index].status = Status::Open);
        self.returned.extend(&members);
        self.regroup(systems);
        members
    }
}

/// Returns the middle shift along the axis on which the shifts are spread most.
pub fn median<T: Scalar>(shifts: impl Iterator<Item = T>) -> T {
    let shifts: Vec<T> = shifts.collect();
    let extent = |part: fn(T) -> f64| {
        let parts = shifts.iter().map(|&shift| part(shift));
        parts.clone().fold(f64::MIN, f64::max) - parts.fold(f64::MAX, f64::min)
    };
    let part = if extent(T::re) >= extent(T::im) { T::re } else { T::im };
    shifts[argsort(shifts.iter().copied().map(part))[shifts.len() / 2]]
}
