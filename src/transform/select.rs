//! Builds the transform that a strategy names.

use super::interface::Transform;
use super::linearised::Linearised;
use super::one_shift::OneShift;
use super::polynomial::PolynomialOf;
use super::rescaled::Rescaled;
use super::shift_invert::ShiftInverted;
use crate::operator::Pencil;
use crate::problem::Operators;
use crate::scalar::Scalar;
use crate::strategy::{Plan, TransformKind};

/// The transform of a round. Only the single-shift transforms use `shift`. Row scaling needs the factors that
/// [`Rescaled::measure_rows`] has left in the storage.
pub fn round_transform<'a, T: Scalar>(
    operators: &'a Operators<T>,
    plan: &Plan,
    shift: T,
) -> Box<dyn Transform<T> + 'a> {
    select(operators, plan.strategy.transform, shift, plan.from_preimages)
}

/// A transform that does not depend on the shift, for work on the recycle space.
pub fn transform<'a, T: Scalar>(
    operators: &'a Operators<T>,
    kind: TransformKind,
) -> Box<dyn Transform<T> + 'a> {
    select(operators, kind, T::ZERO, false)
}

fn select<'a, T: Scalar>(
    operators: &'a Operators<T>,
    kind: TransformKind,
    shift: T,
    from_preimages: bool,
) -> Box<dyn Transform<T> + 'a> {
    let Operators { context, storage, inverse, .. } = operators;
    let (pencil, scratch) = (operators.pencil(), &storage.transform);
    match (kind, &storage.polynomial, inverse) {
        (TransformKind::Polynomial(_), Some(polynomial), _) => {
            Box::new(PolynomialOf { context, polynomial, operator: pencil.operator, scratch })
        }
        (TransformKind::ShiftInvert, _, Some((tau, inverse))) => {
            let (tau, inverse) = (*tau, inverse.as_ref());
            let undamped =
                ShiftInverted { context, tau, inverse, mass: pencil.mass, scratch, from_preimages };
            match pencil.damping {
                Some(damping) => {
                    Box::new(Linearised::new(undamped, damping, storage.largest_shift))
                }
                None => Box::new(undamped),
            }
        }
        (TransformKind::OneShift, ..) => Box::new(OneShift::new(context, pencil, shift, scratch)),
        (TransformKind::Rescaled { by_rows }, ..) => {
            let plain = Pencil { preconditioner: None, cost: 1, ..pencil.clone() };
            let original = if by_rows { plain } else { pencil };
            Box::new(Rescaled { context, original, shift, scratch })
        }
        _ => Box::new(pencil),
    }
}
