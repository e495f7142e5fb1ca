#include "wilson.h"

#include <complex.h>

#include "matrix_free.h"

/* A row is a line of sites along the first axis. Every inner loop runs along one, so that the compiler can vectorise it. */
enum { SIDE = 8, ROWS = WILSON_SITES / SIDE, DIRECTIONS = 8 };
static const double disorder = 1.0;
static double mass;

typedef struct {
    _Alignas(64) double re[SIDE];
    double im[SIDE];
} complex_row;
typedef struct {
    complex_row at[4][3];
} spinor_row;

/* Direction 2 mu leads forwards along axis mu, and direction 2 mu + 1 backwards. The boundaries are periodic. */
static complex_row links[ROWS][DIRECTIONS][3][3];

/* In the chiral basis, row a < 2 of gamma_mu has its one entry in column PARTNER[mu][a]. */
static const int PARTNER[4][2] = {{3, 2}, {3, 2}, {2, 3}, {2, 3}};
static const double complex ENTRY[4][2] = {{I, I}, {-1, 1}, {I, -I}, {1, 1}};

static int next_row(int row, int mu, int step) {
    if (mu == 0) return row;
    const int stride = mu == 1 ? 1 : mu == 2 ? SIDE : SIDE * SIDE, place = row / stride % SIDE;
    return row + ((place + step + SIDE) % SIDE - place) * stride;
}

/* A unitary matrix near the identity, by Gram-Schmidt. It moves by about 3% per call. */
static void draw_link(int call, double complex u[3][3]) {
    for (int a = 0; a < 3; a++) {
        for (int c = 0; c < 3; c++) {
            double parts[2];
            for (int k = 0; k < 2; k++) {
                parts[k] = disorder * (drand48() - 0.5);
                parts[k] += 0.05 * call * (drand48() - 0.5);
            }
            u[a][c] = (a == c) + parts[0] + parts[1] * I;
        }
        for (int b = 0; b <= a; b++) {
            double complex overlap = 0;
            for (int c = 0; c < 3; c++) overlap += conj(u[b][c]) * u[a][c];
            for (int c = 0; c < 3; c++) u[a][c] = b < a ? u[a][c] - overlap * u[b][c] : u[a][c] / sqrt(creal(overlap));
        }
    }
}

void wilson_set_mass(double bare_mass) { mass = bare_mass; }

void wilson_move(int call) {
    srand48(1);
    for (int site = 0; site < WILSON_SITES; site++)
        for (int mu = 0; mu < 4; mu++) {
            const int row = site / SIDE, i = site % SIDE, beyond = (i + (mu == 0)) % SIDE;
            double complex u[3][3];
            draw_link(call, u);
            for (int a = 0; a < 3; a++)
                for (int c = 0; c < 3; c++) {
                    complex_row *forwards = &links[row][2 * mu][a][c], *back = &links[next_row(row, mu, 1)][2 * mu + 1][c][a];
                    forwards->re[i] = back->re[beyond] = creal(u[a][c]);
                    forwards->im[i] = cimag(u[a][c]), back->im[beyond] = -cimag(u[a][c]);
                }
        }
}

/* y += factor * x */
static inline void add_scaled(double complex factor, const complex_row *restrict x, complex_row *restrict y) {
#pragma omp simd
    for (int i = 0; i < SIDE; i++) {
        y->re[i] += creal(factor) * x->re[i] - cimag(factor) * x->im[i];
        y->im[i] += creal(factor) * x->im[i] + cimag(factor) * x->re[i];
    }
}

static inline complex_row times_link(const complex_row u[3], const complex_row x[3]) {
    complex_row y = {0};
    for (int c = 0; c < 3; c++)
#pragma omp simd
        for (int i = 0; i < SIDE; i++) {
            y.re[i] += u[c].re[i] * x[c].re[i] - u[c].im[i] * x[c].im[i];
            y.im[i] += u[c].re[i] * x[c].im[i] + u[c].im[i] * x[c].re[i];
        }
    return y;
}

static inline complex_row rotated(complex_row x, int step) {
    complex_row y;
#pragma GCC unroll 8
    for (int i = 0; i < SIDE; i++) y.re[i] = x.re[(i + step + SIDE) % SIDE], y.im[i] = x.im[(i + step + SIDE) % SIDE];
    return y;
}

/* y = D x if sign is 1, and D^H x if it is -1. Since 1 +- gamma has rank two, a link multiplies only two spins. */
static void dirac(double sign, const spinor_row *restrict x, spinor_row *restrict y) {
    for (int row = 0; row < ROWS; row++) {
        spinor_row hops = {0};
#pragma GCC unroll 8
        for (int direction = 0; direction < DIRECTIONS; direction++) {
            const int mu = direction / 2, step = direction % 2 ? -1 : 1;
            const spinor_row *neighbour = &x[next_row(row, mu, step)];
            for (int a = 0; a < 2; a++) {
                const double complex entry = -sign * step * ENTRY[mu][a];
                complex_row half[3];
                for (int c = 0; c < 3; c++) {
                    half[c] = neighbour->at[a][c];
                    add_scaled(entry, &neighbour->at[PARTNER[mu][a]][c], &half[c]);
                    if (mu == 0) half[c] = rotated(half[c], step);
                }
                for (int c = 0; c < 3; c++) {
                    const complex_row moved = times_link(links[row][direction][c], half);
                    add_scaled(1, &moved, &hops.at[a][c]);
                    add_scaled(conj(entry), &moved, &hops.at[PARTNER[mu][a]][c]);
                }
            }
        }
        for (int a = 0; a < 4; a++)
            for (int c = 0; c < 3; c++)
#pragma omp simd
                for (int i = 0; i < SIDE; i++) {
                    y[row].at[a][c].re[i] = (4 + mass) * x[row].at[a][c].re[i] - 0.5 * hops.at[a][c].re[i];
                    y[row].at[a][c].im[i] = (4 + mass) * x[row].at[a][c].im[i] - 0.5 * hops.at[a][c].im[i];
                }
    }
}

void wilson_apply(const double *restrict x, double *restrict y) {
    static spinor_row outer[ROWS], between[ROWS];
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k < 12; k++, x += 2 * SIDE) {
            complex_row *to = &outer[row].at[k / 3][k % 3];
            for (int i = 0; i < SIDE; i++) to->re[i] = x[2 * i], to->im[i] = x[2 * i + 1];
        }
    dirac(1, outer, between), dirac(-1, between, outer);
    for (int row = 0; row < ROWS; row++)
        for (int k = 0; k < 12; k++, y += 2 * SIDE) {
            const complex_row *from = &outer[row].at[k / 3][k % 3];
            for (int i = 0; i < SIDE; i++) y[2 * i] = from->re[i], y[2 * i + 1] = from->im[i];
        }
}
