/* Calls ukrylov from a PETSc program. The callbacks wrap a Mat, a PC and a communicator.
 *
 * The program solves a family of shifted convection-diffusion systems for each of a few sources, with ukrylov
 * and with PETSc's GMRES, one shift at a time. Both use the same preconditioner.
 *
 *   mpicc petsc_shifts.c $(pkg-config --cflags --libs ukrylov petsc) -lm
 *   mpirun -n 2 ./a.out -side 128 -pc_type bjacobi */
#include <petscksp.h>
#include <time.h>
#include <ukrylov.h>

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "this example needs a PETSc with real double-precision scalars"
#endif

enum { SHIFTS = 6, SOURCES = 4 };
static const double shifts[SHIFTS] = {0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2};
static const double tolerance = 1e-8, agreement = 1e-5;

#define SOLVER_CALL(call) \
    PetscCheck((call) == UKRYLOV_OK, PETSC_COMM_SELF, PETSC_ERR_LIB, "%s", ukrylov_last_error())

typedef struct {
    MPI_Comm comm;
    Mat a;
    PC pc;
    Vec x, y; /* These own no storage, and are pointed at the solver's columns. */
} Host;

typedef struct {
    long long matvecs, preconditioner;
    double seconds;
} Cost;

static int sum_over_ranks(void *host, double *values, int64_t count) {
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, ((Host *)host)->comm);
}

/* Applies the PC if one is given, and otherwise the Mat. */
static int apply_to_columns(Host *host, PC pc, int64_t ncols, const double *x, int64_t ldx, double *y, int64_t ldy) {
    for (int64_t j = 0; j < ncols; j++) {
        PetscCall(VecPlaceArray(host->x, x + j * ldx));
        PetscCall(VecPlaceArray(host->y, y + j * ldy));
        PetscCall(pc ? PCApply(pc, host->x, host->y) : MatMult(host->a, host->x, host->y));
        PetscCall(VecResetArray(host->x));
        PetscCall(VecResetArray(host->y));
    }
    return 0;
}

static int multiply(void *host, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)n;
    return apply_to_columns(host, NULL, ncols, x, ldx, y, ldy);
}

static int precondition(void *host, int64_t n, int64_t ncols, const void *x, int64_t ldx, void *y, int64_t ldy) {
    (void)n;
    return apply_to_columns(host, ((Host *)host)->pc, ncols, x, ldx, y, ldy);
}

static PetscErrorCode create_host(MPI_Comm comm, PetscInt side, Host *host) {
    const PetscInt size = side * side;
    const double wind = 2.0 / side;
    PetscInt first, end;
    host->comm = comm;
    PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 5, NULL, 4, NULL, &host->a));
    PetscCall(MatGetOwnershipRange(host->a, &first, &end));
    for (PetscInt i = first; i < end; i++) {
        /* PETSc skips a negative column, which drops the neighbours outside the grid. */
        const PetscInt columns[] = {i, i % side > 0 ? i - 1 : -1, i % side < side - 1 ? i + 1 : -1, i - side,
                                    i + side < size ? i + side : -1};
        const double values[] = {4, -1, -1, -1 - wind, -1 + wind};
        PetscCall(MatSetValues(host->a, 1, &i, 5, columns, values, INSERT_VALUES));
    }
    PetscCall(MatAssemblyBegin(host->a, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(host->a, MAT_FINAL_ASSEMBLY));
    PetscCall(PCCreate(comm, &host->pc));
    PetscCall(PCSetOperators(host->pc, host->a, host->a));
    PetscCall(PCSetFromOptions(host->pc));
    PetscCall(PCSetUp(host->pc));
    PetscCall(VecCreateMPIWithArray(comm, 1, end - first, size, NULL, &host->x));
    PetscCall(VecCreateMPIWithArray(comm, 1, end - first, size, NULL, &host->y));
    return 0;
}

/* Solves one system with PETSc's GMRES. Right preconditioning makes it stop on the true residual. */
static PetscErrorCode solve_with_petsc(Host *host, Mat shifted, Vec b, Vec x, Cost *cost) {
    KSP ksp;
    PetscInt steps, restart;
    PetscCall(KSPCreate(host->comm, &ksp));
    PetscCall(KSPSetPC(ksp, host->pc));
    PetscCall(KSPSetOperators(ksp, shifted, host->a));
    PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
    PetscCall(KSPSetType(ksp, KSPGMRES));
    PetscCall(KSPSetTolerances(ksp, tolerance, 0, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
    const clock_t start = clock();
    PetscCall(KSPSolve(ksp, b, x));
    cost->seconds += (double)(clock() - start) / CLOCKS_PER_SEC;
    PetscCall(KSPGetIterationNumber(ksp, &steps));
    PetscCall(KSPGMRESGetRestart(ksp, &restart));
    /* Each cycle ends with one more use of the preconditioner, and each restart takes a matvec. */
    const PetscInt cycles = (steps + restart - 1) / restart;
    cost->matvecs += steps + cycles - 1;
    cost->preconditioner += steps + cycles;
    PetscCall(KSPDestroy(&ksp));
    return 0;
}

static PetscErrorCode solve_with_ukrylov(ukrylov_solver *solver, Vec b, double *x, Cost *cost) {
    const double *source;
    PetscInt n;
    int64_t matvecs, preconditioner;
    PetscCall(VecGetLocalSize(b, &n));
    PetscCall(VecGetArrayRead(b, &source));
    const clock_t start = clock();
    SOLVER_CALL(ukrylov_solve(solver, 1, source, n, x, n));
    cost->seconds += (double)(clock() - start) / CLOCKS_PER_SEC;
    PetscCall(VecRestoreArrayRead(b, &source));
    SOLVER_CALL(ukrylov_get_count(solver, UKRYLOV_COUNT_MATVECS, &matvecs));
    SOLVER_CALL(ukrylov_get_count(solver, UKRYLOV_COUNT_PRECONDITIONER, &preconditioner));
    cost->matvecs += matvecs;
    cost->preconditioner += preconditioner;
    return 0;
}

/* Raises *worst to the relative distance of v from the reference, and overwrites v. */
static PetscErrorCode note_distance(Vec v, Vec reference, double *worst) {
    double distance, norm;
    PetscCall(VecAXPY(v, -1, reference));
    PetscCall(VecNorm(v, NORM_2, &distance));
    PetscCall(VecNorm(reference, NORM_2, &norm));
    if (isnan(distance) || distance / norm > *worst) *worst = distance / norm;
    return 0;
}

static PetscErrorCode print_cost(MPI_Comm comm, const char *name, Cost cost) {
    return PetscPrintf(comm, "%-8s %lld matvecs, %lld preconditioner applications, %.3f CPU seconds on rank 0\n", name,
                       cost.matvecs, cost.preconditioner, cost.seconds);
}

int main(int argc, char **argv) {
    PetscInt side = 128, n;
    Host host;
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-side", &side, NULL));
    PetscCheck(side >= 4 && side <= 20000, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-side must be from 4 to 20000");
    PetscCall(create_host(PETSC_COMM_WORLD, side, &host));
    PetscCall(VecGetLocalSize(host.x, &n));

    ukrylov_solver *solver = NULL;
    SOLVER_CALL(ukrylov_create(UKRYLOV_DOUBLE, n, &solver));
    SOLVER_CALL(ukrylov_set_operator(solver, multiply, &host));
    SOLVER_CALL(ukrylov_set_preconditioner(solver, precondition, &host));
    SOLVER_CALL(ukrylov_set_allreduce(solver, sum_over_ranks, &host));
    SOLVER_CALL(ukrylov_set_shifts(solver, SHIFTS, shifts));
    SOLVER_CALL(ukrylov_set_tolerance(solver, tolerance, 0));

    Vec b, reference, work;
    PetscRandom random;
    double *x, residual = 0, difference = 0;
    Cost theirs = {0}, ours = {0};
    PetscCall(MatCreateVecs(host.a, &reference, &b));
    PetscCall(VecDuplicate(b, &work));
    PetscCall(PetscRandomCreate(host.comm, &random));
    PetscCall(PetscMalloc1((size_t)n * SHIFTS, &x));
    for (int source = 0; source < SOURCES; source++) {
        PetscCall(VecSetRandom(b, random));
        PetscCall(solve_with_ukrylov(solver, b, x, &ours));
        for (int i = 0; i < SHIFTS; i++) {
            Mat shifted;
            PetscCall(MatDuplicate(host.a, MAT_COPY_VALUES, &shifted));
            PetscCall(MatShift(shifted, shifts[i]));
            PetscCall(solve_with_petsc(&host, shifted, b, reference, &theirs));
            PetscCall(VecPlaceArray(host.x, x + (size_t)i * n));
            PetscCall(MatMult(shifted, host.x, work));
            PetscCall(note_distance(work, b, &residual));
            PetscCall(note_distance(host.x, reference, &difference));
            PetscCall(VecResetArray(host.x));
            PetscCall(MatDestroy(&shifted));
        }
    }
    PetscCall(print_cost(host.comm, "PETSc:", theirs));
    PetscCall(print_cost(host.comm, "ukrylov:", ours));
    PetscCall(PetscPrintf(host.comm, "worst residual %.1e, largest relative difference %.1e\n", residual, difference));

    ukrylov_destroy(solver);
    PetscCall(PetscFree(x));
    PetscCall(PetscRandomDestroy(&random));
    Vec *vectors[] = {&b, &reference, &work, &host.x, &host.y};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) PetscCall(VecDestroy(vectors[i]));
    PetscCall(PCDestroy(&host.pc));
    PetscCall(MatDestroy(&host.a));
    PetscCall(PetscFinalize());
    return residual <= tolerance && difference <= agreement ? EXIT_SUCCESS : EXIT_FAILURE;
}
