// The local density of states of a disordered chain, from (H - E - i eta) g = e for many energies.
// All energies share one source, so together they cost about the matvecs of the hardest one.
#include <cmath>
#include <cstdio>
#include <ukrylov.hpp>

using Complex = std::complex<double>;
using ukrylov::Index;

int main() try {
    const Index n = 2000, site = n / 2, energies = 41;
    const double eta = 0.05, tolerance = 1e-8, pi = std::acos(-1.0);

    std::vector<double> potential;
    for (Index i = 0; i < n; i++) potential.push_back(0.5 * std::cos(pi * (std::sqrt(5.0) - 1) * i));
    const auto hamiltonian = [&](ukrylov::View<const Complex> x, ukrylov::View<Complex> y) {
        for (Index j = 0; j < x.cols; j++)
            for (Index i = 0; i < n; i++) y(i, j) = potential[i] * x(i, j) - x((i + 1) % n, j) - x((i + n - 1) % n, j);
    };

    std::vector<Complex> shifts;
    for (Index e = 0; e < energies; e++) shifts.push_back(-Complex(-2.5 + 5.0 * e / (energies - 1), eta));
    ukrylov::Block<Complex> source(n);
    source(site) = 1;

    ukrylov::Solver<Complex> solver(n);
    solver.set_operator(hamiltonian);
    solver.set_shifts(shifts);
    solver.set_tolerance(tolerance);
    solver.set_options("hermitian=on");
    const ukrylov::Block<Complex> green = solver.solve(source);

    ukrylov::Block<Complex> image(n, energies);
    hamiltonian(green, image);
    bool solved = true;
    std::printf("  energy  density  residual\n");
    for (Index e = 0; e < energies; e++) {
        double squares = 0;
        for (Index i = 0; i < n; i++) squares += std::norm(source(i) - image(i, e) - shifts[e] * green(i, e));
        solved = solved && std::sqrt(squares) <= tolerance;
        if (e % 4 == 0) std::printf("%8.2f%9.4f%10.1e\n", -shifts[e].real(), green(site, e).imag() / pi, std::sqrt(squares));
    }
    std::printf("%lld energies for %lld matvecs\n", static_cast<long long>(energies),
                static_cast<long long>(solver.count(UKRYLOV_COUNT_MATVECS)));
    return solved ? 0 : 1;
} catch (const ukrylov::Error &error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
