// The C++ header under real MPI: when one rank cannot allocate a result, all get one status and none hangs.
#define OMPI_SKIP_MPICXX
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <mpi.h>
#include <new>
#include <ukrylov.hpp>

using namespace ukrylov;

#define REQUIRE(...) require(__VA_ARGS__, #__VA_ARGS__, __LINE__)

static void require(bool holds, const char *text, int line) {
    if (holds) return;
    std::fprintf(stderr, "wrapper_ranks.cpp:%d: failed: %s\n", line, text);
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}

constexpr Index n = 1000;
static bool is_out_of_memory = false;

// Not inlined, or GCC would warn of a `free` that follows a `new`.
[[gnu::noinline]] void *operator new(std::size_t bytes) {
    void *memory = is_out_of_memory && bytes >= n * sizeof(double) ? nullptr : std::malloc(bytes + 1);
    return memory ? memory : throw std::bad_alloc();
}
[[gnu::noinline]] void operator delete(void *memory) noexcept { std::free(memory); }
[[gnu::noinline]] void operator delete(void *memory, std::size_t) noexcept { std::free(memory); }

static double diagonal(Index i) { return 1.0 + static_cast<double>(i % 7); }

template <class Thrown, class Call> static Thrown caught(Call call) {
    try {
        call();
    } catch (const Thrown &thrown) {
        return thrown;
    }
    REQUIRE(!"nothing was thrown");
    std::abort();
}

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    const std::vector<double> b(n, 1.0);
    Solver<double> solver(n);
    solver.set_operator([](View<const double> x, View<double> y) {
        for (Index j = 0; j < x.cols; j++)
            for (Index i = 0; i < n; i++) y(i, j) = diagonal(i) * x(i, j);
    });
    const auto solve = [&] { return solver.solve({b.data(), n}); };

    // Without an allreduce, the usual exception is thrown.
    is_out_of_memory = true;
    caught<std::bad_alloc>(solve);

    solver.set_allreduce([](double *values, Index count) {
        MPI_Allreduce(MPI_IN_PLACE, values, static_cast<int>(count), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    });
    is_out_of_memory = rank == 1;
    const Error error = caught<Error>(solve);
    REQUIRE(error.status() == UKRYLOV_OUT_OF_MEMORY);
    REQUIRE(std::string(error.what()).find(is_out_of_memory ? "this rank" : "another rank") != std::string::npos);

    is_out_of_memory = false;
    const Error refusal = caught<Error>([&] { solver.solve({b.data(), n, rank == 1 ? -1 : 1}); });
    REQUIRE(refusal.status() == UKRYLOV_INVALID_ARGUMENT);

    const Block<double> x = solve();
    for (Index i = 0; i < n; i++) REQUIRE(std::abs(diagonal(i) * x(i) - 1) < 1e-6);

    // With this many shifts, the projections are also too large for the rank that is out of memory.
    const std::vector<double> shifts(n, 1.0), weights(n, 1.0 / n);
    solver.set_shifts(shifts);
    const auto sources = [&](Index rows) { return solver.solve_sources({b.data(), rows}); };
    const auto sums = [&](Index rows) { return solver.solve_sums({b.data(), rows}, {weights.data(), n}); };
    const auto projections = [&](Index rows) { return solver.solve_projections({b.data(), n}, {b.data(), rows}); };
    const auto one_rank_fails = [&](auto call) {
        is_out_of_memory = rank == 1;
        REQUIRE(caught<Error>([&] { call(n); }).status() == UKRYLOV_OUT_OF_MEMORY);
        is_out_of_memory = false;
        REQUIRE(caught<Error>([&] { call(n - rank); }).status() == UKRYLOV_INVALID_ARGUMENT);
    };
    one_rank_fails(sources);
    one_rank_fails(sums);
    one_rank_fails(projections);
    one_rank_fails([&](Index rows) { return solver.apply_function(UKRYLOV_FUNCTION_LOG, 0, {b.data(), rows}); });

    const Block<double> y = sums(n);
    double total = 0;
    for (Index i = 0; i < n; i++) {
        REQUIRE(std::abs((diagonal(i) + 1) * y(i) - 1) < 1e-6);
        total += 1 / (diagonal(i) + 1);
    }
    MPI_Allreduce(MPI_IN_PLACE, &total, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    REQUIRE(std::abs(projections(n)(0, n - 1) / total - 1) < 1e-6);
    MPI_Finalize();
}
