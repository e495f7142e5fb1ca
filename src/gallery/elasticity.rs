//! Linear elasticity on a block of unit cubes, with trilinear elements.

use super::from_rows;
use crate::sparse::Csr;

/// Lamé's constants for a Young's modulus of 1 and a Poisson's ratio of 0.3. The density is 1.
const LAMBDA: f64 = 15.0 / 26.0;
const MU: f64 = 5.0 / 13.0;

/// A corner of a cube, with 0 or 1 on each axis.
type Corner = [usize; 3];

/// The stiffness and mass matrices of a block with this many `cells` along each axis, clamped on the face where the
/// first coordinate is zero. The three displacements of a node are consecutive rows, and the last axis varies fastest.
pub fn clamped_block(cells: [usize; 3]) -> [Csr<f64>; 2] {
    let stiffness = |p, q, a, b| {
        let gradients: f64 = (0..3).map(|c| integral(p, q, [Some(c); 2])).sum();
        LAMBDA * integral(p, q, [Some(a), Some(b)])
            + MU * (integral(p, q, [Some(b), Some(a)]) + if a == b { gradients } else { 0.0 })
    };
    let mass = |p, q, a, b| if a == b { integral(p, q, [None; 2]) } else { 0.0 };
    [assemble(cells, stiffness), assemble(cells, mass)]
}

/// The integral over a cube of the product of two shape functions, each differentiated along an axis or not.
fn integral(p: Corner, q: Corner, derivatives: [Option<usize>; 2]) -> f64 {
    let along = |axis: usize| {
        let [p_slope, q_slope] = [p, q].map(|corner| 2.0 * corner[axis] as f64 - 1.0);
        match derivatives.map(|derivative| derivative == Some(axis)) {
            [true, true] => p_slope * q_slope,
            [true, false] => p_slope / 2.0,
            [false, true] => q_slope / 2.0,
            [false, false] => (3.0 + p_slope * q_slope) / 12.0,
        }
    };
    (0..3).map(along).product()
}

/// Assembles a global matrix from the element matrix, whose entry for two corners and two directions is given by
/// `element`.
fn assemble(cells: [usize; 3], element: impl Fn(Corner, Corner, usize, usize) -> f64) -> Csr<f64> {
    let (height, depth) = (cells[1] + 1, cells[2] + 1);
    let corners = || (0..8).map(|bits| [bits >> 2, bits >> 1 & 1, bits & 1]);
    from_rows(3 * cells[0] * height * depth, |row| {
        let node = [row / 3 / depth / height + 1, row / 3 / depth % height, row / 3 % depth];
        let is_in_a_cube = |p: &Corner| (0..3).all(|c| (p[c]..p[c] + cells[c]).contains(&node[c]));
        let mut entries = Vec::new();
        for (p, q) in corners().filter(is_in_a_cube).flat_map(|p| corners().map(move |q| (p, q))) {
            let [i, j, k] = [0, 1, 2].map(|c| node[c] - p[c] + q[c]);
            for direction in (0..3).filter(|_| i > 0) {
                let column = 3 * (((i - 1) * height + j) * depth + k) + direction;
                entries.push((column, element(p, q, row % 3, direction)));
            }
        }
        entries.into_iter().filter(|entry| entry.1 != 0.0)
    })
}
