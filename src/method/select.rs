//! Finds the method that a plan names.

use super::bicgstab::BiCgStab;
use super::conjugate_gradients::ConjugateGradients;
use super::deflated::Deflated;
use super::interface::{Job, Method};
use super::iterate::Iterate;
use super::multishift::MultiShift;
use super::restarted::Restarted;
use crate::error::Result;
use crate::kernels::packing_columns;
use crate::options::Preconditioner;
use crate::problem::Description;
use crate::scalar::Scalar;
use crate::strategy::{Deflation, Footprint, MethodKind, Plan};

type Constructor<T> = fn(&mut Job<T>) -> Result<Box<dyn Method<T>>>;
type Entry<T> = (fn(&Description, &Plan) -> Footprint, Constructor<T>);

fn entry<T: Scalar>(plan: &Plan) -> Entry<T> {
    fn of<T: Scalar, M: Method<T> + 'static>() -> Entry<T> {
        (M::footprint, |job| Ok(Box::new(M::start(job)?)))
    }
    let deflates = matches!(plan.deflation, Deflation::Apply { .. });
    let is_lanczos = plan.strategy.method.is_lanczos();
    match plan.strategy.method {
        _ if is_lanczos && deflates => of::<T, Deflated<T, MultiShift<T, T>>>(),
        _ if is_lanczos && plan.real => of::<T, MultiShift<f64, T>>(),
        _ if is_lanczos => of::<T, MultiShift<T, T>>(),
        MethodKind::ConjugateGradients => of::<T, ConjugateGradients>(),
        MethodKind::BiCgStab => of::<T, BiCgStab<T>>(),
        _ if deflates => of::<T, Deflated<T, Restarted<T>>>(),
        _ => of::<T, Restarted<T>>(),
    }
}

/// Starts the method of the job's plan.
pub fn start<T: Scalar>(job: &mut Job<T>) -> Result<Box<dyn Method<T>>> {
    entry(job.plan).1(job)
}

/// The memory of a whole round: the method, the state of its systems and the final check.
pub fn footprint<T: Scalar>(description: &Description, plan: &Plan) -> Footprint {
    let (Plan { batch, sizes, .. }, mut needed) = (plan, entry::<T>(plan).0(description, plan));
    let mut scalars_per_system = (size_of::<Iterate<T>>() + 192) / size_of::<T>();
    if let Some(reduced) = plan.direct_output {
        scalars_per_system += 6 * reduced.left_vectors + 3 * sizes.formed;
        needed.dense_bytes +=
            (4 * reduced.left_vectors * sizes.directions * size_of::<T>()) as u128;
    }
    if let Some(recycled) = plan.set_aside {
        let examining = Footprint::examining::<T>(description, plan.strategy.transform, recycled);
        needed = needed.covering(&examining);
    }
    if plan.factor() != Preconditioner::None {
        needed.operator = needed.operator.max(packing_columns::<T>(sizes.block));
    }
    needed.dense_bytes += batch.systems as u128 * (scalars_per_system * size_of::<T>()) as u128;
    Footprint::checking::<T>(description, sizes.block).covering(&needed)
}
