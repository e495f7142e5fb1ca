//! The host's functions as operators, with their failures and outputs checked.

use super::linear_map::Operator;
use crate::error::{Error, Result};
use crate::kernels::{
    Block, Columns, ColumnsMut, Context, Mat, Phase, first_non_finite, join_planes, split_planes,
};
use crate::scalar::{Precision, Scalar};
use num_complex::Complex64;
use std::cell::RefCell;
use std::rc::Rc;

/// A callback that applies an operator to its first block and writes the result to its second, or returns a failure
/// code.
pub type Apply<'a, T> = dyn FnMut(Columns<T>, ColumnsMut<T>) -> std::result::Result<(), i32> + 'a;

/// Like [`Apply`], for a preconditioner that is also given one shift per column.
pub type ShiftedApply<'a, T> =
    dyn FnMut(&[T], Columns<T>, ColumnsMut<T>) -> std::result::Result<(), i32> + 'a;

/// The matrix that a callback applies.
#[derive(Clone, Copy)]
pub enum Role {
    /// A.
    Operator,
    /// A in single precision.
    SingleOperator,
    /// M.
    Mass,
    /// D.
    Damping,
    /// Any approximation of an inverse.
    Preconditioner,
    /// (A + τM)⁻¹.
    Inverse,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Operator => "operator",
            Self::SingleOperator => "single-precision operator",
            Self::Mass => "mass",
            Self::Damping => "damping",
            Self::Preconditioner => "preconditioner",
            Self::Inverse => "shift-invert",
        }
    }
}

/// One of the host's functions, and the precision of the blocks that it takes. Several operators may
/// wrap it, and call it in turn.
#[derive(Clone)]
pub struct HostFunction<'f, T> {
    precision: Precision,
    takes_shifts: bool,
    apply: Rc<RefCell<Box<ShiftedApply<'f, T>>>>,
}

impl<'f, T: Scalar> HostFunction<'f, T> {
    fn of(precision: Precision, takes_shifts: bool, apply: Box<ShiftedApply<'f, T>>) -> Self {
        Self { precision, takes_shifts, apply: Rc::new(RefCell::new(apply)) }
    }

    /// Wraps a function on `H`, which may differ from `T` only in precision.
    pub fn new<H: Scalar>(mut apply: Box<Apply<'f, H>>) -> Self {
        Self::of(H::PRECISION, false, Box::new(move |_, x, y| apply(x.retyped(), y.retyped())))
    }

    /// Like [`Self::new`], for a function that also takes one shift per column.
    pub fn shifted<H: Scalar>(mut apply: Box<ShiftedApply<'f, H>>) -> Self {
        let apply: Box<ShiftedApply<T>> = Box::new(move |shifts, x, y| {
            let shifts: Vec<H> = shifts.iter().map(|shift| shift.cast()).collect();
            apply(&shifts, x.retyped(), y.retyped())
        });
        Self::of(H::PRECISION, true, apply)
    }

    /// The same function with `f64` as its type, for generic code that knows `T` to be real.
    pub fn as_real(&self) -> HostFunction<'f, f64> {
        let own = Rc::clone(&self.apply);
        let apply: Box<ShiftedApply<f64>> =
            Box::new(move |_, x, y| own.borrow_mut()(&[], x.retyped(), y.retyped()));
        HostFunction::of(self.precision, false, apply)
    }

    /// Extends a function on real columns to complex columns. `planes` must have four columns, for the real and
    /// imaginary parts of the input and of the output.
    pub fn on_complex_columns(
        &self,
        planes: &Rc<RefCell<Block<f64>>>,
    ) -> HostFunction<'f, Complex64> {
        let (real, planes) = (self.as_real(), Rc::clone(planes));
        let apply: Box<ShiftedApply<Complex64>> = Box::new(move |_, x, mut y| {
            let (mut planes, mut outcome) = (planes.borrow_mut(), Ok(()));
            let (mut input, mut output) = planes.view_mut().stored_in(real.precision).split(2);
            // A failure does not end the loop, since the other ranks make all of these calls.
            for at in 0..x.count() {
                split_planes(x.part(at, 1), input.view_mut());
                outcome =
                    outcome.and(real.apply.borrow_mut()(&[], input.view(), output.view_mut()));
                join_planes(output.view(), y.part_mut(at, 1));
            }
            outcome
        });
        HostFunction::of(self.precision, false, apply)
    }

    /// Whether the function takes one shift per column.
    pub fn takes_shifts(&self) -> bool {
        self.takes_shifts
    }
}

/// One of the host's functions as an operator, for the duration of one call into the solver. It runs only on the
/// calling thread.
pub struct Callback<'a, 'f, T, S> {
    /// Where its calls are counted and timed.
    pub context: &'a Context<'a>,
    /// The matrix that the function applies.
    pub role: Role,
    /// The function.
    pub function: &'a HostFunction<'f, T>,
    /// The function to call instead for blocks in single precision.
    pub single: Option<&'a HostFunction<'f, T>>,
    /// Scratch for converting the input and output, if they are not in the function's precision.
    pub staging: &'a RefCell<Block<S>>,
}

impl<T: Scalar, S: Scalar> Operator<T> for Callback<'_, '_, T, S> {
    fn apply(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.apply_shifted(&vec![T::ZERO; if self.takes_shifts() { x.count() } else { 0 }], x, y)
    }

    fn apply_unchecked(&self, x: Columns<T>, y: ColumnsMut<T>) -> Result<Mat<T>> {
        self.convert_and_call(&[], x, y, false).map(|()| Mat::zeros(0, x.count()))
    }

    fn check_output(&self, y: ColumnsMut<T>) -> Result<()> {
        self.check(self.choose(y.precision()).0, y)
    }

    fn native_precision(&self, input_precision: Precision) -> Precision {
        self.choose(input_precision).1.precision
    }

    fn takes_shifts(&self) -> bool {
        self.function.takes_shifts
    }

    fn apply_shifted(&self, shifts: &[T], x: Columns<T>, y: ColumnsMut<T>) -> Result<()> {
        self.convert_and_call(shifts, x, y, true)
    }
}

impl<'f, T: Scalar, S: Scalar> Callback<'_, 'f, T, S> {
    /// The function for blocks that are stored in this precision.
    fn choose(&self, input_precision: Precision) -> (Role, &HostFunction<'f, T>) {
        match self
            .single
            .filter(|_| input_precision == Precision::Single || self.context.is_relaxed.get())
        {
            Some(single) => (Role::SingleOperator, single),
            None => (self.role, self.function),
        }
    }

    fn convert_and_call(
        &self,
        shifts: &[T],
        x: Columns<T>,
        mut y: ColumnsMut<T>,
        checks: bool,
    ) -> Result<()> {
        let (role, function) = self.choose(x.precision());
        let run = |x: Columns<T>, mut y: ColumnsMut<T>| {
            self.call(role, y.view_mut(), |y| function.apply.borrow_mut()(shifts, x, y))?;
            if checks { self.check(role, y) } else { Ok(()) }
        };
        if [x.precision(), y.precision()] == [function.precision; 2] {
            return run(x, y);
        }
        let mut staging = self.staging.borrow_mut();
        let scratch =
            staging.view_as::<T>().into_part(0, 2 * x.count()).stored_in(function.precision);
        let (mut input, mut output) = scratch.split(x.count());
        self.context.timed(Phase::Updates, || input.copy_from(x));
        let outcome = run(input.view(), output.view_mut());
        self.context.timed(Phase::Updates, || y.copy_from(output.view()));
        outcome
    }

    /// Calls one of the host's functions with the output y, counts and times the call, and reports any failure.
    fn call(
        &self,
        role: Role,
        mut y: ColumnsMut<T>,
        function: impl FnOnce(ColumnsMut<T>) -> std::result::Result<(), i32>,
    ) -> Result<()> {
        let (context, columns, name) = (self.context, y.count() as u64, role.name());
        context.count(|counts| match role {
            Role::Operator | Role::SingleOperator => {
                counts.matvecs += columns;
                counts.operator_calls += 1;
            }
            Role::Mass | Role::Damping => {}
            Role::Preconditioner => counts.preconditioned += columns,
            Role::Inverse => counts.inverted += columns,
        });
        let call = || function(y.view_mut());
        let phase = match role {
            Role::Operator | Role::SingleOperator => Phase::HostOperator,
            Role::Mass | Role::Damping => Phase::Operator,
            Role::Preconditioner | Role::Inverse => Phase::Preconditioner,
        };
        let failure = match context.timed(phase, || context.run_local(call)) {
            None => Error::Internal(format!("the {name} callback panicked")),
            Some(Err(code)) => {
                Error::CallbackFailed(format!("the {name} callback returned {code}"))
            }
            Some(Ok(())) => return Ok(()),
        };
        self.fail(failure, y)
    }

    /// Reports NaN or infinity in y. An overflow of the single-precision operator is not an error: every rank sees it
    /// in the next sum, and the solve returns to full precision.
    fn check(&self, role: Role, y: ColumnsMut<T>) -> Result<()> {
        let is_single = matches!(role, Role::SingleOperator);
        let found = if is_single { None } else { first_non_finite(y.view()) };
        let Some((row, column)) = found else { return Ok(()) };
        let message = format!(
            "the {} callback returned NaN or infinity in row {row}, column {column} (from 0) of its output",
            role.name()
        );
        self.fail(Error::NotFinite(message), y)
    }

    fn fail(&self, failure: Error, mut y: ColumnsMut<T>) -> Result<()> {
        // Further callbacks receive this output until the next sum tells all ranks of the error.
        y.set_zero();
        self.context.report(Err(failure))
    }
}
