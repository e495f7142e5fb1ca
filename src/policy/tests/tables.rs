//! Tables of what `auto` chooses for a callback.

use super::Case;
use crate::kernels::Columns;
use crate::krylov::Basis;
use crate::method::footprint;
use crate::policy::experience::Baseline;
use crate::policy::polynomial;
use crate::policy::{Action, Experience, Interruption, Round, Situation, decide};
use crate::problem::Choice;
use crate::strategy::{Deflation, MethodKind, Plan, Sizes, TransformKind};

impl Case {
    /// The plan of the first round, or the refusal.
    fn decide(mut self) -> Result<Plan, String> {
        let (started, mut experience) = (self.has("started"), Experience::<f64>::default());
        let barred = [("unshared", Choice::Sharing), ("untransformed", Choice::Transform)];
        for (word, choice) in barred {
            if self.has(word) {
                self.systems.iter_mut().for_each(|system| system.bar(choice));
            }
        }
        self.systems.iter_mut().for_each(|system| system.policy_state.started = started);
        for (_, dim) in [("recycled", 40), ("grown", 80)].into_iter().filter(|it| self.has(it.0)) {
            let u = Columns::new(&[1.0; 80][..dim], 1, dim).unwrap();
            experience.space.set(&mut Basis::new(1), u).unwrap();
        }
        experience.was_short = self.has("after_a_short_solve");
        let histories = [("settled", [20.0, 19.0]), ("improving", [20.0, 15.0])];
        experience.matvecs_per_digit =
            histories.into_iter().find(|it| self.has(it.0)).unwrap_or_default().1;
        let description = self.description();
        let mut situation = Situation::new(&description, &mut experience, self.systems.clone());
        (situation.remaining, situation.is_fitted) = (1_000_000, true);
        situation.has_unmeasured_guesses = false;
        let stencils = [("light", 5.0), ("heavy", 400.0)];
        situation.stencil_entries = stencils.into_iter().find(|it| self.has(it.0)).map(|it| it.1);
        match decide(&situation) {
            Action::StartRound(plan) => Ok(plan),
            Action::Refuse(error) => Err(error.to_string()),
            other => panic!("{other:?}"),
        }
    }
}

fn plan(text: &str, sources: usize, shifts: usize) -> Plan {
    Case::new(text, sources, shifts).decide().unwrap()
}

#[test]
fn the_method_and_the_batch() {
    use MethodKind::*;
    use TransformKind::{None as Plain, Polynomial, ShiftInvert};
    // The problem, its sources and shifts; the method, the transform and the systems in the first batch.
    let table = [
        ("", 4, 1, FlexibleGmres, Plain, 4),
        ("", 9, 1, FlexibleGmres, Plain, 5),
        ("", 1, 50, CollinearFom, Plain, 50),
        ("medium", 1, 500, CollinearFom, Plain, 500),
        ("medium", 12, 3, CollinearFom, Plain, 24),
        ("medium started", 1, 500, FlexibleGmres, Plain, 32),
        ("medium unshared", 1, 500, FlexibleGmres, Plain, 32),
        ("recycled recycle_update=off", 1, 5, FlexibleGmres, Plain, 5),
        ("extraction=harmonic", 1, 5, FlexibleGmres, Plain, 5),
        ("mass", 1, 5, FlexibleGmres, Plain, 5),
        ("hermitian", 4, 1, FlexibleGmres, Plain, 4),
        ("medium hermitian", 1, 500, Minres, Plain, 500),
        ("medium hermitian", 20, 12, Minres, Plain, 120),
        ("medium hermitian operator_cost=10", 20, 12, Minres, Plain, 12),
        ("medium hermitian", 20, 1000, Minres, Plain, 1000),
        ("medium shifted", 3, 50, FlexibleGmres, Plain, 128),
        ("hermitian recycle_dim=0", 1, 1, Minres, Plain, 1),
        ("hermitian preconditioner", 1, 5, FlexibleGmres, Plain, 5),
        ("hermitian operator_cost=10", 1, 1, Minres, Plain, 1),
        ("hermitian operator_cost=10 small", 1, 1, FlexibleGmres, Polynomial(12), 1),
        ("stencil", 4, 1, FlexibleGmres, Polynomial(32), 4),
        ("stencil improving", 4, 1, FlexibleGmres, Polynomial(32), 4),
        ("stencil settled", 4, 1, BiCgStab, Plain, 1),
        ("stencil settled verify=off", 1, 1, FlexibleGmres, Polynomial(32), 1),
        ("stencil settled", 1, 5, CollinearFom, Polynomial(32), 5),
        ("stencil settled recycle_dim=20", 1, 1, FlexibleGmres, Polynomial(32), 1),
        ("stencil settled polynomial_degree=4", 1, 1, FlexibleGmres, Polynomial(4), 1),
        ("stencil settled operator_cost=1e4", 1, 1, FlexibleGmres, Plain, 1),
        ("stencil hermitian", 1, 1, MultiShiftCg, Plain, 1),
        ("stencil hermitian", 1, 12, MultiShiftCg, Plain, 12),
        ("stencil hermitian light", 4, 12, MultiShiftCg, Plain, 12),
        ("stencil hermitian heavy", 4, 12, MultiShiftCg, Plain, 48),
        ("hermitian operator_cost=50", 4, 12, Minres, Plain, 48),
        ("stencil hermitian recycle_dim=40", 4, 1, FlexibleGmres, Polynomial(32), 4),
        ("stencil hermitian operator_cost=1e4", 1, 1, FlexibleGmres, Plain, 1),
        ("stencil hermitian preconditioner", 1, 5, ConjugateGradients, Plain, 5),
        ("stencil untested inverse", 1, 5, CollinearFom, ShiftInvert, 5),
        ("untested", 1, 5, CollinearFom, Plain, 5),
        ("hermitian method=cg", 1, 5, MultiShiftCg, Plain, 5),
        ("hermitian method=cg inverse", 1, 5, ConjugateGradients, Plain, 5),
        ("stencil hermitian method=minres", 1, 1, Minres, Plain, 1),
        ("hermitian polynomial_degree=4", 1, 5, CollinearFom, Polynomial(4), 5),
        ("hermitian inverse mass", 1, 5, CollinearFom, ShiftInvert, 5),
        ("inverse untransformed", 1, 5, FlexibleGmres, Plain, 5),
        ("medium method=gmres hermitian", 1, 50, Gmres, Plain, 32),
        ("method=gmres mass", 3, 1, FlexibleGmres, Plain, 3),
        ("method=fom", 1, 50, Fom, Plain, 50),
        ("medium method=fom preconditioner", 1, 50, FlexibleFom, Plain, 32),
        ("method=projected_gmres", 3, 1, ProjectedGmres, Plain, 3),
    ];
    for (text, sources, shifts, method, transform, systems) in table {
        let Plan { strategy, batch, .. } = plan(text, sources, shifts);
        let found = (strategy.method, strategy.transform, batch.systems);
        assert_eq!(found, (method, transform, systems), "{text}, {sources} by {shifts}");
    }
}

#[test]
fn the_sizes() {
    // The problem and its sources; the new directions, the block width, and the vectors extracted and inherited.
    let table = [
        ("", 1, [100, 1, 40, 0]),
        ("recycled", 3, [102, 3, 40, 40]),
        ("operator_cost=10", 4, [40, 4, 18, 0]),
        ("tiny", 1, [30, 1, 30, 0]),
        ("cycle_length=7 recycle_dim=5 recycled", 3, [21, 3, 5, 40]),
        ("recycle_dim=0 recycled", 1, [100, 1, 0, 0]),
        ("recycle_update=off recycled", 1, [100, 1, 0, 40]),
        ("medium method=gmres", 30, [120, 30, 40, 0]),
    ];
    for (text, sources, expected) in table {
        let Sizes { directions, width, recycled, inherited, .. } = plan(text, sources, 1).sizes;
        assert_eq!([directions, width, recycled, inherited], expected, "{text}");
    }
}

#[test]
fn the_precision() {
    // The problem, its sources and shifts; whether the basis of a double-precision solver is in single precision.
    let table = [
        ("", 4, 1, true),
        ("operator_cost=10 mass", 1, 1, true),
        ("precision=full", 4, 1, false),
        ("tiny", 4, 1, false),
        ("tiny single_operator", 4, 1, true),
        ("tiny precision=mixed", 4, 1, true),
        ("operator_cost=1e5", 4, 1, false),
        ("operator_cost=1e5 single_operator", 4, 1, true),
        ("method=gmres", 4, 1, false),
        ("method=gmres precision=mixed", 4, 1, true),
        ("verify=off", 4, 1, false),
        ("after_a_short_solve", 4, 1, false),
        ("after_a_short_solve operator_cost=10", 4, 1, true),
        ("hermitian", 1, 1, false),
        ("hermitian recycled", 1, 1, true),
        ("inverse", 4, 1, false),
        ("precision=mixed", 1, 5, false),
        ("precision=mixed recycled recycle_update=off", 4, 1, false),
        ("precision=mixed single", 4, 1, false),
    ];
    for (text, sources, shifts, mixed) in table {
        assert_eq!(plan(text, sources, shifts).strategy.mixed, mixed, "{text}");
    }
}

#[test]
fn the_degree_of_the_polynomial() {
    let table = [
        ("", None),
        ("stencil", Some(32)),
        ("stencil small", Some(3)),
        ("operator_cost=10", Some(32)),
        ("operator_cost=10 max_matvecs=1000", None),
        ("operator_cost=10 tiny", None),
        ("operator_cost=10 mass", None),
        ("operator_cost=10 method=gmres", None),
        ("operator_cost=300", Some(4)),
        ("operator_cost=300 complex", Some(16)),
        ("operator_cost=5000", None),
        ("polynomial_degree=1 operator_cost=10", None),
        ("polynomial_degree=5 tiny max_matvecs=10", Some(5)),
    ];
    for (text, degree) in table {
        assert_eq!(polynomial::degree(&Case::new(text, 1, 1).description(), 1.0), degree, "{text}");
    }
}

#[test]
fn every_limit_down_to_a_few_columns_gets_a_plan_that_fits() {
    const COLUMN: u128 = 8_000_000;
    for (text, sources, shifts) in [
        ("", 8, 1),
        ("", 1, 100),
        ("hermitian", 1, 100),
        ("mass", 2, 4),
        ("operator_cost=10", 1, 8),
    ] {
        let case = |columns: u128| {
            Case::new(&format!("{text} max_memory={}", columns * COLUMN), sources, shifts)
        };
        for columns in [400, 200, 100, 50, 30] {
            let needed =
                footprint::<f64>(&case(columns).description(), &case(columns).decide().unwrap());
            assert!(needed.bytes::<f64>(1_000_000) <= columns * COLUMN, "{text}");
        }
        assert!(case(2).decide().unwrap_err().contains("max_memory"), "{text}");
    }
}

#[test]
fn a_large_recycle_space_shrinks_to_fit_the_limit() {
    assert!(plan("recycled max_memory=3e8", 1, 1).sizes.inherited < 40);
}

#[test]
fn cycles_start_at_the_length_that_earlier_solves_needed() {
    let [usual, grown] = ["medium recycled", "medium grown"].map(|text| plan(text, 1, 1).sizes);
    assert_eq!([grown.directions, grown.recycled], [2 * usual.directions, 2 * usual.recycled]);
}

#[test]
fn a_round_that_gathers_is_interrupted_once_it_costs_far_more_than_the_baseline() {
    let (case, mut experience) = (Case::new("hermitian", 1, 5), Experience::default());
    experience.baseline =
        Some(Baseline { matvecs: 1000, sources: 1, spread: 0.0, fingerprint: None });
    let description = &case.description();
    let mut situation = Situation::new(description, &mut experience, case.systems.clone());
    for (deflation, matvecs, is_interrupted) in [
        (Deflation::Gather, 1400, false),
        (Deflation::Gather, 1600, true),
        (Deflation::None, 9000, false),
    ] {
        let plan = Plan { deflation, ..plan("hermitian", 1, 5) };
        situation.round = Some(Round { matvecs, ..Round::new(plan, Vec::new()) });
        let action = decide(&situation);
        assert_eq!(
            matches!(action, Action::EndRound(Some(Interruption::Overrun))),
            is_interrupted,
            "{action:?}"
        );
    }
}
