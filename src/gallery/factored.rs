//! Three-dimensional problems on which the complete factorisation is measured.

use super::workloads::{Family, Workload, linspace};
use super::{clamped_block, convection_diffusion_3d};
use crate::sparse::Sparse;
use num_complex::Complex64;

const CELLS: [usize; 3] = [56, 16, 14];
const SMALL_CELLS: [usize; 3] = [36, 10, 8];
/// The angular frequencies of the sweep. The highest makes a wave about half as long as the block.
const FREQUENCIES: [f64; 2] = [0.001, 0.21];

/// The workload of this name, if this module defines it.
pub fn factored(name: &str) -> Option<Workload> {
    let single = |name, matrix| {
        Workload::new(name, vec![Family::random(0, Sparse::Real(matrix), &[0.0], 1, 0.5)])
    };
    let [lowest, highest] = FREQUENCIES;
    Some(match name {
        "solid" => {
            let [stiffness, _] = clamped_block(CELLS);
            Workload { hermitian: true, ..single("solid", stiffness) }
        }
        "solid-damped" => vibration("solid-damped", CELLS, &[0.6 * highest]),
        "solid-sweep" => vibration("solid-sweep", CELLS, &linspace(lowest, highest, 200)),
        "solid-sweep-sample" => {
            vibration("solid-sweep-sample", CELLS, &linspace(0.3 * highest, 0.9 * highest, 3))
        }
        "solid-sweep-small" => {
            // The waves shrink with the block.
            let scale = CELLS[0] as f64 / SMALL_CELLS[0] as f64;
            vibration(
                "solid-sweep-small",
                SMALL_CELLS,
                &linspace(scale * lowest, scale * highest, 200),
            )
        }
        "convection-3d" => single("convection-3d", convection_diffusion_3d(40, 0.25)),
        _ => return None,
    })
}

/// The structurally damped problem (K(1 + 0.02i) − ω²M)x = b, divided by 1 + 0.02i to make it a shifted family.
fn vibration(name: &'static str, cells: [usize; 3], frequencies: &[f64]) -> Workload {
    let [stiffness, mass] = clamped_block(cells).map(Sparse::Real);
    let shift = |omega: &f64| -omega * omega / Complex64::new(1.0, 0.02);
    let shifts: Vec<_> = frequencies.iter().map(shift).collect();
    let mut load = vec![0.0; stiffness.order()];
    load[stiffness.order() - 1] = 1.0;
    Workload {
        mass: Some(mass),
        ..Workload::new(name, vec![Family::new(stiffness, &shifts, load)])
    }
}
