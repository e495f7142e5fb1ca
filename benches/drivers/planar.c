#include "planar.h"

#include "matrix_free.h"

enum { BLUR_RADIUS = 5 };

static struct {
    planar_kind kind;
    int64_t side, length; /* the real numbers in a vector */
} grid;

/* The fields of each precision: the cosines and sines of the links in x and in y, or the diagonal of the flow,
 * and room for one vector. */
static double *links_double, *between_double;
static float *links_float, *between_float;

/* hop: y = sign * D x for staggered fermions with U(1) links, where D is antihermitian. A vector holds all real parts
 * and then all imaginary parts, so that the compiler can vectorise along a row. The boundaries are open.
 * blur: y = B x for a Gaussian of width 2, along the rows or the columns of an image.
 * advect: the five-point stencil of convection, diffusion and decay, with fixed values in the first and the last row. */
#define OPERATORS(real)                                                                                            \
    static void hop_##real(real sign, const real *restrict x, real *restrict y) {                                  \
        const int64_t side = grid.side, sites = side * side;                                                       \
        for (int64_t row = 0; row < sites; row += side) {                                                          \
            memset(y + row, 0, side * sizeof *y), memset(y + sites + row, 0, side * sizeof *y);                    \
            for (int axis = 0; axis < 2; axis++) {                                                                 \
                const real *restrict c = links_##real + 2 * axis * sites, *restrict s = c + sites;                 \
                const int64_t step = axis ? side : 1, end = row + side;                                            \
                for (int64_t i = row; i < (end < sites - step ? end : sites - step); i++) {                        \
                    y[i] += sign * (c[i] * x[i + step] - s[i] * x[sites + i + step]);                              \
                    y[sites + i] += sign * (c[i] * x[sites + i + step] + s[i] * x[i + step]);                      \
                }                                                                                                  \
                for (int64_t i = row > step ? row : step, j = i - step; i < end; i++, j++) {                       \
                    y[i] -= sign * (c[j] * x[j] + s[j] * x[sites + j]);                                            \
                    y[sites + i] -= sign * (c[j] * x[sites + j] - s[j] * x[j]);                                    \
                }                                                                                                  \
            }                                                                                                      \
        }                                                                                                          \
    }                                                                                                              \
    static void blur_##real(int64_t step, const real *restrict x, real *restrict y) {                              \
        static const real taps[BLUR_RADIUS + 1] = {0.2006, 0.1770, 0.1217, 0.0651, 0.0271, 0.0088};                \
        const int64_t margin = BLUR_RADIUS * step;                                                                 \
        for (int64_t i = margin; i < grid.length - margin; i++) {                                                  \
            real sum = taps[0] * x[i];                                                                             \
            for (int k = 1; k <= BLUR_RADIUS; k++) sum += taps[k] * (x[i - k * step] + x[i + k * step]);           \
            y[i] = sum;                                                                                            \
        }                                                                                                          \
        for (int64_t edge = 0; edge < 2 * margin; edge++) {                                                        \
            const int64_t i = edge < margin ? edge : grid.length - 1 - (edge - margin);                            \
            y[i] = 0;                                                                                              \
            for (int k = -BLUR_RADIUS; k <= BLUR_RADIUS; k++)                                                      \
                if (i + k * step >= 0 && i + k * step < grid.length) y[i] += taps[abs(k)] * x[i + k * step];       \
        }                                                                                                          \
    }                                                                                                              \
    static void advect_##real(const real *restrict x, real *restrict y) {                                          \
        static const real upwind = 1.3, downwind = 0.7;                                                            \
        const int64_t side = grid.side, last = grid.length - 1;                                                    \
        const real *restrict decay = links_##real;                                                                 \
        for (int64_t i = side; i <= last - side; i++)                                                              \
            y[i] = decay[i] * x[i] - upwind * x[i - 1] - downwind * x[i + 1] - x[i - side] - x[i + side];          \
        for (int64_t i = 0; i < side; i++) y[i] = 4 * x[i], y[last - i] = 4 * x[last - i];                         \
    }                                                                                                              \
    void planar_apply_##real(const real *x, real *y) {                                                             \
        real *between = between_##real;                                                                            \
        if (grid.kind == FLOW) {                                                                                   \
            advect_##real(x, y);                                                                                   \
        } else if (grid.kind == LATTICE) {                                                                         \
            hop_##real(1, x, between), hop_##real(-1, between, y);                                                 \
        } else {                                                                                                   \
            blur_##real(1, x, between), blur_##real(grid.side, between, y);                                        \
            blur_##real(grid.side, y, between), blur_##real(1, between, y);                                        \
        }                                                                                                          \
    }
OPERATORS(double)
OPERATORS(float)

int64_t planar_begin(planar_kind kind, int64_t side) {
    grid.kind = kind, grid.side = side, grid.length = (kind == LATTICE ? 2 : 1) * side * side;
    const size_t bytes = grid.length * sizeof(double);
    links_double = allocate(2 * bytes), between_double = allocate(bytes);
    links_float = allocate(bytes), between_float = allocate(bytes);
    return grid.length;
}

/* Moves every link angle along its own momentum, by 3% of a radian per call. */
static void move_field(int call) {
    const int64_t sites = grid.side * grid.side;
    srand48(1);
    for (int64_t link = 0; link < 2 * sites; link++) {
        const int64_t axis = link / sites, site = link % sites, x = site % grid.side;
        const double angle = 1.5 * (drand48() - 0.5) + 0.1 * call * (drand48() - 0.5);
        const double phase = axis ? (x % 2 ? -0.5 : 0.5) : x + 1 < grid.side ? 0.5 : 0;
        links_double[2 * axis * sites + site] = phase * cos(angle);
        links_double[(2 * axis + 1) * sites + site] = phase * sin(angle);
    }
    for (int64_t i = 0; i < 4 * sites; i++) links_float[i] = (float)links_double[i];
}

/* Gives each point a new rate of decay. */
static void move_flow(int call) {
    srand48(-1 - call);
    for (int64_t i = 0; i < grid.length; i++) links_float[i] = (float)(links_double[i] = 4 + 0.02 * drand48());
}

void planar_move(int call) {
    if (grid.kind == LATTICE) move_field(call);
    if (grid.kind == FLOW) move_flow(call);
}

/* Noise on the lattice and in the flow. For an image it is B^T (B picture + noise), where the picture is a set of stripes. */
void planar_source(int call, double *b, double *spare) {
    srand48(2 + call);
    for (int64_t i = 0; i < grid.length; i++) b[i] = drand48() - 0.5;
    if (grid.kind != IMAGE) return;
    for (int64_t i = 0; i < grid.length; i++) spare[i] = (i % grid.side + i / grid.side / (call + 2)) / 24 % 2;
    blur_double(1, spare, between_double), blur_double(grid.side, between_double, spare);
    for (int64_t i = 0; i < grid.length; i++) spare[i] += 0.03 * b[i];
    blur_double(grid.side, spare, between_double), blur_double(1, between_double, b);
}
