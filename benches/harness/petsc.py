"""PETSc's settings for a workload. Each list has the likeliest winners first."""

from dataclasses import replace

from .drivers import Solver
from .workloads import Workload

# Grids of three and four dimensions, on which each complete factorisation takes minutes.
TOO_MUCH_FILL = ("diffusion-3d", "lattice-large")

# With these, a method stops on the residual of the system itself.
_TRUE_NORM = "-ksp_norm_type unpreconditioned"
_RIGHT = f"-ksp_pc_side right {_TRUE_NORM}"
_METHODS = {
    "CG": f"-ksp_type cg {_TRUE_NORM}",
    "BiCGStab": f"-ksp_type bcgs {_RIGHT}",
    "GMRES(30)": f"-ksp_type gmres -ksp_gmres_restart 30 {_RIGHT}",
    "GMRES(100)": f"-ksp_type gmres -ksp_gmres_restart 100 {_RIGHT}",
}
# hypre's manual recommends this coarsening and interpolation for three dimensions.
_HMIS = (
    "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS"
    " -pc_hypre_boomeramg_interp_type ext+i -pc_hypre_boomeramg_P_max 4"
)
_PRECONDITIONERS = {
    "ICC": "-pc_type icc",
    "ILU": "-pc_type ilu -pc_factor_shift_type nonzero",
    "SOR": "-pc_type sor -pc_sor_symmetric",
    "Jacobi": "-pc_type jacobi",
    "BoomerAMG": "-pc_type hypre",
    "BoomerAMG (HMIS)": _HMIS,
    "BoomerAMG (aggressive)": f"{_HMIS} -pc_hypre_boomeramg_agg_nl 1",
    "GAMG": "-pc_type gamg",
}
# The orderings of Debian's MUMPS, by their number in ICNTL(7).
_MUMPS_ORDERINGS = {"AMF": 2, "SCOTCH": 3, "PORD": 4}


def _solver(workload: Workload, label: str, setting: str) -> Solver:
    driver = "petsc-complex" if workload.is_complex else "petsc-real"
    return Solver(f"PETSc {label}", driver, setting)


def _methods(workload: Workload) -> list[str]:
    suits_cg = workload.hermitian and workload.has_real_shifts
    return [method for method in _METHODS if suits_cg or method != "CG"]


def _iteration(workload: Workload, method: str, preconditioner: str) -> Solver:
    if preconditioner:
        setting = f"{_METHODS[method]} {_PRECONDITIONERS[preconditioner]}"
        return _solver(workload, f"{method} + {preconditioner}", setting)
    # With no preconditioner CG's natural norm is the 2-norm, for one inner product fewer.
    natural = "-ksp_type cg -ksp_norm_type natural"
    return _solver(workload, method, natural if method == "CG" else _METHODS[method])


def is_lattice(workload: Workload) -> bool:
    """Lattice matrices have much fill-in, and gain little from a preconditioner."""
    return workload.matrix_width == 2 and not workload.is_public


def iterations(workload: Workload, quick: bool) -> list[Solver]:
    methods = _methods(workload)
    # PETSc's own Cholesky factorisations do not take complex Hermitian matrices.
    incomplete = "ICC" if workload.hermitian and not workload.is_complex else "ILU"
    kinds = [incomplete, "Jacobi"] if quick else [incomplete, "SOR", "Jacobi"]
    kinds.insert(0 if is_lattice(workload) else len(kinds), "")
    return [
        _iteration(workload, method, kind)
        for method in (methods[:1] if quick else methods)
        for kind in kinds
    ]


def unpreconditioned(workload: Workload) -> list[Solver]:
    """Returns the solvers that need only a matvec."""
    return [_iteration(workload, method, "") for method in _methods(workload)]


def _with_first_set_up(solver: Solver) -> Solver:
    """Returns the solver with the first system's preconditioner reused for all later shifts and matrices."""
    setting = f"{solver.setting} -ksp_reuse_preconditioner"
    return replace(solver, label=f"{solver.label}, reused", setting=setting)


def multigrids(workload: Workload, quick: bool) -> list[Solver]:
    """Debian's hypre is for real matrices only."""
    method = "CG" if "CG" in _methods(workload) else "GMRES(30)"
    boomer = [kind for kind in _PRECONDITIONERS if kind.startswith("BoomerAMG")]
    kinds = [] if workload.is_complex else boomer
    kinds += [] if quick else ["GAMG"]
    fresh = [_iteration(workload, method, kind) for kind in kinds]
    return [*map(_with_first_set_up, fresh), *fresh]


def _is_symmetric(workload: Workload) -> bool:
    # The gallery's pencils are symmetric too.
    is_real = workload.matrix_width == 1
    return is_real and (workload.hermitian or workload.mass_entries > 0)


def _mumps_factor(workload: Workload, ordering: str) -> str:
    kind = "cholesky" if _is_symmetric(workload) else "lu"
    number = _MUMPS_ORDERINGS[ordering]
    return (
        f"-pc_type {kind} -pc_factor_mat_solver_type mumps -mat_mumps_icntl_7 {number}"
    )


def mumps(workload: Workload) -> list[Solver]:
    """MUMPS factors each system, and keeps its analysis while the pattern stays."""
    return [
        _solver(
            workload,
            f"MUMPS, {ordering}",
            f"-ksp_type preonly {_mumps_factor(workload, ordering)}",
        )
        for ordering in _MUMPS_ORDERINGS
    ]


def reused_mumps(workload: Workload) -> list[Solver]:
    """One factor as the preconditioner of all systems."""
    if workload.name in TOO_MUCH_FILL:
        return []
    setting = f"{_METHODS['GMRES(30)']} {_mumps_factor(workload, 'AMF')}"
    return [_with_first_set_up(_solver(workload, "GMRES(30) + MUMPS", setting))]


def factorisations(workload: Workload, quick: bool) -> list[Solver]:
    if workload.name in TOO_MUCH_FILL:
        return []
    own = [
        _solver(
            workload,
            f"{kind}, {ordering.upper()}",
            f"-ksp_type preonly -pc_type {kind.lower()} -pc_factor_mat_ordering_type {ordering}",
        )
        for ordering in (["amd"] if quick else ["amd", "nd"])
        for kind in (["Cholesky", "LU"] if _is_symmetric(workload) else ["LU"])
    ]
    return [*own, *mumps(workload)[: 1 if quick else None]]


def refined_lu(workload: Workload) -> Solver:
    """For a matrix whose pivots are too small for LU alone."""
    factor = (
        "-pc_type lu -pc_factor_mat_ordering_type amd -pc_factor_shift_type nonzero"
    )
    return _solver(workload, "GMRES(30) + LU", f"{_METHODS['GMRES(30)']} {factor}")
