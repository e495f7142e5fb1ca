use super::*;
use crate::gallery::{apply, frobenius_norm, uniform};
use crate::operator::Matrix;
use std::path::PathBuf;

#[test]
fn uniform_is_splitmix64() {
    // The generator's first outputs from seed 0.
    let outputs: [u64; 2] = [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4];
    let expected = outputs.map(|bits| (bits >> 11) as f64 / 2f64.powi(53));
    assert_eq!(random_block(0, 1, 2), expected);
    assert!((uniform(1, 3) - 0.97100275).abs() < 1e-8);
}

/// Central differences are exact for u = p(x)p(y) with p(t) = 1 − t², which vanishes on the boundary.
#[test]
fn convection_diffusion_differentiates_a_quadratic_exactly() {
    let (side, wind) = (7, 30.0);
    let coordinate = |index: usize| (index + 1) as f64 / 4.0 - 1.0;
    let points = (0..side * side).map(|i| (coordinate(i % side), coordinate(i / side)));
    let p = |t: f64| 1.0 - t * t;
    let matrix = convection_diffusion(side, wind);
    // The flow follows the contours of u, so its direction shows only in an entry.
    let (x, y) = (coordinate(0), coordinate(0));
    assert_eq!(matrix[[0, 1]], -64.0 + wind * y * p(x) * 4.0);
    let u: Vec<_> = points.clone().map(|(x, y)| (p(x) * p(y)).into()).collect();
    for (value, (x, y)) in apply(&Sparse::Real(matrix), &u).into_iter().zip(points) {
        assert!((value - 8.0 * (p(x) + p(y))).norm() < 1e-12);
    }
}

/// Stretching by ε along the first axis, with no other displacement, stores (λ + 2μ)ε² in each unit of volume.
#[test]
fn the_clamped_block_has_the_energy_of_a_stretch() {
    let [stiffness, mass] = crate::gallery::clamped_block([4, 2, 3]).map(Sparse::Real);
    let stretch = |row: usize| if row.is_multiple_of(3) { (row / 36 + 1) as f64 } else { 0.0 };
    let u: Vec<Complex64> = (0..144).map(|row| stretch(row).into()).collect();
    let energy = |matrix| apply(matrix, &u).iter().zip(&u).map(|(f, u)| (f * u).re).sum::<f64>();
    assert!((energy(&stiffness) - 24.0 * 35.0 / 26.0).abs() < 1e-10);
    assert!((energy(&mass) - 6.0 * 64.0 / 3.0).abs() < 1e-10);
    assert!(Matrix::new(stiffness).unwrap().is_hermitian());
}

#[test]
fn generated_workloads_match_their_definitions() {
    assert_eq!(check_workloads(|name| workload(name, None)), 11);
}

#[test]
#[ignore = "needs UKRYLOV_TEST_DATA"]
fn workloads_on_public_matrices_match_their_definitions() {
    let data = PathBuf::from(std::env::var_os("UKRYLOV_TEST_DATA").unwrap());
    let public = ["paper-qcd", "wilson", "qcd-drift", "crack", "wedge", "sweep"];
    let is_public = |name: &str| public.contains(&name) || name.contains("source");
    assert_eq!(check_workloads(|name| is_public(name).then(|| workload(name, Some(&data)))?), 10);
}

/// Checks the workloads that `build` returns, and returns their number. The norms come from an independent
/// implementation of the same definitions.
fn check_workloads(build: impl Fn(&str) -> Option<Workload>) -> usize {
    // The name, families, rows, the last family's shifts and right-hand sides, and its ‖A‖_F.
    let expected = [
        ("paper-qcd", [5, 3072, 5, 5], Some(216.27642485)),
        ("wilson", [4, 3072, 4, 4], Some(348.87221472)),
        ("qcd-drift", [5, 3072, 4, 4], Some(205.84634638)),
        ("poisson", [3, 6400, 3, 3], Some(2344398.7155)),
        ("poisson-drift", [4, 6400, 3, 3], Some(2344396.1797)),
        ("crack", [10, 3988, 1, 1], Some(6.4812663659e11)),
        ("one-source", [3, 3072, 12, 1], Some(348.87162567)),
        ("one-source-normal", [3, 3072, 12, 1], Some(2759.9353695)),
        ("green", [1, 6400, 200, 1], Some(357.97156683)),
        ("wedge", [1, 3969, 32, 1], None),
        ("poisson-sgs", [4, 6400, 3, 3], Some(2344396.1797)),
        ("lattice-small", [4, 3072, 4, 4], None),
        ("lattice-large", [3, 49_152, 12, 12], None),
        ("convection-large", [3, 250_000, 4, 4], None),
        ("many-sources", [1, 3072, 12, 12], Some(348.87162567)),
        ("many-sources-normal", [1, 3072, 12, 12], Some(2759.9353695)),
        ("spin-chain", [1, 48_620, 1000, 1], Some(416.82730)),
        ("contour", [1, 19_600, 16, 8], None),
        ("response", [1, 2000, 30, 3], Some(109.74821)),
        ("diffusion-3d", [3, 262_144, 4, 4], Some(519231.83612)),
        ("sweep", [1, 61_953, 32, 1], None),
    ];
    assert_eq!(expected.map(|(name, ..)| name), NAMES);
    let mut checked = 0;
    for (name, sizes, norm) in expected {
        let Some(Workload { families, hermitian, .. }) = build(name) else {
            continue;
        };
        let last = families.last().unwrap();
        let found = [families.len(), last.matrix.order(), last.shifts.len(), last.nrhs];
        assert_eq!(found, sizes, "{name}");
        if let Some(norm) = norm {
            let found = frobenius_norm(&last.matrix);
            // Half a unit in the last digit given.
            let digits = norm.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
            assert!(
                (found - norm).abs() < f64::max(1e-10 * norm, 0.5 * 0.1f64.powi(digits as i32)),
                "{name}: {found}"
            );
        }
        let detected =
            families.into_iter().all(|family| Matrix::new(family.matrix).unwrap().is_hermitian());
        assert_eq!(detected, hermitian || matches!(name, "wedge" | "sweep"), "{name}");
        checked += 1;
    }
    checked
}
