/* PETSc, shift by shift on A + shift M as an AIJ matrix. The preconditioner is set up for each system, which
 * counts as solver time. Its ordering and symbolic factorisation are kept for as long as the pattern stays. With
 * -ksp_reuse_preconditioner it is set up only once.
 * SETTING is in PETSc's option syntax. Built once for real and once for complex scalars. */
#include "harness.h"

#include <petscksp.h>

#define CHECK(call)                             \
    do {                                        \
        if (call) fail("PETSc failed: " #call); \
    } while (0)

static KSP ksp;
static Mat shifted;
static uint64_t pattern;
static PetscErrorCode (*aij_multiply)(Mat, Vec, Vec);
static int64_t matvecs;

static PetscErrorCode counted_multiply(Mat a, Vec x, Vec y) {
    matvecs++;
    return aij_multiply(a, x, y);
}

/* A hash of where A has entries. M is the same in every family. */
static uint64_t pattern_of(const family *f) {
    uint64_t hash = 0;
    for (int64_t i = 0; i <= f->shape.n; i++) hash = (hash ^ f->row_start[i]) * 0x100000001b3u;
    for (int64_t k = 0; k < f->entries; k++) hash = (hash ^ f->column[k]) * 0x100000001b3u;
    return hash;
}

static void create_matrix(const family *f) {
    const PetscInt n = f->shape.n;
    PetscInt *lengths = allocate(n, sizeof *lengths);
    for (PetscInt i = 0; i < n; i++) {
        const PetscInt of_mass = f->shape.mass_entries ? f->mass_row_start[i + 1] - f->mass_row_start[i] : 0;
        lengths[i] = PetscMin(n, f->row_start[i + 1] - f->row_start[i] + of_mass + 1); /* the diagonal may be missing */
    }
    CHECK(MatDestroy(&shifted));
    CHECK(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, 0, lengths, &shifted));
    CHECK(MatGetOperation(shifted, MATOP_MULT, (void (**)(void)) & aij_multiply));
    CHECK(MatSetOperation(shifted, MATOP_MULT, (void (*)(void))counted_multiply));
    pattern = pattern_of(f);
    free(lengths);
}

static void add_matrix(workload shape, PetscScalar factor, const int32_t *row_start, const int32_t *column,
                       const double *values) {
    PetscScalar *row = allocate(shape.n, sizeof *row);
    for (PetscInt i = 0; i < shape.n; i++) {
        const int32_t start = row_start[i], length = row_start[i + 1] - start;
        for (int32_t k = 0; k < length; k++)
            row[k] = factor * (shape.matrix_width == 1 ? values[start + k] : ((const PetscScalar *)values)[start + k]);
        CHECK(MatSetValues(shifted, 1, &i, length, column + start, row, ADD_VALUES));
    }
    free(row);
}

static void fill_matrix(const family *f, PetscScalar shift) {
    CHECK(MatZeroEntries(shifted));
    add_matrix(f->shape, 1, f->row_start, f->column, f->values);
    if (f->shape.mass_entries) add_matrix(f->shape, shift, f->mass_row_start, f->mass_column, f->mass_values);
    for (PetscInt i = 0; i < f->shape.n; i++)
        CHECK(MatSetValue(shifted, i, i, f->shape.mass_entries ? 0 : shift, ADD_VALUES));
    CHECK(MatAssemblyBegin(shifted, MAT_FINAL_ASSEMBLY));
    CHECK(MatAssemblyEnd(shifted, MAT_FINAL_ASSEMBLY));
}

/* Debian's PETSc aligns to 16 bytes only, which slows the widest BLAS kernels. */
static PetscErrorCode aligned_malloc(size_t bytes, PetscBool clear, int line, const char *function,
                                     const char *file, void **memory) {
    (void)line, (void)function, (void)file;
    *memory = NULL;
    if (bytes && posix_memalign(memory, CACHE_LINE, bytes)) return PETSC_ERR_MEM;
    if (bytes && clear) memset(*memory, 0, bytes);
    return 0;
}

/* Some settings cannot take some matrices, so the cause is enough, without PETSc's page of context. */
static PetscErrorCode end_briefly(MPI_Comm ranks, int line, const char *function, const char *file, PetscErrorCode code,
                                  PetscErrorType type, const char *message, void *context) {
    (void)ranks, (void)line, (void)file, (void)code, (void)type, (void)context;
    fprintf(stderr, "PETSc failed in %s: %s\n", function, message);
    fflush(NULL);
    _Exit(EXIT_FAILURE); /* PETSc cannot be finalised in the middle of a call */
}

static void finalize(void) { PetscFinalize(); }

void solver_begin(const workload *shape, double rtol, const char *setting) {
    if (shape->vector_width * sizeof(double) != sizeof(PetscScalar))
        fail("this PETSc is built for the other scalar type");
    if (!PetscInitializeCalled) {
        CHECK(PetscMallocSet(aligned_malloc, PetscTrFree, PetscTrRealloc));
        CHECK(PetscInitializeNoArguments());
        CHECK(PetscPushErrorHandler(end_briefly, NULL));
        atexit(finalize);
    }
    CHECK(PetscOptionsInsertString(NULL, "-pc_type none"));
    CHECK(PetscOptionsInsertString(NULL, setting));
    CHECK(KSPCreate(PETSC_COMM_SELF, &ksp));
    /* BiCGStab's residual may rise far before it falls, so only the time limit ends a solve early. */
    CHECK(KSPSetTolerances(ksp, rtol, 0, 1e30, PETSC_MAX_INT));
    CHECK(KSPSetFromOptions(ksp));
}

void solver_solve(const family *f, counts *total) {
    matvecs = 0;
    if (!shifted || pattern != pattern_of(f)) create_matrix(f);
    for (int64_t s = 0; s < f->nshifts; s++) {
        fill_matrix(f, ((PetscScalar *)f->shifts)[s]);
        Vec b, x;
        CHECK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, f->shape.n, (const PetscScalar *)rhs_of(f, s), &b));
        CHECK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, f->shape.n, (PetscScalar *)solution_of(f, s), &x));
        CHECK(KSPSetOperators(ksp, shifted, shifted));
        clock_resume();
        CHECK(KSPSolve(ksp, b, x));
        clock_pause();
        CHECK(VecDestroy(&b));
        CHECK(VecDestroy(&x));
    }
    total->matvecs += matvecs;
}

void solver_end(void) {
    CHECK(KSPDestroy(&ksp));
    CHECK(MatDestroy(&shifted));
}
