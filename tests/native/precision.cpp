// The C++ header in single precision: float solvers, and the single operator of a double one.
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <ukrylov.hpp>

using namespace ukrylov;
using Complex = std::complex<double>;
using FloatComplex = std::complex<float>;

#define REQUIRE(...) require(__VA_ARGS__, #__VA_ARGS__, __LINE__)
#define REFUSED(status, text, ...) REQUIRE(refused(status, text, [&] { __VA_ARGS__; }))

static void require(bool holds, const char *text, int line) {
    if (holds) return;
    std::fprintf(stderr, "precision.cpp:%d: failed: %s\n", line, text);
    std::exit(EXIT_FAILURE);
}

template <class Call> static bool refused(ukrylov_status status, const char *text, Call call) try {
    call();
    return false;
} catch (const Error &error) {
    return error.status() == status && std::string(error.what()).find(text) != std::string::npos;
}

template class ukrylov::Solver<float>;
template class ukrylov::Solver<FloatComplex>;

// Blocks and callbacks of another type do not compile.
static_assert(!std::is_convertible_v<Block<double>, View<const float>>);
static_assert(!std::is_invocable_v<decltype(&Solver<float>::set_shifts), Solver<float> &, std::vector<double>>);
static_assert(!std::is_convertible_v<Solver<double>::Operator, Solver<float>::Operator>);
static_assert(!std::is_convertible_v<Solver<Complex>::RealOperator, Solver<FloatComplex>::RealOperator>);
static_assert(!std::is_convertible_v<Solver<Complex>::Operator, Solver<Complex>::SingleOperator>);
static_assert(!std::is_convertible_v<Solver<Complex>::RealSingleOperator, Solver<Complex>::SingleOperator>);

constexpr Index n = 40;
constexpr double upper = 0.25;
static double diagonal(Index i) { return 1 + 0.5 * static_cast<double>(i); }

template <class T> constexpr bool is_real = std::is_floating_point_v<T>;
template <class T> static Complex wide(T value) { return {std::real(value), std::imag(value)}; }
template <class T> static T narrow(Complex value) {
    if constexpr (is_real<T>) return static_cast<T>(value.real());
    else return static_cast<T>(value);
}

// A is upper bidiagonal, and its entries are exact in single precision.
template <class T> static Complex row_of_a(View<const T> x, Index i, Index j) {
    return diagonal(i) * wide(x(i, j)) + (i + 1 < n ? upper * wide(x(i + 1, j)) : 0);
}

struct Apply {
    Index *columns;
    template <class T> void operator()(View<const T> x, View<T> y) const {
        *columns += x.cols;
        for (Index j = 0; j < x.cols; j++)
            for (Index i = 0; i < n; i++) y(i, j) = narrow<T>(row_of_a(x, i, j));
    }
};

template <class T> static void invert(Complex shift, const T *x, T *y) {
    Complex next = 0;
    for (Index i = n - 1; i >= 0; i--) y[i] = narrow<T>(next = (wide(x[i]) - upper * next) / (diagonal(i) + shift));
}

template <class T, class I = std::int32_t> static Matrix assemble(double of_a, double of_identity) {
    std::vector<I> row_start{0}, column;
    std::vector<T> values;
    for (I i = 0; i < n; i++) {
        for (I j = i; j <= i + 1 && j < n; j++) {
            column.push_back(j);
            values.push_back(narrow<T>(j == i ? of_a * diagonal(i) + of_identity : of_a * upper));
        }
        row_start.push_back(static_cast<I>(column.size()));
    }
    return {row_start, column, values};
}

template <class T> struct Problem {
    std::vector<T> shifts{0, narrow<T>({0.5, 0.25})};
    double mass = 1, rtol = 1e-5;
    bool is_damped = false; // D is then A
    Index columns = 0;
    Block<T> b{n, 2};
    Solver<T> solver{n};

    Problem() {
        for (Index i = 0; i < 2 * n; i++) b(i) = narrow<T>(std::polar(1.0, static_cast<double>(i * i + 1)));
        solver.set_operator(Apply{&columns});
        solver.set_shifts(shifts);
    }

    double residual(View<const T> x, Index system, Index source) const {
        const Complex shift = wide(shifts[static_cast<std::size_t>(system % 2)]);
        const Complex of_a = is_damped ? 1.0 + shift : 1, of_identity = mass * (is_damped ? shift * shift : shift);
        double squares = 0, norm = 0;
        for (Index i = 0; i < n; i++) {
            squares += std::norm(wide(b(i, source)) - of_a * row_of_a(x, i, system) - of_identity * wide(x(i, system)));
            norm += std::norm(wide(b(i, source)));
        }
        return std::sqrt(squares / norm);
    }

    // A recycle space might hold the solution, and then no callback would be needed.
    bool solved() {
        solver.recycle_clear();
        return solved_from_space();
    }

    bool solved_from_space() {
        columns = 0;
        const Block<T> x = solver.solve(b);
        return residual(x, 0, 0) <= rtol && residual(x, 1, 1) <= rtol;
    }
};

template <class T> static void callbacks() {
    Problem<T> p;
    p.solver.set_options("method=gmres cycle_length=3 recycle_dim=2");
    Index sums = 0, cycles = 0, inverted = 0;
    p.solver.set_allreduce([&](double *, Index) { sums++; });
    p.solver.set_monitor([&](Index, Index, View<const double> norms) {
        cycles++;
        return !(norms(0) < 10);
    });
    REQUIRE(p.solved() && p.columns == p.solver.count(UKRYLOV_COUNT_MATVECS) && sums > 0 && cycles > 0);
    const Block<T> x = p.solver.solve(p.b);
    REQUIRE(std::abs(p.solver.residuals().at(1) - p.residual(x, 1, 1)) < 5e-7);

    p.solver.set_real_operator(Apply{&p.columns});
    REQUIRE(p.solved() && p.columns == p.solver.count(UKRYLOV_COUNT_MATVECS));

    p.solver.set_options("method=auto");
    const auto inverse = [&](View<const T> from, View<T> to) {
        for (Index j = 0; j < from.cols; j++, inverted++) invert(1, from.column(j), to.column(j));
    };
    p.solver.set_preconditioner(inverse);
    REQUIRE(p.solved() && std::exchange(inverted, 0) > 0);
    p.solver.set_shifted_preconditioner([&](View<const T> shifts, View<const T> from, View<T> to) {
        for (Index j = 0; j < from.cols; j++, inverted++) {
            REQUIRE(shifts(j) == p.shifts[0] || shifts(j) == p.shifts[1]);
            invert(wide(shifts(j)), from.column(j), to.column(j));
        }
    });
    REQUIRE(p.solved() && std::exchange(inverted, 0) > 0);
    p.solver.set_shifted_preconditioner(nullptr);

    p.mass = 2;
    p.solver.set_mass([](View<const T> from, View<T> to) {
        for (Index j = 0; j < from.cols; j++)
            for (Index i = 0; i < n; i++) to(i, j) = from(i, j) + from(i, j);
    });
    p.solver.set_shift_invert(0.5f, inverse);
    REQUIRE(p.solved() && inverted > 0);

    REFUSED(UKRYLOV_INVALID_STATE, "single precision", p.solver.set_single_operator(Apply{&p.columns}));
    REFUSED(UKRYLOV_INVALID_STATE, "single precision", p.solver.set_real_single_operator(Apply{&p.columns}));
    REQUIRE(p.solved());
}

template <class T> static void damping() {
    Problem<T> p;
    Index damped = 0;
    p.is_damped = true;
    p.solver.set_options("cycle_length=6 recycle_dim=2");
    p.solver.set_damping(Apply{&damped});
    REQUIRE(p.solved() && std::exchange(damped, 0) > 0);

    p.solver.set_matrix(assemble<T>(1, 0));
    p.solver.set_damping_matrix(assemble<double>(1, 0));
    p.solver.set_options("preconditioner=lu");
    REQUIRE(p.solved() && damped == 0 && p.solver.count(UKRYLOV_COUNT_FACTORIZATIONS) > 0);
}

template <class T> static void sources() {
    Problem<T> p;
    p.solver.set_shift_tolerances({1e-5, 4e-6});
    const Block<T> x = p.solver.solve_sources(p.b);
    for (Index system = 0; system < 4; system++)
        REQUIRE(p.residual(x, system, system / 2) <= (system % 2 ? 4e-6 : 1e-5));

    const T weights[] = {2, narrow<T>({-1, 0.5})};
    const Block<T> y = p.solver.solve_sums(p.b, {weights, 2}), g = p.solver.solve_projections(p.b, p.b);
    // |b|^2 is at most 40 and |A^-1| at most 4/3, which bounds the errors of solutions with residuals of 1e-5.
    const double error = 1e-5 * std::sqrt(40.0) * 4 / 3;
    for (Index j = 0; j < 2; j++) {
        Block<T> exact(n, 2);
        for (Index s = 0; s < 2; s++) invert(wide(p.shifts[static_cast<std::size_t>(s)]), &p.b(0, j), &exact(0, s));
        Complex product = 0;
        for (Index i = 0; i < n; i++) {
            REQUIRE(std::abs(y(i, j) - weights[0] * exact(i, 0) - weights[1] * exact(i, 1)) < 3 * error);
            product += std::conj(wide(p.b(i, 0))) * wide(exact(i, 1));
        }
        REQUIRE(std::abs(wide(g(0, 1 + 2 * j)) - product) < std::sqrt(40.0) * error);
    }
}

template <class T> static void recycle_space() {
    Problem<T> p, other;
    for (Problem<T> *each : {&p, &other}) each->solver.set_options("method=gmres cycle_length=3 recycle_dim=2");
    REQUIRE(p.solved());
    p.solver.recycle_update(p.shifts[1]);
    p.solver.recycle_update();
    const Block<T> u = p.solver.recycle_get();
    REQUIRE(u.cols() >= 1);
    for (const Complex value : p.solver.recycle_values()) REQUIRE(value.real() > 0.75 && value.real() < 21);
    other.solver.recycle_set(u);
    REQUIRE(other.solver.recycle_size() == u.cols() && other.solved_from_space());
    p.solver.recycle_save("space.bin");
    other.solver.recycle_clear();
    other.solver.recycle_load("space.bin");
    REQUIRE(other.solver.recycle_size() == u.cols() && other.solved_from_space());
}

// A solver of type T with matrices that were built from values of type V.
template <class T, class V> static void matrices() {
    Problem<T> p;
    const Matrix a = assemble<V>(1, 0);
    REQUIRE(a.is_complex() == !is_real<V>);
    Block<T> y(n, 2);
    a.apply(p.b, y);
    for (Index i = 0; i < n; i++) REQUIRE(std::abs(wide(y(i, 1)) - row_of_a<T>(p.b, i, 1)) < 4e-7 * diagonal(i));
    p.mass = 2;
    p.solver.set_matrix(a);
    p.solver.set_mass_matrix(assemble<V, std::int64_t>(0, p.mass));
    REQUIRE(p.solved() && p.columns == 0);
    p.solver.set_options("preconditioner=lu");
    REQUIRE(p.solved());

    std::ofstream("a.mtx") << "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 5\n2 1 7\n";
    const Block<T> dense = Block<T>::read("a.mtx");
    REQUIRE(wide(dense(0, 1)) == 5.0 && wide(dense(1, 0)) == 7.0 && wide(dense(1, 1)) == 0.0);
}

static void complex_matrix_in_a_real_solver() {
    Problem<float> p;
    const Matrix a = assemble<FloatComplex>(1, 0);
    Block<float> y(n, 2);
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "complex", p.solver.set_matrix(a));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "complex", p.solver.set_damping_matrix(a));
    REFUSED(UKRYLOV_INVALID_ARGUMENT, "complex", a.apply(p.b, y));
    REQUIRE(p.solved() && p.columns > 0);
}

template <class T> struct Mixed : Problem<T> {
    Index singles = 0;
    const Apply full{&this->columns}, single{&singles};

    Mixed() {
        this->solver.set_options("precision=mixed");
        this->solver.set_tolerance(this->rtol = 1e-11);
    }

    bool solved_with_single(bool used) {
        singles = 0;
        return this->solved() && (singles > 0) == used && this->columns > 0 &&
               this->solver.count(UKRYLOV_COUNT_MATVECS) == this->columns + singles;
    }
};

template <class T> static void single_operator() {
    Mixed<T> p;
    p.solver.set_single_operator(p.single);
    REQUIRE(p.solved_with_single(true));
    p.solver.set_operator(p.full);
    REQUIRE(p.solved_with_single(true));

    p.solver.set_single_operator([](auto, auto) { throw Error(UKRYLOV_IO_ERROR, "from the single operator"); });
    REFUSED(UKRYLOV_IO_ERROR, "from the single operator", p.solved());
    p.solver.set_single_operator(nullptr);
    REQUIRE(p.solved_with_single(false));

    p.solver.set_operator(nullptr);
    p.solver.set_real_single_operator(p.single);
    p.solver.set_real_operator(p.full);
    REQUIRE(p.solved_with_single(true));
}

static void mismatched_operators() {
    const char *real_single = "complex columns but the single operator takes real";
    const char *complex_single = "real columns but the single operator takes complex";
    Mixed<Complex> p;
    p.solver.set_single_operator(p.single);
    REFUSED(UKRYLOV_INVALID_STATE, real_single, p.solver.set_real_single_operator(p.single));
    REFUSED(UKRYLOV_INVALID_STATE, complex_single, p.solver.set_real_operator(p.full));
    REQUIRE(p.solved_with_single(true));

    // With a stored matrix, either kind of single operator may be set, and neither is called.
    p.solver.set_matrix(assemble<double>(1, 0));
    p.solver.set_real_single_operator(p.single);
    p.singles = 0;
    REQUIRE(p.solved() && p.singles == 0);
    REFUSED(UKRYLOV_INVALID_STATE, real_single, p.solver.set_operator(p.full));
    p.solver.set_real_operator(p.full);
    REFUSED(UKRYLOV_INVALID_STATE, complex_single, p.solver.set_single_operator(p.single));
    REQUIRE(p.solved_with_single(true));

    Mixed<double> real;
    real.solver.set_real_single_operator(real.single);
    REQUIRE(real.solved_with_single(true));
}

int main() {
    callbacks<float>();
    callbacks<FloatComplex>();
    damping<float>();
    damping<FloatComplex>();
    sources<float>();
    sources<FloatComplex>();
    recycle_space<float>();
    recycle_space<FloatComplex>();
    matrices<float, float>();
    matrices<float, double>();
    matrices<FloatComplex, FloatComplex>();
    matrices<Complex, float>();
    complex_matrix_in_a_real_solver();
    single_operator<double>();
    single_operator<Complex>();
    mismatched_operators();
}
