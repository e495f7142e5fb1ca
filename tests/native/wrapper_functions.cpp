// Functions of a matrix through the C++ header, for every scalar type and on any number of ranks.
// The matrix is H D H for a diagonal D and a reflection H, so f(A) b is exactly H f(D) H b.
#define OMPI_SKIP_MPICXX
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <mpi.h>
#include <ukrylov.hpp>

using namespace ukrylov;
using Complex = std::complex<double>;

constexpr Index n = 30; // on each rank
static int rank, ranks;

static void sum_over_ranks(double *values, Index count) {
    MPI_Allreduce(MPI_IN_PLACE, values, int(count), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static double place(Index i) { return double(rank * n + i); }

template <class T> static T narrow(Complex value) {
    if constexpr (std::is_floating_point_v<T>) return T(value.real());
    else return T(value);
}

template <class T> class Problem {
    static constexpr double rtol = std::is_same_v<decltype(std::abs(T{})), double> ? 1e-10 : 1e-4;
    Solver<T> solver{n};
    Block<T> b{n, 3};
    bool indefinite = false;

    double eigenvalue(Index i) const {
        return (indefinite && i % 3 == 0 ? -0.1 : 0.1) * std::pow(50, place(i) / (ranks * n));
    }

    // The reflection is along a vector whose entries have modulus 1.
    static void reflect(std::vector<Complex> &x) {
        const auto normal = [](Index i) { return std::is_floating_point_v<T> ? 1 : std::polar(1.0, place(i)); };
        Complex along = 0;
        for (Index i = 0; i < n; i++) along += std::conj(normal(i)) * x[i];
        sum_over_ranks(reinterpret_cast<double *>(&along), 2);
        for (Index i = 0; i < n; i++) x[i] -= 2.0 / (ranks * n) * along * normal(i);
    }

    template <class F> std::vector<Complex> exactly(F f, const T *column) const {
        std::vector<Complex> x(column, column + n);
        reflect(x);
        for (Index i = 0; i < n; i++) x[i] *= f(eigenvalue(i));
        reflect(x);
        return x;
    }

    template <class F> void check(ukrylov_function function, double parameter, F f) {
        const Block<T> y = solver.apply_function(function, parameter, b);
        const std::vector<double> estimates = solver.residuals();
        for (Index j = 0; j < b.cols(); j++) {
            const std::vector<Complex> exact = exactly(f, &b(0, j));
            double squares[3] = {};
            for (Index i = 0; i < n; i++) {
                squares[0] += std::norm(Complex(y(i, j)) - exact[i]);
                squares[1] += std::norm(exact[i]);
                if (function == UKRYLOV_FUNCTION_EXP) squares[2] += std::norm(b(i, j));
            }
            sum_over_ranks(squares, 3);
            if (!(std::sqrt(squares[0] / std::max(squares[1], squares[2])) <= rtol && estimates.at(j) <= rtol))
                throw std::runtime_error("function " + std::to_string(function) + " misses its tolerance");
        }
    }

    void require_refusal(const std::string &cause) {
        try {
            solver.apply_function(UKRYLOV_FUNCTION_LOG, 0, b);
        } catch (const Error &error) {
            const bool names_cause = std::string(error.what()).find(cause) != std::string::npos;
            if (error.status() == UKRYLOV_INVALID_ARGUMENT && names_cause) return;
            throw;
        }
        throw std::runtime_error("nothing was refused with the cause " + cause);
    }

  public:
    void run() {
        for (Index i = 0; i < n * b.cols(); i++) b(i) = narrow<T>(std::polar(1.0, place(i) * place(i)));
        solver.set_operator([this](View<const T> x, View<T> y) {
            for (Index j = 0; j < x.cols; j++) {
                const std::vector<Complex> product = exactly([](double value) { return value; }, x.column(j));
                std::transform(product.begin(), product.end(), y.column(j), narrow<T>);
            }
        });
        if (ranks > 1) solver.set_allreduce(sum_over_ranks);
        solver.set_tolerance(rtol);
        for (const double given : {1.0, 0.0}) {
            solver.set_spectrum(0.1 * given, 5 * given);
            indefinite = false;
            check(UKRYLOV_FUNCTION_POWER, -0.5, [](double x) { return 1 / std::sqrt(x); });
            check(UKRYLOV_FUNCTION_POWER, 1.25, [](double x) { return std::pow(x, 1.25); });
            check(UKRYLOV_FUNCTION_LOG, 0, [](double x) { return std::log(x); });
            check(UKRYLOV_FUNCTION_EXP, -2, [](double x) { return std::exp(-2 * x); });
            indefinite = true;
            check(UKRYLOV_FUNCTION_SIGN, 0, [](double x) { return std::copysign(1.0, x); });
        }
        require_refusal("negative eigenvalue");
        indefinite = false;
        solver.set_spectrum(1, 2);
        require_refusal("bound");
    }
};

int main(int argc, char **argv) try {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    Problem<double>().run();
    Problem<Complex>().run();
    Problem<float>().run();
    Problem<std::complex<float>>().run();
    MPI_Finalize();
} catch (const std::exception &error) {
    std::fprintf(stderr, "failed: %s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}
