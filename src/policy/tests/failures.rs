//! Tests of the order in which failed rounds bar choices.

use super::Case;
use crate::check::IterationResult;
use crate::method::State;
use crate::policy::failure::{bar_failed_choice, bar_preconditioner};
use crate::policy::{Action, Experience, Situation, decide};
use crate::problem::{Choice, FailureCause};

/// Ends every round in this state. Returns the choice that each round has barred, and the final cause of failure.
fn barred_choices(
    text: &str,
    shifts: usize,
    state: State,
    residual_ratio: f64,
) -> (Vec<Option<Choice>>, FailureCause) {
    let (case, mut experience, mut barred) =
        (Case::new(text, 1, shifts), Experience::default(), Vec::new());
    let description = &case.description();
    let mut situation = Situation::new(description, &mut experience, case.systems.clone());
    (situation.remaining, situation.is_fitted) = (1_000_000, true);
    situation.has_large_rows = Some(case.has("large_rows"));
    while barred.len() < 10 {
        match decide(&situation) {
            Action::StartRound(plan) => {
                let (result, mut choice) =
                    (IterationResult { state, residual_ratio, confirmed: false }, None);
                situation.update_group(|system| choice = bar_failed_choice(system, &plan, result));
                barred.push(choice);
            }
            Action::BarPreconditioner => bar_preconditioner(&mut situation),
            Action::GiveUp => break,
            other => panic!("{other:?}"),
        }
    }
    (barred, situation.systems[0].failure_cause)
}

#[test]
fn a_stalled_system_has_one_choice_barred_after_another() {
    use Choice::*;
    let table: [(&str, usize, &[Choice]); 6] = [
        ("", 1, &[MixedPrecision, PlainCycles]),
        ("operator_cost=10 precision=full", 5, &[Sharing, Transform, PlainCycles]),
        ("hermitian precision=full", 5, &[Sharing, PlainCycles]),
        (
            "stencil hermitian single_operator",
            5,
            &[MixedPrecision, Galerkin, Sharing, Transform, PlainCycles],
        ),
        ("large_rows precision=full", 1, &[PlainCycles, RowScaling]),
        ("large_rows inverse", 1, &[Transform, PlainCycles, RightPreconditioning, RowScaling]),
    ];
    for (text, shifts, expected) in table {
        let expected = expected.iter().copied().map(Some).collect();
        assert_eq!(
            barred_choices(text, shifts, State::Stalled, 0.9),
            (expected, FailureCause::Restarts),
            "{text}"
        );
    }
}

#[test]
fn a_singular_system_is_given_up_once_it_has_its_least_residual() {
    let expected = vec![Some(Choice::Sharing), Some(Choice::PlainCycles)];
    assert_eq!(
        barred_choices("precision=full", 5, State::Singular, 0.9),
        (expected, FailureCause::Singular)
    );
}

#[test]
fn an_inexact_transform_is_refined_unless_the_shifts_share_a_source() {
    assert_eq!(barred_choices("inverse", 1, State::Converged, 1e-3).0[0], None);
    assert_eq!(barred_choices("inverse", 5, State::Converged, 1e-3).0[0], Some(Choice::Transform));
}

#[test]
fn two_rounds_with_a_falsely_converged_recurrence_end_the_refinement() {
    let expected = vec![None, Some(Choice::PlainCycles)];
    assert_eq!(
        barred_choices("precision=full", 1, State::Converged, 0.9),
        (expected, FailureCause::Accuracy)
    );
}
