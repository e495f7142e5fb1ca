//! Tests of the complete factorisation alone, without an iteration that could hide its errors.

use super::ordering::{Graph, Matching};
use super::*;
use crate::error::Error;
use crate::gallery::{
    Csr, Sparse, apply, convection_diffusion_3d, frobenius_norm, from_rows, uniform,
};
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, Isa, Pattern, StoredMatrix, Symmetry, Team, Threads,
};
use crate::scalar::Scalar;
use num_complex::Complex64;
use std::cell::Cell;

const SYMMETRIES: [Symmetry; 3] = [Symmetry::Hermitian, Symmetry::Symmetric, Symmetry::General];

/// A test matrix. A weak diagonal is never declared, so there is no matching and pivoting alone must handle it.
struct Case {
    matrix: Sparse,
    stored: StoredMatrix,
    symmetry: Symmetry,
}

impl Case {
    fn new(matrix: Sparse, symmetry: Symmetry) -> Self {
        Self { stored: StoredMatrix::new(matrix.clone()).unwrap(), matrix, symmetry }
    }

    /// Random entries in this pattern, which must be symmetric. Only every `period`-th row has a diagonal.
    fn random(pattern: &Csr<f64>, period: usize, symmetry: Symmetry, is_complex: bool) -> Self {
        let order = pattern.rows();
        let entry = |i: usize, j: usize| {
            let [row, column] =
                if symmetry == Symmetry::General { [i, j] } else { [i.min(j), i.max(j)] };
            let [re, im] = [1, 2].map(|seed| uniform(seed, (row * order + column) as u64) - 0.5);
            let sign = if symmetry == Symmetry::Hermitian { i.cmp(&j) as i8 } else { 1 };
            Complex64::new(re, im * f64::from(sign)) * f64::from(i != j || i.is_multiple_of(period))
        };
        let columns = |i: usize| pattern.indices()[pattern.indptr().outer_inds_sz(i)].iter();
        let matrix =
            from_rows(order, |i| columns(i).map(move |&j| (j as usize, entry(i, j as usize))));
        let matrix =
            if is_complex { Sparse::Complex(matrix) } else { Sparse::Real(matrix.map(|it| it.re)) };
        Self::new(matrix, symmetry)
    }

    fn matrices(&self) -> Matrices<'_> {
        let [hermitian, symmetric, _] = SYMMETRIES.map(|it| it == self.symmetry);
        Matrices {
            operator: &self.stored,
            mass: None,
            damping: None,
            hermitian,
            symmetric,
            has_weak_diagonal: false,
        }
    }

    fn analysis(&self, team: &Team, dissects: bool) -> Analysis {
        let mut analysis = Analysis::new(team, self.matrices(), Complex64::ZERO).unwrap();
        dissects.then(|| analysis.dissect(team).unwrap());
        analysis
    }

    fn factor(&self, team: &Team, analysis: &Analysis, max_bytes: f64) -> Result<Factor, Failure> {
        Factor::complete(team, self.matrices(), (Complex64::ZERO, 0.0), analysis, max_bytes)
    }

    /// Checks the normwise backward error of a solve with `width` columns of type `T`.
    #[track_caller]
    fn assert_solves<T: Scalar>(&self, team: &Team, factor: &Factor, width: usize) {
        let order = self.matrix.order();
        let random = |at: usize| Complex64::new(uniform(3, at as u64) - 0.5, uniform(4, at as u64));
        let b: Vec<T> = (0..order * width).map(random).map(T::from_complex).collect();
        let (mut x, mut scratch) = (b.clone(), Block::new(order));
        scratch.resize(8, 0).unwrap();
        let y = ColumnsMut::new(&mut x, order, width).unwrap();
        factor.solve(team, Columns::new(&b, order, width).unwrap(), y, &mut scratch).unwrap();
        for (x, b) in x.chunks(order).zip(b.chunks(order)) {
            let x: Vec<_> = x.iter().map(|x| x.to_complex()).collect();
            let image = apply(&self.matrix, &x);
            let residual: f64 =
                image.iter().zip(b).map(|(ax, b)| (ax - b.to_complex()).norm_sqr()).sum();
            let size = x.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
            let error = residual.sqrt() / (frobenius_norm(&self.matrix) * size);
            assert!(
                error <= 1e-12,
                "{:?} on {}, order {order}: {error:e}",
                self.symmetry,
                team.isa.name()
            );
        }
    }
}

fn dense(order: usize) -> Csr<f64> {
    from_rows(order, |_| (0..order).map(|j| (j, 1.0)))
}

fn with_team(threads: usize, work: impl FnOnce(&Team)) {
    work(&Context::new(&Threads::new(threads), None).team())
}

/// The dense matrix takes several passes of the product, and the others have fronts of every small size.
#[test]
fn every_kind_is_stable_on_every_instruction_set() {
    let (threads, patterns) =
        (Threads::new(1), [dense(1), dense(2), dense(530), convection_diffusion_3d(8, 0.0)]);
    for isa in Isa::available().into_iter().chain([Isa::Emulated512]) {
        let mut team = Context::new(&threads, None).team();
        team.isa = isa;
        for (pattern, symmetry) in patterns.iter().flat_map(|it| SYMMETRIES.map(|kind| (it, kind)))
        {
            for is_complex in [false, true] {
                let case = Case::random(pattern, 3, symmetry, is_complex);
                let factor =
                    case.factor(&team, &case.analysis(&team, false), f64::INFINITY).unwrap();
                for width in [1, 2, 3, 9] {
                    case.assert_solves::<Complex64>(&team, &factor, width);
                    (!is_complex).then(|| case.assert_solves::<f64>(&team, &factor, width));
                }
            }
        }
    }
}

#[test]
fn threads_pass_delayed_pivots_between_their_pieces() {
    let pattern = convection_diffusion_3d(16, 0.0);
    for (symmetry, threads) in SYMMETRIES.into_iter().zip([2, 3, 7]) {
        with_team(threads, |team| {
            let case = Case::random(&pattern, usize::MAX, symmetry, true);
            let factor = case.factor(team, &case.analysis(team, true), f64::INFINITY).unwrap();
            [1, 4]
                .into_iter()
                .for_each(|width| case.assert_solves::<Complex64>(team, &factor, width));
        });
    }
}

#[test]
fn the_analysis_predicts_the_size_of_any_graph() {
    let graph = |order: usize, is_edge: fn(usize, usize) -> bool| {
        let row =
            move |i: usize| (0..order).filter(move |&j| i == j || is_edge(i.min(j), i.max(j)));
        from_rows(order, |i| row(i).map(move |j| (j, if i == j { order as f64 } else { -1.0 })))
    };
    let graphs = [
        convection_diffusion_3d(14, 0.0),
        graph(500, |_, _| false),
        graph(500, |i, _| i == 0),
        graph(500, |i, j| i + 1 == j),
        graph(900, |i, j| i / 150 == j / 150),
        graph(900, |i, j| i == j / 2 || i == 5),
        graph(900, |i, j| uniform(5, (i * 900 + j) as u64) < 0.004),
    ];
    with_team(1, |team| {
        for case in graphs.map(|matrix| Case::new(Sparse::Real(matrix), Symmetry::Hermitian)) {
            let analysis = case.analysis(team, true);
            let [held, peak] =
                Factor::bytes(case.matrices().summary(), Complex64::ZERO, analysis.fill);
            let factor = case.factor(team, &analysis, peak).unwrap();
            let ratio = factor.held_bytes() as f64 / held;
            assert!(factor.definite && (0.85..1.15).contains(&ratio), "{ratio}");
            case.assert_solves::<f64>(team, &factor, 1);
        }
    });
}

/// If the hubs were ordered last, each would stay in every front along the rest of the chain.
#[test]
fn hubs_are_not_ordered_last_where_that_would_fill_the_factor() {
    let (hubs, hub_degree) = (60, 150);
    let length = hubs * hub_degree;
    let row = |i: usize| match i.checked_sub(length) {
        Some(hub) => (hub * hub_degree..(hub + 1) * hub_degree).chain(i..i + 1),
        None => (i.saturating_sub(1)..length.min(i + 2))
            .chain(length + i / hub_degree..length + i / hub_degree + 1),
    };
    let matrix = from_rows(length + hubs, |i| row(i).map(|j| (j, 1.0)));
    let case = Case::new(Sparse::Real(matrix), Symmetry::Hermitian);
    with_team(1, |team| assert!(case.analysis(team, false).fill.entries < 10.0 * length as f64));
}

#[test]
fn dissection_halves_the_work_on_a_cube_whatever_the_threads() {
    let case = Case::new(Sparse::Real(convection_diffusion_3d(30, 0.0)), Symmetry::Hermitian);
    let mut multiply_adds = Vec::new();
    for (threads, dissects) in [(1, false), (1, true), (3, true)] {
        with_team(threads, |team| {
            multiply_adds.push(case.analysis(team, dissects).fill.multiply_adds)
        });
    }
    assert!(
        multiply_adds[1] <= 0.6 * multiply_adds[0] && multiply_adds[1] == multiply_adds[2],
        "{multiply_adds:?}"
    );
}

#[test]
fn the_matching_has_the_greatest_product() {
    const ORDER: usize = 7;
    fn best(exponent: &dyn Fn(usize, usize) -> Option<i32>, row: usize, taken: u32) -> Option<i32> {
        let with = |j: usize| Some(exponent(row, j)? + best(exponent, row + 1, taken | 1 << j)?);
        if row == ORDER {
            Some(0)
        } else {
            (0..ORDER).filter(|j| taken >> j & 1 == 0).filter_map(with).max()
        }
    }
    with_team(1, |team| {
        for seed in 0..200 {
            // The diagonal is left out, since it is preferred to a larger entry.
            let draw = |i: usize, j: usize| (40.0 * uniform(seed, (i * ORDER + j) as u64)) as i32;
            let exponent = |i: usize, j: usize| Some(-draw(i, j)).filter(|&it| i != j && it > -20);
            let row =
                |i: usize| (0..ORDER).filter_map(move |j| Some((j, 2f64.powi(exponent(i, j)?))));
            let matrix = from_rows(ORDER, row);
            let Matching { columns, scales } = Matching::new(team, &matrix).unwrap();
            let found: Option<i32> = (0..ORDER).map(|i| exponent(i, columns[i] as usize)).sum();
            assert_eq!(found, best(&exponent, 0, 0));
            assert!((0..ORDER as u32).all(|column| columns.contains(&column)));
            let scales = found.map(|_| scales.unwrap());
            for ([on_rows, on_columns], (entry, (i, j))) in scales.iter().cycle().zip(&matrix) {
                let scaled = on_rows[i as usize] * entry * on_columns[j as usize];
                assert!(scaled <= 1.0 && (columns[i as usize] != j || scaled == 1.0));
            }
        }
    });
}

#[test]
fn delayed_pivots_stay_within_the_memory_limit() {
    let case = Case::random(&convection_diffusion_3d(8, 0.0), usize::MAX, Symmetry::General, false);
    with_team(1, |team| {
        let analysis = case.analysis(team, false);
        let peak = Factor::bytes(case.matrices().summary(), Complex64::ZERO, analysis.fill)[1];
        let failure = case.factor(team, &analysis, peak).err();
        assert!(matches!(failure, Some(Failure::Aborted(Error::OutOfMemory(_)))), "{failure:?}");
        assert!(
            case.factor(team, &analysis, 4.0 * peak).unwrap().held_bytes() as f64 <= 4.0 * peak
        );
    });
}

/// The memory limit is too small for the front into which all the rows of the star would be delayed.
#[test]
fn rows_without_a_diagonal_that_share_one_neighbour_are_singular_at_once() {
    let star = from_rows(5000, |i| (if i == 0 { 0..5000 } else { 0..1 }).map(|j| (j, 1.0)));
    for symmetry in SYMMETRIES {
        let case = Case::random(&star, usize::MAX, symmetry, false);
        with_team(1, |team| {
            let failure = case.factor(team, &case.analysis(team, false), 1e7).err();
            assert!(matches!(failure, Some(Failure::Singular)), "{failure:?}");
        });
    }
}

/// The indices are never written, so they take no memory.
#[test]
fn a_graph_with_too_many_edges_for_the_indices_is_refused() {
    let later = Pattern::new(vec![0, 1 << 29], vec![0; 1 << 29]);
    let failure = Graph::new(&later, vec![1]).err();
    assert!(
        matches!(&failure, Some(Error::OutOfMemory(cause)) if cause.contains("indices allow")),
        "{failure:?}"
    );
}

#[test]
fn a_factor_that_exceeds_the_machine_is_refused_before_it_is_begun() {
    let case = Case::new(Sparse::Real(dense(1)), Symmetry::Hermitian);
    with_team(1, |team| {
        let mut analysis = case.analysis(team, false);
        analysis.fill.entries = 1e15;
        let failure = case.factor(team, &analysis, f64::INFINITY).err();
        assert!(matches!(failure, Some(Failure::Aborted(Error::OutOfMemory(_)))), "{failure:?}");
    });
}

#[test]
fn the_host_can_stop_the_work_at_any_stage() {
    let case = Case::new(Sparse::Real(convection_diffusion_3d(16, 0.3)), Symmetry::General);
    for threads in [1, 2] {
        with_team(threads, |team| {
            // Each attempt is stopped later than the one before, until one finishes.
            let stops = (0..).map(|power| 1 << power).take_while(|&allowed| {
                let calls = Cell::new(0);
                let poll = || match calls.replace(calls.get() + 1) < allowed {
                    true => Ok(()),
                    false => Err(Error::Stopped("enough".into())),
                };
                let (team, mut analysis) = (&team.polling(Some(&poll)), case.analysis(team, false));
                let dissected = analysis.dissect(team).map_err(Failure::from);
                match dissected.and_then(|()| case.factor(team, &analysis, f64::INFINITY)) {
                    Ok(_) => assert!(calls.get() <= allowed),
                    Err(Failure::Aborted(Error::Stopped(_))) => {
                        assert!(calls.get() <= allowed + 2)
                    }
                    Err(other) => panic!("{other:?}"),
                }
                calls.get() > allowed
            });
            assert!(stops.count() >= 3);
        });
    }
}
