! The Fortran module in single precision: float solvers, and the single operator of a double one.
module fixtures
  use, intrinsic :: iso_fortran_env, only: sp => real32, dp => real64, int64
  use ukrylov
  implicit none
  integer, parameter :: n = 40
  real(dp), parameter :: upper = 0.25_dp
  ! |b|^2 is at most 40 and |A^-1| at most 4/3, which bounds the error of a solution with a residual of 1e-5.
  real(dp), parameter :: error = 1e-5_dp*sqrt(40.0_dp)*4/3
  real(sp), parameter :: shifts(2) = [0.0_sp, 0.5_sp]
  complex(sp), parameter :: complex_shifts(2) = [(0.0_sp, 0.0_sp), (0.5_sp, 0.25_sp)]
  type(ukrylov_solver) :: solver
  real(sp) :: b(n, 2)
  complex(sp) :: c(n, 2)
  real(dp) :: diagonal(n), mass
  logical :: is_damped = .false.  ! D is then twice the identity
  integer :: made, status, singles = 0, doubles = 0, inverted = 0, failure = 0
  character(400) :: message = ''

  interface z
    module procedure from_real, from_complex
  end interface
contains
  subroutine require(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(3a, i0, 2a)', 'failed: ', what, '; scalar ', made, '; last message: ', trim(message)
    error stop 2
  end subroutine

  subroutine ended(expected, text)
    integer, intent(in) :: expected
    character(*), intent(in) :: text
    call require(status == expected .and. index(message, text) > 0, ukrylov_status_name(expected)//' '//text)
    message = ''
  end subroutine

  elemental complex(dp) function from_real(x)
    real(sp), intent(in) :: x
    from_real = x
  end function

  elemental complex(dp) function from_complex(x)
    complex(sp), intent(in) :: x
    from_complex = x
  end function

  !> A is upper bidiagonal, and its entries are exact in single precision.
  pure function times_a(x)
    complex(dp), intent(in) :: x(:, :)
    complex(dp) :: times_a(n, size(x, 2))
    times_a = spread(diagonal, 2, size(x, 2))*x + upper*eoshift(x, 1)
  end function

  pure function eliminated(sigma, rhs) result(x)
    complex(dp), intent(in) :: sigma(:), rhs(:, :)
    complex(dp) :: x(n, size(sigma))
    integer :: i
    x(n, :) = rhs(n, :)/(diagonal(n) + sigma)
    do i = n - 1, 1, -1
      x(i, :) = (rhs(i, :) - upper*x(i + 1, :))/(diagonal(i) + sigma)
    end do
  end function

  subroutine require_solution(rhs, x, sigma, what)
    complex(dp), intent(in) :: rhs(:, :), x(:, :), sigma(:)
    character(*), intent(in) :: what
    real(dp) :: relative(size(sigma)), reported(size(sigma))
    complex(dp) :: added(size(sigma))
    logical :: single
    single = made == UKRYLOV_FLOAT .or. made == UKRYLOV_FLOAT_COMPLEX
    added = merge(2*sigma + mass*sigma**2, mass*sigma, is_damped)
    relative = norm2(abs(rhs - times_a(x) - spread(added, 1, n)*x), 1)/norm2(abs(rhs), 1)
    call solver%get_residuals(reported)
    call require(all(relative <= merge(1e-5_dp, 1e-11_dp, single)), what)
    call require(all(abs(relative - reported) < merge(5e-7_dp, 1e-13_dp, single)), what//': reported residuals')
  end subroutine

  subroutine require_solve(what)
    character(*), intent(in) :: what
    real(sp) :: x(n, 2)
    real(dp) :: wide_x(n, 2)
    complex(sp) :: y(n, 2)
    complex(dp) :: wide_y(n, 2)
    singles = 0; doubles = 0; inverted = 0
    call solver%recycle_clear()  ! or the space might hold the solution, and no procedure be needed
    select case (made)
    case (UKRYLOV_FLOAT)
      call solver%solve(b, x)
      call require_solution(z(b), z(x), z(shifts), what)
    case (UKRYLOV_FLOAT_COMPLEX)
      call solver%solve(c, y)
      call require_solution(z(c), z(y), z(complex_shifts), what)
    case (UKRYLOV_DOUBLE)
      call solver%solve(real(b, dp), wide_x)
      call require_solution(z(b), cmplx(wide_x, kind=dp), z(shifts), what)
    case default
      call solver%solve(z(c), wide_y)
      call require_solution(z(c), wide_y, z(complex_shifts), what)
    end select
  end subroutine

  subroutine require_mixed_solve(with_single, what)
    logical, intent(in) :: with_single
    character(*), intent(in) :: what
    call require_solve(what)
    call require(doubles > 0 .and. (singles > 0 .eqv. with_single), what//': who is called')
    call require(solver%get_count(UKRYLOV_COUNT_MATVECS) == singles + doubles, what//': matvecs')
  end subroutine

  subroutine start(scalar, options)
    integer, intent(in) :: scalar
    character(*), intent(in) :: options
    made = scalar
    mass = 1
    call solver%destroy()
    call solver%create(scalar, n)
    call solver%set_options(options)
    select case (scalar)
    case (UKRYLOV_FLOAT)
      call solver%set_float_operator(float_apply=float_a)
      call solver%set_shifts(shifts)
    case (UKRYLOV_FLOAT_COMPLEX)
      call solver%set_float_operator(float_complex_apply=float_complex_a)
      call solver%set_shifts(complex_shifts)
    case (UKRYLOV_DOUBLE)
      call solver%set_operator(real_a)
      call solver%set_shifts(real(shifts, dp))
    case default
      call solver%set_operator(complex_apply=complex_a)
      call solver%set_shifts(z(complex_shifts))
    end select
  end subroutine

  subroutine real_a(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(times_a(cmplx(x, kind=dp)))
    doubles = doubles + size(x, 2)
    info = 0
  end subroutine

  subroutine complex_a(x, y, info)
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = times_a(x)
    doubles = doubles + size(x, 2)
    info = 0
  end subroutine

  subroutine float_a(x, y, info)
    real(sp), intent(in) :: x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(times_a(z(x)), sp)
    singles = singles + size(x, 2)
    info = failure
  end subroutine

  subroutine float_complex_a(x, y, info)
    complex(sp), intent(in) :: x(:, :)
    complex(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = cmplx(times_a(z(x)), kind=sp)
    singles = singles + size(x, 2)
    info = failure
  end subroutine

  subroutine float_mass(x, y, info)
    real(sp), intent(in) :: x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = 2*x
    info = 0
  end subroutine

  subroutine float_complex_mass(x, y, info)
    complex(sp), intent(in) :: x(:, :)
    complex(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = 2*x
    info = 0
  end subroutine

  subroutine float_inverse(x, y, info)
    real(sp), intent(in) :: x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    call float_shifted(spread(1.0_sp, 1, size(x, 2)), x, y, info)
  end subroutine

  subroutine float_complex_inverse(x, y, info)
    complex(sp), intent(in) :: x(:, :)
    complex(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    call float_complex_shifted(spread((1.0_sp, 0.0_sp), 1, size(x, 2)), x, y, info)
  end subroutine

  subroutine float_shifted(sigma, x, y, info)
    real(sp), intent(in) :: sigma(:), x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(eliminated(z(sigma), z(x)), sp)
    inverted = inverted + size(x, 2)
    info = 0
  end subroutine

  subroutine float_complex_shifted(sigma, x, y, info)
    complex(sp), intent(in) :: sigma(:), x(:, :)
    complex(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = cmplx(eliminated(z(sigma), z(x)), kind=sp)
    inverted = inverted + size(x, 2)
    info = 0
  end subroutine
end module

program single_precision
  use fixtures
  implicit none
  character(*), parameter :: small = 'method=gmres cycle_length=3 recycle_dim=2', mixed = 'precision=mixed rtol=1d-11'
  integer :: i

  diagonal = [(0.5_dp*(i + 1), i=1, n)]
  c = reshape([(exp(cmplx(0, i*i, sp)), i=1, 2*n)], [n, 2])
  b = real(c)
  call real_callbacks()
  call complex_callbacks()
  call damping()
  call real_arrays()
  call complex_arrays()
  call matrices()
  call files()
  call mixed_up_types()
  call single_operator()
  call mismatched_operators()
  call solver%destroy()
contains
  subroutine real_callbacks()
    call start(UKRYLOV_FLOAT, '')
    call require_solve('an operator')
    call solver%set_real_operator(float_apply=float_a)
    call require_solve('a real operator')
    call solver%set_float_preconditioner(float_apply=float_inverse)
    call require_solve('a preconditioner'); call require(inverted > 0, 'the preconditioner is called')
    call solver%set_shifted_preconditioner(float_apply=float_shifted)
    call require_solve('a shifted preconditioner'); call require(inverted > 0, 'the shifted preconditioner is called')
    call solver%set_shifted_preconditioner()
    mass = 2
    call solver%set_float_mass(float_apply=float_mass)
    call solver%set_shift_invert(0.5_sp, float_inverse)
    call require_solve('shift-invert'); call require(inverted > 0, 'the inverse is called')
  end subroutine

  subroutine complex_callbacks()
    call start(UKRYLOV_FLOAT_COMPLEX, '')
    call require_solve('an operator')
    call solver%set_real_operator(float_apply=float_a)
    call require_solve('a real operator')
    call solver%set_float_preconditioner(float_complex_apply=float_complex_inverse)
    call require_solve('a preconditioner'); call require(inverted > 0, 'the preconditioner is called')
    call solver%set_shifted_preconditioner(float_complex_apply=float_complex_shifted)
    call require_solve('a shifted preconditioner'); call require(inverted > 0, 'the shifted preconditioner is called')
    call solver%set_shifted_preconditioner()
    mass = 2
    call solver%set_float_mass(float_complex_apply=float_complex_mass)
    call solver%set_shift_invert((0.5_sp, 0.0_sp), float_complex_inverse)
    call require_solve('shift-invert'); call require(inverted > 0, 'the inverse is called')
  end subroutine

  subroutine damping()
    is_damped = .true.
    call start(UKRYLOV_FLOAT_COMPLEX, small)
    call solver%set_float_damping(float_complex_apply=float_complex_mass)
    call require_solve('a complex procedure for D')
    call start(UKRYLOV_FLOAT, small)
    call solver%set_float_damping(float_mass)
    call solver%set_damping(real_a, status=status, message=message); call ended(UKRYLOV_INVALID_ARGUMENT, 'procedure')
    call require_solve('a real procedure for D')
    is_damped = .false.
    call solver%set_float_damping()
    call require_solve('without damping again')
  end subroutine

  subroutine real_arrays()
    real(sp) :: x(2*n, 4), y(n, 2), g(2, 4), weights(2, 1)
    real(sp), allocatable :: u(:, :)
    complex(dp) :: exact(n, 4), values(1)
    call start(UKRYLOV_FLOAT, small)
    call solver%solve(b(:, 2), x(::2, :2))
    call require_solution(z(b(:, [2, 2])), z(x(::2, :2)), z(shifts), 'a shared source and a section')
    call solver%solve_sources(b, x(:n, :))
    call require_solution(z(b(:, [1, 1, 2, 2])), z(x(:n, :)), z([shifts, shifts]), 'sources')

    exact = eliminated(z([shifts, shifts]), z(b(:, [1, 1, 2, 2])))
    weights(:, 1) = [2, -1]
    call solver%solve_sums(b, weights, y)
    call require(all(abs(y - 2*exact(:, [1, 3]) + exact(:, [2, 4])) < 3*error), 'sums')
    call solver%solve_sums(b(:, 2), weights(:, 1), y(:, 1))
    call require(all(abs(y(:, 1) - 2*exact(:, 3) + exact(:, 4)) < 3*error), 'one sum')
    call solver%solve_projections(b, b, g)
    call require(all(abs(g - matmul(transpose(conjg(z(b))), exact)) < sqrt(40.0_dp)*error), 'projections')
    call solver%solve_projections(b(:, 2), b(:, 1), g(:, 1))
    call require(all(abs(g(:, 1) - matmul(conjg(z(b(:, 1))), exact(:, 3:))) < sqrt(40.0_dp)*error), 'one projection')

    call require_solve('a space to recycle')
    call solver%recycle_update(shifts(2))
    call solver%recycle_update()
    allocate (u(n, solver%recycle_size()))
    call solver%recycle_get(u)
    call solver%recycle_values(values)
    call require(real(values(1)) > 0.75_dp .and. real(values(1)) < 21, 'a value in the field of values')
    call solver%recycle_clear()
    call solver%recycle_set(u)
    call require(solver%recycle_size() == size(u, 2), 'the space is back')

    call solver%set_shifts(shifts(2:))
    call solver%solve(b(:, 1), y(:, 1))
    call require_solution(z(b(:, :1)), z(y(:, :1)), z(shifts(2:)), 'one system with a real shift')
  end subroutine

  subroutine complex_arrays()
    complex(sp) :: x(2*n, 4), y(n, 2), g(2, 4), weights(2, 1)
    complex(sp), allocatable :: u(:, :)
    complex(dp) :: exact(n, 4), values(1)
    call start(UKRYLOV_FLOAT_COMPLEX, small)
    call solver%solve(c(:, 2), x(::2, :2))
    call require_solution(z(c(:, [2, 2])), z(x(::2, :2)), z(complex_shifts), 'a shared source and a section')
    call solver%solve_sources(c, x(:n, :))
    call require_solution(z(c(:, [1, 1, 2, 2])), z(x(:n, :)), z([complex_shifts, complex_shifts]), 'sources')

    exact = eliminated(z([complex_shifts, complex_shifts]), z(c(:, [1, 1, 2, 2])))
    weights(:, 1) = [2, -1]
    call solver%solve_sums(c, weights, y)
    call require(all(abs(y - 2*exact(:, [1, 3]) + exact(:, [2, 4])) < 3*error), 'sums')
    call solver%solve_sums(c(:, 2), weights(:, 1), y(:, 1))
    call require(all(abs(y(:, 1) - 2*exact(:, 3) + exact(:, 4)) < 3*error), 'one sum')
    call solver%solve_projections(c, c, g)
    call require(all(abs(g - matmul(transpose(conjg(z(c))), exact)) < sqrt(40.0_dp)*error), 'projections')
    call solver%solve_projections(c(:, 2), c(:, 1), g(:, 1))
    call require(all(abs(g(:, 1) - matmul(conjg(z(c(:, 1))), exact(:, 3:))) < sqrt(40.0_dp)*error), 'one projection')

    call require_solve('a space to recycle')
    call solver%recycle_update(complex_shifts(2))
    call solver%recycle_update()
    allocate (u(n, solver%recycle_size()))
    call solver%recycle_get(u)
    call solver%recycle_values(values)
    call require(real(values(1)) > 0.75_dp .and. real(values(1)) < 21, 'a value in the field of values')
    call solver%recycle_clear()
    call solver%recycle_set(u)
    call require(solver%recycle_size() == size(u, 2), 'the space is back')

    call solver%set_shifts(shifts(2:))
    call solver%solve(c(:, 1), y(:, 1))
    call require_solution(z(c(:, :1)), z(y(:, :1)), z(shifts(2:)), 'one system with a real shift')
  end subroutine

  subroutine matrices()
    type(ukrylov_matrix) :: a, m
    integer :: row_start(n + 1), column(2*n), scalar
    real(sp) :: values(2*n), y(n, 2)
    complex(sp) :: w(n, 2)
    row_start = [(2*i - 1, i=1, n), 2*n]
    column = [(i, i + 1, i=1, n)]
    values = real([(diagonal(i), upper, i=1, n)], sp)

    call a%from_csr(row_start, column, values)
    call a%info(scalar); call require(scalar == UKRYLOV_FLOAT, 'the type of a real matrix')
    call a%apply(b(:, :1), y(:, :1))
    call a%from_csr(int(row_start, int64), int(column, int64), values)
    call a%apply(b(:, 2), y(:, 2))
    call require(all(abs(y - times_a(z(b))) < 4e-7_dp*spread(diagonal, 2, 2)), 'real product')
    call m%from_csr([(i, i=1, n + 1)], [(i, i=1, n)], [(2.0_dp, i=1, n)])
    do scalar = UKRYLOV_DOUBLE, UKRYLOV_FLOAT_COMPLEX
      call start(scalar, '')
      if (scalar <= UKRYLOV_DOUBLE_COMPLEX) call solver%set_tolerance(1e-11_dp)
      mass = 2
      call solver%set_matrix(a)
      call solver%set_mass_matrix(m)
      call require_solve('matrices of both precisions')
      call require(singles + doubles == 0, 'the matrix replaces the procedure')
    end do

    call a%from_csr(row_start, column, values*(0, 1))
    call a%info(scalar); call require(scalar == UKRYLOV_FLOAT_COMPLEX, 'the type of a complex matrix')
    call a%apply(c(:, :1), w(:, :1))
    call a%from_csr(int(row_start, int64), int(column, int64), values*(0, 1))
    call a%apply(c(:, 2), w(:, 2))
    call require(all(abs(w - (0, 1)*times_a(z(c))) < 4e-7_dp*spread(diagonal, 2, 2)), 'complex product')
    call a%apply(b, y, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'complex')
    call a%destroy()
    call m%destroy()
  end subroutine

  subroutine files()
    real(sp), allocatable :: dense(:, :)
    complex(sp), allocatable :: paired(:, :)
    integer :: file
    open (newunit=file, file='a.mtx', status='replace')
    write (file, '(a)') '%%MatrixMarket matrix coordinate real general', '2 2 2', '1 2 5', '2 1 7'
    close (file)
    call ukrylov_block_read('a.mtx', dense)
    call ukrylov_block_read('a.mtx', paired)
    call require(all(abs(dense - reshape([0, 7, 5, 0], [2, 2])) <= 0) .and. all(abs(paired - dense) <= 0), 'blocks')
  end subroutine

  subroutine mixed_up_types()
    character(*), parameter :: too_wide = 'is double-precision real but the solver is single-precision real'
    character(*), parameter :: too_narrow = 'is single-precision real but the solver is double-precision complex'
    integer, parameter :: invalid = UKRYLOV_INVALID_ARGUMENT
    real(dp) :: wide(n, 2)
    real(sp) :: x(n, 2)
    complex(sp) :: y(n, 2)
    wide = 0
    call start(UKRYLOV_FLOAT, '')
    call solver%solve(real(b, dp), wide, status, message); call ended(invalid, 'b '//too_wide)
    call solver%solve(c, y, status, message); call ended(invalid, 'b is complex but the solver is real')
    call solver%set_shifts([1.0_dp], status, message); call ended(invalid, too_wide)
    call solver%set_shift_invert(1.0_dp, real_a, status, message); call ended(invalid, 'tau '//too_wide)
    call solver%recycle_update(1.0_dp, status, message); call ended(invalid, 'shift '//too_wide)
    call solver%recycle_set(wide, status, message); call ended(invalid, 'u '//too_wide)
    call solver%set_operator(real_a, status=status, message=message); call ended(invalid, too_wide)
    call solver%set_real_operator(real_a, status, message); call ended(invalid, too_wide)
    call solver%set_shifted_preconditioner(float_complex_apply=float_complex_shifted, status=status, message=message)
    call ended(invalid, 'is complex but the solver is real')
    call solver%set_single_operator(float_a, status=status, message=message)
    call ended(UKRYLOV_INVALID_STATE, 'single precision')
    call require_solve('refusals change nothing')

    call start(UKRYLOV_DOUBLE_COMPLEX, 'rtol=1d-11')
    call solver%solve_sources(b(:, :1), x, status, message); call ended(invalid, too_narrow)
    call solver%set_shifts(shifts, status, message); call ended(invalid, too_narrow)
    call solver%set_real_operator(float_apply=float_a, status=status, message=message); call ended(invalid, too_narrow)
    call solver%set_float_mass(float_apply=float_mass, status=status, message=message); call ended(invalid, too_narrow)
    ! `status` and `message` keep their positions in the argument list.
    call solver%set_operator(real_a, complex_a, status, message); call ended(invalid, 'real but the solver is complex')
    call require_solve('refusals change nothing')
  end subroutine

  subroutine single_operator()
    real(dp) :: x(n, 2)
    call start(UKRYLOV_DOUBLE, mixed)
    call solver%set_single_operator(float_a)
    call require_mixed_solve(.true., 'a single operator')
    call solver%set_single_operator(float_complex_apply=float_complex_a, status=status, message=message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'is complex but the solver is real')
    call solver%set_real_operator(real_a)
    call require_mixed_solve(.true., 'it outlasts the operator')
    failure = 1
    call solver%solve(real(b, dp), x, status, message); call ended(UKRYLOV_CALLBACK_FAILED, 'single-precision operator')
    failure = 0
    call solver%set_single_operator()
    call require_mixed_solve(.false., 'it is unset')
  end subroutine

  subroutine mismatched_operators()
    character(*), parameter :: real_single = 'complex columns but the single operator takes real'
    character(*), parameter :: complex_single = 'real columns but the single operator takes complex'
    integer, parameter :: invalid = UKRYLOV_INVALID_STATE
    type(ukrylov_matrix) :: identity
    call start(UKRYLOV_DOUBLE_COMPLEX, mixed)
    call solver%set_single_operator(float_complex_apply=float_complex_a)
    call solver%set_single_operator(float_a, status=status, message=message); call ended(invalid, real_single)
    call solver%set_real_operator(real_a, status, message); call ended(invalid, complex_single)
    call require_mixed_solve(.true., 'complex columns')

    call solver%set_operator()
    call solver%set_single_operator(float_a, float_complex_a, status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'give one')
    call solver%set_single_operator(float_a)
    call solver%set_operator(complex_apply=complex_a, status=status, message=message); call ended(invalid, real_single)
    call solver%set_real_operator(real_a)
    call solver%set_single_operator(float_complex_apply=float_complex_a, status=status, message=message)
    call ended(invalid, complex_single)
    call require_mixed_solve(.true., 'real columns')

    call identity%from_csr([(i, i=1, n + 1)], [(i, i=1, n)], [(1.0_dp, i=1, n)])
    call solver%set_matrix(identity)
    call identity%destroy()
    call solver%set_single_operator(float_complex_apply=float_complex_a)
    call solver%set_operator(complex_apply=complex_a)
    call require_mixed_solve(.true., 'a matrix in between')
  end subroutine
end program
