// The C++ header: ownership, length checks, and exceptions through every kind of callback.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <numeric>
#include <ukrylov.hpp>

using namespace ukrylov;
using Complex = std::complex<double>;

#define REQUIRE(...) require(__VA_ARGS__, #__VA_ARGS__, __LINE__)
#define REFUSED(status, text, ...) REQUIRE(refused(status, text, [&] { __VA_ARGS__; }))

static void require(bool holds, const char *text, int line) {
    if (holds) return;
    std::fprintf(stderr, "wrapper.cpp:%d: failed: %s\n", line, text);
    std::exit(EXIT_FAILURE);
}

template <class Call> static bool refused(ukrylov_status status, const char *text, Call call) try {
    call();
    return false;
} catch (const Error &error) {
    const bool unsolved = dynamic_cast<const Unsolved *>(&error) != nullptr;
    return error.status() == status && unsolved == (status > 0) &&
           std::string(error.what()).find(text) != std::string::npos;
}

static_assert(!std::is_copy_constructible_v<Solver<double>> && !std::is_copy_constructible_v<Matrix>);
static_assert(std::is_nothrow_move_constructible_v<Solver<Complex>> && std::is_nothrow_move_assignable_v<Matrix>);
template class ukrylov::Solver<double>;
template class ukrylov::Solver<Complex>;

constexpr Index n = 40;

// Upper bidiagonal, so that its inverse is a back substitution.
template <class T> struct Bidiagonal {
    T offset, slope, upper;
    T diagonal(Index i) const { return offset + slope * static_cast<double>(i); }
    void operator()(View<const T> x, View<T> y) const {
        for (Index j = 0; j < x.cols; j++)
            for (Index i = 0; i < n; i++) y(i, j) = diagonal(i) * x(i, j) + (i + 1 < n ? upper * x(i + 1, j) : T{});
    }
    auto inverse() const {
        return [*this](View<const T> x, View<T> y) {
            for (Index j = 0; j < x.cols; j++)
                for (Index i = n - 1; i >= 0; i--) y(i, j) = (x(i, j) - (i + 1 < n ? upper * y(i + 1, j) : T{})) / diagonal(i);
        };
    }
};

template <class T> struct Problem {
    Bidiagonal<T> a{1, 0.5, 0.3};
    std::vector<T> shifts{0, 0.5};
    double mass = 1, damping = 0; // multiples of the identity, where 0 means that D is not set
    Block<T> b{n, 2};
    Solver<T> solver{n};

    Problem() {
        if constexpr (std::is_same_v<T, Complex>) shifts[1] += Complex(0, 0.25);
        for (Index i = 0; i < 2 * n; i++) b(i) = std::sin(static_cast<double>(i * i + 1));
        solver.set_operator(a);
        solver.set_shifts(shifts);
        solver.set_method(UKRYLOV_METHOD_GMRES);
        solver.set_tolerance(1e-9);
        solver.set_cycle_length(3);
        solver.set_recycle_dim(2);
    }

    bool solved() {
        const Block<T> x = solver.solve(b);
        Block<T> ax(n, 2);
        a(x, ax);
        for (std::size_t s = 0; s < 2; s++) {
            const auto j = static_cast<Index>(s);
            const T added = shifts[s] * (damping > 0 ? damping + shifts[s] * mass : mass);
            double squares = 0, norm = 0;
            for (Index i = 0; i < n; i++) {
                squares += std::norm(b(i, j) - ax(i, j) - added * x(i, j));
                norm += std::norm(b(i, j));
            }
            const double relative = std::sqrt(squares / norm);
            if (!(relative <= 1e-9 && std::abs(relative - solver.residuals().at(s)) < 1e-13)) return false;
        }
        return true;
    }
};

struct Thrown { // not even a std::exception
    int call;
};

// `install` sets a callback that runs its argument first. Whichever call throws, the same exception must propagate out
// of solve, and the solver must work afterwards.
template <class T, class Install> static void throw_through(Install install) {
    for (int fatal : {1, 2}) {
        Problem<T> p;
        int calls = 0;
        bool armed = true;
        install(p, [&] {
            if (armed && ++calls >= fatal) throw Thrown{calls};
        });
        int caught = 0;
        try {
            p.solved();
        } catch (const Thrown &thrown) {
            caught = thrown.call;
        }
        armed = false;
        REQUIRE(caught == fatal && p.solved());
    }
}

template <class Trap, class Apply> static auto after(Trap trap, Apply apply) {
    return [=](auto x, auto y) { trap(), apply(x, y); };
}

template <class T> static auto jacobi(const Problem<T> &p) {
    return [&p](View<const T> shifts, View<const T> x, View<T> y) {
        REQUIRE(shifts.rows == x.cols);
        for (Index j = 0; j < x.cols; j++) {
            REQUIRE(shifts(j) == p.shifts[0] || shifts(j) == p.shifts[1]);
            for (Index i = 0; i < n; i++) y(i, j) = x(i, j) / (p.a.diagonal(i) + shifts(j));
        }
    };
}

// Setting one kind of preconditioner replaces and destroys the other kind.
template <class T> static void preconditioners() {
    Problem<T> p;
    const auto shared = std::make_shared<Index>(0), shifted = std::make_shared<Index>(0);
    p.solver.set_preconditioner([shared](auto, auto) { ++*shared; });
    p.solver.set_shifted_preconditioner([shifted, &p](auto shifts, auto x, auto y) {
        *shifted += x.cols;
        jacobi(p)(shifts, x, y);
    });
    REQUIRE(p.solved() && *shifted > 0 && *shifted == p.solver.count(UKRYLOV_COUNT_PRECONDITIONER));
    REQUIRE(*shared == 0 && shared.use_count() == 1);
    p.solver.set_preconditioner(nullptr);
    REQUIRE(p.solved() && p.solver.count(UKRYLOV_COUNT_PRECONDITIONER) == 0 && shifted.use_count() == 1);
}

template <class T> static void exceptions() {
    using Band = Bidiagonal<T>;
    throw_through<T>([](auto &p, auto trap) { p.solver.set_operator(after(trap, p.a)); });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_mass(after(trap, Band{p.mass = 2, 0, 0})); });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_damping(after(trap, Band{p.damping = 3, 0, 0})); });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_preconditioner(after(trap, Band{1, 0.5, 0}.inverse())); });
    throw_through<T>([](auto &p, auto trap) {
        p.solver.set_shifted_preconditioner([&p, trap](auto... blocks) { trap(), jacobi(p)(blocks...); });
    });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_shift_invert(1, after(trap, Band{2, 0.5, 0.3}.inverse())); });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_allreduce([=](double *, Index) { trap(); }); });
    throw_through<T>([](auto &p, auto trap) { p.solver.set_monitor([=](auto...) { return trap(), false; }); });

    Problem<T> p;
    REQUIRE(p.solved());
    p.solver.set_operator([](auto, auto) { throw Error(UKRYLOV_IO_ERROR, "from inside"); });
    REFUSED(UKRYLOV_IO_ERROR, "from inside", p.solver.recycle_update());

    // A callback cannot be replaced while it is running.
    p.solver.set_operator([&](auto, auto) { p.solver.set_operator(nullptr); });
    REFUSED(UKRYLOV_INVALID_STATE, "", p.solved());
    p.solver.set_operator(p.a);

    p.solver.set_monitor([](Index cycle, Index, View<const double> norms) { return cycle == 2 && norms.rows == 2; });
    REFUSED(UKRYLOV_STOPPED, "monitor", p.solved());
    REQUIRE(p.solver.count(UKRYLOV_COUNT_CYCLES) == 2);
    p.solver.set_monitor(nullptr);
    REQUIRE(p.solved());
}

template <class T> static void ownership_and_shapes() {
    Problem<T> p;
    Solver<T> moved = std::move(p.solver);
    REFUSED(UKRYLOV_INVALID_STATE, "moved", p.solver.recycle_clear());
    p.solver = std::move(moved);
    REQUIRE(p.solved());

    Block<T> narrow(n), tall(n + 1, 2);
    bool other_ranks_told = false;
    p.solver.set_allreduce([&](double *, Index) { other_ranks_told = true; });
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "columns of x", p.solver.solve(p.b, narrow));
    REQUIRE(other_ranks_told);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "rows of x", p.solver.solve(p.b, tall));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "rows of b", p.solver.solve(tall));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "rows of u", p.solver.recycle_set(tall));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "rtol", p.solver.set_options("rtoll=1"));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "negative", Block<T>(-1));
    p.solver.solve({p.b.data(), n}, {tall.data(), n, 2, n + 1});
    REQUIRE(std::abs(tall(n - 1, 1) * (p.a.diagonal(n - 1) + p.shifts[1]) - p.b(n - 1)) < 1e-8 && tall(n, 0) == T{});
}

// Checks the solutions, sums and projections for both columns of b against back substitution.
template <class T> static void require_every_pair(Problem<T> &p) {
    Block<T> exact(n, 4), weights(2, 3), left(n, 3);
    for (Index pair = 0; pair < 4; pair++) {
        Bidiagonal<T> shifted = p.a;
        shifted.offset += p.shifts[static_cast<std::size_t>(pair % 2)];
        shifted.inverse()({&p.b(0, pair / 2), n}, {&exact(0, pair), n});
    }
    for (Index i = 0; i < 6; i++) weights(i) = p.shifts[1] - 0.3 * static_cast<double>(i);
    for (Index i = 0; i < 3 * n; i++) left(i) = p.shifts[1] - std::cos(static_cast<double>(i));

    const Block<T> x = p.solver.solve_sources(p.b);
    REQUIRE(x.cols() == 4 && p.solver.residuals().size() == 4);
    for (Index i = 0; i < 4 * n; i++) REQUIRE(std::abs(x(i) - exact(i)) < 1e-7);

    const Block<T> y = p.solver.solve_sums(p.b, weights);
    REQUIRE(y.cols() == 6 && p.solver.residuals().size() == 4);
    for (Index column = 0; column < 6; column++)
        for (Index i = 0, m = column % 3, first = column / 3 * 2; i < n; i++)
            REQUIRE(std::abs(y(i, column) - weights(0, m) * exact(i, first) - weights(1, m) * exact(i, first + 1)) < 1e-7);

    const Block<T> g = p.solver.solve_projections(p.b, left);
    REQUIRE(g.rows() == 3 && g.cols() == 4 && p.solver.residuals().size() == 4);
    for (Index at = 0; at < 12; at++) {
        Complex error = g(at);
        for (Index i = 0; i < n; i++) error -= std::conj(left(i, at % 3)) * exact(i, at / 3);
        REQUIRE(std::abs(error) < 1e-7);
    }
}

template <class T> static void sources() {
    Problem<T> p;
    require_every_pair(p);

    // A real operator and an ordinary one replace each other, and the replaced one is destroyed.
    const Bidiagonal<double> real{1, 0.5, 0.3};
    const auto columns = std::make_shared<Index>(0);
    p.solver.set_real_operator([=](View<const double> x, View<double> y) { *columns += x.cols, real(x, y); });
    REQUIRE(p.solved() && *columns == p.solver.count(UKRYLOV_COUNT_MATVECS));
    require_every_pair(p);
    p.solver.set_operator(p.a);
    REQUIRE(columns.use_count() == 1);

    p.solver.set_real_operator([](auto, auto) { throw Error(UKRYLOV_IO_ERROR, "from inside"); });
    REFUSED(UKRYLOV_IO_ERROR, "from inside", p.solver.solve_sources(p.b));
    REFUSED(UKRYLOV_IO_ERROR, "from inside", p.solver.solve_sums(p.b, {p.shifts.data(), 2}));
    REFUSED(UKRYLOV_IO_ERROR, "from inside", p.solver.solve_projections(p.b, p.b));
    p.solver.set_real_operator(nullptr);
    REFUSED(UKRYLOV_INVALID_STATE, "operator", p.solver.solve_sources(p.b));
    p.solver.set_operator(p.a);

    p.solver.set_tolerance(0.1);
    p.solver.set_shift_tolerances({1e-9, 1e-12});
    REQUIRE(p.solved() && p.solver.residuals()[1] <= 1e-12);
    p.solver.set_shift_tolerances({1e-9});
    REFUSED(UKRYLOV_INVALID_STATE, "tolerances", p.solver.solve_sources(p.b));
    p.solver.set_shift_tolerances({});
    p.solver.set_shifts({});
    REQUIRE(p.solver.solve_sources(p.b).cols() == 2 && p.solver.solve_projections(p.b, p.b).cols() == 2);
}

template <class T> static void shapes_of_sums_and_projections() {
    Problem<T> p;
    REQUIRE(p.solved());
    const std::vector<double> before = p.solver.residuals();
    Block<T> weights(2, 2), wide(n, 4), tall(n + 1, 4), g(2, 4);
    int sums = 0;
    p.solver.set_allreduce([&](double *, Index) { sums++; });
#define REFUSED_BY_ALL(text, call) REFUSED(UKRYLOV_INVALID_ARGUMENT, text, sums = 0, p.solver.call), REQUIRE(sums > 0)
    REFUSED_BY_ALL("rows of b", solve_sources(tall));
    REFUSED_BY_ALL("rows of x", solve_sources(p.b, tall));
    REFUSED_BY_ALL("columns of x is 4 but must be 8", solve_sources(wide, wide));
    REFUSED_BY_ALL("overflows", solve_sources({p.b.data(), n, INT64_MAX}));
    REFUSED_BY_ALL("rows of b", solve_sums(tall, weights));
    REFUSED_BY_ALL("rows of weights", solve_sums(p.b, wide));
    REFUSED_BY_ALL("leading dimension of weights", solve_sums(p.b, {g.data(), 2, 2, 3}));
    REFUSED_BY_ALL("rows of y", solve_sums(p.b, weights, tall));
    REFUSED_BY_ALL("columns of y is 4 but must be 8", solve_sums(p.b, g, wide));
    REFUSED_BY_ALL("rows of b", solve_projections(tall, p.b));
    REFUSED_BY_ALL("rows of left", solve_projections(p.b, tall));
    REFUSED_BY_ALL("rows of g", solve_projections(p.b, wide, g));
    REFUSED_BY_ALL("columns of g", solve_projections(p.b, p.b, weights));
    REFUSED_BY_ALL("leading dimension of g", solve_projections(p.b, p.b, {wide.data(), 2, 4, n}));
    weights(1) = std::nan("");
    REFUSED(UKRYLOV_NOT_FINITE, "weight", p.solver.solve_sums(p.b, weights));
    REQUIRE(p.solver.residuals() == before);
}

// wrapper_functions.cpp checks the results.
static void refused_functions() {
    Problem<double> p;
    Block<double> narrow(n), tall(n + 1, 2);
    // The matrix is refused only after the computation has started, so each source already has an error estimate.
    p.solver.set_method(UKRYLOV_METHOD_AUTO);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "Hermitian", p.solver.apply_function(UKRYLOV_FUNCTION_LOG, 0, p.b));
    REQUIRE(p.solver.residuals().size() == 2);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "reversed", p.solver.set_spectrum(2, 1));

    int sums = 0;
    p.solver.set_allreduce([&](double *, Index) { sums++; });
    REFUSED_BY_ALL("rows of b", apply_function(UKRYLOV_FUNCTION_LOG, 0, tall));
    REFUSED_BY_ALL("rows of y", apply_function(UKRYLOV_FUNCTION_LOG, 0, p.b, tall));
    REFUSED_BY_ALL("columns of y is 1 but must be 2", apply_function(UKRYLOV_FUNCTION_LOG, 0, p.b, narrow));
    REFUSED_BY_ALL("parameter", apply_function(UKRYLOV_FUNCTION_LOG, 1, p.b));
    p.solver.set_operator([](auto, auto) { throw Error(UKRYLOV_IO_ERROR, "from inside"); });
    REFUSED(UKRYLOV_IO_ERROR, "from inside", p.solver.apply_function(UKRYLOV_FUNCTION_EXP, -1, p.b));
}

// Returns the number of terms.
static std::size_t require_rational_power(double power, double low, double high, double tolerance) {
    const RationalPower r = rational_power(power, low, high, tolerance);
    REQUIRE(r.error <= tolerance && r.weights.size() == r.shifts.size());
    for (double x = low; x <= high; x *= 1.5) {
        double sum = r.constant;
        for (std::size_t i = 0; i < r.shifts.size(); i++) sum += r.weights[i] / (x + r.shifts[i]);
        REQUIRE(std::abs(sum / std::pow(x, power) - 1) <= r.error);
    }
    return r.shifts.size();
}

static void rational_powers() {
    REQUIRE(require_rational_power(-0.5, 1e-5, 6, 1e-6) == 12);
    REQUIRE(require_rational_power(0.125, 1e-12, 1, 1e-10) > 32); // more than the first capacity
    REQUIRE(require_rational_power(0.5, 4, 4, 1e-6) == 0);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "power", rational_power(1.5, 1, 2, 1e-6));
}

template <class T> static void recycle_space() {
    Problem<T> p, other;
    REQUIRE(p.solver.recycle_values().empty() && p.solver.recycle_get().cols() == 0 && p.solved());
    p.solver.recycle_update(T{});
    REQUIRE(std::abs(p.solver.recycle_values().at(0) - 1.0) < 0.1);
    other.solver.recycle_set(p.solver.recycle_get());
    REQUIRE(other.solver.recycle_size() == 2);
    other.solver.recycle_clear();
    p.solver.recycle_save("space.bin");
    other.solver.recycle_load("space.bin");
    REQUIRE(other.solver.recycle_size() == 2 && other.solved());
}

template <class T, class I> static void matrices() {
    Problem<T> p;
    std::vector<I> row_start{0}, column;
    std::vector<T> values;
    for (I i = 0; i < n; i++) {
        for (I j = i; j < i + 2 && j < n; j++) column.push_back(j), values.push_back(j == i ? p.a.diagonal(i) : p.a.upper);
        row_start.push_back(static_cast<I>(column.size()));
    }
    p.solver.set_matrix(Matrix(row_start, column, values));
    REQUIRE(p.solved() && p.solver.count(UKRYLOV_COUNT_FACTORIZATIONS) == 0);

    std::vector<I> places(n + 1);
    std::iota(places.begin(), places.end(), 0);
    const auto identity_times = [&](double factor) {
        return Matrix(places, std::vector<I>(places.begin(), places.end() - 1), std::vector(n, factor));
    };
    const auto replaced = std::make_shared<int>();
    p.solver.set_mass([replaced](auto, auto) {});
    p.solver.set_mass_matrix(identity_times(p.mass = 2));
    p.solver.set_options("method=auto preconditioner=lu");
    REQUIRE(p.solved() && p.solver.count(UKRYLOV_COUNT_FACTORIZATIONS) > 0 && replaced.use_count() == 1);
    p.solver.set_damping([replaced](auto, auto) {});
    p.solver.set_damping_matrix(identity_times(p.damping = 3));
    REQUIRE(p.solved() && p.solver.count(UKRYLOV_COUNT_FACTORIZATIONS) > 0 && replaced.use_count() == 1);
    REFUSED(UKRYLOV_INVALID_STATE, "damp", p.solver.recycle_update());
    REFUSED(UKRYLOV_INVALID_STATE, "damp", p.solver.apply_function(UKRYLOV_FUNCTION_LOG, 0, p.b));
    p.solver.set_damping(nullptr);
    p.damping = 0;
    p.solver.set_mass(nullptr);
    p.mass = 1;
    REQUIRE(p.solved());

    row_start.back()++;
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "row_start", Matrix(row_start, column, values));

    std::ofstream("a.mtx") << "%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 3\n";
    const Matrix matrix = Matrix::read("a.mtx");
    REQUIRE(matrix.rows() == 2 && matrix.entries() == 2 && !matrix.is_complex());
    Block<T> square(2, 2);
    matrix.apply(Block<T>::read("a.mtx"), square);
    REQUIRE(square(1, 1) == 9.0 && square(0, 1) == 0.0);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "rows of x", matrix.apply(p.b, square));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "2 rows", p.solver.set_mass_matrix(matrix));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "2 rows", p.solver.set_damping_matrix(matrix));
    REFUSED(UKRYLOV_IO_ERROR, "absent.mtx", Matrix::read("absent.mtx"));
}

int main() {
    exceptions<double>();
    exceptions<Complex>();
    preconditioners<double>();
    preconditioners<Complex>();
    ownership_and_shapes<double>();
    sources<double>();
    sources<Complex>();
    shapes_of_sums_and_projections<Complex>();
    refused_functions();
    rational_powers();
    recycle_space<Complex>();
    matrices<double, std::int32_t>();
    matrices<Complex, std::int64_t>();
}
