// Belos GCRO-DR on Epetra, shift by shift, with one recycle space for the whole sequence.
// SETTING is "BASIS RECYCLED ORTHOGONALISATION". Debian's Trilinos has real scalars only.
#include "harness.h"

#include <BelosEpetraAdapter.hpp>
#include <BelosGCRODRSolMgr.hpp>
#include <Epetra_CrsMatrix.h>
#include <Epetra_Map.h>
#include <Epetra_SerialComm.h>

#include <limits>
#include <memory>
#include <sstream>
#include <string>

namespace {

using Problem = Belos::LinearProblem<double, Epetra_MultiVector, Epetra_Operator>;
using Solver = Belos::GCRODRSolMgr<double, Epetra_MultiVector, Epetra_Operator>;

class ShiftedMatrix : public Epetra_CrsMatrix {
public:
    ShiftedMatrix(const Epetra_Map &rows, const family &f, double shift, int64_t &matvecs)
        : Epetra_CrsMatrix(Copy, rows, 0), matvecs_(matvecs) {
        // Epetra sums repeated entries when it completes the matrix.
        for (int i = 0; i < f.shape.n; i++) {
            const int start = f.row_start[i], length = f.row_start[i + 1] - start;
            if (InsertGlobalValues(i, length, f.values + start, f.column + start) < 0 ||
                InsertGlobalValues(i, 1, &shift, &i) < 0)
                fail("Epetra refused row %d", i);
        }
        if (FillComplete() < 0) fail("Epetra could not complete the matrix");
    }

    int Apply(const Epetra_MultiVector &x, Epetra_MultiVector &y) const override {
        matvecs_ += x.NumVectors();
        return Epetra_CrsMatrix::Apply(x, y);
    }

private:
    int64_t &matvecs_;
};

std::unique_ptr<Solver> solver;

} // namespace

void solver_begin(const workload *shape, double rtol, const char *setting) {
    if (shape->vector_width != 1) fail("this driver takes real workloads only");
    int basis, recycled;
    std::string orthogonalisation;
    if (!(std::istringstream(setting) >> basis >> recycled >> orthogonalisation))
        fail("the setting is not BASIS RECYCLED ORTHOGONALISATION: %s", setting);
    const auto parameters = Teuchos::parameterList();
    parameters->set("Num Blocks", basis)
        .set("Num Recycled Blocks", recycled)
        .set("Orthogonalization", orthogonalisation)
        .set("Convergence Tolerance", rtol)
        .set("Implicit Residual Scaling", "Norm of RHS")
        .set("Explicit Residual Scaling", "Norm of RHS")
        .set("Maximum Iterations", std::numeric_limits<int>::max())
        .set("Maximum Restarts", std::numeric_limits<int>::max());
    solver = std::make_unique<Solver>();
    solver->setParameters(parameters);
}

void solver_solve(const family *f, counts *total) try {
    const int n = static_cast<int>(f->shape.n);
    const Epetra_Map rows(n, 0, Epetra_SerialComm());
    for (int64_t s = 0; s < f->nshifts; s++) {
        const auto a = Teuchos::rcp(new ShiftedMatrix(rows, *f, f->shifts[s], total->matvecs));
        const auto b = Teuchos::rcp(new Epetra_MultiVector(View, rows, const_cast<double *>(rhs_of(f, s)), n, 1));
        const auto x = Teuchos::rcp(new Epetra_MultiVector(View, rows, solution_of(f, s), n, 1));
        const auto problem = Teuchos::rcp(new Problem(a, x, b));
        solver->setProblem(problem);
        clock_resume();
        problem->setProblem();
        solver->solve();
        clock_pause();
    }
} catch (const std::exception &error) {
    fail("Belos failed: %s", error.what());
}

void solver_end(void) { solver.reset(); }
