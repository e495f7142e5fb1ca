use super::*;

/// The largest error on a fine geometric grid.
fn largest(low: f64, high: f64, error: impl Fn(f64) -> f64) -> f64 {
    let errors = (0..=4000).map(|at| error(low * (high / low).powf(f64::from(at) / 4000.0)).abs());
    errors.inspect(|error| assert!(!error.is_nan())).fold(0.0, f64::max)
}

#[test]
fn a_power_has_the_error_that_it_reports_and_no_term_to_spare() {
    let exponents = [0.5, 0.25, 0.125, 0.75, 0.99, 1e-3, 1e-9, 1e-310, 1.0 - 1e-7, 1.0 - 1e-16];
    for exponent in exponents.into_iter().flat_map(|it| [it, -it]) {
        for ratio in [1.0, 1.0 + 1e-9, 1.001, 1.3, 10.0, 6e5, 1e16] {
            for tolerance in [0.5, 1e-2, 1e-5, 1e-8, 1e-11, 1e-13] {
                let (case, found) =
                    ((exponent, ratio, tolerance), power(exponent, ratio, tolerance, 0.0));
                let error = largest(1.0, ratio, |x| found.at(x).0 / x.powf(exponent) - 1.0);
                assert!(error <= found.error + 1e-15, "{case:?}: {error} > {}", found.error);
                // The terms of a positive power cancel.
                let is_in_reach = exponent < 0.0
                    || 1e-13 * ratio.powf(exponent) / (1.0 - exponent).powi(2) < tolerance;
                assert!(found.error <= tolerance || !is_in_reach, "{case:?}: {}", found.error);
                if is_in_reach && found.error > 1e-12 {
                    let again = power(exponent, ratio, found.error, 0.0);
                    assert_eq!(again.poles.len(), found.poles.len(), "{case:?}");
                }
            }
        }
    }
}

#[test]
fn the_counts_are_zolotarevs() {
    for (tolerance, optimum) in [(1e-6, 12), (1e-12, 24)] {
        for exponent in [-0.5, -0.25, 0.125] {
            let found = rational_power(exponent, 1e-5, 6.0, tolerance).unwrap();
            assert!(found.shifts.len() <= optimum, "{exponent}: {}", found.shifts.len());
            assert!(found.shifts[0] > 0.0 && found.shifts.is_sorted());
            let terms = || found.shifts.iter().zip(&found.weights);
            let value = |x: f64| found.constant + terms().map(|(s, w)| w / (x + s)).sum::<f64>();
            let error = largest(1e-5, 6.0, |x| value(x) / x.powf(exponent) - 1.0);
            assert!(0.9 * found.error <= error && error <= found.error && found.error <= tolerance);
        }
    }
}

#[test]
fn the_logarithm_and_the_sign_meet_their_tolerances() {
    for ratio in [3.0, 1e3, 1e8, 1e15] {
        for tolerance in [0.1, 1e-4, 1e-9, 1e-12] {
            let (log, sign) = (logarithm(ratio, tolerance), sign(ratio, tolerance));
            assert!(largest(1.0, ratio, |x| log.at(x).0 - x.ln()) <= log.error + 1e-14);
            assert!(largest(1.0, ratio, |x| sign.at(-x).0 + 1.0) <= sign.error + 1e-15);
            assert!(log.error.max(sign.error) <= tolerance, "{ratio} {tolerance}");
        }
    }
}

#[test]
fn the_exponential_meets_its_tolerance_on_the_whole_axis() {
    for tolerance in (1..14).map(|digits| 0.1_f64.powi(digits)) {
        let found = exponential(tolerance);
        let error = largest(1e-6, 1e9, |x| found.at(-x).0 - (-x).exp());
        assert!(error <= found.error && found.error <= tolerance, "{tolerance}: {error}");
    }
}
