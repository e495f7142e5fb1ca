//! Opens a call that all ranks make together, and runs a solve within it.

use super::Solver;
use super::family::Family;
use super::options::Options;
use super::problem::{Operators, Problem};
use super::report::Report;
use super::rounds::Rounds;
use super::watch::{Monitor, Watch};
use super::workspace::Workspace;
use crate::error::{Result, fail};
use crate::kernels::{Columns, ColumnsMut, Context, Threads};
use crate::recycle::RecycleSpace;
use crate::scalar::Scalar;
use faer::reborrow::ReborrowMut;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::LazyLock;

/// What the choice of method rests on, equal on every rank.
pub struct Facts {
    /// The rows of all ranks together.
    pub rows: usize,
    /// Whether A = Aᴴ, as declared or as found.
    pub hermitian: bool,
    /// Floating-point operations a row of one matvec, where known.
    pub cost: Option<f64>,
    /// Whether A is a real built-in matrix.
    pub real_matrix: bool,
}

/// What the parts of one call share.
pub struct Call<'a, T> {
    pub context: &'a Context<'a>,
    pub options: &'a Options,
    pub facts: Facts,
    pub operators: &'a Operators<'a, T>,
    pub shifts: &'a [T],
    pub workspace: &'a Workspace<T>,
}

impl<'s, T: Scalar> Solver<'s, T> {
    /// Runs `work` if the arguments and the problem are sound on every rank, and alike on all.
    /// `shape` stands for what else the ranks must have in common.
    pub(super) fn collectively<A, R>(
        &mut self,
        arguments: Result<A>,
        shape: impl Hash,
        work: impl FnOnce(&Call<T>, &mut RecycleSpace<T>, Option<&mut Monitor<'s>>, A) -> Result<R>,
    ) -> Result<R> {
        let threads =
            self.options.threads.unwrap_or_else(|| default_threads(self.reducer.is_some()));
        if threads != self.threads.count() {
            self.threads = Threads::new(threads);
        }
        let Self { problem, options, reducer, monitor, space, workspace, threads, .. } = self;
        let context = &Context::new(threads, reducer.as_ref().map(|reducer| reducer as _));
        let arguments = arguments.and_then(|arguments| problem.check(options).map(|()| arguments));
        context.report(arguments.as_ref().map(drop).map_err(Clone::clone))?;
        let facts = agree(context, problem, options, space, shape)?;
        problem.with_operators(context, workspace, |operators, shifts| {
            let call = Call { context, options, facts, operators, shifts, workspace };
            work(&call, space, monitor.as_deref_mut(), arguments?)
        })
    }

    /// Solves, unless some rank's arguments were refused.
    pub(crate) fn solve_if(&mut self, blocks: Result<(Columns<T>, ColumnsMut<T>)>) -> Result<()> {
        let blocks = blocks.and_then(|(b, x)| {
            let (rows, systems) = (self.rows(), self.systems(b.count())?);
            if b.0.nrows() != rows || (x.0.nrows(), x.count()) != (rows, systems) {
                fail!(InvalidArgument, "b and x must have {rows} rows, and x {systems} columns");
            }
            Ok((b.0, x.0))
        });
        let nrhs = blocks.as_ref().map_or(0, |(b, _)| b.ncols());
        let (report, outcome) =
            self.collectively(blocks, nrhs, |call, space, monitor, (b, mut x)| {
                let mut family = Family::open(call, b, x.rb_mut())?;
                let mut watch = Watch::new(call, monitor, &family);
                let outcome = Rounds::new(call, space, &mut family, &mut watch).run();
                let outcome = outcome.and_then(|()| super::report::verdict(call, &family));
                watch.close();
                Ok((Report::new(call, &family, space), outcome))
            })?;
        self.report = report;
        outcome
    }
}

/// `OMP_NUM_THREADS`, else one where ranks already share the cores, else all of them.
fn default_threads(among_ranks: bool) -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    let variable = std::env::var("OMP_NUM_THREADS").unwrap_or_default();
    match variable.split(',').next().and_then(|first| first.trim().parse().ok()) {
        Some(count @ 1..) => usize::min(count, 1024),
        _ if among_ranks => 1,
        _ => *CORES,
    }
}

/// The opening reduction. Ranks that differ in anything that steers the solve would wait for one
/// another for ever, so that is checked here.
fn agree<T: Scalar>(
    context: &Context,
    problem: &Problem<T>,
    options: &Options,
    space: &mut RecycleSpace<T>,
    shape: impl Hash,
) -> Result<Facts> {
    let matrix = problem.matrix();
    let hermitian =
        options.hermitian.unwrap_or_else(|| matrix.is_some_and(|matrix| matrix.is_hermitian()));
    let cost = options.operator_cost.or(matrix.map(|matrix| matrix.cost_a_row::<T>()));
    let shared = Options {
        threads: None,
        verbose: 0,
        max_memory: None,
        hermitian: None,
        operator_cost: None,
        ..options.clone()
    };
    let tau = problem.inverse.as_ref().map(|(tau, _)| bytemuck::bytes_of(tau));
    let shifts: &[u8] = bytemuck::cast_slice(&problem.shifts);
    let parts = (problem.mass.is_some(), problem.preconditioner.is_some(), tau);

    let mut sums = vec![
        1.0,
        problem.rows as f64,
        f64::from(hermitian),
        f64::from(cost.is_some()),
        cost.unwrap_or(0.0),
        f64::from(matrix.is_some_and(|matrix| !matrix.is_complex())),
    ];
    sums.extend(digest((shared.to_string(), shifts, parts, shape)));
    sums.extend(digest(space.signature()));
    context.sum(&mut sums)?;
    let [ranks, rows, hermitian, costed, cost, real, ref digests @ ..] = sums[..] else {
        fail!(Internal, "the opening sum lost its length");
    };
    if !(ranks >= 1.0 && sums.iter().all(|sum| sum.is_finite())) {
        fail!(NotFinite, "the allreduce callback returned values that are no sums");
    }
    let (settings, spaces) = digests.split_at(DIGEST_BITS);
    let unanimous = |bits: &[f64]| bits.iter().all(|&count| count == 0.0 || count == ranks);
    if !unanimous(settings) {
        fail!(
            InvalidArgument,
            "the ranks differ in their shifts, options, nrhs or callbacks set; give all the same"
        );
    }
    if !unanimous(spaces) {
        // Some rank has missed a load or a set. The space only saves time, so none is better than a hang.
        space.clear();
    }
    Ok(Facts {
        rows: rows as usize,
        hermitian: hermitian == ranks,
        cost: (costed == ranks).then_some(cost / ranks),
        real_matrix: real == ranks,
    })
}

const DIGEST_BITS: usize = 32;

/// A hash, bit by bit, so that a sum shows whether all ranks had the same.
fn digest(value: impl Hash) -> impl Iterator<Item = f64> {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    let hash = hasher.finish();
    (0..DIGEST_BITS).map(move |bit| (hash >> bit & 1) as f64)
}
