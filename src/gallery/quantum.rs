//! Operators of many-body physics and quantum chemistry.

use super::{from_rows, random_block};
use crate::kernels::{MatRef, adjoint_times};
use crate::sparse::Csr;

/// The Hamiltonian Σ Sᵢ·Sᵢ₊₁ of a ring of spins ½. The basis is the states with half of the spins up, in ascending
/// order of their bit patterns.
pub fn heisenberg_chain(spins: u32) -> Csr<f64> {
    let states: Vec<u32> =
        (0..1u32 << spins).filter(|state| state.count_ones() == spins / 2).collect();
    from_rows(states.len(), |row| {
        let (state, states) = (states[row], &states);
        (0..spins).flat_map(move |site| {
            let bond = 1 << site | 1 << ((site + 1) % spins);
            // Flipping both spins of a bond stays within the basis only if they are opposite.
            let swapped = states.binary_search(&(state ^ bond)).ok();
            [(row, if swapped.is_some() { -0.25 } else { 0.25 })]
                .into_iter()
                .chain(swapped.map(|column| (column, 0.5)))
        })
    })
}

/// A dense model of linear response: excitation energies on the diagonal, and a random positive coupling.
pub fn orbital_hessian(order: usize) -> Csr<f64> {
    let entries: Vec<f64> =
        random_block(11, order, order).iter().map(|entry| entry - 0.5).collect();
    let factor = MatRef::from_slice(&entries, order, order).adjoint();
    let coupling = &adjoint_times(&factor, &factor);
    from_rows(order, |i| {
        let row = (0..order).map(move |j| (j, 0.6 * coupling[(i.min(j), i.max(j))] / order as f64));
        row.chain([(i, 0.3 + 3.0 * (i as f64 / order as f64).sqrt())])
    })
}
