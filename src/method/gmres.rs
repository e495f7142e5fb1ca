//! Unprojected recycled shifted block GMRES (unproj rsbGMRES): Algorithm 6 of the paper. With an
//! empty recycle space it is sbGMRES, Algorithm 4.
//!
//! It solves (A + σᵢI)xᵢ = bᵢ for unrelated bᵢ. Since 𝒦ⱼ(A + σI, R) = 𝒦ⱼ(A, R), all shifts can use one block Krylov
//! space. A cycle starts from U, C = AU and the residuals R = [r₁, …, rₛ]:
//!
//! ```text
//! 1. V₁S = R                                       QR, of the rank of R
//! 2. AWⱼ = Wⱼ₊₁H̄ⱼ,  Z = [U, Wⱼ]                    j block Arnoldi steps, with no projector
//! 3. yᵢ = argmin ‖rᵢ − (A + σᵢI)Zy‖                for each shift
//! 4. xᵢ ← xᵢ + Zyᵢ,  rᵢ ← rᵢ − (A + σᵢI)Zyᵢ
//! ```
//!
//! `restarted.rs` then updates U and C. The paper reaches the same minimum by eliminating the part in U with Φ, the
//! orthogonal projector on the range of C + σᵢU, and solving normal equations for the rest. Here the minimum comes from
//! a QR factorisation of (A + σᵢI)Z, which avoids squaring the condition number.

use crate::kernels::Mat;
use crate::krylov::{BlockArnoldi, Constraint, Cycle, CycleInput, CycleOutput};
use crate::scalar::Scalar;

/// One cycle.
pub fn cycle<T: Scalar>(input: CycleInput<T>) -> CycleOutput<T> {
    let (floors, nothing) = (input.residual_floors(), Mat::zeros(input.search.rows(), 0));
    // 1. V₁S = R.
    let mut arnoldi = BlockArnoldi::new(input.residuals, &floors, nothing, input.width);
    let mut cycle = Cycle::new(input, Constraint::MinimalResidual);
    // 2. AWⱼ = Wⱼ₊₁H̄ⱼ, and Z = [U, Wⱼ].
    while let Some(max_directions) = cycle.next_step()
        && let Some(block) = arnoldi.step(cycle.input.search, max_directions)
    {
        cycle.extend(&block);
    }
    // 3 and 4. y = R⁻¹Qᴴr, from (A + σI)Z = QR.
    cycle.corrections()
}
