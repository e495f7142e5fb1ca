//! The problem as the host has set it, and the combinations that are refused.

use crate::error::{Result, fail};
use crate::factor::Matrices;
use crate::operator::{HostFunction, Matrix};
use crate::options::{Method, Options, Preconditioner};
use crate::recycle::Extraction;
use crate::scalar::Scalar;

/// The maximum number of shifts, and of columns in a right-hand side or a supplied recycle space.
const MAX_COLUMNS: usize = 1 << 20;

/// The maximum number of pairs of a source and a shift. The state of this many systems alone takes several gigabytes.
const MAX_PAIRS: usize = 1 << 24;

/// Refuses a count of shifts or columns that is past the limit.
pub fn check_count(count: usize, name: &str) -> Result<()> {
    if count > MAX_COLUMNS {
        fail!(InvalidArgument, "{name} = {count} is past the limit of {MAX_COLUMNS}");
    }
    Ok(())
}

/// A in single precision, on columns of the solver's scalar type (`own`) or on real columns. The C interface cannot
/// tell which is meant until the operator is known, and so sets both.
#[derive(Clone)]
pub struct SingleOperator<'a, T> {
    pub own: Option<HostFunction<'a, T>>,
    pub real: Option<HostFunction<'a, f64>>,
}

/// How a preconditioner can be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PreconditionerRole {
    None,
    /// One approximate inverse is used for all shifts.
    Approximate,
    /// The approximate inverse is given the shift of each column.
    PerShift,
    /// The preconditioner is exactly (A + τM)⁻¹, which allows shift-invert.
    Inverse,
}

impl PreconditionerRole {
    /// The role of a factor.
    pub fn of(is_inverse: bool) -> Self {
        if is_inverse { Self::Inverse } else { Self::Approximate }
    }
}

/// How A, D or M is applied.
#[derive(Clone)]
pub enum LinearMap<'a, T> {
    Callback(HostFunction<'a, T>),
    /// A callback on real columns, whatever the solver's type.
    Real(HostFunction<'a, f64>),
    Matrix(Matrix),
}

/// (A + σᵢM)xᵢ = bᵢ or (A + σᵢD + σᵢ²M)xᵢ = bᵢ, without the vectors.
#[derive(Default)]
pub struct Problem<'a, T> {
    pub rows: usize,
    pub operator: Option<LinearMap<'a, T>>,
    pub single: Option<SingleOperator<'a, T>>,
    pub mass: Option<LinearMap<'a, T>>,
    pub damping: Option<LinearMap<'a, T>>,
    pub preconditioner: Option<HostFunction<'a, T>>,
    pub inverse: Option<(T, HostFunction<'a, T>)>,
    pub shifts: Vec<T>,
    /// A relative tolerance for each shift, or none.
    pub tolerances: Vec<f64>,
    /// The host's bounds on the spectrum, which only a function of the matrix uses.
    pub spectrum: Option<[f64; 2]>,
}

impl<T: Scalar> Problem<'_, T> {
    /// The number of systems for a right-hand side of `nrhs` columns.
    pub fn systems(&self, nrhs: usize) -> Result<usize> {
        match self.shifts.len() {
            0 => check_count(nrhs, "nrhs").map(|()| nrhs),
            shifts if nrhs == shifts || nrhs == 1 => Ok(shifts),
            shifts => {
                fail!(
                    InvalidArgument,
                    "nrhs = {nrhs} must be 1 or the number of shifts, {shifts}; to solve every column with every \
                     shift, use solve_sources"
                )
            }
        }
    }

    /// The number of shifts. If none is set, there is a single shift of zero.
    pub fn shift_count(&self) -> usize {
        self.shifts.len().max(1)
    }

    /// The number of systems if each of `sources` columns is solved with every shift.
    pub fn pairs(&self, sources: usize) -> Result<usize> {
        check_count(sources, "nsources")?;
        let shifts = self.shift_count();
        if sources * shifts > MAX_PAIRS {
            fail!(
                InvalidArgument,
                "{sources} sources with {shifts} shifts are past the limit of {MAX_PAIRS} systems; give fewer sources per call"
            );
        }
        Ok(sources * shifts)
    }

    /// Refuses tolerances whose count differs from the number of shifts.
    pub fn check_tolerances(&self) -> Result<()> {
        let (count, shifts) = (self.tolerances.len(), self.shift_count());
        if count > 0 && count != shifts {
            fail!(
                InvalidState,
                "{count} shift tolerances are set, but the number of shifts is {shifts}; set one for each shift, or none"
            );
        }
        Ok(())
    }

    /// Refuses a problem that is incomplete, and parts that cannot work together.
    pub fn check(&self, options: &Options, distributed: bool) -> Result<()> {
        if self.operator.is_none() {
            fail!(InvalidState, "there is no operator; set an operator or a matrix first");
        }
        if let Some(LinearMap::Callback(_) | LinearMap::Real(_)) = self.operator
            && self.single.is_some() != self.has_single_operator()
        {
            fail!(
                InvalidState,
                "the single-precision operator must take real columns if and only if the operator does"
            );
        }
        if self.preconditioner.is_some() && self.inverse.is_some() {
            fail!(
                InvalidState,
                "a preconditioner cannot be combined with shift-invert, which is itself a preconditioner; unset one of them"
            );
        }
        let builds = options.preconditioner.is_some_and(|named| named != Preconditioner::None);
        let has_own = self.preconditioner_role() != PreconditionerRole::None;
        let requirements = [
            (self.matrix().is_none(), "a ukrylov_matrix as the operator, and this is a callback"),
            (has_own, "your own preconditioner or shift-invert to be unset"),
            (distributed, "the whole matrix, and an allreduce is set"),
        ];
        if let Some((_, need)) = requirements.iter().find(|requirement| builds && requirement.0) {
            fail!(
                InvalidState,
                "a preconditioner that the library builds needs {need}; otherwise set preconditioner=auto"
            );
        }
        let parts = [
            (self.damping.is_some(), "a damping matrix"),
            (self.mass.is_some(), "a mass matrix"),
            (self.preconditioner.is_some() || builds, "a preconditioner"),
            (self.inverse.is_some(), "shift-invert"),
        ];
        let present = parts.iter().find(|part| part.0);
        if let (Some(degree @ 2..), Some((_, part))) = (options.polynomial_degree, present) {
            fail!(
                InvalidState,
                "polynomial_degree={degree} cannot be combined with {part}: a polynomial lets the \
                 shifts share a Krylov space only for plain A + shift*I; set polynomial_degree=auto"
            );
        }
        self.check_short_recurrence(options, present.map(|part| part.1))?;
        let matrix = parts[..2].iter().find(|part| part.0);
        if let (Some(Extraction::HarmonicImage), Some((_, matrix))) = (options.extraction, matrix) {
            fail!(
                InvalidState,
                "extraction=harmonic_image cannot be combined with {matrix}: the image of an \
                 eigenvector is then not an eigenvector; set extraction=harmonic"
            );
        }
        self.check_damping(options)
    }

    fn check_damping(&self, options: &Options) -> Result<()> {
        let overflows = |&shift: &T| self.damping.is_some() && !(shift * shift).finite();
        if let Some(index) = self.shifts.iter().position(overflows) {
            fail!(NotFinite, "the square of shift {index} (from 0) overflows; scale the problem");
        }
        if options.recycle_update { Ok(()) } else { self.check_recycling("recycle_update=off") }
    }

    /// Refuses a `request` that needs the recycle space to hold eigenvectors of A and M, if the family is damped.
    pub fn check_recycling(&self, request: &str) -> Result<()> {
        if self.damping.is_some() {
            fail!(
                InvalidState,
                "{request} is not possible with a damping matrix, since the recycle space then belongs to a \
                 single shift or to a linearisation of twice the order; the solver recycles by itself"
            );
        }
        Ok(())
    }

    /// Refuses what `method=cg` and `method=minres` cannot do. `part` names what the problem has in addition to A + σI.
    fn check_short_recurrence(&self, options: &Options, part: Option<&str>) -> Result<()> {
        let name = if options.method == Method::Cg { "cg" } else { "minres" };
        let has_complex_shifts = self.shifts.iter().any(|shift| shift.im() != 0.0);
        let conflict = match part {
            _ if !options.method.is_hermitian() => return Ok(()),
            _ if self.damping.is_some() => {
                "a damping matrix, since the family is then not linear in the shift"
            }
            _ if options.hermitian == Some(false) => "hermitian=off, since it relies on symmetry",
            _ if options.polynomial_degree.is_some_and(|degree| degree > 1) => {
                "a polynomial_degree above 1, since a short recurrence has no orthogonalisation for a polynomial to save"
            }
            Some(part) if options.method == Method::Minres => {
                &format!("{part}, since it solves only plain A + shift*I")
            }
            Some(part) if has_complex_shifts => {
                &format!("both {part} and complex shifts, since A + shift*M is then not Hermitian")
            }
            _ => return Ok(()),
        };
        fail!(InvalidState, "method={name} cannot be combined with {conflict}; set method=auto")
    }

    pub fn preconditioner_role(&self) -> PreconditionerRole {
        match &self.preconditioner {
            Some(function) if function.takes_shifts() => PreconditionerRole::PerShift,
            Some(_) => PreconditionerRole::Approximate,
            None if self.inverse.is_some() => PreconditionerRole::Inverse,
            None => PreconditionerRole::None,
        }
    }

    /// Whether the host's function for A has a counterpart in single precision.
    pub fn has_single_operator(&self) -> bool {
        match (&self.operator, &self.single) {
            (Some(LinearMap::Callback(_)), Some(single)) => single.own.is_some(),
            (Some(LinearMap::Real(_)), Some(single)) => single.real.is_some(),
            _ => false,
        }
    }

    /// The stored matrix A, unless A is a callback.
    pub fn matrix(&self) -> Option<&Matrix> {
        self.operator.as_ref().and_then(LinearMap::matrix)
    }

    /// The stored matrix M, if there is one.
    pub fn mass_matrix(&self) -> Option<&Matrix> {
        self.mass.as_ref().and_then(LinearMap::matrix)
    }

    /// The stored matrix D, if there is one.
    pub fn damping_matrix(&self) -> Option<&Matrix> {
        self.damping.as_ref().and_then(LinearMap::matrix)
    }

    /// The stored matrices to factor, if A is stored. With `hermitian=off` their symmetry is not used.
    pub fn matrices(&self, options: &Options) -> Option<Matrices<'_>> {
        let (operator, mass, damping) = (self.matrix()?, self.mass_matrix(), self.damping_matrix());
        let all = |holds: fn(&Matrix) -> bool| {
            options.hermitian != Some(false)
                && [Some(operator), mass, damping].into_iter().flatten().all(holds)
        };
        Some(Matrices {
            operator: operator.storage(),
            mass: mass.map(Matrix::storage),
            damping: damping.map(Matrix::storage),
            hermitian: all(Matrix::is_hermitian),
            symmetric: all(Matrix::is_symmetric),
            has_weak_diagonal: operator.profile().has_weak_diagonal,
        })
    }
}

impl<T> LinearMap<'_, T> {
    pub fn matrix(&self) -> Option<&Matrix> {
        if let Self::Matrix(matrix) = self { Some(matrix) } else { None }
    }
}
