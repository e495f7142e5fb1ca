// The local density of states of a quasiperiodic chain, from e^H (H - E - i eta)^-1 e = -G(E) at many energies.
// The program asks only for that projection, so no solution is stored, and all energies together take about as
// many matvecs as the hardest one. H and e are real, so the matvecs are real too.
#include <cmath>
#include <cstdio>
#include <ukrylov.hpp>

using Complex = std::complex<double>;
using ukrylov::Index;

// The reference value: for a chain, the projection is a continued fraction that runs from each end to the site.
static Complex continued_fraction(const std::vector<double> &potential, Index site, Complex shift) {
    Complex left = 0, right = 0;
    for (Index i = 0; i < site; i++) left = 1.0 / (potential[i] + shift - left);
    for (Index i = potential.size() - 1; i > site; i--) right = 1.0 / (potential[i] + shift - right);
    return 1.0 / (potential[site] + shift - left - right);
}

int main() try {
    const Index n = 2000, site = n / 2, energies = 1001;
    const double eta = 0.05, tolerance = 1e-8, pi = std::acos(-1.0);

    std::vector<double> potential;
    for (Index i = 0; i < n; i++) potential.push_back(0.5 * std::cos(pi * (std::sqrt(5.0) - 1) * i));
    const auto hamiltonian = [&](ukrylov::View<const double> x, ukrylov::View<double> y) {
        for (Index j = 0; j < x.cols; j++)
            for (Index i = 0; i < n; i++)
                y(i, j) = potential[i] * x(i, j) - (i > 0 ? x(i - 1, j) : 0) - (i + 1 < n ? x(i + 1, j) : 0);
    };

    std::vector<Complex> shifts;
    for (Index e = 0; e < energies; e++) shifts.push_back(-Complex(-2.5 + 5.0 * e / (energies - 1), eta));
    ukrylov::Block<Complex> source(n);
    source(site) = 1;

    ukrylov::Solver<Complex> solver(n);
    solver.set_real_operator(hamiltonian);
    solver.set_shifts(shifts);
    solver.set_tolerance(tolerance);
    solver.set_options("hermitian=on");
    const ukrylov::Block<Complex> green = solver.solve_projections(source, source);

    bool solved = true;
    std::printf("  energy  density     error\n");
    for (Index e = 0; e < energies; e++) {
        const double error = std::abs(green(0, e) - continued_fraction(potential, site, shifts[e]));
        solved = solved && error <= tolerance / eta; // the inverse's norm is at most 1 / eta
        if (e % 100 == 0) std::printf("%8.2f%9.4f%10.1e\n", -shifts[e].real(), green(0, e).imag() / pi, error);
    }
    std::printf("%lld energies for %lld real matvecs\n", static_cast<long long>(energies),
                static_cast<long long>(solver.count(UKRYLOV_COUNT_MATVECS)));
    return solved ? 0 : 1;
} catch (const ukrylov::Error &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
