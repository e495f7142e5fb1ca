//! Projected recycled shifted block GMRES (rsbGMRES): section 5.2 of the paper, which compares its
//! own methods with this one.
//!
//! It solves (A + σᵢI)xᵢ = bᵢ with a Krylov space that is kept orthogonal to C = AU. The orthogonal projector is
//! correct only for σ = 0, so each residual is first made orthogonal to C by an oblique projector for its shift.
//!
//! ```text
//! 1. C ← an orthonormal basis of AU
//! 2. r̂ᵢ = rᵢ − (A + σᵢI)U(Cᴴ(A + σᵢI)U)⁻¹Cᴴrᵢ      for each shift
//! 3. V₁S = R̂
//! 4. (I − CCᴴ)AWⱼ = Wⱼ₊₁H̄ⱼ,  Z = [U, Wⱼ]           j block Arnoldi steps
//! 5. yᵢ = argmin ‖rᵢ − (A + σᵢI)Zy‖                for each shift
//! 6. xᵢ ← xᵢ + Zyᵢ,  rᵢ ← rᵢ − (A + σᵢI)Zyᵢ
//! ```

use crate::kernels::{Mat, MatRef, adjoint_times};
use crate::krylov::dense::{Pivoting, orthonormalise, rounding_level, times_vector};
use crate::krylov::{BlockArnoldi, Constraint, Cycle, CycleInput, CycleOutput, GrowingQr};
use crate::scalar::Scalar;

/// One cycle.
pub fn cycle<T: Scalar>(input: CycleInput<T>) -> CycleOutput<T> {
    // 1. C.
    let (recycled, image) = (&*input.search, input.search.image());
    let floors = vec![rounding_level::<T>(recycled.norms[0]); recycled.dim()];
    let c = orthonormalise(image, image.subcols(0, 0), &floors, usize::MAX, Pivoting::Largest);
    // 2 and 3. V₁S = R̂.
    let (projected, floors) = (project_obliquely(&input, c.as_ref()), input.residual_floors());
    let mut arnoldi = BlockArnoldi::new(projected.as_ref(), &floors, c, input.width);
    let mut cycle = Cycle::new(input, Constraint::MinimalResidual);
    // 4. (I − CCᴴ)AWⱼ = Wⱼ₊₁H̄ⱼ, and Z = [U, Wⱼ].
    while let Some(max_directions) = cycle.next_step()
        && let Some(block) = arnoldi.step(cycle.input.search, max_directions)
    {
        cycle.extend(&block);
    }
    // 5 and 6.
    cycle.corrections()
}

/// Computes r̂ = r − (C + σU)(Cᴴ(C + σU))⁻¹Cᴴr. This is the residual after the correction in U that makes it orthogonal
/// to C.
fn project_obliquely<T: Scalar>(input: &CycleInput<T>, c: MatRef<T>) -> Mat<T> {
    let CycleInput { search: ref recycled, systems, residuals, .. } = *input;
    let mut projected = residuals.to_mat();
    let tested = adjoint_times(c, residuals);
    for (index, system) in systems.iter().enumerate() {
        let image = recycled.shifted_image(system.shift);
        let floor = rounding_level::<T>(recycled.scale(system.shift));
        let (square, mut qr) = (adjoint_times(c, &image), GrowingQr::new());
        (0..square.ncols()).for_each(|at| qr.push(square.col(at).to_vec(), floor));
        let z = qr.solve_for(tested.col(index).to_vec());
        let pairs = projected.col_mut(index).iter_mut().zip(times_vector(image.as_ref(), &z));
        pairs.for_each(|(residual, part)| *residual -= part);
    }
    projected
}
