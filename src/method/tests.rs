//! Unit tests of the stopping tests in `iterate.rs`.

use super::{Iterate, State};
use crate::problem::System;

/// The final state and the number of cycles of a system with this tolerance and these residual norms.
fn final_state(tolerance: f64, norms: impl Fn(i32) -> f64) -> (State, usize) {
    let mut iterate = Iterate::new(0, &System::new(0.0, 0, 1.0, tolerance), 0.0, 0);
    for cycle in 1..=1000 {
        if iterate.state == State::Running {
            iterate.record(norms(cycle), 10);
        }
    }
    (iterate.state, iterate.cycles)
}

#[test]
fn a_system_converges_a_little_below_its_tolerance() {
    assert_eq!(final_state(0.125, |cycle| 0.5f64.powi(cycle)), (State::Converged, 4));
}

#[test]
fn a_plateau_is_a_stall_after_a_fixed_number_or_a_quarter_of_the_cycles() {
    assert_eq!(final_state(1e-8, |_| 0.5), (State::Stalled, 11));
    assert_eq!(final_state(1e-8, |cycle| 0.99f64.powi(cycle.min(300))), (State::Stalled, 399));
}

#[test]
fn slow_progress_and_a_zero_tolerance_run_until_the_budget_ends() {
    assert_eq!(final_state(1e-8, |cycle| 0.9995f64.powi(cycle)), (State::Running, 1000));
    assert_eq!(final_state(0.0, |_| 0.5), (State::Running, 1000));
}

#[test]
fn progress_too_slow_for_any_budget_is_a_stall() {
    let mut iterate = Iterate::new(0, &System::new(0.0, 0, 1.0, 1e-8), 0.0, 0);
    (1..=3000).for_each(|cycle| iterate.record(0.999f64.powi(cycle), 10));
    let mut norm = iterate.latest;
    while iterate.is_running() && iterate.cycles < 10_000 {
        norm *= 1.0 - 2e-6;
        iterate.record(norm, 10);
    }
    assert!(iterate.state == State::Stalled && iterate.cycles <= 4000, "{}", iterate.cycles);
}

#[test]
fn a_null_vector_ends_the_iteration_as_soon_as_progress_stops() {
    let mut iterate = Iterate::new(0, &System::new(0.0, 0, 1.0, 1e-8), 0.0, 0);
    let ends = [(0.5, 0.0), (0.5, 1e-9), (0.5, 1e-14)].map(|(norm, singular_value)| {
        iterate.record(norm, 10);
        iterate.record_singular_value(singular_value, 1);
        iterate.state
    });
    assert_eq!(ends, [State::Running, State::Running, State::Singular]);
}

#[test]
fn divergence_ends_the_iteration_at_once() {
    assert_eq!(final_state(0.0, |cycle| 1e5f64.powi(cycle)), (State::Stalled, 3));
    assert_eq!(final_state(1e-8, |_| f64::NAN), (State::Stalled, 1));
}
