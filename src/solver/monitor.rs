//! Calls the host's monitor after each cycle.

use crate::error::{Error, Result, fail};
use crate::kernels::{Context, Poll};
use std::cell::RefCell;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// The least time between two calls during an analysis or a factorisation.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A function that takes the cycle's number, the matvecs so far and each system's residual norm, and returns whether
/// the solve should continue.
pub type Monitor<'a> = dyn FnMut(u64, u64, &[f64]) -> ControlFlow<()> + 'a;

/// The monitor of one solve, and the values to report to it.
pub struct Observer<'a> {
    monitor: Option<&'a mut Monitor<'a>>,
    /// The residual norm of every system.
    norms: Vec<f64>,
    /// Whether the cycles are those of a trial, which changes none of the norms.
    is_trial: bool,
    has_unreported_cycle: bool,
}

impl<'a> Observer<'a> {
    pub fn new(monitor: Option<&'a mut Monitor<'_>>, norms: impl Iterator<Item = f64>) -> Self {
        let norms = if monitor.is_some() { norms.collect() } else { Vec::new() };
        Self {
            monitor: monitor.map(|it| it as _),
            norms,
            is_trial: false,
            has_unreported_cycle: false,
        }
    }

    /// The observer for a trial.
    pub fn for_trial(&mut self) -> Observer<'_> {
        Observer {
            is_trial: true,
            ..Observer::new(self.monitor.as_deref_mut(), self.norms.iter().copied())
        }
    }

    /// Sets the residual norms of the systems with these indices.
    pub fn update(&mut self, norms: impl Iterator<Item = (usize, f64)>) {
        if self.monitor.is_some() && !self.is_trial {
            norms.for_each(|(index, norm)| self.norms[index] = norm);
        }
    }

    pub fn record_cycle(&mut self, norms: impl Iterator<Item = (usize, f64)>) {
        self.update(norms);
        self.has_unreported_cycle = true;
    }

    /// Returns a function that repeats the last report if enough time has passed, so that the monitor can stop a long
    /// factorisation. The clock does not affect any result.
    pub fn poll(&mut self, context: &Context) -> Option<Box<Poll<'_>>> {
        let counts = context.counts();
        let (cycle, norms) = (counts.cycles - u64::from(self.has_unreported_cycle), &self.norms);
        let state = RefCell::new((self.monitor.as_mut()?, None::<Instant>, false));
        Some(Box::new(move || {
            let (monitor, last, is_stopped) = &mut *state.borrow_mut();
            if !*is_stopped && last.is_none_or(|last| last.elapsed() >= POLL_INTERVAL) {
                *is_stopped = monitor(cycle, counts.matvecs, norms).is_break();
                *last = Some(Instant::now());
            }
            if *is_stopped {
                fail!(Stopped, "the monitor stopped the solve while the matrix was being factored");
            }
            Ok(())
        }))
    }

    /// Reports the last cycle, unless it has been reported already. In a distributed solve, a request to stop takes
    /// effect at the next reduction.
    pub fn report(&mut self, context: &Context) -> Result<()> {
        let (counts, is_due) = (context.counts(), std::mem::take(&mut self.has_unreported_cycle));
        let Some(monitor) = self.monitor.as_mut().filter(|_| is_due) else { return Ok(()) };
        let flow = context.run_local(|| monitor(counts.cycles, counts.matvecs, &self.norms));
        if flow.is_some_and(|flow| flow.is_break()) {
            let message = format!("the monitor stopped the solve after cycle {}", counts.cycles);
            return context.report(Err(Error::Stopped(message)));
        }
        Ok(())
    }
}
