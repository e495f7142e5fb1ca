//! Tests the invariants of the basis and of the Arnoldi process, and compares the small solves with dense ones.

use super::dense::{concatenate, padded};
use super::*;
use crate::error::Result;
use crate::kernels::{Columns, ColumnsMut, Context, Mat, MatRef, Threads, noise};
use crate::operator::{Operator, Pencil, SpectralMap};
use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

type Dense = Mat<Complex64>;

const ROWS: usize = 60;

fn random(rows: usize, columns: usize, seed: usize) -> Dense {
    let at = |i: usize, j: usize| 2 * (1_000_000 * seed + rows * j + i);
    Mat::from_fn(rows, columns, |i, j| Complex64::new(noise(at(i, j)), noise(at(i, j) + 1)))
}

#[track_caller]
fn assert_small(difference: Dense, bound: f64) {
    assert!(difference.frobenius_norm() <= bound, "{:e}", difference.frobenius_norm());
}

fn least_squares(matrix: &Dense, rhs: &Dense) -> Dense {
    Mat::from_faer(matrix.to_faer().qr().solve_lstsq(rhs.to_faer()))
}

impl Operator<Complex64> for Dense {
    fn apply(&self, x: Columns<Complex64>, y: ColumnsMut<Complex64>) -> Result<()> {
        write(&(self * Mat::from_fn(ROWS, x.count(), |i, j| x.column(j)[i])), y);
        Ok(())
    }
}

fn write(values: &Dense, mut block: ColumnsMut<Complex64>) {
    (0..values.ncols()).for_each(|j| block.column(j).copy_from_slice(values.col(j)));
}

/// A basis with its context.
struct Fixture<'a>(&'a Context<'a>, Basis<Complex64>);

impl Fixture<'_> {
    fn run(test: impl FnOnce(Fixture)) {
        let (threads, mut basis) = (Threads::new(1), Basis::new(ROWS));
        let context = Context::new(&threads, None);
        basis.set_storage(&context, 2 * ROWS, crate::scalar::Precision::Double).unwrap();
        test(Fixture(&context, basis));
    }

    fn absorb(&mut self, block: &Dense) -> Dense {
        write(block, self.1.incoming(self.0, block.ncols()));
        self.1.absorb(self.0, block.ncols()).unwrap()
    }

    /// The long vectors with these coordinates.
    fn vectors(&self, coordinates: MatRef<Complex64>) -> Dense {
        let to: Vec<usize> = (0..coordinates.ncols()).collect();
        let mut values = vec![Complex64::ZERO; ROWS * to.len()];
        self.1.export(
            self.0,
            coordinates,
            ColumnsMut::new(&mut values, ROWS, to.len()).unwrap(),
            &to,
            false,
        );
        MatRef::from_slice(&values, ROWS, to.len()).to_mat()
    }

    #[track_caller]
    fn assert_orthonormal(&self, bound: f64) {
        let identity = Dense::identity(self.1.len(), self.1.len());
        let v = self.vectors(identity.as_ref());
        assert_small(v.adjoint() * &v - identity, bound);
    }

    /// Takes `steps` block Arnoldi steps on `a` from `r`. Returns the search space and the coordinates of r.
    fn arnoldi(&mut self, a: &Dense, r: &Dense, steps: usize) -> (Subspace<Complex64>, Dense) {
        let (r, pencil) = (self.absorb(r), Pencil::new(a, 1, SpectralMap::Original));
        let mut search = Subspace::empty(self.1.len(), &pencil);
        let floors = vec![1e-12; r.ncols()];
        let mut arnoldi =
            BlockArnoldi::new(r.as_ref(), &floors, Mat::zeros(r.nrows(), 0), r.ncols());
        for _ in 0..steps {
            let block = arnoldi.step(&search, r.ncols()).unwrap();
            search.extend(self.0, &mut self.1, &pencil, block.as_ref()).unwrap();
        }
        (search, r)
    }
}

#[test]
fn the_basis_stays_orthonormal_and_spans_nearly_dependent_blocks_of_any_scale() {
    Fixture::run(|mut fixture| {
        let first = random(ROWS, 3, 1);
        fixture.absorb(&first);
        for (seed, (scale, perturbation)) in
            [(1.0, 1.0), (1e-170, 1e-3), (1e170, 1e-9), (1.0, 1e-13)].into_iter().enumerate()
        {
            let unit = &first * random(3, 4, seed)
                + random(ROWS, 4, seed + 2).scaled(Complex64::from(perturbation));
            let coordinates = fixture.absorb(&unit.scaled(Complex64::from(scale)));
            assert_small(
                fixture.vectors(coordinates.as_ref()).scaled(Complex64::from(1.0 / scale)) - unit,
                1e-13,
            );
            fixture.assert_orthonormal(1e-11);
        }
        assert_eq!(fixture.1.len(), 19);
    });
}

#[test]
fn a_compression_keeps_its_vectors_and_their_orthogonality() {
    Fixture::run(|mut fixture| {
        for round in 0..100 {
            fixture.absorb(&random(ROWS, 6, round));
            let kept = Mat::from_faer(
                random(fixture.1.len(), 5, 100 + round).to_faer().qr().compute_thin_Q(),
            );
            let before = fixture.vectors(kept.as_ref());
            let change = fixture.1.compress(fixture.0, kept.as_ref()).unwrap();
            assert_small(fixture.vectors((change * kept).as_ref()) - before, 1e-13);
            fixture.assert_orthonormal(1e-13);
        }
    });
}

#[test]
fn the_arnoldi_relation_holds_with_a_block_hessenberg_matrix() {
    Fixture::run(|mut fixture| {
        let (a, r) = (random(ROWS, ROWS, 1), random(ROWS, 2, 2));
        // The third residual depends on the others, so the blocks are two wide.
        let r = concatenate(ROWS, &[r.as_ref(), (&r * random(2, 1, 3)).as_ref()]);
        let (search, _) = fixture.arnoldi(&a, &r, 8);
        let w = fixture.vectors(search.vectors());
        assert_eq!(search.dim(), 16);
        assert_small(w.adjoint() * &w - Dense::identity(16, 16), 1e-13);
        assert_small(&a * &w - fixture.vectors(search.image()), 1e-13);
        assert_small(&r - w.subcols(0, 2) * (w.subcols(0, 2).adjoint() * &r), 1e-13);
        for block in 1..7 {
            let (image, next) = (&a * w.subcols(0, 2 * block), w.subcols(0, 2 * block + 2));
            assert_small(&image - next * (next.adjoint() * &image), 1e-12);
        }
    });
}

#[test]
fn the_small_solves_match_dense_ones() {
    Fixture::run(|mut fixture| {
        let (a, r, shift) = (random(ROWS, ROWS, 1), random(ROWS, 2, 2), Complex64::new(3.0, -1.0));
        let (search, coordinates) = fixture.arnoldi(&a, &r, 6);
        let (z, r) = (fixture.vectors(search.vectors()), r.subcols(1, 1).to_mat());
        let image = &a * &z + z.scaled(shift);
        let system = ShiftedSystem { shift, tolerance: 0.0, source: 0 };
        let mut projected = ProjectedSystem::new(system, coordinates.col(1));
        projected.update(&search);
        let galerkin = projected.galerkin(&search, search.complement().as_ref()).unwrap();
        for (found, y) in [
            (projected.minimal_residual(&search), least_squares(&image, &r)),
            (galerkin, least_squares(&(z.adjoint() * &image), &(z.adjoint() * &r))),
        ] {
            let as_matrix = |x: &[Complex64]| padded(MatRef::from_slice(x, x.len(), 1), x.len());
            assert_small(
                fixture.vectors(as_matrix(&found.residual).as_ref()) - (&r - &image * &y),
                1e-12,
            );
            assert_small(as_matrix(&found.y) - y, 1e-12);
        }
    });
}

#[test]
fn a_dependent_column_gets_no_weight_in_the_least_squares_solution() {
    let (matrix, rhs) = (random(9, 3, 1), random(9, 1, 2));
    let mut qr = GrowingQr::new();
    [0, 1, 0, 2].into_iter().for_each(|j| qr.push(matrix.col(j).to_vec(), 1e-12));
    let y = qr.solve_for(rhs.col(0).to_vec());
    assert_eq!((qr.rank(), y[2]), (3, Complex64::ZERO));
    assert_small(Mat::from_fn(3, 1, |i, _| y[[0, 1, 3][i]]) - least_squares(&matrix, &rhs), 1e-13);
}
