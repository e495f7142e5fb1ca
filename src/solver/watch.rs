//! Keeps the budgets, and tells the monitor and stderr how the solve goes.

use super::call::Call;
use super::family::Family;
use super::options::Options;
use crate::error::{Error, Result};
use crate::kernels::{Context, Phase};
use crate::scalar::Scalar;
use std::fmt::Arguments;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::Instant;

/// Takes the cycle's number, the matvecs so far and each system's residual norm, and returns
/// whether to go on.
pub type Monitor<'a> = dyn FnMut(u64, u64, &[f64]) -> ControlFlow<()> + 'a;

/// The budget that `max_matvecs=auto` allows each system.
const MATVECS_A_SYSTEM: u64 = 100_000;

pub struct Watch<'a, 'm> {
    context: &'a Context<'a>,
    options: &'a Options,
    monitor: Option<&'a mut Monitor<'m>>,
    started: Instant,
    /// The most matvecs and applications of the shifted inverse together.
    pub budget: u64,
    /// What the round in hand needs at its end.
    reserved: u64,
    /// Every system's residual norm, as the recurrences have it.
    norms: Vec<f64>,
    /// The systems of the round in hand, and what their residuals were divided by.
    round: Vec<(usize, f64)>,
}

impl<'a, 'm> Watch<'a, 'm> {
    pub fn new<T: Scalar>(
        call: &Call<'a, T>,
        monitor: Option<&'a mut Monitor<'m>>,
        family: &Family<T>,
    ) -> Self {
        let (context, options, systems) = (call.context, call.options, family.members.len());
        let budget = options.max_matvecs.unwrap_or(MATVECS_A_SYSTEM * systems as u64);
        let (norms, round, started) = (Vec::new(), Vec::new(), Instant::now());
        let watch = Self { context, options, monitor, started, budget, reserved: 0, norms, round };
        watch.say(format_args!("{}", options.to_string().replace('\n', " ")));
        watch.say(format_args!(
            "{} rows, {systems} systems, {} threads, {}",
            call.facts.rows,
            context.thread_count(),
            context.isa.name()
        ));
        watch
    }

    /// Prints a line if the host asked for them.
    pub fn say(&self, line: Arguments) {
        if self.options.verbose > 0 {
            // A closed stderr is no reason to fail, and one write keeps the ranks' lines whole.
            let _ = std::io::stderr().write_all(format!("ukrylov: {line}\n").as_bytes());
        }
    }

    /// What is left of the budget.
    pub fn remaining(&self) -> u64 {
        let counts = self.context.counts();
        self.budget.saturating_sub(counts.matvecs + counts.inverted)
    }

    /// Sets aside what turning the systems' iterates into solutions takes, and checking them if
    /// that leaves as much for the iteration.
    pub fn begin_round<T: Scalar>(
        &mut self,
        family: &Family<T>,
        round: Vec<(usize, f64)>,
        recovery_cost: u64,
    ) {
        let systems = round.len() as u64;
        let checks = if self.options.verify { systems } else { 0 };
        let recovery = systems * recovery_cost;
        self.reserved = recovery + checks.min(self.remaining().saturating_sub(recovery) / 2);
        self.norms = family.members.iter().map(|member| member.residual).collect();
        self.round = round;
    }

    /// How many more directions the round can afford at `cost` each.
    pub fn allowance(&self, cost: u64) -> usize {
        if self.has_cycles() { self.affordable(cost) } else { 0 }
    }

    /// The same, whether or not a further cycle is allowed.
    pub fn affordable(&self, cost: u64) -> usize {
        usize::try_from(self.remaining().saturating_sub(self.reserved) / cost).unwrap_or(usize::MAX)
    }

    pub fn has_cycles(&self) -> bool {
        self.options.max_cycles.is_none_or(|most| self.context.counts().cycles < most)
    }

    /// Ends a cycle that left the round's systems of these indices with these scaled norms. Among
    /// ranks, a monitor's wish to stop takes effect at the next sum.
    pub fn end_cycle(&mut self, norms: impl IntoIterator<Item = (usize, f64)>) -> Result<()> {
        self.context.count(|counts| counts.cycles += 1);
        let counts = self.context.counts();
        let mut worst = 0.0;
        for (at, norm) in norms {
            let (system, scale) = self.round[at];
            self.norms[system] = norm * scale;
            worst = f64::max(worst, norm * scale);
        }
        self.say(format_args!(
            "cycle {}: {} matvecs, largest residual {worst:.3e}",
            counts.cycles, counts.matvecs
        ));
        if self
            .monitor
            .as_mut()
            .is_some_and(|monitor| monitor(counts.cycles, counts.matvecs, &self.norms).is_break())
        {
            let message = format!("the monitor stopped the solve after cycle {}", counts.cycles);
            return self.context.report(Err(Error::Stopped(message)));
        }
        Ok(())
    }

    pub fn close(&self) {
        let [operator, orthogonalisation, updates] =
            [Phase::Operator, Phase::Orthogonalisation, Phase::Updates]
                .map(|phase| self.context.seconds(phase));
        let dense = self.started.elapsed().as_secs_f64() - operator - orthogonalisation - updates;
        self.say(format_args!(
            "seconds: operator {operator:.6}, orthogonalisation {orthogonalisation:.6}, \
             updates {updates:.6}, dense {dense:.6}"
        ));
    }
}
