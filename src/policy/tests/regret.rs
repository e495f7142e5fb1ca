//! The regret is the work of `auto` divided by the least work of any named preconditioner.

use super::simulation::{Curve, World};
use crate::options::Preconditioner;

/// Steady convergence, a plateau that ends late, and a fast start that almost stalls.
const POWERS: [f64; 3] = [1.0, 4.0, 0.3];

fn worlds(powers: &[f64]) -> Vec<World> {
    let curves = |steps: &[f64]| -> Vec<Curve> {
        steps
            .iter()
            .flat_map(|&steps| powers.iter().map(move |&power| Curve { steps, power }))
            .collect()
    };
    let mut worlds = Vec::new();
    for unpreconditioned in curves(&[50.0, 300.0, 2000.0, 30_000.0]) {
        for incomplete in curves(&[20.0, 100.0, 700.0, 30_000.0]) {
            for (fill, sources, hermitian) in [15.0, 100.0, 800.0]
                .into_iter()
                .flat_map(|fill| [(fill, 1, false), (fill, 1, true), (fill, 64, false)])
            {
                worlds.push(World { unpreconditioned, incomplete, fill, sources, hermitian });
            }
        }
    }
    worlds
}

fn work(world: &World, preconditioner: &str, options: &str) -> f64 {
    world.solve(&format!("preconditioner={preconditioner} {options}")).0
}

/// The greatest regret against these rivals, with its world, and the geometric mean.
fn regrets(worlds: &[World], rivals: &[&str], options: &str) -> (f64, World, f64) {
    let regret = |world: &World| {
        let best =
            rivals.iter().map(|rival| work(world, rival, options)).fold(f64::INFINITY, f64::min);
        (work(world, "auto", options) / best, *world)
    };
    let regrets: Vec<_> = worlds.iter().map(regret).collect();
    let mean = regrets.iter().map(|regret| regret.0.ln()).sum::<f64>() / worlds.len() as f64;
    // No policy can know that an incomplete factor needs far fewer steps than assumed, short of building it.
    let is_usual = |regret: &(f64, World)| regret.1.incomplete.steps >= 100.0 || rivals == ["lu"];
    let (worst, world) =
        regrets.into_iter().filter(is_usual).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    (worst, world, mean.exp())
}

#[track_caller]
fn assert_regret(
    powers: &[f64],
    rivals: &[&str],
    options: &str,
    [most, most_on_average]: [f64; 2],
) {
    let (worst, world, mean) = regrets(&worlds(powers), rivals, options);
    assert!(
        worst <= most && mean <= most_on_average,
        "{worst} in {world:?}, and {mean} on average"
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
fn a_round_goes_on_when_its_challenger_loses() {
    let [unpreconditioned, incomplete] = [3000.0, 1e6].map(|steps| Curve { steps, power: 1.0 });
    let world = World { unpreconditioned, incomplete, fill: 6000.0, sources: 1, hermitian: true };
    let (with_auto, rounds) = world.solve("");
    assert_eq!(rounds.last(), Some(&Preconditioner::None));
    assert!(rounds.len() <= 2 && with_auto <= 2.0 * work(&world, "none", ""), "{rounds:?}");
}

#[test]
fn the_policy_goes_back_from_a_winner_that_stalls() {
    let (unpreconditioned, incomplete) =
        (Curve { steps: 5000.0, power: 1.0 }, Curve { steps: 1e7, power: 0.1 });
    let world = World { unpreconditioned, incomplete, fill: 6000.0, sources: 1, hermitian: true };
    let (with_auto, rounds) = world.solve("");
    assert!(rounds.ends_with(&[Preconditioner::Ilu, Preconditioner::None]), "{rounds:?}");
    assert!(with_auto <= 8.0 * work(&world, "none", ""));
}
