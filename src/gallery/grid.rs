//! Finite differences on a square and on a cube, with zero boundary values.

use super::{from_rows, uniform};
use crate::sparse::Csr;

/// −Δ on a grid of `side` × `side` interior points, with spacing 1/(`side` + 1).
pub fn laplacian(side: usize) -> Csr<f64> {
    convection_diffusion(side, 0.0)
}

/// −Δ + w·∇ by central differences, on the grid of [`laplacian`].
///
/// The flow circles the centre: w = `wind`·(y(1 − x²), −x(1 − y²)), where x and y run from −1 to 1
/// across the square. The cell Péclet number is at most `wind`/(2(`side` + 1)).
pub fn convection_diffusion(side: usize, wind: f64) -> Csr<f64> {
    let cells = (side + 1) as f64;
    let diffusion = cells * cells;
    from_rows(side * side, |point| {
        let (i, j) = (point % side, point / side);
        let [x, y] = [i, j].map(|index| 2.0 * (index + 1) as f64 / cells - 1.0);
        let [east, north] = [y * (1.0 - x * x), -x * (1.0 - y * y)].map(|w| wind * w * cells / 2.0);
        let stencil = [
            (j > 0).then(|| (point - side, -diffusion - north)),
            (i > 0).then(|| (point - 1, -diffusion - east)),
            Some((point, 4.0 * diffusion)),
            (i + 1 < side).then_some((point + 1, east - diffusion)),
            (j + 1 < side).then_some((point + side, north - diffusion)),
        ];
        stencil.into_iter().flatten()
    })
}

/// Seven-point convection and diffusion on `side`³ points of unit spacing, with this wind along each axis.
pub fn convection_diffusion_3d(side: usize, wind: f64) -> Csr<f64> {
    from_rows(side.pow(3), |point| {
        let links = [side * side, side, 1].into_iter().flat_map(move |stride| {
            let coordinate = point / stride % side;
            let upwind = (coordinate > 0).then(|| (point - stride, -1.0 - wind / 2.0));
            [upwind, (coordinate + 1 < side).then_some((point + stride, -1.0 + wind / 2.0))]
        });
        links.flatten().chain([(point, 6.0)])
    })
}

/// Seven-point diffusion on `side`³ unit cells. Each cube of 4³ cells has a random coefficient, and the coefficients
/// span six decades. The coefficient of a face is the harmonic mean of its two cells.
pub fn contrasting_diffusion(side: usize) -> Csr<f64> {
    let (strides, cubes) = ([side * side, side, 1], side.div_ceil(4));
    let coefficient = |cell: usize| {
        let cube = strides.iter().fold(0, |cube, stride| cube * cubes + cell / stride % side / 4);
        10f64.powf(6.0 * (uniform(21, cube as u64 + 1) - 0.5))
    };
    from_rows(side.pow(3), |cell| {
        let own = coefficient(cell);
        let neighbours = strides.into_iter().flat_map(move |stride| {
            let coordinate = cell / stride % side;
            [
                (coordinate > 0).then(|| cell - stride),
                (coordinate + 1 < side).then_some(cell + stride),
            ]
        });
        neighbours.flat_map(move |neighbour| {
            let face = neighbour.map_or(own, |other| 2.0 / (1.0 / own + 1.0 / coefficient(other)));
            std::iter::once((cell, face)).chain(neighbour.map(|other| (other, -face)))
        })
    })
}
