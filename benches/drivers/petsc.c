/* PETSc without a preconditioner, shift by shift on an explicitly shifted AIJ matrix.
 * SETTING is in PETSc's option syntax. Built once for real and once for complex scalars. */
#include "harness.h"

#include <petscksp.h>

#define CHECK(call)                             \
    do {                                        \
        if (call) fail("PETSc failed: " #call); \
    } while (0)

static KSP ksp;
static PetscErrorCode (*aij_multiply)(Mat, Vec, Vec);
static int64_t matvecs;

static PetscErrorCode counted_multiply(Mat a, Vec x, Vec y) {
    matvecs++;
    return aij_multiply(a, x, y);
}

static Mat shifted_matrix(const family *f, PetscScalar shift) {
    const PetscInt n = f->shape.n;
    PetscInt *lengths = allocate(n, sizeof *lengths), longest = 0;
    for (PetscInt i = 0; i < n; i++) {
        lengths[i] = f->row_start[i + 1] - f->row_start[i] + 1; /* the diagonal may be missing */
        longest = PetscMax(longest, lengths[i]);
    }
    PetscScalar *row = allocate(longest, sizeof *row);
    Mat a;
    CHECK(MatCreateSeqAIJ(PETSC_COMM_SELF, n, n, 0, lengths, &a));
    for (PetscInt i = 0; i < n; i++) {
        const int32_t start = f->row_start[i], length = f->row_start[i + 1] - start;
        for (int32_t k = 0; k < length; k++)
            row[k] = f->shape.matrix_width == 1 ? f->values[start + k] : ((PetscScalar *)f->values)[start + k];
        CHECK(MatSetValues(a, 1, &i, length, f->column + start, row, ADD_VALUES));
        CHECK(MatSetValue(a, i, i, shift, ADD_VALUES));
    }
    CHECK(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
    CHECK(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    CHECK(MatGetOperation(a, MATOP_MULT, (void (**)(void)) & aij_multiply));
    CHECK(MatSetOperation(a, MATOP_MULT, (void (*)(void))counted_multiply));
    free(row);
    free(lengths);
    return a;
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

static void finalize(void) { PetscFinalize(); }

void solver_begin(const workload *shape, double rtol, const char *setting) {
    if (shape->vector_width * sizeof(double) != sizeof(PetscScalar))
        fail("this PETSc is built for the other scalar type");
    if (!PetscInitializeCalled) {
        CHECK(PetscMallocSet(aligned_malloc, PetscTrFree, PetscTrRealloc));
        CHECK(PetscInitializeNoArguments());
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
    for (int64_t s = 0; s < f->nshifts; s++) {
        Mat a = shifted_matrix(f, ((PetscScalar *)f->shifts)[s]);
        Vec b, x;
        CHECK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, f->shape.n, (const PetscScalar *)rhs_of(f, s), &b));
        CHECK(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, f->shape.n, (PetscScalar *)solution_of(f, s), &x));
        CHECK(KSPSetOperators(ksp, a, a));
        clock_resume();
        CHECK(KSPSolve(ksp, b, x));
        clock_pause();
        CHECK(VecDestroy(&b));
        CHECK(VecDestroy(&x));
        CHECK(MatDestroy(&a));
    }
    total->matvecs += matvecs;
}

void solver_end(void) { CHECK(KSPDestroy(&ksp)); }
