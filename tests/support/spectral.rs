//! Hermitian pencils with their dense eigendecompositions, against which functions of a matrix are checked.

use super::*;

/// A function of the C interface, with its parameter.
pub type Function = (ukrylov_function, f64);

pub const SIGN: Function = (UKRYLOV_FUNCTION_SIGN, 0.0);
pub const LOG: Function = (UKRYLOV_FUNCTION_LOG, 0.0);

pub const fn power(exponent: f64) -> Function {
    (UKRYLOV_FUNCTION_POWER, exponent)
}

pub const fn exp(time: f64) -> Function {
    (UKRYLOV_FUNCTION_EXP, time)
}

/// A pencil (A, M) and its eigendecomposition, with AX = MXΛ and XᴴMX = I.
#[derive(Clone)]
pub struct Spectral<T> {
    pub problem: Problem<T>,
    /// Λ, ascending.
    pub values: Vec<f64>,
    pub vectors: Mat<Complex64>,
    /// XᴴM, which maps a vector to its coordinates in the eigenvector basis.
    dual: Mat<Complex64>,
}

fn eigen(matrix: &Mat<Complex64>) -> (Vec<f64>, Mat<Complex64>) {
    let found = matrix.self_adjoint_eigen(faer::Side::Lower).expect("the eigensolver converges");
    (found.S().column_vector().iter().map(|value| value.re).collect(), found.U().to_owned())
}

impl<T: Number> Spectral<T> {
    /// The problem has two random sources.
    pub fn new(a: Sparse<T>, mass: Option<Sparse<T>>) -> Self {
        let n = a.n();
        let (sizes, axes) =
            mass.as_ref().map_or((vec![1.0; n], Mat::identity(n, n)), |it| eigen(&it.dense()));
        let root = |power: f64| Mat::from_fn(n, n, |i, j| axes[(i, j)] * sizes[j].powf(power));
        let (values, rotated) = eigen(&(root(-0.5).adjoint() * a.dense() * root(-0.5)));
        let (vectors, dual) = (root(-0.5) * &rotated, (root(0.5) * &rotated).adjoint().to_owned());
        let problem = Problem { mass, ..Problem::new(a, &[], Random::new(5).block(n, 2)) };
        Self { problem, values, vectors, dual }
    }

    /// The matrix with these eigenvalues, whose eigenvectors are the columns of a product of two random reflections.
    pub fn with_values(values: &[f64], seed: u64) -> Self {
        let (n, mut random) = (values.len(), Random::new(seed));
        let mut reflection = || {
            let v: Mat<Complex64> = convert(&random.block::<T>(n, 1));
            Mat::<Complex64>::identity(n, n)
                - scaled(&(&v * v.adjoint()), 2.0 / v.squared_norm_l2())
        };
        let rotation = reflection() * reflection();
        let dense = Mat::from_fn(n, n, |i, j| rotation[(i, j)] * values[j]) * rotation.adjoint();
        let entry = |at: usize| {
            let (i, j) = (at / n, at % n);
            (i, j, T::from_complex(0.5 * (dense[(i, j)] + dense[(j, i)].conj())))
        };
        Self::new(Sparse::new(n, (0..n * n).map(entry)), None)
    }

    /// The same pencil in other units, DAD and DMD, for a diagonal D of powers of two.
    pub fn in_units(&self, exponent: impl Fn(usize) -> i32) -> Self {
        let (n, unit) = (self.values.len(), |i: usize| 2.0_f64.powi(exponent(i)));
        let both = |it: &Sparse<T>| {
            Sparse::new(n, it.entries().map(|(i, j, value)| (i, j, value.times(unit(i) * unit(j)))))
        };
        let Problem { a, mass, b, .. } = &self.problem;
        let b = Mat::from_fn(n, b.ncols(), |i, j| b[(i, j)].times(1.0 / unit(i)));
        let mass = Some(both(mass.as_ref().unwrap_or(&Sparse::identity(n))));
        Self {
            problem: Problem { mass, ..Problem::new(both(a), &[], b) },
            values: self.values.clone(),
            vectors: Mat::from_fn(n, n, |i, j| self.vectors[(i, j)] / unit(i)),
            dual: Mat::from_fn(n, n, |i, j| self.dual[(i, j)] * unit(j)),
        }
    }

    /// Multiplies the component of each source along each eigenvector by a weight.
    pub fn weigh_sources(&mut self, weight: impl Fn(usize) -> f64) {
        let parts = &self.dual * convert::<T, Complex64>(&self.problem.b);
        let parts = Mat::from_fn(parts.nrows(), parts.ncols(), |i, j| parts[(i, j)] * weight(i));
        self.problem.b = convert(&(&self.vectors * parts));
    }

    /// The exact bounds on the spectrum. For the sign function, they bound the moduli of the eigenvalues.
    pub fn bounds(&self, function: Function) -> [f64; 2] {
        let values =
            self.values.iter().map(|&value| if function == SIGN { value.abs() } else { value });
        [values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max)]
    }

    /// The error of each column of y in the M-norm, relative to the scale that the interface documents.
    pub fn errors(&self, (kind, parameter): Function, y: &Mat<T>) -> Vec<f64> {
        let at = |x: f64| match kind {
            UKRYLOV_FUNCTION_POWER => x.powf(parameter),
            UKRYLOV_FUNCTION_SIGN => x.signum(),
            UKRYLOV_FUNCTION_LOG => x.ln(),
            _ => (parameter * x).exp(),
        };
        let [b, y] = [&self.problem.b, y].map(|block| &self.dual * convert::<T, Complex64>(block));
        let exact = Mat::from_fn(b.nrows(), b.ncols(), |i, j| b[(i, j)] * at(self.values[i]));
        let error = |j: usize| {
            let least = if kind == UKRYLOV_FUNCTION_EXP { norm(b.col_as_slice(j)) } else { 0.0 };
            norm((&y - &exact).col_as_slice(j))
                / norm(exact.col_as_slice(j)).max(least).max(f64::MIN_POSITIVE)
        };
        (0..b.ncols()).map(error).collect()
    }

    /// A solver with the pencil as callbacks, or stored.
    pub fn solver(&self, is_stored: bool, options: &str) -> Solver<T> {
        let mut solver = Solver::new(self.values.len(), options);
        if is_stored {
            solver.store(&self.problem)
        } else {
            solver.set_problem(&self.problem)
        }
        solver
    }

    /// Applies the function, which must succeed with errors that are within both the tolerance and their estimates.
    #[track_caller]
    pub fn must_apply(&self, solver: &mut Solver<T>, function: Function, rtol: f64) -> Outcome<T> {
        solver.options(&format!("rtol={rtol}"));
        let outcome = solver.apply_function(function, &self.problem.b);
        assert!(outcome.reply.status == UKRYLOV_OK, "{function:?} to {rtol}: {:?}", outcome.reply);
        let errors = self.errors(function, &outcome.x);
        for (error, estimate) in errors.iter().zip(solver.residuals(errors.len())) {
            // The reference has rounding errors of its own.
            let is_within_estimate = *error <= (estimate + 1e-12).min(rtol) && estimate <= rtol;
            assert!(
                is_within_estimate,
                "{function:?} to {rtol}: the error is {error}, and its estimate {estimate}"
            );
        }
        outcome
    }
}
