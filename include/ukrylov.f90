! ukrylov for Fortran 2008. Names follow ukrylov.h, where each function is documented in full.
! Compile only this file. It includes the procedures from the folder ukrylov next to it.
! Those files include no others, because compilers disagree on where to look for a nested include.
! SPDX-License-Identifier: MIT OR Apache-2.0

!> The interfaces of the C functions. Not for direct use.
module ukrylov_bindings
  use, intrinsic :: iso_c_binding, only: c_char, c_double, c_double_complex, c_funptr, c_ptr, c_size_t, &
                                         i32 => c_int32_t, i64 => c_int64_t
  implicit none

  interface
    type(c_ptr) function c_version() bind(c, name='ukrylov_version')
      import
    end function
    type(c_ptr) function c_status_name(status) bind(c, name='ukrylov_status_name')
      import
      integer(i32), value :: status
    end function
    type(c_ptr) function c_last_error() bind(c, name='ukrylov_last_error')
      import
    end function
    integer(i32) function c_create(scalar, n, solver) bind(c, name='ukrylov_create')
      import
      integer(i32), value :: scalar
      integer(i64), value :: n
      type(c_ptr), intent(inout) :: solver
    end function
    subroutine c_destroy(solver) bind(c, name='ukrylov_destroy')
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(i32) function c_set_operator(solver, apply, user) bind(c, name='ukrylov_set_operator')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_real_operator(solver, apply, user) bind(c, name='ukrylov_set_real_operator')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_single_operator(solver, apply, user) bind(c, name='ukrylov_set_single_operator')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_matrix(solver, matrix) bind(c, name='ukrylov_set_matrix')
      import
      type(c_ptr), value :: solver, matrix
    end function
    integer(i32) function c_set_mass(solver, apply, user) bind(c, name='ukrylov_set_mass')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_mass_matrix(solver, matrix) bind(c, name='ukrylov_set_mass_matrix')
      import
      type(c_ptr), value :: solver, matrix
    end function
    integer(i32) function c_set_damping(solver, apply, user) bind(c, name='ukrylov_set_damping')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_damping_matrix(solver, matrix) bind(c, name='ukrylov_set_damping_matrix')
      import
      type(c_ptr), value :: solver, matrix
    end function
    integer(i32) function c_set_shifts(solver, count, shifts) bind(c, name='ukrylov_set_shifts')
      import
      type(c_ptr), value :: solver, shifts
      integer(i64), value :: count
    end function
    integer(i32) function c_set_preconditioner(solver, apply, user) bind(c, name='ukrylov_set_preconditioner')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_shifted_preconditioner(solver, apply, user) &
        bind(c, name='ukrylov_set_shifted_preconditioner')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_shift_invert(solver, tau, apply, user) bind(c, name='ukrylov_set_shift_invert')
      import
      type(c_ptr), value :: solver, tau, user
      type(c_funptr), value :: apply
    end function
    integer(i32) function c_set_allreduce(solver, allreduce, user) bind(c, name='ukrylov_set_allreduce')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: allreduce
    end function
    integer(i32) function c_set_monitor(solver, monitor, user) bind(c, name='ukrylov_set_monitor')
      import
      type(c_ptr), value :: solver, user
      type(c_funptr), value :: monitor
    end function
    integer(i32) function c_set_method(solver, method) bind(c, name='ukrylov_set_method')
      import
      type(c_ptr), value :: solver
      integer(i32), value :: method
    end function
    integer(i32) function c_set_tolerance(solver, rtol, atol) bind(c, name='ukrylov_set_tolerance')
      import
      type(c_ptr), value :: solver
      real(c_double), value :: rtol, atol
    end function
    integer(i32) function c_set_shift_tolerances(solver, count, rtol) bind(c, name='ukrylov_set_shift_tolerances')
      import
      type(c_ptr), value :: solver
      integer(i64), value :: count
      real(c_double), intent(in) :: rtol(*)
    end function
    integer(i32) function c_set_cycle_length(solver, block_steps) bind(c, name='ukrylov_set_cycle_length')
      import
      type(c_ptr), value :: solver
      integer(i64), value :: block_steps
    end function
    integer(i32) function c_set_recycle_dim(solver, k) bind(c, name='ukrylov_set_recycle_dim')
      import
      type(c_ptr), value :: solver
      integer(i64), value :: k
    end function
    integer(i32) function c_set_options(solver, text) bind(c, name='ukrylov_set_options')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: text(*)
    end function
    integer(i32) function c_solve(solver, nrhs, b, ldb, x, ldx) bind(c, name='ukrylov_solve')
      import
      type(c_ptr), value :: solver, b, x
      integer(i64), value :: nrhs, ldb, ldx
    end function
    integer(i32) function c_solve_sources(solver, nsources, b, ldb, x, ldx) bind(c, name='ukrylov_solve_sources')
      import
      type(c_ptr), value :: solver, b, x
      integer(i64), value :: nsources, ldb, ldx
    end function
    integer(i32) function c_solve_sums(solver, nsources, b, ldb, nsums, weights, y, ldy) &
        bind(c, name='ukrylov_solve_sums')
      import
      type(c_ptr), value :: solver, b, weights, y
      integer(i64), value :: nsources, ldb, nsums, ldy
    end function
    integer(i32) function c_solve_projections(solver, nsources, b, ldb, nleft, left, ldl, g) &
        bind(c, name='ukrylov_solve_projections')
      import
      type(c_ptr), value :: solver, b, left, g
      integer(i64), value :: nsources, ldb, nleft, ldl
    end function
    integer(i32) function c_get_residuals(solver, count, relative) bind(c, name='ukrylov_get_residuals')
      import
      type(c_ptr), value :: solver
      integer(i64), value :: count
      real(c_double), intent(inout) :: relative(*)
    end function
    integer(i32) function c_get_count(solver, counter, count) bind(c, name='ukrylov_get_count')
      import
      type(c_ptr), value :: solver
      integer(i32), value :: counter
      integer(i64), intent(inout) :: count
    end function
    integer(i32) function c_apply_function(solver, function, parameter, nsources, b, ldb, y, ldy) &
        bind(c, name='ukrylov_apply_function')
      import
      type(c_ptr), value :: solver, b, y
      integer(i32), value :: function
      real(c_double), value :: parameter
      integer(i64), value :: nsources, ldb, ldy
    end function
    integer(i32) function c_set_spectrum(solver, low, high) bind(c, name='ukrylov_set_spectrum')
      import
      type(c_ptr), value :: solver
      real(c_double), value :: low, high
    end function
    integer(i32) function c_rational_power(power, low, high, tolerance, capacity, count, constant, shifts, weights, &
        error) bind(c, name='ukrylov_rational_power')
      import
      real(c_double), value :: power, low, high, tolerance
      integer(i64), value :: capacity
      integer(i64), intent(inout) :: count
      real(c_double), intent(inout) :: constant, shifts(*), weights(*), error
    end function
    integer(i32) function c_recycle_size(solver, k) bind(c, name='ukrylov_recycle_size')
      import
      type(c_ptr), value :: solver
      integer(i64), intent(inout) :: k
    end function
    integer(i32) function c_recycle_get(solver, k, u, ldu) bind(c, name='ukrylov_recycle_get')
      import
      type(c_ptr), value :: solver, u
      integer(i64), value :: k, ldu
    end function
    integer(i32) function c_recycle_set(solver, k, u, ldu) bind(c, name='ukrylov_recycle_set')
      import
      type(c_ptr), value :: solver, u
      integer(i64), value :: k, ldu
    end function
    integer(i32) function c_recycle_values(solver, k, values) bind(c, name='ukrylov_recycle_values')
      import
      type(c_ptr), value :: solver
      integer(i64), value :: k
      complex(c_double_complex), intent(inout) :: values(*)
    end function
    integer(i32) function c_recycle_update(solver, shift) bind(c, name='ukrylov_recycle_update')
      import
      type(c_ptr), value :: solver, shift
    end function
    integer(i32) function c_recycle_clear(solver) bind(c, name='ukrylov_recycle_clear')
      import
      type(c_ptr), value :: solver
    end function
    integer(i32) function c_recycle_save(solver, path) bind(c, name='ukrylov_recycle_save')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(i32) function c_recycle_load(solver, path) bind(c, name='ukrylov_recycle_load')
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(i32) function c_matrix_from_csr32(scalar, n, row_start, column, values, base, matrix) &
        bind(c, name='ukrylov_matrix_from_csr32')
      import
      integer(i32), value :: scalar, base
      integer(i64), value :: n
      type(c_ptr), value :: row_start, column, values
      type(c_ptr), intent(inout) :: matrix
    end function
    integer(i32) function c_matrix_from_csr64(scalar, n, row_start, column, values, base, matrix) &
        bind(c, name='ukrylov_matrix_from_csr64')
      import
      integer(i32), value :: scalar, base
      integer(i64), value :: n
      type(c_ptr), value :: row_start, column, values
      type(c_ptr), intent(inout) :: matrix
    end function
    integer(i32) function c_matrix_read(path, matrix) bind(c, name='ukrylov_matrix_read')
      import
      character(kind=c_char), intent(in) :: path(*)
      type(c_ptr), intent(inout) :: matrix
    end function
    integer(i32) function c_matrix_info(matrix, scalar, n, entries) bind(c, name='ukrylov_matrix_info')
      import
      type(c_ptr), value :: matrix
      integer(i32), intent(inout) :: scalar
      integer(i64), intent(inout) :: n, entries
    end function
    integer(i32) function c_matrix_apply(matrix, scalar, ncols, x, ldx, y, ldy) bind(c, name='ukrylov_matrix_apply')
      import
      type(c_ptr), value :: matrix, x, y
      integer(i32), value :: scalar
      integer(i64), value :: ncols, ldx, ldy
    end function
    subroutine c_matrix_destroy(matrix) bind(c, name='ukrylov_matrix_destroy')
      import
      type(c_ptr), value :: matrix
    end subroutine
    integer(i32) function c_block_info(path, scalar, nrows, ncols) bind(c, name='ukrylov_block_info')
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(i32), intent(inout) :: scalar
      integer(i64), intent(inout) :: nrows, ncols
    end function
    integer(i32) function c_block_read(path, scalar, nrows, ncols, values, ld) bind(c, name='ukrylov_block_read')
      import
      character(kind=c_char), intent(in) :: path(*)
      integer(i32), value :: scalar
      integer(i64), value :: nrows, ncols, ld
      type(c_ptr), value :: values
    end function
    integer(c_size_t) function c_strlen(text) bind(c, name='strlen')
      import
      type(c_ptr), value :: text
    end function
  end interface
end module ukrylov_bindings

!> The constants and the interfaces of the callbacks. Module ukrylov re-exports all of them.
module ukrylov_definitions
  use, intrinsic :: iso_c_binding, only: dp => c_double, sp => c_float, i64 => c_int64_t
  implicit none
  private :: dp, sp, i64

  integer, parameter :: UKRYLOV_OK = 0, UKRYLOV_NOT_CONVERGED = 1, UKRYLOV_STAGNATED = 2, &
    UKRYLOV_STOPPED = 3, UKRYLOV_INVALID_ARGUMENT = -1, UKRYLOV_INVALID_STATE = -2, &
    UKRYLOV_CALLBACK_FAILED = -3, UKRYLOV_NOT_FINITE = -4, UKRYLOV_OUT_OF_MEMORY = -5, &
    UKRYLOV_IO_ERROR = -6, UKRYLOV_INTERNAL_ERROR = -7
  integer, parameter :: UKRYLOV_DOUBLE = 1, UKRYLOV_DOUBLE_COMPLEX = 2, UKRYLOV_FLOAT = 3, &
    UKRYLOV_FLOAT_COMPLEX = 4
  integer, parameter :: UKRYLOV_METHOD_AUTO = 0, UKRYLOV_METHOD_GMRES = 1, UKRYLOV_METHOD_FOM = 2, &
    UKRYLOV_METHOD_PROJECTED_GMRES = 3, UKRYLOV_METHOD_CG = 4, UKRYLOV_METHOD_MINRES = 5
  integer, parameter :: UKRYLOV_COUNT_MATVECS = 1, UKRYLOV_COUNT_OPERATOR_CALLS = 2, &
    UKRYLOV_COUNT_CYCLES = 3, UKRYLOV_COUNT_REDUCTIONS = 4, UKRYLOV_COUNT_PRECONDITIONER = 5, &
    UKRYLOV_COUNT_WORKSPACE_BYTES = 6, UKRYLOV_COUNT_FACTORIZATIONS = 7
  integer, parameter :: UKRYLOV_FUNCTION_POWER = 1, UKRYLOV_FUNCTION_SIGN = 2, UKRYLOV_FUNCTION_LOG = 3, &
    UKRYLOV_FUNCTION_EXP = 4

  ! Every callback sets `info` to 0 to continue, or to anything else to end the solve.
  abstract interface
    !> Applies a linear map to every column of x, and writes the results to y.
    subroutine ukrylov_real_apply(x, y, info)
      import :: dp
      real(dp), intent(in) :: x(:, :)
      real(dp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    subroutine ukrylov_complex_apply(x, y, info)
      import :: dp
      complex(dp), intent(in) :: x(:, :)
      complex(dp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    !> Column j of y approximates (A + shifts(j) M)^-1 times column j of x.
    subroutine ukrylov_real_shifted_apply(shifts, x, y, info)
      import :: dp
      real(dp), intent(in) :: shifts(:), x(:, :)
      real(dp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    subroutine ukrylov_complex_shifted_apply(shifts, x, y, info)
      import :: dp
      complex(dp), intent(in) :: shifts(:), x(:, :)
      complex(dp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    !> The same four interfaces in single precision.
    subroutine ukrylov_float_apply(x, y, info)
      import :: sp
      real(sp), intent(in) :: x(:, :)
      real(sp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    subroutine ukrylov_float_complex_apply(x, y, info)
      import :: sp
      complex(sp), intent(in) :: x(:, :)
      complex(sp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    subroutine ukrylov_float_shifted_apply(shifts, x, y, info)
      import :: sp
      real(sp), intent(in) :: shifts(:), x(:, :)
      real(sp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    subroutine ukrylov_float_complex_shifted_apply(shifts, x, y, info)
      import :: sp
      complex(sp), intent(in) :: shifts(:), x(:, :)
      complex(sp), intent(out) :: y(:, :)
      integer, intent(out) :: info
    end subroutine
    !> Sums the values in place over all ranks.
    subroutine ukrylov_allreduce(values, info)
      import :: dp
      real(dp), intent(inout) :: values(:)
      integer, intent(out) :: info
    end subroutine
    !> Receives the absolute residual norm of each system after each cycle.
    subroutine ukrylov_monitor(cycles, matvecs, residual_norms, info)
      import :: dp, i64
      integer(i64), intent(in) :: cycles, matvecs
      real(dp), intent(in) :: residual_norms(:)
      integer, intent(out) :: info
    end subroutine
  end interface
end module ukrylov_definitions

!> The solver and matrix types, with every method that takes no array of the solver's scalar type. Not for direct use.
module ukrylov_core
  use, intrinsic :: iso_c_binding, only: c_f_pointer, c_funloc, c_int, c_intptr_t, c_loc, c_null_char, &
                                         c_null_funptr, c_null_ptr, c_associated, dp => c_double, sp => c_float
  use, intrinsic :: iso_fortran_env, only: error_unit
  use ukrylov_bindings
  use ukrylov_definitions
  implicit none

  !> The target of the library's `user` pointer. At most one component is associated.
  type :: callback
    procedure(ukrylov_real_apply), pointer, nopass :: real_apply => null()
    procedure(ukrylov_complex_apply), pointer, nopass :: complex_apply => null()
    procedure(ukrylov_real_shifted_apply), pointer, nopass :: real_shifted => null()
    procedure(ukrylov_complex_shifted_apply), pointer, nopass :: complex_shifted => null()
    procedure(ukrylov_float_apply), pointer, nopass :: float_apply => null()
    procedure(ukrylov_float_complex_apply), pointer, nopass :: float_complex_apply => null()
    procedure(ukrylov_float_shifted_apply), pointer, nopass :: float_shifted => null()
    procedure(ukrylov_float_complex_shifted_apply), pointer, nopass :: float_complex_shifted => null()
    procedure(ukrylov_allreduce), pointer, nopass :: allreduce => null()
    procedure(ukrylov_monitor), pointer, nopass :: monitor => null()
  end type

  integer, parameter :: OPERATOR_ROLE = 1, MASS_ROLE = 2, PRECONDITIONER_ROLE = 3, INVERSE_ROLE = 4, &
                        ALLREDUCE_ROLE = 5, MONITOR_ROLE = 6, SHIFTED_ROLE = 7, REAL_OPERATOR_ROLE = 8, SINGLE_ROLE = 9, &
                        DAMPING_ROLE = 10, ROLE_COUNT = 10

  !> The state is on the heap, so that the callbacks keep their addresses when the caller copies or moves the solver.
  type :: solver_state
    type(c_ptr) :: handle = c_null_ptr
    integer :: scalar = 0
    integer :: operator_scalar = 0, single_scalar = 0  ! the scalar types of the two operators, or 0 if unset
    integer(i64) :: rows = 0, shifts = 0
    type(callback) :: callbacks(ROLE_COUNT)
  end type

  !> Describes one of the caller's arrays, which may be any section. For an array of indices, `scalar` is 0.
  type :: view
    integer :: scalar
    integer(c_intptr_t) :: item_bytes
    integer(i64) :: rows, cols
    type(c_ptr) :: first = c_null_ptr
    integer(c_intptr_t) :: row_step = 0, column_step = 0  ! in bytes, and 0 where there is no second row or column
  end type

  !> An array in the layout that the C functions need. It points to the caller's own memory or to a copy.
  type :: c_block
    type(c_ptr) :: first
    integer(i64) :: ld
    integer(i64), allocatable :: copy(:)
  end type

  type :: core_matrix
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: read => matrix_read
    procedure :: info => matrix_info
    procedure :: destroy => matrix_destroy
  end type

  type :: core_solver
    private
    type(solver_state), pointer :: state => null()
  contains
    generic :: create => create32, create64
    procedure :: destroy
    procedure :: set_operator, set_real_operator, set_matrix, set_mass, set_preconditioner, set_allreduce, set_monitor
    procedure :: set_float_operator, set_float_mass, set_float_preconditioner
    procedure :: set_single_operator, set_mass_matrix, set_shifted_preconditioner
    procedure :: set_damping, set_float_damping, set_damping_matrix
    generic :: set_shift_invert => invert_real, invert_complex, invert_float, invert_float_complex
    procedure :: set_method, set_tolerance, set_shift_tolerances, set_cycle_length, set_recycle_dim, set_options
    procedure :: set_spectrum, get_residuals, get_count
    procedure :: recycle_size, recycle_values, recycle_clear, recycle_save, recycle_load
    generic :: recycle_update => update_default
    procedure, private :: create32, create64, update_default
    procedure, private :: invert_real, invert_complex, invert_float, invert_float_complex
  end type

contains
  include 'ukrylov/checks.inc'
  include 'ukrylov/sections.inc'
  include 'ukrylov/solver.inc'
  include 'ukrylov/sources.inc'
  include 'ukrylov/functions.inc'
  include 'ukrylov/callbacks.inc'
  include 'ukrylov/trampolines.inc'
  include 'ukrylov/recycle.inc'
  include 'ukrylov/matrix.inc'
end module ukrylov_core

! Procedure names must be unique within a module, so each precision has its own module, and both include the same files.
! Each module extends the types of the previous one.

!> Adds the methods on double-precision arrays. Not for direct use.
module ukrylov_double_arrays
  use ukrylov_core
  implicit none
  private
  public :: typed_matrix, typed_solver, ukrylov_block_read

  integer, parameter :: wp = dp, REAL_SCALAR = UKRYLOV_DOUBLE, COMPLEX_SCALAR = UKRYLOV_DOUBLE_COMPLEX

  type, extends(core_matrix) :: typed_matrix
  contains
    generic :: from_csr => csr32_real, csr32_complex, csr64_real, csr64_complex
    generic :: apply => apply_real, apply_real_vector, apply_complex, apply_complex_vector
    procedure, private :: csr32_real, csr32_complex, csr64_real, csr64_complex, apply_real, apply_real_vector, &
      apply_complex, apply_complex_vector
  end type

  type, extends(core_solver) :: typed_solver
  contains
    generic :: set_shifts => shifts_real, shifts_complex
    generic :: solve => solve_real, solve_real_shared, solve_real_vector, solve_complex, solve_complex_shared, &
      solve_complex_vector
    generic :: solve_sources => sources_real, sources_complex
    generic :: solve_sums => sums_real, sums_real_vector, sums_complex, sums_complex_vector
    generic :: solve_projections => projections_real, projections_real_vector, projections_complex, &
      projections_complex_vector
    generic :: apply_function => function_real, function_real_vector, function_complex, function_complex_vector
    generic :: recycle_get => get_real, get_complex
    generic :: recycle_set => put_real, put_complex
    generic :: recycle_update => update_real, update_complex
    procedure, private :: shifts_real, shifts_complex, solve_real, solve_real_shared, solve_real_vector, &
      solve_complex, solve_complex_shared, solve_complex_vector, sources_real, sources_complex, sums_real, &
      sums_real_vector, sums_complex, sums_complex_vector, projections_real, projections_real_vector, &
      projections_complex, projections_complex_vector, get_real, get_complex, put_real, put_complex, update_real, &
      update_complex, function_real, function_real_vector, function_complex, function_complex_vector
  end type

  include 'ukrylov/typed_generics.inc'

contains
  include 'ukrylov/typed_views.inc'
  include 'ukrylov/typed_solver.inc'
  include 'ukrylov/typed_sources.inc'
  include 'ukrylov/typed_functions.inc'
  include 'ukrylov/typed_matrix.inc'
end module ukrylov_double_arrays

!> Adds the methods on single-precision arrays. Not for direct use.
module ukrylov_float_arrays
  use ukrylov_core
  use ukrylov_double_arrays, only: double_matrix => typed_matrix, double_solver => typed_solver
  implicit none
  private
  public :: typed_matrix, typed_solver, ukrylov_block_read

  integer, parameter :: wp = sp, REAL_SCALAR = UKRYLOV_FLOAT, COMPLEX_SCALAR = UKRYLOV_FLOAT_COMPLEX

  ! The bindings need names of their own, or they would clash with the inherited ones.
  type, extends(double_matrix) :: typed_matrix
  contains
    generic :: from_csr => sp_csr32_real, sp_csr32_complex, sp_csr64_real, sp_csr64_complex
    generic :: apply => sp_apply_real, sp_apply_real_vector, sp_apply_complex, sp_apply_complex_vector
    procedure, private :: sp_csr32_real => csr32_real, sp_csr32_complex => csr32_complex, &
      sp_csr64_real => csr64_real, sp_csr64_complex => csr64_complex, sp_apply_real => apply_real, &
      sp_apply_real_vector => apply_real_vector, sp_apply_complex => apply_complex, &
      sp_apply_complex_vector => apply_complex_vector
  end type

  type, extends(double_solver) :: typed_solver
  contains
    generic :: set_shifts => sp_shifts_real, sp_shifts_complex
    generic :: solve => sp_solve_real, sp_solve_real_shared, sp_solve_real_vector, sp_solve_complex, &
      sp_solve_complex_shared, sp_solve_complex_vector
    generic :: solve_sources => sp_sources_real, sp_sources_complex
    generic :: solve_sums => sp_sums_real, sp_sums_real_vector, sp_sums_complex, sp_sums_complex_vector
    generic :: solve_projections => sp_projections_real, sp_projections_real_vector, sp_projections_complex, &
      sp_projections_complex_vector
    generic :: apply_function => sp_function_real, sp_function_real_vector, sp_function_complex, &
      sp_function_complex_vector
    generic :: recycle_get => sp_get_real, sp_get_complex
    generic :: recycle_set => sp_put_real, sp_put_complex
    generic :: recycle_update => sp_update_real, sp_update_complex
    procedure, private :: sp_shifts_real => shifts_real, sp_shifts_complex => shifts_complex, &
      sp_solve_real => solve_real, sp_solve_real_shared => solve_real_shared, &
      sp_solve_real_vector => solve_real_vector, sp_solve_complex => solve_complex, &
      sp_solve_complex_shared => solve_complex_shared, sp_solve_complex_vector => solve_complex_vector, &
      sp_sources_real => sources_real, sp_sources_complex => sources_complex, sp_sums_real => sums_real, &
      sp_sums_real_vector => sums_real_vector, sp_sums_complex => sums_complex, &
      sp_sums_complex_vector => sums_complex_vector, sp_projections_real => projections_real, &
      sp_projections_real_vector => projections_real_vector, sp_projections_complex => projections_complex, &
      sp_projections_complex_vector => projections_complex_vector, sp_get_real => get_real, &
      sp_get_complex => get_complex, sp_put_real => put_real, sp_put_complex => put_complex, &
      sp_update_real => update_real, sp_update_complex => update_complex, sp_function_real => function_real, &
      sp_function_real_vector => function_real_vector, sp_function_complex => function_complex, &
      sp_function_complex_vector => function_complex_vector
  end type

  include 'ukrylov/typed_generics.inc'

contains
  include 'ukrylov/typed_views.inc'
  include 'ukrylov/typed_solver.inc'
  include 'ukrylov/typed_sources.inc'
  include 'ukrylov/typed_functions.inc'
  include 'ukrylov/typed_matrix.inc'
end module ukrylov_float_arrays

!> Solvers for sequences of shifted systems (A + shift_i M) x_i = b_i.
!>
!> Every procedure that can fail takes optional `status` and `message` arguments, which work like `stat` and `errmsg`
!> of an allocate statement. Without `status`, any outcome other than UKRYLOV_OK stops the program.
module ukrylov
  use ukrylov_definitions
  use ukrylov_core, only: ukrylov_version, ukrylov_status_name, ukrylov_block_info, ukrylov_rational_power
  use ukrylov_double_arrays, only: ukrylov_block_read
  use ukrylov_float_arrays, only: ukrylov_block_read, typed_matrix, typed_solver
  implicit none
  private :: typed_matrix, typed_solver

  !> An immutable sparse matrix. It is a handle, so assignment makes an alias and not a copy.
  type, extends(typed_matrix) :: ukrylov_matrix
  end type

  !> A solver and its recycle space. It is a handle, so assignment makes an alias and not a copy.
  type, extends(typed_solver) :: ukrylov_solver
  end type
end module ukrylov
