//! Builds the transform that a strategy names.

use super::interface::Transform;
use super::polynomial::PolynomialOf;
use super::rescaled::Rescaled;
use super::shift_invert::ShiftInverted;
use crate::kernels::{Block, Context};
use crate::operator::{Pencil, Polynomial};
use crate::problem::Operators;
use crate::scalar::Scalar;
use crate::strategy::TransformKind;
use std::cell::RefCell;

/// `shift` matters only to a transform that serves a single shift. Scaling by rows needs the factors
/// that [`Rescaled::measure_rows`] leaves in `scratch`.
pub fn transform<'a, T: Scalar>(
    context: &'a Context<'a>,
    kind: TransformKind,
    operators: &'a Operators<T>,
    polynomial: Option<&'a Polynomial<T>>,
    shift: T,
    scratch: &'a RefCell<Block<T>>,
) -> Box<dyn Transform<T> + 'a> {
    let pencil = operators.pencil();
    match (kind, polynomial, &operators.inverse) {
        (TransformKind::Polynomial(_), Some(polynomial), _) => {
            Box::new(PolynomialOf { context, polynomial, operator: pencil.operator, scratch })
        }
        (TransformKind::ShiftInvert, _, Some((tau, inverse))) => {
            let (tau, inverse) = (*tau, inverse.as_ref());
            Box::new(ShiftInverted { context, tau, inverse, mass: pencil.mass, scratch })
        }
        (TransformKind::Rescaled { by_rows }, ..) => {
            let original =
                if by_rows { Pencil { preconditioner: None, cost: 1, ..pencil } } else { pencil };
            Box::new(Rescaled { context, original, shift, scratch })
        }
        _ => Box::new(pencil),
    }
}
