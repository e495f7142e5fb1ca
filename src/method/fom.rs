//! Unprojected recycled shifted block FOM (unproj rsbFOM): Algorithm 5 of the paper. With an empty
//! recycle space it is sbFOM, Algorithm 4.
//!
//! It solves (A + σᵢI)xᵢ = bᵢ over the same space as `gmres.rs`, under the Galerkin condition. A cycle
//! starts from U, C = AU and the residuals R = [r₁, …, rₛ]:
//!
//! ```text
//! 1. V₁S = R                                       QR, of the rank of R
//! 2. AWⱼ = Wⱼ₊₁H̄ⱼ,  Z = [U, Wⱼ]                    j block Arnoldi steps, with no projector
//! 3. Zᴴ(A + σᵢI)Zyᵢ = Zᴴrᵢ                         for each shift
//! 4. xᵢ ← xᵢ + Zyᵢ,  rᵢ ← rᵢ − (A + σᵢI)Zyᵢ
//! ```
//!
//! `restarted.rs` then updates U and C. The paper solves step 3 by block elimination, with the oblique projector Φ =
//! (C + σᵢU)(Uᴴ(C + σᵢU))⁻¹Uᴴ. Here the whole system is solved at once, so Uᴴ(C + σᵢU) may be singular.

use crate::kernels::Mat;
use crate::krylov::{BlockArnoldi, Constraint, Cycle, CycleInput, CycleOutput};
use crate::scalar::Scalar;

/// One cycle.
pub fn cycle<T: Scalar>(input: CycleInput<T>) -> CycleOutput<T> {
    let (floors, nothing) = (input.residual_floors(), Mat::zeros(input.search.rows(), 0));
    // 1. V₁S = R.
    let mut arnoldi = BlockArnoldi::new(input.residuals, &floors, nothing, input.width);
    let mut cycle = Cycle::new(input, Constraint::Galerkin);
    // 2. AWⱼ = Wⱼ₊₁H̄ⱼ, and Z = [U, Wⱼ].
    while let Some(max_directions) = cycle.next_step()
        && let Some(block) = arnoldi.step(cycle.input.search, max_directions)
    {
        cycle.extend(&block);
    }
    // 3 and 4. Zᴴ(A + σI)Zy = Zᴴr.
    cycle.corrections()
}
