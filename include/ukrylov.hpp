// ukrylov for C++17: a thin layer over ukrylov.h, where each function is documented in full.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef UKRYLOV_HPP
#define UKRYLOV_HPP

#include <complex>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "ukrylov.h"

namespace ukrylov {

using Index = std::int64_t;

inline const char *version() noexcept { return ukrylov_version(); }

/// Thrown for any status other than UKRYLOV_OK. what() gives the cause and a remedy.
class Error : public std::runtime_error {
  public:
    Error(ukrylov_status status, const std::string &cause)
        : std::runtime_error(std::string(ukrylov_status_name(status)) + ": " + cause), status_(status) {}
    ukrylov_status status() const noexcept { return status_; }

  private:
    ukrylov_status status_;
};

/// Thrown when a solve ends before it meets the tolerance (not converged, stagnated or stopped).
/// x then holds the best iterates, and any sums or projections are computed from them.
class Unsolved : public Error {
  public:
    using Error::Error;
};

namespace detail {

inline void check(ukrylov_status status) {
    if (status > 0) throw Unsolved(status, ukrylov_last_error());
    if (status < 0) throw Error(status, ukrylov_last_error());
}

// The C interface receives only pointers, so the lengths are checked here.
inline void expect(const char *what, Index given, Index needed) {
    if (given == needed) return;
    throw Error(UKRYLOV_INVALID_ARGUMENT,
                std::string(what) + " is " + std::to_string(given) + " but must be " + std::to_string(needed));
}

// The number of columns of a result that has `per_source` columns for each source.
inline Index columns(Index per_source, Index sources) {
    if (per_source < 0 || sources < 0 || (sources > 0 && per_source > INT64_MAX / sources))
        throw Error(UKRYLOV_INVALID_ARGUMENT, "a number of columns is negative or overflows");
    return per_source * sources;
}

// The type of T's real part, and T in single precision.
template <class T> struct ScalarTraits {
    using Real = T;
    using Single = float;
};
template <class T> struct ScalarTraits<std::complex<T>> {
    using Real = T;
    using Single = std::complex<float>;
};

template <class T> constexpr ukrylov_scalar scalar_of() {
    using Real = typename ScalarTraits<T>::Real;
    static_assert(std::is_same_v<Real, double> || std::is_same_v<Real, float>,
                  "the scalar type must be double, float or a std::complex of either");
    if (std::is_same_v<Real, float>) return std::is_same_v<T, Real> ? UKRYLOV_FLOAT : UKRYLOV_FLOAT_COMPLEX;
    return std::is_same_v<T, Real> ? UKRYLOV_DOUBLE : UKRYLOV_DOUBLE_COMPLEX;
}

template <class Container> Index length(const Container &items) { return static_cast<Index>(items.size()); }

struct Destroy {
    void operator()(ukrylov_solver *solver) const noexcept { ukrylov_destroy(solver); }
    void operator()(ukrylov_matrix *matrix) const noexcept { ukrylov_matrix_destroy(matrix); }
};

} // namespace detail

/// A column-major block that does not own its memory. T is const for a read-only view.
template <class T> struct View {
    T *data;
    Index rows, cols, ld;

    View(T *first, Index nrows, Index ncols, Index stride) : data(first), rows(nrows), cols(ncols), ld(stride) {}
    View(T *first, Index nrows, Index ncols = 1) : View(first, nrows, ncols, nrows) {}
    template <class U, class = std::enable_if_t<std::is_same_v<const U, T>>>
    View(const View<U> &other) : View(other.data, other.rows, other.cols, other.ld) {}

    T *column(Index j) const { return data + j * ld; }
    T &operator()(Index i, Index j = 0) const { return column(j)[i]; }
};

/// A column-major block that owns its values, which start as zero.
template <class T> class Block {
  public:
    explicit Block(Index nrows, Index ncols = 1) : rows_(nrows), cols_(ncols) {
        if (nrows < 0 || ncols < 0 || (ncols > 0 && nrows > INT64_MAX / ncols))
            throw Error(UKRYLOV_INVALID_ARGUMENT, "a block's size is negative or overflows");
        values_.resize(static_cast<std::size_t>(nrows * ncols));
    }

    /// Reads a Matrix Market file, dense or coordinate.
    static Block read(const std::string &path) {
        Index nrows = 0, ncols = 0;
        detail::check(ukrylov_block_info(path.c_str(), nullptr, &nrows, &ncols));
        Block block(nrows, ncols);
        detail::check(ukrylov_block_read(path.c_str(), detail::scalar_of<T>(), nrows, ncols, block.data(), nrows));
        return block;
    }

    Index rows() const noexcept { return rows_; }
    Index cols() const noexcept { return cols_; }
    T *data() noexcept { return values_.data(); }
    const T *data() const noexcept { return values_.data(); }
    T &operator()(Index i, Index j = 0) { return data()[i + j * rows_]; }
    const T &operator()(Index i, Index j = 0) const { return data()[i + j * rows_]; }
    operator View<T>() { return {data(), rows_, cols_}; }
    operator View<const T>() const { return {data(), rows_, cols_}; }

  private:
    Index rows_, cols_;
    std::vector<T> values_;
};

/// An immutable sparse matrix. A solver shares ownership of its matrix, so this object may be destroyed first.
class Matrix {
  public:
    /// Copies compressed sparse rows with 32-bit or 64-bit indices.
    template <class I, class T>
    Matrix(const std::vector<I> &row_start, const std::vector<I> &column, const std::vector<T> &values,
           std::int32_t index_base = 0) {
        static_assert(std::is_same_v<I, std::int32_t> || std::is_same_v<I, std::int64_t>,
                      "indices must be std::int32_t or std::int64_t");
        if (row_start.empty()) throw Error(UKRYLOV_INVALID_ARGUMENT, "row_start is empty but needs n + 1 items");
        detail::expect("the length of column", detail::length(column), detail::length(values));
        detail::expect("the last row_start", row_start.back(), detail::length(values) + index_base);
        const auto from_csr = [] {
            if constexpr (std::is_same_v<I, std::int32_t>) return ukrylov_matrix_from_csr32;
            else return ukrylov_matrix_from_csr64;
        }();
        ukrylov_matrix *created = nullptr;
        detail::check(from_csr(detail::scalar_of<T>(), detail::length(row_start) - 1, row_start.data(),
                               column.data(), values.data(), index_base, &created));
        handle_.reset(created);
    }

    /// Reads a Matrix Market file, plain or gzipped.
    static Matrix read(const std::string &path) {
        ukrylov_matrix *created = nullptr;
        detail::check(ukrylov_matrix_read(path.c_str(), &created));
        return Matrix(created);
    }

    bool is_complex() const {
        const ukrylov_scalar scalar = info().scalar;
        return scalar == UKRYLOV_DOUBLE_COMPLEX || scalar == UKRYLOV_FLOAT_COMPLEX;
    }
    Index rows() const { return info().rows; }
    Index entries() const { return info().entries; }

    /// Computes y = A x. The columns may have either precision.
    void apply(View<const double> x, View<double> y) const { multiply(x, y); }
    void apply(View<const std::complex<double>> x, View<std::complex<double>> y) const { multiply(x, y); }
    void apply(View<const float> x, View<float> y) const { multiply(x, y); }
    void apply(View<const std::complex<float>> x, View<std::complex<float>> y) const { multiply(x, y); }

    const ukrylov_matrix *handle() const noexcept { return handle_.get(); }

  private:
    struct Info {
        ukrylov_scalar scalar;
        Index rows, entries;
    };

    explicit Matrix(ukrylov_matrix *created) : handle_(created) {}

    Info info() const {
        Info found{};
        detail::check(ukrylov_matrix_info(handle(), &found.scalar, &found.rows, &found.entries));
        return found;
    }

    template <class T> void multiply(View<const T> x, View<T> y) const {
        detail::expect("the number of rows of x", x.rows, rows());
        detail::expect("the number of rows of y", y.rows, x.rows);
        detail::expect("the number of columns of y", y.cols, x.cols);
        detail::check(ukrylov_matrix_apply(handle(), detail::scalar_of<T>(), x.cols, x.data, x.ld, y.data, y.ld));
    }

    std::unique_ptr<ukrylov_matrix, detail::Destroy> handle_;
};

/// Approximates x^power by constant + the sum over i of weights[i] / (x + shifts[i]).
struct RationalPower {
    double constant = 0;
    std::vector<double> shifts, weights;
    double error = 0; ///< The largest relative error on the interval.
};

/// Approximates x^power on [low, high], for 0 < |power| < 1, with the fewest terms that meet the relative tolerance.
inline RationalPower rational_power(double power, double low, double high, double tolerance) {
    RationalPower found;
    // This capacity is nearly always enough. Otherwise the library returns the number of terms that it needs.
    Index count = 32;
    const auto resize = [&] {
        found.shifts.resize(static_cast<std::size_t>(count));
        found.weights.resize(static_cast<std::size_t>(count));
    };
    ukrylov_status status;
    do {
        resize();
        status = ukrylov_rational_power(power, low, high, tolerance, detail::length(found.shifts), &count,
                                        &found.constant, found.shifts.data(), found.weights.data(), &found.error);
    } while (count > detail::length(found.shifts));
    detail::check(status);
    resize();
    return found;
}

/// Solves (A + shift_i M) x_i = b_i and carries a recycle space from solve to solve.
/// T is double, float or a std::complex of either. Tolerances and norms are doubles for every T.
///
/// Callbacks are copied, and passing nullptr unsets one. An exception from a callback is caught before it reaches
/// the library, and is rethrown by the member function that you called. The solver remains usable.
template <class T> class Solver {
    using Real = typename detail::ScalarTraits<T>::Real;
    using Single = typename detail::ScalarTraits<T>::Single;

  public:
    /// Applies a linear map to every column of x, and writes the results to y.
    using Operator = std::function<void(View<const T> x, View<T> y)>;
    /// An Operator on real columns of T's precision.
    using RealOperator = std::function<void(View<const Real> x, View<Real> y)>;
    /// Operator and RealOperator in single precision.
    using SingleOperator = std::function<void(View<const Single> x, View<Single> y)>;
    using RealSingleOperator = std::function<void(View<const float> x, View<float> y)>;
    /// Column j of y approximates (A + shifts(j) M)^-1 times column j of x.
    using ShiftedOperator = std::function<void(View<const T> shifts, View<const T> x, View<T> y)>;
    /// Sums the values in place over all ranks.
    using Allreduce = std::function<void(double *values, Index count)>;
    /// Receives one residual norm per system after each cycle. Returns true to stop the solve.
    using Monitor = std::function<bool(Index cycle, Index matvecs, View<const double> residual_norms)>;

    explicit Solver(Index local_rows) : state_(std::make_unique<State>()) {
        ukrylov_solver *created = nullptr;
        detail::check(ukrylov_create(detail::scalar_of<T>(), local_rows, &created));
        state_->handle.reset(created);
        state_->rows = local_rows;
    }

    void set_operator(Operator apply) {
        check_column_types(apply && state().real_single_apply, "complex", "real");
        attach<&State::apply>(ukrylov_set_operator, std::move(apply));
        state().real_apply = nullptr;
    }
    /// Sets a real A, which is applied to real columns. It replaces any earlier operator or matrix.
    void set_real_operator(RealOperator apply) {
        check_column_types(apply && state().single_apply, "real", "complex");
        attach<&State::real_apply>(ukrylov_set_real_operator, std::move(apply));
        state().apply = nullptr;
    }
    /// For a double-precision solver, sets a single-precision version of the A given to set_operator.
    /// It stays set when the operator is replaced.
    void set_single_operator(SingleOperator apply) {
        check_column_types(apply && state().real_apply, "real", "complex");
        attach<&State::single_apply>(ukrylov_set_single_operator, std::move(apply));
        state().real_single_apply = nullptr;
    }
    /// Sets a single-precision version of the A given to set_real_operator. This and set_single_operator replace each
    /// other's callback.
    void set_real_single_operator(RealSingleOperator apply) {
        check_column_types(apply && state().apply, "complex", "real");
        attach<&State::real_single_apply>(ukrylov_set_single_operator, std::move(apply));
        state().single_apply = nullptr;
    }
    void set_mass(Operator apply) { attach<&State::mass>(ukrylov_set_mass, std::move(apply)); }
    /// Sets D. The systems are then (A + shift D + shift^2 M) x = b, and a preconditioner or the callback of
    /// set_shift_invert must invert that quadratic.
    void set_damping(Operator apply) { attach<&State::damping>(ukrylov_set_damping, std::move(apply)); }
    void set_preconditioner(Operator apply) {
        attach<&State::preconditioner>(ukrylov_set_preconditioner, std::move(apply));
        state().shifted_preconditioner = nullptr;
    }
    /// Sets a preconditioner that depends on the shift. It replaces the callback of set_preconditioner.
    void set_shifted_preconditioner(ShiftedOperator apply) {
        detail::check(ukrylov_set_shifted_preconditioner(handle(), apply ? run_shifted : nullptr, &state()));
        state().shifted_preconditioner = std::move(apply);
        state().preconditioner = nullptr;
    }
    /// `invert` gives y = (A + tau M)^-1 x.
    void set_shift_invert(T tau, Operator invert) {
        const auto set = [&tau](ukrylov_solver *solver, ukrylov_apply_fn function, void *user) {
            return ukrylov_set_shift_invert(solver, &tau, function, user);
        };
        attach<&State::invert>(set, std::move(invert));
    }
    void set_matrix(const Matrix &matrix) {
        detail::check(ukrylov_set_matrix(handle(), matrix.handle()));
        state().apply = nullptr;
        state().real_apply = nullptr;
    }
    /// Sets a stored M, which replaces the callback of set_mass.
    void set_mass_matrix(const Matrix &matrix) {
        detail::check(ukrylov_set_mass_matrix(handle(), matrix.handle()));
        state().mass = nullptr;
    }
    /// Sets a stored D, which replaces the callback of set_damping.
    void set_damping_matrix(const Matrix &matrix) {
        detail::check(ukrylov_set_damping_matrix(handle(), matrix.handle()));
        state().damping = nullptr;
    }
    void set_shifts(const std::vector<T> &shifts) {
        detail::check(ukrylov_set_shifts(handle(), detail::length(shifts), shifts.data()));
        state().shifts = detail::length(shifts);
    }
    void set_allreduce(Allreduce sum) {
        detail::check(ukrylov_set_allreduce(handle(), sum ? run_allreduce : nullptr, &state()));
        state().allreduce = std::move(sum);
    }
    void set_monitor(Monitor monitor) {
        detail::check(ukrylov_set_monitor(handle(), monitor ? run_monitor : nullptr, &state()));
        state().monitor = std::move(monitor);
    }

    void set_method(ukrylov_method method) { detail::check(ukrylov_set_method(handle(), method)); }
    void set_tolerance(double rtol, double atol = 0) { detail::check(ukrylov_set_tolerance(handle(), rtol, atol)); }
    /// Sets one relative tolerance per shift, which overrides rtol. An empty list unsets them.
    void set_shift_tolerances(const std::vector<double> &rtol) {
        detail::check(ukrylov_set_shift_tolerances(handle(), detail::length(rtol), rtol.data()));
    }
    void set_cycle_length(Index block_steps) { detail::check(ukrylov_set_cycle_length(handle(), block_steps)); }
    void set_recycle_dim(Index k) { detail::check(ukrylov_set_recycle_dim(handle(), k)); }
    void set_options(const std::string &text) { detail::check(ukrylov_set_options(handle(), text.c_str())); }

    /// b has one column per shift, or one column that all shifts share. Throws unless every system is solved.
    void solve(View<const T> b, View<T> x) {
        before_solve([&] {
            detail::expect("the number of rows of b", b.rows, rows());
            detail::expect("the number of rows of x", x.rows, rows());
            detail::expect("the number of columns of x", x.cols, system_count(b));
        });
        finish_solve(ukrylov_solve(handle(), b.cols, b.data, b.ld, x.data, x.ld), x.cols);
    }
    /// Allocates and returns x. If an allreduce is set and the allocation fails on any rank, every rank throws an Error
    /// with UKRYLOV_OUT_OF_MEMORY. The other solves that return a block do the same.
    Block<T> solve(View<const T> b) {
        Block<T> x = before_solve([&] { return Block<T>(rows(), system_count(b)); });
        solve(b, x);
        return x;
    }

    /// Solves for every column j of b with every shift i. With s shifts, column i + s * j of x is the solution x_ij.
    void solve_sources(View<const T> b, View<T> x) {
        before_solve([&] {
            detail::expect("the number of rows of b", b.rows, rows());
            detail::expect("the number of rows of x", x.rows, rows());
            detail::expect("the number of columns of x", x.cols, pair_count(b));
        });
        finish_solve(ukrylov_solve_sources(handle(), b.cols, b.data, b.ld, x.data, x.ld), x.cols);
    }
    Block<T> solve_sources(View<const T> b) {
        Block<T> x = before_solve([&] { return Block<T>(rows(), pair_count(b)); });
        solve_sources(b, x);
        return x;
    }

    /// Column m + weights.cols * j of y is the sum over i of weights(i, m) x_ij. weights must have no padding.
    void solve_sums(View<const T> b, View<const T> weights, View<T> y) {
        const Index systems = before_solve([&] {
            detail::expect("the number of rows of b", b.rows, rows());
            detail::expect("the number of rows of weights", weights.rows, shift_count());
            if (weights.cols > 1) detail::expect("the leading dimension of weights", weights.ld, weights.rows);
            detail::expect("the number of rows of y", y.rows, rows());
            detail::expect("the number of columns of y", y.cols, detail::columns(weights.cols, b.cols));
            return pair_count(b);
        });
        finish_solve(ukrylov_solve_sums(handle(), b.cols, b.data, b.ld, weights.cols, weights.data, y.data, y.ld),
                     systems);
    }
    Block<T> solve_sums(View<const T> b, View<const T> weights) {
        Block<T> y = before_solve([&] { return Block<T>(rows(), detail::columns(weights.cols, b.cols)); });
        solve_sums(b, weights, y);
        return y;
    }

    /// Computes g(p, i + s * j) = left_p^H x_ij. Every rank gets all of g, which must have no padding. left may be b.
    void solve_projections(View<const T> b, View<const T> left, View<T> g) {
        before_solve([&] {
            detail::expect("the number of rows of b", b.rows, rows());
            detail::expect("the number of rows of left", left.rows, rows());
            detail::expect("the number of rows of g", g.rows, left.cols);
            detail::expect("the number of columns of g", g.cols, pair_count(b));
            if (g.cols > 1) detail::expect("the leading dimension of g", g.ld, g.rows);
        });
        finish_solve(ukrylov_solve_projections(handle(), b.cols, b.data, b.ld, left.cols, left.data, left.ld, g.data),
                     g.cols);
    }
    Block<T> solve_projections(View<const T> b, View<const T> left) {
        Block<T> g = before_solve([&] { return Block<T>(left.cols, pair_count(b)); });
        solve_projections(b, left, g);
        return g;
    }

    /// Sets bounds on the eigenvalues for apply_function, or on their moduli for the sign. Two zeros unset them.
    void set_spectrum(double low, double high) { detail::check(ukrylov_set_spectrum(handle(), low, high)); }
    /// Column j of y is f(A) b_j, for one of UKRYLOV_FUNCTION_*. Here rtol bounds the error and not a residual.
    void apply_function(ukrylov_function function, double parameter, View<const T> b, View<T> y) {
        before_solve([&] {
            detail::expect("the number of rows of b", b.rows, rows());
            detail::expect("the number of rows of y", y.rows, rows());
            detail::expect("the number of columns of y", y.cols, b.cols);
        });
        const ukrylov_status status =
            ukrylov_apply_function(handle(), function, parameter, b.cols, b.data, b.ld, y.data, y.ld);
        // The library has already replaced the residuals when it finds that the matrix does not suit the function.
        if (status == UKRYLOV_INVALID_ARGUMENT && b.cols > state().max_systems) state().max_systems = b.cols;
        finish_solve(status, b.cols);
    }
    Block<T> apply_function(ukrylov_function function, double parameter, View<const T> b) {
        Block<T> y = before_solve([&] { return Block<T>(rows(), b.cols); });
        apply_function(function, parameter, b, y);
        return y;
    }

    /// The relative residual of each system of the last solve, or each source's relative error after apply_function.
    std::vector<double> residuals() const {
        std::vector<double> relative(static_cast<std::size_t>(state().max_systems));
        detail::check(ukrylov_get_residuals(handle(), 0, relative.data()));
        // The number of systems is the largest count that the library accepts, which is found by bisection.
        Index found = 0;
        for (Index most = state().max_systems, tried = most; found < most; tried = most - (most - found) / 2) {
            if (ukrylov_get_residuals(handle(), tried, relative.data()) == UKRYLOV_OK) found = tried;
            else most = tried - 1;
        }
        relative.resize(static_cast<std::size_t>(found));
        return relative;
    }
    /// The value of one of the counters UKRYLOV_COUNT_* for the last solve.
    Index count(ukrylov_counter counter) const {
        Index value = 0;
        detail::check(ukrylov_get_count(handle(), counter, &value));
        return value;
    }

    Index recycle_size() const {
        Index k = 0;
        detail::check(ukrylov_recycle_size(handle(), &k));
        return k;
    }
    Block<T> recycle_get() const {
        Block<T> u(rows(), recycle_size());
        detail::check(ukrylov_recycle_get(handle(), u.cols(), u.data(), u.rows()));
        return u;
    }
    void recycle_set(View<const T> u) {
        detail::expect("the number of rows of u", u.rows, rows());
        detail::check(ukrylov_recycle_set(handle(), u.cols, u.data, u.ld));
    }
    std::vector<std::complex<double>> recycle_values() const {
        std::vector<std::complex<double>> values(static_cast<std::size_t>(recycle_size()));
        double *re_im = reinterpret_cast<double *>(values.data());
        detail::check(ukrylov_recycle_values(handle(), detail::length(values), re_im));
        return values;
    }
    void recycle_update() { finish(ukrylov_recycle_update(handle(), nullptr)); }
    void recycle_update(T shift) { finish(ukrylov_recycle_update(handle(), &shift)); }
    void recycle_clear() { detail::check(ukrylov_recycle_clear(handle())); }
    void recycle_save(const std::string &path) const { detail::check(ukrylov_recycle_save(handle(), path.c_str())); }
    void recycle_load(const std::string &path) { detail::check(ukrylov_recycle_load(handle(), path.c_str())); }

    Index rows() const { return state().rows; }

  private:
    // The state is on the heap, so that the address passed to the library stays valid when the solver is moved.
    struct State {
        Operator apply, mass, damping, preconditioner, invert;
        RealOperator real_apply;
        SingleOperator single_apply;
        RealSingleOperator real_single_apply;
        ShiftedOperator shifted_preconditioner;
        Allreduce allreduce;
        Monitor monitor;
        std::exception_ptr thrown;
        Index rows = 0, shifts = 0;
        Index max_systems = 0; // an upper bound on the number of systems in the last solve
        std::unique_ptr<ukrylov_solver, detail::Destroy> handle;
    };

    State &state() const {
        if (!state_) throw Error(UKRYLOV_INVALID_STATE, "the solver has been moved from");
        return *state_;
    }
    ukrylov_solver *handle() const { return state().handle.get(); }
    Index system_count(View<const T> b) const { return state().shifts > 0 ? state().shifts : b.cols; }
    Index shift_count() const { return state().shifts > 0 ? state().shifts : 1; }
    Index pair_count(View<const T> b) const { return detail::columns(shift_count(), b.cols); }

    // The library passes real columns to the single-precision operator exactly when it passes them to the operator.
    // Only a complex double solver can mix them up: a real one has only real columns, and a float one has one operator.
    static void check_column_types(bool differ, const std::string &columns, const std::string &single_columns) {
        if (!differ || !std::is_same_v<T, std::complex<double>>) return;
        throw Error(UKRYLOV_INVALID_STATE,
                    "the operator takes " + columns + " columns but the single operator takes " + single_columns +
                        " ones: pair set_real_operator with set_real_single_operator and set_operator with "
                        "set_single_operator, or unset the earlier one first");
    }

    // The other ranks are waiting in a collective call. This invalid solve makes them return with the given status.
    void release_other_ranks(ukrylov_status status) {
        ukrylov_solve(handle(), status, nullptr, 0, nullptr, 0);
        state().thrown = nullptr;
    }

    // Runs a step that may throw on this rank alone before a collective call, and releases the other ranks if it does.
    template <class Step> auto before_solve(Step step) {
        try {
            return step();
        } catch (const Error &) {
            release_other_ranks(UKRYLOV_INVALID_ARGUMENT);
            throw;
        } catch (const std::exception &) { // bad_alloc, or length_error
            if (!state().allreduce) throw;
            release_other_ranks(UKRYLOV_OUT_OF_MEMORY);
            throw Error(UKRYLOV_OUT_OF_MEMORY, "the result could not be allocated on this rank");
        }
    }

    // The library is called first, because it refuses the change while the old callback may be running.
    template <auto slot, class Set, class V> void attach(Set set, std::function<void(View<const V>, View<V>)> apply) {
        detail::check(set(handle(), apply ? &run_operator<slot, V> : ukrylov_apply_fn{}, &state()));
        state().*slot = std::move(apply);
    }

    // After an error, the residuals may belong to this solve or to the previous one, so the bound must cover both.
    void finish_solve(ukrylov_status status, Index systems) {
        const bool refused = status == UKRYLOV_INVALID_ARGUMENT || status == UKRYLOV_INVALID_STATE;
        if (status >= 0 || (!refused && systems > state().max_systems)) state().max_systems = systems;
        finish(status);
    }

    void finish(ukrylov_status status) {
        if (state().thrown) std::rethrow_exception(std::exchange(state().thrown, nullptr));
        detail::check(status);
    }

    // Only the first exception is kept. With several ranks, a callback that has failed may be called again.
    template <class Call> static int guarded(void *user, Call call) noexcept {
        State &state = *static_cast<State *>(user);
        try {
            return call(state);
        } catch (...) {
            if (!state.thrown) state.thrown = std::current_exception();
            return 1;
        }
    }

    template <auto slot, class V>
    static int run_operator(void *user, Index nrows, Index ncols, const void *x, Index ldx, void *y, Index ldy) {
        return guarded(user, [=](State &state) {
            (state.*slot)({static_cast<const V *>(x), nrows, ncols, ldx}, {static_cast<V *>(y), nrows, ncols, ldy});
            return 0;
        });
    }

    static int run_shifted(void *user, Index nrows, Index ncols, const void *shifts, const void *x, Index ldx, void *y,
                           Index ldy) {
        return guarded(user, [=](State &state) {
            state.shifted_preconditioner({static_cast<const T *>(shifts), ncols},
                                         {static_cast<const T *>(x), nrows, ncols, ldx},
                                         {static_cast<T *>(y), nrows, ncols, ldy});
            return 0;
        });
    }

    static int run_allreduce(void *user, double *values, Index count) {
        return guarded(user, [=](State &state) {
            state.allreduce(values, count);
            return 0;
        });
    }

    static int run_monitor(void *user, Index cycle, Index matvecs, Index nshifts, const double *norms) {
        return guarded(user, [=](State &state) { return state.monitor(cycle, matvecs, {norms, nshifts}) ? 1 : 0; });
    }

    std::unique_ptr<State> state_;
};

} // namespace ukrylov

#endif
