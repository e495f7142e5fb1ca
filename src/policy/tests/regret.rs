//! The regret is the work of `auto` divided by the least work of any named preconditioner.

use super::simulation::{Curve, Scenario};
use crate::options::Preconditioner;

/// Steady convergence, a plateau that ends late, and a fast start that almost stalls.
const POWERS: [f64; 3] = [1.0, 4.0, 0.3];

fn scenarios(powers: &[f64]) -> Vec<Scenario> {
    let curves = |steps: &[f64]| -> Vec<Curve> {
        steps
            .iter()
            .flat_map(|&steps| powers.iter().map(move |&power| Curve { steps, power }))
            .collect()
    };
    let mut scenarios = Vec::new();
    for unpreconditioned in curves(&[50.0, 300.0, 2000.0, 30_000.0]) {
        for incomplete in curves(&[20.0, 100.0, 700.0, 30_000.0]) {
            for (fill, sources, hermitian) in [15.0, 100.0, 800.0]
                .into_iter()
                .flat_map(|fill| [(fill, 1, false), (fill, 1, true), (fill, 64, false)])
            {
                scenarios.push(Scenario { unpreconditioned, incomplete, fill, sources, hermitian });
            }
        }
    }
    scenarios
}

fn work(scenario: &Scenario, preconditioner: &str, options: &str) -> f64 {
    scenario.solve(&format!("preconditioner={preconditioner} {options}")).0
}

/// Returns the greatest regret against these named preconditioners, its scenario, and the geometric mean.
fn regrets(scenarios: &[Scenario], alternatives: &[&str], options: &str) -> (f64, Scenario, f64) {
    let regret = |scenario: &Scenario| {
        let best = alternatives
            .iter()
            .map(|alternative| work(scenario, alternative, options))
            .fold(f64::INFINITY, f64::min);
        (work(scenario, "auto", options) / best, *scenario)
    };
    let regrets: Vec<_> = scenarios.iter().map(regret).collect();
    let mean = regrets.iter().map(|regret| regret.0.ln()).sum::<f64>() / scenarios.len() as f64;
    // Without building an incomplete factor, no policy can know that it needs far fewer steps than assumed.
    let is_usual =
        |regret: &(f64, Scenario)| regret.1.incomplete.steps >= 100.0 || alternatives == ["lu"];
    let (worst, scenario) =
        regrets.into_iter().filter(is_usual).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    (worst, scenario, mean.exp())
}

#[track_caller]
fn assert_regret(
    powers: &[f64],
    alternatives: &[&str],
    options: &str,
    [most, most_on_average]: [f64; 2],
) {
    let (worst, scenario, mean) = regrets(&scenarios(powers), alternatives, options);
    assert!(
        worst <= most && mean <= most_on_average,
        "{worst} in {scenario:?}, and {mean} on average"
    );
}

#[test]
fn no_curve_costs_much_more_than_a_complete_factor() {
    assert_regret(&POWERS, &["lu"], "", [3.0, 1.0]);
}

#[test]
fn steady_curves_have_a_small_regret() {
    assert_regret(&[1.0], &["none", "ilu", "lu"], "", [4.0, 1.5]);
}

#[test]
fn irregular_curves_have_a_bounded_regret() {
    assert_regret(&POWERS, &["none", "ilu", "lu"], "", [16.0, 1.6]);
}

#[test]
fn the_regret_stays_bounded_where_no_complete_factor_fits() {
    assert_regret(&[1.0], &["none", "ilu", "lu"], "max_memory=30m", [4.0, 1.5]);
}

#[test]
fn a_round_continues_when_a_trial_fails() {
    let [unpreconditioned, incomplete] = [3000.0, 1e6].map(|steps| Curve { steps, power: 1.0 });
    let scenario =
        Scenario { unpreconditioned, incomplete, fill: 6000.0, sources: 1, hermitian: true };
    let (with_auto, rounds) = scenario.solve("");
    assert_eq!(rounds.last(), Some(&Preconditioner::None));
    assert!(rounds.len() <= 2 && with_auto <= 2.0 * work(&scenario, "none", ""), "{rounds:?}");
}

#[test]
fn the_policy_abandons_a_preconditioner_that_stalls_after_its_trial() {
    let (unpreconditioned, incomplete) =
        (Curve { steps: 5000.0, power: 1.0 }, Curve { steps: 1e7, power: 0.1 });
    let scenario =
        Scenario { unpreconditioned, incomplete, fill: 6000.0, sources: 1, hermitian: true };
    let (with_auto, rounds) = scenario.solve("");
    assert!(rounds.ends_with(&[Preconditioner::Ilu, Preconditioner::None]), "{rounds:?}");
    assert!(with_auto <= 8.0 * work(&scenario, "none", ""));
}
