//! Chooses the transform for a group with a given preconditioner, and collects the facts on which the choice of its
//! method depends.

use super::queue::Group;
use super::situation::Situation;
use crate::options::Method;
use crate::problem::{Barred, Choice, Description, PreconditionerRole as Role};
use crate::recycle::Extraction;
use crate::scalar::Scalar;
use crate::strategy::{MethodKind, Preconditioning, Strategy, TransformKind};

/// What is known about the first group, once its preconditioner is fixed.
pub struct Facts<'a, T> {
    pub situation: &'a Situation<'a, T>,
    pub description: &'a Description<'a>,
    pub group: &'a Group<T>,
    /// The choices that the plan must avoid.
    pub barred: Barred,
    pub is_hermitian: bool,
    /// The preconditioner and the transform, with flexible GMRES in full precision. Each plan starts from this
    /// strategy, and a short recurrence then drops the transform.
    pub base: Strategy,
    /// Whether the systems start from zero, with enough shifts per source to gain from one Krylov space.
    pub has_many_shifts: bool,
    /// Whether the shifts of a source can share one Krylov space.
    pub can_share_space: bool,
    /// Whether a Lanczos process can build that space.
    pub can_use_lanczos: bool,
    /// Whether `method=auto` will let the shifts share it.
    pub will_share_space: bool,
    /// Whether the host has asked, by `recycle_update=off`, for the present recycle space to be used unchanged.
    pub is_frozen: bool,
}

impl<'a, T: Scalar> Facts<'a, T> {
    pub fn new(
        situation: &'a Situation<'a, T>,
        preconditioner: Preconditioning,
        barred: Barred,
        is_hermitian: bool,
    ) -> Self {
        let (description, group) = (situation.description, situation.group());
        let options = description.options;
        let transform = choose_transform(situation, preconditioner.role, barred);
        let method = MethodKind::FlexibleGmres;
        let base = Strategy { preconditioner, transform, method, mixed: false, relaxed: false };
        // A real basis halves the matvecs even for one complex shift.
        let has_many_shifts = group.has_many_shifts
            || group.has_complex_shifts && has_real_basis(situation) && description.is_plain();
        let can_share_space =
            base.is_shift_invariant(description) && !barred.contains(Choice::Sharing);
        let can_use_lanczos = can_share_space
            && is_hermitian
            && transform != TransformKind::ShiftInvert
            && options.polynomial_degree.is_none_or(|degree| degree <= 1);
        // A restart keeps the residuals collinear only if it recycles Ritz vectors.
        let keeps_collinear =
            can_use_lanczos || options.extraction.is_none_or(|it| it == Extraction::Ritz);
        let will_share_space =
            options.method == Method::Auto && has_many_shifts && can_share_space && keeps_collinear;
        let has_space = situation.experience.space.dim() > 0 && options.recycle_dim != Some(0);
        let is_frozen = has_space && !options.recycle_update;
        Self {
            situation,
            description,
            group,
            barred,
            is_hermitian,
            base,
            has_many_shifts,
            can_share_space,
            can_use_lanczos,
            will_share_space,
            is_frozen,
        }
    }
}

/// Shift-invert if there is an inverse, and otherwise the polynomial if there is no preconditioner. After failures
/// the transform follows the table in `failure.rs`.
fn choose_transform<T>(situation: &Situation<T>, role: Role, barred: Barred) -> TransformKind {
    let Description { options, has_damping, .. } = *situation.description;
    let by_rows = role == Role::None || barred.contains(Choice::RightPreconditioning);
    let untransformed = if has_damping { TransformKind::OneShift } else { TransformKind::None };
    match situation.degree {
        _ if barred.contains(Choice::PlainCycles) => TransformKind::Rescaled { by_rows },
        _ if barred.contains(Choice::Transform) => untransformed,
        // `method=cg` uses an inverse as its preconditioner.
        _ if role == Role::Inverse && options.method != Method::Cg => TransformKind::ShiftInvert,
        Some(degree) if role == Role::None => TransformKind::Polynomial(degree),
        _ => untransformed,
    }
}

/// Whether a complex solver can keep its basis real, so that a real callback needs one matvec per column, not two.
pub fn has_real_basis<T: Scalar>(situation: &Situation<T>) -> bool {
    let Description { real_callback, real_sources, .. } = *situation.description;
    real_callback && real_sources && !situation.group().state.started
}
