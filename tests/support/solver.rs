//! Safe wrappers that own the matrix and solver handles of the C interface.

use super::callback::{Allreduce, Monitor, enter_allreduce, enter_monitor};
use super::*;
use std::cell::RefCell;
use std::ffi::{CString, c_void};
use std::ptr::{from_ref, null, null_mut};
use std::rc::Rc;

/// Calls a function of the C interface on `self.raw`.
macro_rules! call {
    ($function:ident($owner:ident $(, $argument:expr)*)) => {
        // SAFETY: the handle is alive, each pointer comes with the sizes of the Rust value that
        // it borrows, and callback state stays boxed in the owner until the handle is destroyed.
        Reply::of(unsafe { $function($owner.raw $(, $argument)*) })
    };
}

pub fn c_path(path: &std::path::Path) -> CString {
    CString::new(path.as_os_str().as_encoded_bytes()).expect("a path holds no NUL")
}

fn leading_dimension<T>(block: MatRef<T>) -> i64 {
    block.col_stride().max(1) as i64
}

fn user<S>(state: &S) -> *mut c_void {
    from_ref(state).cast_mut().cast()
}

/// A `ukrylov_matrix`.
pub struct Matrix {
    pub raw: *mut ukrylov_matrix,
}

impl Matrix {
    pub fn new<T: Number>(matrix: &Sparse<T>) -> Self {
        let mut row_start = vec![0];
        for i in 0..matrix.n() {
            row_start.push(row_start[i] + matrix.row(i).len() as i64);
        }
        let (column, values): (Vec<_>, Vec<_>) =
            matrix.entries().map(|(_, j, value)| (j as i64, value)).unzip();
        Self::from_csr(&row_start, &column, &values, 0).expect("the matrix is well formed")
    }

    pub fn from_csr<T: Number>(
        row_start: &[i64],
        column: &[i64],
        values: &[T],
        base: i32,
    ) -> Result<Self, Reply> {
        let (n, values) = (row_start.len() as i64 - 1, values.as_ptr().cast());
        // SAFETY: the tests give a column and a value for each entry that `row_start` promises.
        Self::build(|out| unsafe {
            ukrylov_matrix_from_csr64(
                T::CODE,
                n,
                row_start.as_ptr(),
                column.as_ptr(),
                values,
                base,
                out,
            )
        })
    }

    pub fn build(
        constructor: impl FnOnce(*mut *mut ukrylov_matrix) -> ukrylov_status,
    ) -> Result<Self, Reply> {
        let mut raw = null_mut();
        let reply = Reply::of(constructor(&mut raw));
        assert_eq!(reply.status == UKRYLOV_OK, !raw.is_null(), "{reply:?}");
        if raw.is_null() { Err(reply) } else { Ok(Self { raw }) }
    }

    pub fn times<T: Number>(&self, x: &Mat<T>) -> Mat<T> {
        let mut y = x.clone();
        let (ldx, ldy) = (leading_dimension(x.as_ref()), leading_dimension(y.as_ref()));
        let (columns, x) = (x.ncols() as i64, x.as_ptr().cast());
        call!(ukrylov_matrix_apply(self, T::CODE, columns, x, ldx, y.as_ptr_mut().cast(), ldy))
            .ok();
        y
    }
}

impl Drop for Matrix {
    fn drop(&mut self) {
        // SAFETY: this value owns the handle.
        unsafe { ukrylov_matrix_destroy(self.raw) }
    }
}

/// One call of the monitor.
#[derive(Clone, Debug, PartialEq)]
pub struct Progress {
    pub cycle: usize,
    pub matvecs: usize,
    pub norms: Vec<f64>,
}

/// A `ukrylov_solver` with the state of its callbacks.
pub struct Solver<T> {
    pub raw: *mut ukrylov_solver,
    pub n: usize,
    pub operator: Box<Callback<T>>,
    pub real_operator: Box<Callback<f64>>,
    pub mass: Box<Callback<T>>,
    pub damping: Box<Callback<T>>,
    pub preconditioner: Box<Callback<T>>,
    pub inverse: Box<Callback<T>>,
    monitor: Box<RefCell<Monitor>>,
    allreduce: Box<RefCell<Allreduce>>,
    shifts: usize,
    has_matrix: bool,
}

impl<T: Number> Solver<T> {
    pub fn new(n: usize, options: &str) -> Self {
        let mut raw = null_mut();
        // SAFETY: `raw` is a valid location for the handle.
        Reply::of(unsafe { ukrylov_create(T::CODE, n as i64, &mut raw) }).ok();
        let mut solver = Self {
            raw,
            n,
            operator: Callback::new(n),
            real_operator: Callback::new(n),
            mass: Callback::new(n),
            damping: Callback::new(n),
            preconditioner: Callback::new(n),
            inverse: Callback::new(n),
            monitor: Box::new(RefCell::new(Box::new(|_, _, _| true))),
            allreduce: Box::new(RefCell::new(Box::new(|_| true))),
            shifts: 0,
            has_matrix: false,
        };
        solver.options(options);
        solver
    }

    pub fn try_options(&mut self, text: &str) -> Reply {
        let text = CString::new(text).expect("options hold no NUL");
        call!(ukrylov_set_options(self, text.as_ptr()))
    }

    #[track_caller]
    pub fn options(&mut self, text: &str) {
        self.try_options(text).ok();
    }

    pub fn set_operator(&mut self, map: impl Into<Option<Map<T>>>) -> Reply {
        let (function, user) = self.operator.register(map.into());
        self.has_matrix = false;
        call!(ukrylov_set_operator(self, function, user))
    }

    pub fn set_real_operator(&mut self, map: impl Into<Option<Map<f64>>>) -> Reply {
        let (function, user) = self.real_operator.register(map.into());
        self.has_matrix = false;
        call!(ukrylov_set_real_operator(self, function, user))
    }

    /// Sets a real operator of any precision. The caller keeps the callback, which must outlive its use.
    pub fn set_real_operator_in<S: Number>(&mut self, map: Map<S>) -> Box<Callback<S>> {
        let callback = Callback::new(self.n);
        let (function, user) = callback.register(Some(map));
        call!(ukrylov_set_real_operator(self, function, user)).ok();
        callback
    }

    /// The caller keeps the callback, which must outlive its use.
    pub fn set_single_operator<S: Number>(&mut self, map: Map<S>) -> (Reply, Box<Callback<S>>) {
        let callback = Callback::new(self.n);
        let (function, user) = callback.register(Some(map));
        (call!(ukrylov_set_single_operator(self, function, user)), callback)
    }

    pub fn set_shift_tolerances(&mut self, rtol: &[f64]) -> Reply {
        call!(ukrylov_set_shift_tolerances(self, rtol.len() as i64, rtol.as_ptr()))
    }

    pub fn set_matrix(&mut self, matrix: &Matrix) -> Reply {
        let reply = call!(ukrylov_set_matrix(self, matrix.raw));
        self.has_matrix |= reply.status == UKRYLOV_OK;
        reply
    }

    pub fn set_mass(&mut self, map: impl Into<Option<Map<T>>>) -> Reply {
        let (function, user) = self.mass.register(map.into());
        call!(ukrylov_set_mass(self, function, user))
    }

    pub fn set_mass_matrix(&mut self, matrix: &Matrix) -> Reply {
        call!(ukrylov_set_mass_matrix(self, matrix.raw))
    }

    pub fn set_damping(&mut self, map: impl Into<Option<Map<T>>>) -> Reply {
        let (function, user) = self.damping.register(map.into());
        call!(ukrylov_set_damping(self, function, user))
    }

    pub fn set_damping_matrix(&mut self, matrix: &Matrix) -> Reply {
        call!(ukrylov_set_damping_matrix(self, matrix.raw))
    }

    /// The first argument of the map is the column's shift.
    pub fn set_shifted_preconditioner(
        &mut self,
        map: impl FnMut(T, &[T], &mut [T]) + 'static,
    ) -> Reply {
        let (function, user) = self.preconditioner.register_shifted(map);
        call!(ukrylov_set_shifted_preconditioner(self, function, user))
    }

    /// Sets the problem's shifts, and its matrices as stored matrices, which are real where possible.
    pub fn store(&mut self, problem: &Problem<T>) {
        let stored =
            |matrix: &Sparse<T>| match matrix.entries().all(|(_, _, value)| value.im() == 0.0) {
                true => Matrix::new(&matrix.convert::<f64>()),
                false => Matrix::new(matrix),
            };
        self.set_matrix(&stored(&problem.a)).ok();
        match &problem.mass {
            Some(mass) => self.set_mass_matrix(&stored(mass)).ok(),
            None => self.set_mass(None).ok(),
        }
        match &problem.damping {
            Some(damping) => self.set_damping_matrix(&stored(damping)).ok(),
            None => self.set_damping(None).ok(),
        }
        self.set_shifts(&problem.shifts).ok();
    }

    pub fn set_preconditioner(&mut self, map: impl Into<Option<Map<T>>>) -> Reply {
        let (function, user) = self.preconditioner.register(map.into());
        call!(ukrylov_set_preconditioner(self, function, user))
    }

    pub fn set_shift_invert(&mut self, tau: T, map: impl Into<Option<Map<T>>>) -> Reply {
        let (function, user) = self.inverse.register(map.into());
        call!(ukrylov_set_shift_invert(self, from_ref(&tau).cast(), function, user))
    }

    pub fn set_shifts(&mut self, shifts: &[T]) -> Reply {
        let reply = call!(ukrylov_set_shifts(self, shifts.len() as i64, shifts.as_ptr().cast()));
        if reply.status == UKRYLOV_OK {
            self.shifts = shifts.len();
        }
        reply
    }

    /// The monitor takes the cycle, the matvecs and the norms, and returns whether to continue.
    pub fn set_monitor(&mut self, monitor: impl FnMut(usize, usize, &[f64]) -> bool + 'static) {
        *self.monitor.borrow_mut() = Box::new(monitor);
        call!(ukrylov_set_monitor(self, Some(enter_monitor), user(&*self.monitor))).ok();
    }

    pub fn unset_monitor(&mut self) {
        call!(ukrylov_set_monitor(self, None, null_mut())).ok();
    }

    /// Sets a monitor that records its calls.
    pub fn record_progress(&mut self) -> Rc<RefCell<Vec<Progress>>> {
        let history = Rc::new(RefCell::new(Vec::new()));
        let log = Rc::clone(&history);
        self.set_monitor(move |cycle, matvecs, norms| {
            log.borrow_mut().push(Progress { cycle, matvecs, norms: norms.to_vec() });
            true
        });
        history
    }

    pub fn set_allreduce(&mut self, sum: impl FnMut(&mut [f64]) -> bool + 'static) {
        *self.allreduce.borrow_mut() = Box::new(sum);
        call!(ukrylov_set_allreduce(self, Some(enter_allreduce), user(&*self.allreduce))).ok();
    }

    /// Sets the problem's shifts, and its matrices as callbacks.
    pub fn set_problem(&mut self, problem: &Problem<T>) {
        self.set_operator(problem.a.map()).ok();
        self.set_mass(problem.mass.as_ref().map(Sparse::map)).ok();
        self.set_damping(problem.damping.as_ref().map(Sparse::map)).ok();
        self.set_shifts(&problem.shifts).ok();
    }

    /// Sets and solves the problem, which must succeed to the default tolerance.
    #[track_caller]
    pub fn must_solve(&mut self, problem: &Problem<T>) -> Outcome<T> {
        self.set_problem(problem);
        problem.solved_by(self)
    }

    /// The callbacks, each with the words that an error message may use for it.
    pub fn callbacks(&self) -> [(&Callback<T>, &'static [&'static str]); 5] {
        [
            (&self.operator, &["operator"]),
            (&self.mass, &["mass"]),
            (&self.preconditioner, &["preconditioner"]),
            (&self.inverse, &["invert", "inverse"]),
            (&self.damping, &["damping"]),
        ]
    }

    /// Runs a call that may use the callbacks, and checks how it used them.
    fn with_callback_checks(&self, call: impl FnOnce() -> Reply) -> Reply {
        self.callbacks().iter().for_each(|(callback, _)| callback.reset_counts());
        self.real_operator.reset_counts();
        let reply = call();
        self.real_operator.clear_fault();
        assert_eq!(self.real_operator.violation.get(), None);
        for (callback, _) in self.callbacks() {
            callback.clear_fault();
            assert_eq!(callback.violation.get(), None);
        }
        reply
    }

    /// Solves into a block of NaN, which exposes any read of X when no guess was given.
    pub fn solve(&mut self, b: &Mat<T>) -> Outcome<T> {
        let systems = if self.shifts == 0 { b.ncols() } else { self.shifts };
        self.solve_from(b, Mat::full(self.n, systems, T::from_real(f64::NAN)))
    }

    /// Solves into `x`, which is the guess if the options say so.
    pub fn solve_from(&mut self, b: &Mat<T>, mut x: Mat<T>) -> Outcome<T> {
        let reply = self.solve_in_place(b.as_ref(), x.as_mut());
        self.outcome(reply, x)
    }

    fn outcome(&self, reply: Reply, x: Mat<T>) -> Outcome<T> {
        let matvecs = if self.has_matrix && reply.status >= 0 {
            self.count(UKRYLOV_COUNT_MATVECS)
        } else {
            self.operator.columns.get() + self.real_operator.columns.get()
        };
        Outcome { reply, x, matvecs, inversions: self.inverse.columns.get() }
    }

    /// Solves for every column of `b` with every shift, into a block of NaN.
    pub fn solve_sources(&mut self, b: &Mat<T>) -> Outcome<T> {
        self.solve_sources_from(
            b,
            Mat::full(self.n, self.shifts.max(1) * b.ncols(), T::from_real(f64::NAN)),
        )
    }

    pub fn solve_sources_from(&mut self, b: &Mat<T>, mut x: Mat<T>) -> Outcome<T> {
        let (ldb, ldx, to) =
            (leading_dimension(b.as_ref()), leading_dimension(x.as_ref()), x.as_ptr_mut().cast());
        let reply = self.with_callback_checks(|| {
            call!(ukrylov_solve_sources(self, b.ncols() as i64, b.as_ptr().cast(), ldb, to, ldx))
        });
        self.outcome(reply, x)
    }

    /// The outcome has the sums in place of x.
    pub fn solve_sums(&mut self, b: &Mat<T>, weights: &Mat<T>) -> Outcome<T> {
        assert_eq!(weights.nrows(), self.shifts.max(1));
        let mut y = Mat::full(self.n, weights.ncols() * b.ncols(), T::from_real(f64::NAN));
        let packed: Vec<T> = weights.col_iter().flat_map(|column| column.iter()).copied().collect();
        let (ldb, ldy, to) =
            (leading_dimension(b.as_ref()), leading_dimension(y.as_ref()), y.as_ptr_mut().cast());
        let (sources, sums) = (b.ncols() as i64, weights.ncols() as i64);
        let reply = self.with_callback_checks(|| {
            call!(ukrylov_solve_sums(
                self,
                sources,
                b.as_ptr().cast(),
                ldb,
                sums,
                packed.as_ptr().cast(),
                to,
                ldy
            ))
        });
        self.outcome(reply, y)
    }

    /// The outcome has the projections in place of x, with one column per system.
    pub fn solve_projections(&mut self, b: &Mat<T>, left: &Mat<T>) -> Outcome<T> {
        let systems = self.shifts.max(1) * b.ncols();
        let mut g = vec![T::from_real(f64::NAN); left.ncols() * systems];
        let (ldb, ldl, to) = (
            leading_dimension(b.as_ref()),
            leading_dimension(left.as_ref()),
            g.as_mut_ptr().cast(),
        );
        let (sources, lefts) = (b.ncols() as i64, left.ncols() as i64);
        let reply = self.with_callback_checks(|| {
            call!(ukrylov_solve_projections(
                self,
                sources,
                b.as_ptr().cast(),
                ldb,
                lefts,
                left.as_ptr().cast(),
                ldl,
                to
            ))
        });
        self.outcome(reply, MatRef::from_column_major_slice(&g, left.ncols(), systems).cloned())
    }

    /// The outcome has f(A)b in place of x.
    pub fn apply_function(&mut self, (function, parameter): Function, b: &Mat<T>) -> Outcome<T> {
        let mut y = Mat::full(self.n, b.ncols(), T::from_real(f64::NAN));
        let (ldb, ldy, to) =
            (leading_dimension(b.as_ref()), leading_dimension(y.as_ref()), y.as_ptr_mut().cast());
        let (sources, from) = (b.ncols() as i64, b.as_ptr().cast());
        let reply = self.with_callback_checks(|| {
            call!(ukrylov_apply_function(self, function, parameter, sources, from, ldb, to, ldy))
        });
        self.outcome(reply, y)
    }

    pub fn set_spectrum(&mut self, [low, high]: [f64; 2]) -> Reply {
        call!(ukrylov_set_spectrum(self, low, high))
    }

    pub fn solve_in_place(&mut self, b: MatRef<T>, x: MatMut<T>) -> Reply {
        let systems = if self.shifts == 0 { b.ncols() } else { self.shifts };
        assert_eq!((b.nrows(), x.nrows(), x.ncols()), (self.n, self.n, systems));
        let (ldb, ldx) = (leading_dimension(b), leading_dimension(x.as_ref()));
        let (nrhs, b, x) = (b.ncols() as i64, b.as_ptr().cast(), x.as_ptr_mut().cast());
        self.with_callback_checks(|| call!(ukrylov_solve(self, nrhs, b, ldb, x, ldx)))
    }

    /// The relative residuals that the library reports.
    pub fn residuals(&self, count: usize) -> Vec<f64> {
        let mut relative = vec![f64::NAN; count];
        call!(ukrylov_get_residuals(self, count as i64, relative.as_mut_ptr())).ok();
        relative
    }

    pub fn count(&self, counter: ukrylov_counter) -> usize {
        let mut count = -1;
        call!(ukrylov_get_count(self, counter, &mut count)).ok();
        count.try_into().expect("a count is not negative")
    }

    pub fn recycle_size(&self) -> usize {
        let mut k = -1;
        call!(ukrylov_recycle_size(self, &mut k)).ok();
        k.try_into().expect("a size is not negative")
    }

    pub fn recycle_get(&self) -> Mat<T> {
        let mut u = Mat::full(self.n, self.recycle_size(), T::from_real(f64::NAN));
        self.recycle_get_into(u.as_mut()).ok();
        u
    }

    pub fn recycle_get_into(&self, u: MatMut<T>) -> Reply {
        let (k, ldu) = (u.ncols() as i64, leading_dimension(u.as_ref()));
        call!(ukrylov_recycle_get(self, k, u.as_ptr_mut().cast(), ldu))
    }

    pub fn recycle_set(&mut self, u: MatRef<T>) -> Reply {
        assert_eq!(u.nrows(), self.n);
        call!(ukrylov_recycle_set(self, u.ncols() as i64, u.as_ptr().cast(), leading_dimension(u)))
    }

    pub fn recycle_values(&self) -> Result<Vec<Complex64>, Reply> {
        let mut values = vec![Complex64::new(f64::NAN, 0.0); self.recycle_size()];
        let reply =
            call!(ukrylov_recycle_values(self, values.len() as i64, values.as_mut_ptr().cast()));
        if reply.status == UKRYLOV_OK { Ok(values) } else { Err(reply) }
    }

    pub fn recycle_update(&mut self, shift: Option<T>) -> Reply {
        let shift = shift.as_ref().map_or(null(), from_ref).cast();
        self.with_callback_checks(|| call!(ukrylov_recycle_update(self, shift)))
    }

    pub fn recycle_clear(&mut self) -> Reply {
        call!(ukrylov_recycle_clear(self))
    }

    pub fn recycle_save(&self, path: &std::path::Path) -> Reply {
        call!(ukrylov_recycle_save(self, c_path(path).as_ptr()))
    }

    pub fn recycle_load(&mut self, path: &std::path::Path) -> Reply {
        call!(ukrylov_recycle_load(self, c_path(path).as_ptr()))
    }
}

impl<T> Drop for Solver<T> {
    fn drop(&mut self) {
        // SAFETY: this value owns the handle.
        unsafe { ukrylov_destroy(self.raw) }
    }
}
