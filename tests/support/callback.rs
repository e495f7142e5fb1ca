//! Closures behind C callbacks, with counts and injected faults.

use super::*;
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::rc::Rc;
use std::slice;
use std::thread::{self, ThreadId};

/// A map from one column to another.
pub type Map<T> = Box<dyn FnMut(&[T], &mut [T])>;

/// A fault that is injected into one call, after the closure has run.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Returns nonzero and fills the output with NaN.
    Fail,
    /// Returns zero with this value in the output.
    Output(f64),
}

/// The state behind a `ukrylov_apply_fn`. The counts are for the current or most recent solve.
pub struct Callback<T> {
    map: RefCell<Option<Map<T>>>,
    fault: Cell<Option<(usize, Fault)>>,
    /// The shifts of the remaining columns of this call, in reverse order.
    shifts: Rc<RefCell<Vec<T>>>,
    rows: usize,
    owner_thread: ThreadId,
    pub calls: Cell<usize>,
    pub columns: Cell<usize>,
    /// A rule of the interface that a call violated. It is recorded, because a panic here would abort the tests.
    pub violation: Cell<Option<&'static str>>,
}

impl<T: Number> Callback<T> {
    pub(super) fn new(rows: usize) -> Box<Self> {
        Box::new(Self {
            map: RefCell::new(None),
            fault: Cell::new(None),
            shifts: Rc::default(),
            rows,
            owner_thread: thread::current().id(),
            calls: Cell::new(0),
            columns: Cell::new(0),
            violation: Cell::new(None),
        })
    }

    /// Changes the map without telling the library.
    pub fn replace(&self, map: Map<T>) {
        self.map.replace(Some(map));
    }

    /// Injects a fault into one call of the next solve. Calls are numbered from 1.
    pub fn inject(&self, call: usize, fault: Fault) {
        self.fault.set(Some((call, fault)));
    }

    pub(super) fn reset_counts(&self) {
        self.calls.set(0);
        self.columns.set(0);
    }

    pub(super) fn clear_fault(&self) {
        self.fault.set(None);
    }

    /// Stores the map, and returns the function and the user pointer to pass to a setter.
    pub fn register(&self, map: Option<Map<T>>) -> (ukrylov_apply_fn, *mut c_void) {
        let function = map.is_some().then_some(Self::enter as _);
        self.map.replace(map);
        (function, std::ptr::from_ref(self).cast_mut().cast())
    }

    /// Like `register`, for a map whose first argument is the column's shift.
    pub fn register_shifted(
        &self,
        mut map: impl FnMut(T, &[T], &mut [T]) + 'static,
    ) -> (ukrylov_shifted_apply_fn, *mut c_void) {
        let shifts = Rc::clone(&self.shifts);
        let (_, user) = self
            .register(Some(Box::new(move |x, y| map(shifts.borrow_mut().pop().unwrap(), x, y))));
        (Some(Self::enter_shifted), user)
    }

    unsafe extern "C" fn enter_shifted(
        user: *mut c_void,
        n: i64,
        ncols: i64,
        shifts: *const c_void,
        x: *const c_void,
        ldx: i64,
        y: *mut c_void,
        ldy: i64,
    ) -> c_int {
        // SAFETY: as for `enter`, and the library passes a shift for each column.
        unsafe {
            let shifts = slice::from_raw_parts(shifts.cast::<T>(), ncols as usize);
            (*user.cast::<Self>()).shifts.replace(shifts.iter().rev().copied().collect());
            Self::enter(user, n, ncols, x, ldx, y, ldy)
        }
    }

    unsafe extern "C" fn enter(
        user: *mut c_void,
        n: i64,
        ncols: i64,
        x: *const c_void,
        ldx: i64,
        y: *mut c_void,
        ldy: i64,
    ) -> c_int {
        // SAFETY: `user` comes from `register`, and the solver that owns the callback is alive.
        let this = unsafe { &*user.cast::<Self>() };
        let violation = |what| {
            this.violation.set(Some(what));
            1
        };
        if thread::current().id() != this.owner_thread {
            return violation("a callback ran on another thread");
        }
        if n != this.rows as i64 || ncols < 1 || ldx < n || ldy < n {
            return violation("a callback got wrong sizes");
        }
        if n > 0 && std::ptr::eq(x, y) {
            return violation("a callback's input and output are the same");
        }
        let mut map = this.map.borrow_mut();
        let Some(map) = map.as_mut() else {
            return violation("a callback ran after it was unset");
        };
        this.calls.set(this.calls.get() + 1);
        this.columns.set(this.columns.get() + ncols as usize);
        let fault = this.fault.get().filter(|(call, _)| *call == this.calls.get());
        for j in 0..ncols {
            let (x, y): (&[T], &mut [T]) = match this.rows {
                0 => (&[], &mut []),
                // SAFETY: the library passes two separate blocks of the sizes it states.
                rows => unsafe {
                    (
                        slice::from_raw_parts(x.cast::<T>().add((j * ldx) as usize), rows),
                        slice::from_raw_parts_mut(y.cast::<T>().add((j * ldy) as usize), rows),
                    )
                },
            };
            map(x, y);
            match (fault, y.last_mut()) {
                (Some((_, Fault::Fail)), _) => y.fill(T::from_real(f64::NAN)),
                (Some((_, Fault::Output(value))), Some(last)) if j == ncols - 1 => {
                    *last = T::from_real(value);
                }
                _ => {}
            }
        }
        matches!(fault, Some((_, Fault::Fail))).into()
    }
}

/// Takes the cycle, the matvecs so far and the residual norms; returns whether to continue.
pub(super) type Monitor = Box<dyn FnMut(usize, usize, &[f64]) -> bool>;

pub(super) unsafe extern "C" fn enter_monitor(
    user: *mut c_void,
    cycle: i64,
    matvecs: i64,
    nshifts: i64,
    norms: *const f64,
) -> c_int {
    // SAFETY: `user` is the live solver's monitor, and `norms` has one value per shift.
    let (monitor, norms) = unsafe {
        (&*user.cast::<RefCell<Monitor>>(), slice::from_raw_parts(norms, nshifts as usize))
    };
    (!monitor.borrow_mut()(cycle as usize, matvecs as usize, norms)).into()
}

/// Sums in place over the ranks; returns whether the sum succeeded.
pub(super) type Allreduce = Box<dyn FnMut(&mut [f64]) -> bool>;

pub(super) unsafe extern "C" fn enter_allreduce(
    user: *mut c_void,
    values: *mut f64,
    count: i64,
) -> c_int {
    // SAFETY: `user` is the live solver's allreduce, and `values` holds `count` numbers.
    let (sum, values) = unsafe {
        (&*user.cast::<RefCell<Allreduce>>(), slice::from_raw_parts_mut(values, count as usize))
    };
    (!sum.borrow_mut()(values)).into()
}
