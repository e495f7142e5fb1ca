//! faer's approximate minimum degree (Amestoy, Davis and Duff, 1996).

use super::graph::Graph;
use crate::error::{Error, Result, try_filled};
use crate::factor::assembly::PURPOSE;
use crate::reserve::checked;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

/// The vertices in the order of their elimination.
pub fn minimum_degree(graph: &Graph) -> Result<Vec<u32>> {
    let order = graph.order();
    let pattern =
        SymbolicSparseColMatRef::new_checked(order, order, &graph.starts, None, &graph.neighbours);
    let needs = amd::order_scratch::<u32>(order, graph.edges());
    let refusal = || Error::allocation(needs.size_bytes() as u128, PURPOSE);
    let mut buffer = checked(|| MemBuffer::try_new(needs)).map_err(|_| refusal())?;
    let (mut vertices, mut positions) =
        (try_filled(0, order, PURPOSE)?, try_filled(0, order, PURPOSE)?);
    amd::order(
        &mut vertices,
        &mut positions,
        pattern,
        Default::default(),
        MemStack::new(&mut buffer),
    )
    .map_err(|_| refusal())?;
    Ok(vertices)
}
