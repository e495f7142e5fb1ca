// Random problems through the C++ header: random types, layouts and orders of calls.
// Every success is checked in double precision against the arrays as the caller holds them.
// The arguments are the first seed and the number of problems.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <random>
#include <ukrylov.hpp>

using namespace ukrylov;
using Complex = std::complex<double>;
using Dense = Block<Complex>;

static std::mt19937_64 generator;
static long solves = 0, successes = 0;

static void require(bool holds, const char *what) {
    if (!holds) throw std::runtime_error(what);
}

// ---- Random numbers

static Index between(Index low, Index high) { return low + Index(generator() % std::uint64_t(high - low + 1)); }
static bool one_in(Index count) { return between(1, count) == 1; }
static double uniform(double low, double high) { return low + (high - low) * double(generator() >> 11) * 0x1p-53; }
static Complex number(bool complex) { return {uniform(-1, 1), complex ? uniform(-1, 1) : 0}; }
static std::string one_of(const std::vector<const char *> &words) { return words[generator() % words.size()]; }

// ---- The dense reference

template <class T> constexpr bool is_complex = !std::is_floating_point_v<T>;
template <class T> static Complex wide(T value) { return {std::real(value), std::imag(value)}; }
template <class T> static T narrow(Complex value) {
    if constexpr (is_complex<T>) return static_cast<T>(value);
    else return static_cast<T>(value.real());
}

template <class T> static Dense widened(View<T> a) {
    Dense copy(a.rows, a.cols);
    for (Index j = 0; j < a.cols; j++)
        for (Index i = 0; i < a.rows; i++) copy(i, j) = wide(a(i, j));
    return copy;
}

template <class T> static void store(const Dense &from, View<T> to) {
    for (Index j = 0; j < to.cols; j++)
        for (Index i = 0; i < to.rows; i++) to(i, j) = narrow<T>(from(i, j));
}

static Dense column(const Dense &a, Index j) { return widened(View<const Complex>(&a(0, j), a.rows())); }

static double norm(const Dense &a) {
    double squares = 0;
    for (Index i = 0; i < a.rows() * a.cols(); i++) squares += std::norm(a(i));
    return std::sqrt(squares);
}

// a + factor b.
static Dense plus(Dense a, Complex factor, const Dense &b) {
    for (Index i = 0; i < a.rows() * a.cols(); i++) a(i) += factor * b(i);
    return a;
}

static Dense times(const Dense &a, const Dense &x) {
    Dense y(a.rows(), x.cols());
    for (Index j = 0; j < x.cols(); j++)
        for (Index k = 0; k < a.cols(); k++)
            for (Index i = 0; i < a.rows(); i++) y(i, j) += a(i, k) * x(k, j);
    return y;
}

static Dense adjoint(const Dense &a) {
    Dense result(a.cols(), a.rows());
    for (Index j = 0; j < a.cols(); j++)
        for (Index i = 0; i < a.rows(); i++) result(j, i) = std::conj(a(i, j));
    return result;
}

static Dense identity(Index n) {
    Dense a(n, n);
    for (Index i = 0; i < n; i++) a(i, i) = 1;
    return a;
}

// Gauss-Jordan elimination with partial pivoting.
static Dense solved(Dense a, Dense x) {
    for (Index k = 0; k < a.rows(); k++) {
        Index pivot = k;
        for (Index i = k + 1; i < a.rows(); i++)
            if (std::abs(a(i, k)) > std::abs(a(pivot, k))) pivot = i;
        for (Dense *each : {&a, &x})
            for (Index j = 0; j < each->cols(); j++) std::swap((*each)(k, j), (*each)(pivot, j));
        for (Index i = 0; i < a.rows(); i++) {
            const Complex factor = i == k ? 1.0 - 1.0 / a(k, k) : a(i, k) / a(k, k);
            for (Index j = k; j < a.cols(); j++) a(i, j) -= factor * a(k, j);
            for (Index j = 0; j < x.cols(); j++) x(i, j) -= factor * x(k, j);
        }
    }
    return x;
}

// f(a) for Hermitian a, by Jacobi's rotations.
template <class F> static Dense function_of(Dense a, F f) {
    const Index n = a.rows();
    const double negligible = 1e-18 * norm(a);
    Dense vectors = identity(n);
    for (int sweep = 0; sweep < 20; sweep++)
        for (Index q = 1; q < n; q++)
            for (Index p = 0; p < q; p++) {
                if (std::abs(a(p, q)) <= negligible) continue;
                const double angle = std::atan(2 * std::abs(a(p, q)) / (a(q, q) - a(p, p)).real()) / 2;
                const double c = std::cos(angle);
                const Complex s = std::sin(angle) * a(p, q) / std::abs(a(p, q));
                const auto rotate = [c](Complex &x, Complex &y, Complex sine) {
                    const Complex old = std::exchange(x, c * x - std::conj(sine) * y);
                    y = sine * old + c * y;
                };
                for (Index i = 0; i < n; i++) rotate(a(i, p), a(i, q), s), rotate(vectors(i, p), vectors(i, q), s);
                for (Index j = 0; j < n; j++) rotate(a(p, j), a(q, j), std::conj(s));
                a(p, q) = a(q, p) = 0;
            }
    Dense values(n, n);
    for (Index i = 0; i < n; i++) values(i, i) = f(a(i, i).real());
    return times(vectors, times(values, adjoint(vectors)));
}

// A sparse matrix whose diagonal dominates both its rows and its columns.
static Dense random_matrix(Index n, bool complex, bool hermitian, double size) {
    Dense a(n, n);
    for (Index i = 0; i < n; i++) a(i, i) = size * uniform(0.5, 4);
    for (Index count = 0; count < 2 * n; count++) {
        const Index i = between(0, n - 1), j = between(0, n - 1);
        const Complex value = size * number(complex);
        if (i == j) continue;
        a(i, j) += value;
        if (hermitian) a(j, i) += std::conj(value);
        for (Index k : {i, j}) a(k, k) += std::abs(value);
    }
    return a;
}

// ---- The caller's arrays

// Random values somewhere inside a larger buffer, with or without padding.
template <class T> class Array {
    static constexpr float filler = 777;
    Index offset_ = between(0, 3), ld_;
    std::vector<T> buffer_;

  public:
    const View<T> view;

    Array(Index rows, Index cols, bool packed = false)
        : ld_(rows + (packed || one_in(3) ? 0 : between(1, 5))),
          buffer_(std::size_t(offset_ + ld_ * cols + 2), T(filler)), view(buffer_.data() + offset_, rows, cols, ld_) {
        for (Index j = 0; j < cols; j++) {
            const bool complex = !one_in(4);
            const double size = one_in(20) ? 0 : std::pow(10, uniform(-1, 1));
            for (Index i = 0; i < rows; i++) view(i, j) = narrow<T>(size * number(complex));
        }
    }

    // Takes the values out, and checks that nothing around them was written.
    Dense result() {
        const Dense values = widened(view);
        for (Index j = 0; j < view.cols; j++) std::fill_n(view.column(j), view.rows, T(filler));
        for (T item : buffer_) require(item == T(filler), "the padding was written");
        return values;
    }
};

// ---- One solver, and the caller's model of its state

template <class T> class Problem {
    using Real = decltype(std::abs(T{}));
    static constexpr bool is_double = std::is_same_v<Real, double>;
    static constexpr double epsilon = std::numeric_limits<Real>::epsilon();

    const Index n = one_in(10) ? between(13, 30) : between(1, 12);
    const bool hermitian = one_in(3), complex_matrix = is_complex<T> && one_in(2);
    Solver<T> solver{n};
    Dense a = identity(n), m = identity(n), d{n, n};
    std::vector<T> shifts;
    std::vector<double> shift_rtol;
    double rtol = 0, atol = 0;
    bool a_is_stored = false, has_mass = false, mass_is_callback = false, preconditioned = false;
    bool is_damped = false, damping_is_callback = false;

  public:
    void run() {
        void (Problem::*changes[])() = {&Problem::change_operator,  &Problem::change_mass,
                                        &Problem::change_shifts,    &Problem::change_preconditioner,
                                        &Problem::change_tolerance, &Problem::change_options,
                                        &Problem::change_damping};
        std::shuffle(std::begin(changes), std::end(changes), generator);
        for (auto change : changes) (this->*change)();
        for (Index left = between(1, 4); left > 0; left--) {
            solve();
            while (one_in(2)) (this->*changes[between(0, Index(std::size(changes)) - 1)])();
            while (one_in(3)) use_recycle_space();
            if (one_in(8)) solver = Solver<T>(std::move(solver));
        }
    }

  private:
    Index shift_count() const { return std::max(Index(shifts.size()), Index(1)); }
    Complex shift(Index i) const { return shifts.empty() ? 0 : wide(shifts[std::size_t(i)]); }
    Complex weight_of_mass(Complex sigma) const { return is_damped ? sigma * sigma : sigma; }
    Dense shifted(Complex sigma) const { return plus(plus(a, sigma, d), weight_of_mass(sigma), m); }
    bool all_stored() const { return a_is_stored && !mass_is_callback && !damping_is_callback; }
    static T random_shift() { return narrow<T>({one_in(5) ? 0 : uniform(-0.02, 3), one_in(2) ? uniform(-2, 2) : 0}); }
    static double random_rtol() { return std::pow(10, uniform(is_double ? -11 : -5, -2)); }
    double tolerance(Index i, const Dense &b) const {
        return std::max((shift_rtol.empty() ? rtol : shift_rtol[std::size_t(i)]) * norm(b), atol);
    }

    static auto product_with(const Dense &matrix) {
        return [&matrix](auto x, auto y) { store(times(matrix, widened(x)), y); };
    }

    // The values are ones that T holds exactly.
    Dense new_matrix(bool complex, bool is_hermitian, double size) const {
        Block<T> rounded(n, n);
        store<T>(random_matrix(n, complex, is_hermitian, size), rounded);
        return widened<T>(rounded);
    }

    template <class I, class V> Matrix compressed(const Dense &matrix) const {
        const I base = I(between(0, 1));
        std::vector<I> row_start{base}, columns;
        std::vector<V> values;
        for (Index i = 0; i < n; i++) {
            for (Index k = 0, first = between(0, n - 1); k < n; k++) {
                const Index j = (first + k) % n;
                if (matrix(i, j) == 0.0) continue;
                columns.push_back(I(j) + base);
                values.push_back(narrow<V>(matrix(i, j)));
            }
            row_start.push_back(I(values.size()) + base);
        }
        return {row_start, columns, values, std::int32_t(base)};
    }

    Matrix stored(const Dense &matrix, bool complex) const {
        Matrix made = complex || one_in(2) ? compressed<std::int32_t, T>(matrix) : compressed<Index, double>(matrix);
        const Index cols = between(1, 3);
        Array<T> x(n, cols), y(n, cols);
        made.apply(x.view, y.view);
        const Dense input = x.result();
        require(norm(plus(y.result(), -1, times(matrix, input))) <= 8 * epsilon * norm(matrix) * norm(input),
                "a product is wrong");
        return made;
    }

    void change_operator() {
        a = new_matrix(complex_matrix, hermitian, 1);
        solver.set_single_operator(nullptr);
        const bool with_single = is_double && one_in(3);
        if ((a_is_stored = one_in(2))) {
            solver.set_matrix(stored(a, complex_matrix));
        } else if (!complex_matrix && one_in(2)) {
            solver.set_real_operator(product_with(a));
            if (with_single) solver.set_real_single_operator(product_with(a));
        } else {
            solver.set_operator(product_with(a));
            if (with_single) solver.set_single_operator(product_with(a));
        }
    }

    void change_mass() {
        has_mass = one_in(3);
        mass_is_callback = has_mass && one_in(2);
        m = has_mass ? new_matrix(false, true, 0.25) : identity(n);
        if (mass_is_callback) solver.set_mass(product_with(m));
        else if (has_mass) solver.set_mass_matrix(stored(m, false));
        else solver.set_mass(nullptr);
    }

    // D may be weak, unsymmetric or singular.
    void change_damping() {
        const bool complex = is_complex<T> && one_in(3);
        is_damped = one_in(3);
        damping_is_callback = is_damped && one_in(2);
        d = is_damped ? new_matrix(complex, one_in(2), std::pow(10, uniform(-3, 0))) : Dense(n, n);
        if (one_in(3)) std::fill_n(d.data(), n * between(1, n), 0);
        if (damping_is_callback) solver.set_damping(product_with(d));
        else if (is_damped) solver.set_damping_matrix(stored(d, complex));
        else solver.set_damping(nullptr);
    }

    void change_shifts() {
        shifts.resize(std::size_t(between(0, 5)));
        for (T &each : shifts) each = one_in(8) ? shifts[0] : random_shift();
        shift_rtol.resize(one_in(4) ? shifts.size() : 0);
        for (double &each : shift_rtol) each = random_rtol();
        solver.set_shifts(shifts);
        solver.set_shift_tolerances(shift_rtol);
    }

    void change_preconditioner() {
        const T tau = random_shift();
        solver.set_preconditioner(nullptr);
        solver.set_shift_invert(tau, nullptr);
        if (!(preconditioned = one_in(2))) return;
        const auto inverse = [this, tau](View<const T> x, View<T> y) {
            store(solved(shifted(wide(tau)), widened(x)), y);
        };
        const auto jacobi = [this](View<const T> sigma, View<const T> x, View<T> y) {
            for (Index j = 0; j < x.cols; j++) {
                const Dense matrix = shifted(wide(sigma(j)));
                for (Index i = 0; i < n; i++) y(i, j) = narrow<T>(wide(x(i, j)) / matrix(i, i));
            }
        };
        if (one_in(3)) solver.set_preconditioner(inverse);
        else if (one_in(2)) solver.set_shifted_preconditioner(jacobi);
        else solver.set_shift_invert(one_in(4) ? random_shift() : tau, inverse);
    }

    void change_tolerance() {
        rtol = random_rtol();
        atol = one_in(4) ? random_rtol() : 0;
        solver.set_tolerance(rtol, atol);
    }

    void change_options() {
        solver.set_options("precision=" + one_of({"auto", "full", "mixed"}));
        solver.set_options("cycle_length=" + one_of({"auto", "auto", "3", "8"}));
        solver.set_options("recycle_dim=" + one_of({"auto", "0", "2", "5"}));
        solver.set_options("max_matvecs=" + one_of({"20", "5000", "5000", "5000", "5000", "5000"}));
    }

    void use_recycle_space() {
        const Index size = solver.recycle_size();
        choose_method(false);
        switch (is_damped ? 0 : between(0, 4)) {
        case 0: return solver.recycle_clear();
        case 1: return solver.recycle_update();
        case 2:
            solver.recycle_update(random_shift());
            return require(Index(solver.recycle_values().size()) == solver.recycle_size(), "eigenvalues are missing");
        case 3: {
            Array<T> u(n, between(1, std::min(n, Index(3))));
            solver.recycle_set(u.view);
            return require(norm(plus(widened<const T>(solver.recycle_get()), -1, u.result())) == 0,
                           "the space differs");
        }
        default:
            solver.recycle_save("space.bin");
            solver.recycle_clear();
            solver.recycle_load("space.bin");
            return require(solver.recycle_size() == size, "the loaded space has another size");
        }
    }

    // Sets the options whose valid values depend on the rest of the problem.
    void choose_method(bool guess) {
        std::vector<const char *> methods{"auto", "auto", "auto", "gmres", "fom", "projected_gmres"};
        if (hermitian && !has_mass && !is_damped && !preconditioned) methods.insert(methods.end(), {"cg", "minres"});
        const std::string method = one_of(methods);
        const bool can_factor = all_stored() && !preconditioned && method == "auto";
        solver.set_options("method=" + method);
        solver.set_options("preconditioner=" + (can_factor ? one_of({"auto", "none", "jacobi", "ilu", "lu"}) : "auto"));
        solver.set_options(guess ? "initial_guess=given" : "initial_guess=zero");
    }

    void solve() try {
        const Index kind = between(0, 3);
        const bool guess = kind < 2 && one_in(3);
        // A callback's matrix may change without notice.
        if (!a_is_stored && one_in(4)) a = new_matrix(complex_matrix, hermitian, 1);
        choose_method(guess);
        solves++;
        if (hermitian && !is_damped && one_in(3)) apply_function();
        else if (kind < 2) solve_for_solutions(kind == 0, guess);
        else if (kind == 2) solve_for_sums();
        else solve_for_projections();
        successes++;
    } catch (const Unsolved &) {
    }

    void solve_for_solutions(bool paired, bool guess) {
        const Index s = shift_count();
        Array<T> b(n, !paired || shifts.empty() ? between(1, 3) : one_in(2) ? 1 : s);
        const Index systems = paired && !shifts.empty() ? s : s * b.view.cols;
        Array<T> x(n, systems);
        if (!guess && one_in(3))
            store(widened<const T>(paired ? solver.solve(b.view) : solver.solve_sources(b.view)), x.view);
        else if (paired) solver.solve(b.view, x.view);
        else solver.solve_sources(b.view, x.view);

        const Dense sources = b.result(), solutions = x.result();
        const std::vector<double> reported = solver.residuals();
        require(Index(reported.size()) == systems, "residuals are missing");
        for (Index k = 0; k < systems; k++) {
            const Dense rhs = column(sources, paired ? k % sources.cols() : k / s), solution = column(solutions, k);
            const Complex sigma = shift(k % s);
            const double residual = norm(plus(rhs, -1, times(shifted(sigma), solution)));
            // The library sees a callback's products only after they are rounded to T.
            const double rounding = (all_stored() ? 0 : epsilon) + 32 * 0x1p-52;
            const double noise = rounding * (norm(times(a, solution)) + std::abs(sigma) * norm(times(d, solution)) +
                                             std::abs(weight_of_mass(sigma)) * norm(times(m, solution)));
            require(residual <= tolerance(k % s, rhs) + noise, "a residual misses its tolerance");
            require(std::abs(reported[std::size_t(k)] * norm(rhs) - residual) <= 1e-3 * residual + noise,
                    "a reported residual is wrong");
        }
    }

    // The solution for shift i, and a bound on the error of any solution that meets the tolerance.
    std::pair<Dense, double> exact(Index i, const Dense &b) const {
        const Dense inverse = solved(shifted(shift(i)), identity(n)), x = times(inverse, b);
        return {x, norm(inverse) * tolerance(i, b) + 8 * epsilon * norm(x)};
    }

    void solve_for_sums() {
        Array<T> b(n, between(1, 3)), w(shift_count(), between(1, 3), true), y(n, b.view.cols * w.view.cols);
        if (one_in(3)) store(widened<const T>(solver.solve_sums(b.view, w.view)), y.view);
        else solver.solve_sums(b.view, w.view, y.view);

        const Dense sources = b.result(), weights = w.result(), sums = y.result();
        for (Index k = 0; k < sums.cols(); k++) {
            Dense error = column(sums, k);
            double allowed = 0;
            for (Index i = 0; i < shift_count(); i++) {
                const auto [x, bound] = exact(i, column(sources, k / weights.cols()));
                error = plus(error, -weights(i, k % weights.cols()), x);
                allowed += std::abs(weights(i, k % weights.cols())) * bound;
            }
            require(norm(error) <= allowed, "a sum is wrong");
        }
    }

    void solve_for_projections() {
        Array<T> b(n, between(1, 3)), other(n, between(1, 3));
        const View<const T> left = one_in(3) ? b.view : other.view;
        Array<T> g(left.cols, shift_count() * b.view.cols, true);
        if (one_in(3)) store(widened<const T>(solver.solve_projections(b.view, left)), g.view);
        else solver.solve_projections(b.view, left, g.view);

        const Dense rows = adjoint(widened(left)), sources = b.result(), projections = g.result();
        for (Index k = 0; k < projections.cols(); k++) {
            const auto [x, bound] = exact(k % shift_count(), column(sources, k / shift_count()));
            require(norm(plus(column(projections, k), -1, times(rows, x))) <= norm(rows) * bound,
                    "a projection is wrong");
        }
    }

    void apply_function() {
        const auto function = ukrylov_function(between(UKRYLOV_FUNCTION_POWER, UKRYLOV_FUNCTION_EXP));
        const bool is_power = function == UKRYLOV_FUNCTION_POWER, is_exp = function == UKRYLOV_FUNCTION_EXP;
        const double parameter = is_power ? uniform(-2, 2) : is_exp ? uniform(-2, 0.2) : 0;
        const auto f = [=](double x) {
            if (is_power) return std::pow(x, parameter);
            return is_exp ? std::exp(parameter * x) : function == UKRYLOV_FUNCTION_LOG ? std::log(x) : 1;
        };
        // With M = R^2, R f(M^-1 A) b is f(R^-1 A R^-1) R b, and the M-norm of y is the norm of R y.
        const Dense root = function_of(m, [](double x) { return std::sqrt(x); });
        const Dense reduced = solved(root, adjoint(solved(root, a))), f_reduced = function_of(reduced, f);
        if (one_in(2)) solver.set_spectrum(0, 0);
        else solver.set_spectrum(0.99 / norm(solved(reduced, identity(n))), 1.01 * norm(reduced));

        Array<T> b(n, between(1, 3)), y(n, b.view.cols);
        if (one_in(3)) store(widened<const T>(solver.apply_function(function, parameter, b.view)), y.view);
        else solver.apply_function(function, parameter, b.view, y.view);

        const Dense sources = times(root, b.result()), results = times(root, y.result());
        require(Index(solver.residuals().size()) == sources.cols(), "estimates are missing");
        for (Index j = 0; j < sources.cols(); j++) {
            const Dense source = column(sources, j), expected = times(f_reduced, source);
            const double scale = std::max(norm(expected), is_exp ? norm(source) : 0);
            require(norm(plus(column(results, j), -1, expected)) <= std::max(rtol * scale, atol),
                    "a function is wrong");
        }
    }
};

int main(int argc, char **argv) try {
    require(argc == 3, "give the first seed and the number of problems");
    const long first = std::stol(argv[1]), problems = std::stol(argv[2]);
    for (long seed = first; seed < first + problems; seed++) {
        // The seed is printed first, so that it is known after a crash.
        std::printf("seed %ld\n", seed);
        std::fflush(stdout);
        generator.seed(std::uint64_t(seed));
        switch (between(0, 3)) {
        case 0: Problem<double>().run(); break;
        case 1: Problem<Complex>().run(); break;
        case 2: Problem<float>().run(); break;
        default: Problem<std::complex<float>>().run();
        }
    }
    std::printf("%ld problems, %ld solves, %ld successes\n", problems, solves, successes);
} catch (const std::exception &error) {
    std::printf("failed: %s\n", error.what());
    return EXIT_FAILURE;
}
