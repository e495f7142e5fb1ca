! The Fortran module: every procedure, array sections, and the checks that C cannot make.
module fixtures
  use, intrinsic :: iso_fortran_env, only: dp => real64, int64
  use ukrylov
  implicit none
  integer, parameter :: n = 40
  real(dp), parameter :: shifts(3) = [0.0_dp, 0.5_dp, 2.0_dp], upper = 0.3_dp, tau = 1
  character(*), parameter :: small = 'method=gmres cycle_length=3 recycle_dim=2 rtol=1d-9'
  type(ukrylov_solver) :: solver, inner
  real(dp) :: b(n, 3), diagonal(n), mass = 1
  logical :: is_damped = .false.  ! D is then A
  integer :: status, sums = 0, failure = 0, preconditioned = 0
  character(400) :: message
contains
  subroutine require(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(4a)', 'failed: ', what, '; last message: ', trim(message)
    error stop 2
  end subroutine

  subroutine ended(expected, text)
    integer, intent(in) :: expected
    character(*), intent(in) :: text
    call require(status == expected .and. index(message, text) > 0, ukrylov_status_name(expected)//' '//text)
    message = ''
  end subroutine

  !> A is upper bidiagonal, and M a multiple of the identity.
  pure function times_a(x)
    complex(dp), intent(in) :: x(:, :)
    complex(dp) :: times_a(n, size(x, 2))
    times_a = spread(diagonal, 2, size(x, 2))*x + upper*eoshift(x, 1)
  end function

  subroutine require_solution(rhs, x, sigma, what)
    complex(dp), intent(in) :: rhs(:, :), x(:, :), sigma(:)
    character(*), intent(in) :: what
    real(dp) :: relative(size(sigma)), reported(size(sigma))
    complex(dp) :: coefficient(n, size(sigma))
    coefficient = mass*x
    if (is_damped) coefficient = times_a(x) + spread(sigma, 1, n)*coefficient
    relative = norm2(abs(rhs - times_a(x) - spread(sigma, 1, n)*coefficient), 1)/norm2(abs(rhs), 1)
    call solver%get_residuals(reported)
    call require(all(relative <= 1e-9_dp .and. abs(relative - reported) < 1e-13_dp), what)
  end subroutine

  elemental complex(dp) function z(x)
    real(dp), intent(in) :: x
    z = x
  end function

  subroutine require_real_solve(what)
    character(*), intent(in) :: what
    real(dp) :: x(n, 3)
    call solver%solve(b, x)
    call require_solution(z(b), z(x), z(shifts), what)
  end subroutine

  subroutine complex_a(x, y, info)
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = times_a(x)
    info = failure
  end subroutine

  subroutine complex_inverse(x, y, info)
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    integer :: i
    y = x
    do i = n, 1, -1
      y(i, :) = y(i, :)/(diagonal(i) + tau*mass)
      if (i > 1) y(max(i - 1, 1), :) = y(max(i - 1, 1), :) - upper*y(i, :)
    end do
    info = 0
  end subroutine

  subroutine real_a(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(times_a(z(x)))
    info = failure
  end subroutine

  subroutine real_mass(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = mass*x
    info = 0
  end subroutine

  subroutine real_inverse(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    complex(dp) :: wide(n, size(x, 2))
    call complex_inverse(z(x), wide, info)
    y = real(wide)
  end subroutine

  subroutine complex_jacobi(sigma, x, y, info)
    complex(dp), intent(in) :: sigma(:), x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    integer :: j
    call require(size(sigma) == size(x, 2), 'one shift per column')
    do j = 1, size(sigma)
      call require(minval(abs(real(sigma(j)) - shifts)) <= 0, 'a shift of the family')
      y(:, j) = x(:, j)/(diagonal + sigma(j))
    end do
    preconditioned = preconditioned + size(sigma)
    info = failure
  end subroutine

  subroutine real_jacobi(sigma, x, y, info)
    real(dp), intent(in) :: sigma(:), x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    complex(dp) :: wide(n, size(x, 2))
    call complex_jacobi(z(sigma), z(x), wide, info)
    y = real(wide)
  end subroutine

  subroutine inner_solve(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    call solver%set_preconditioner(status=info)
    call require(info == UKRYLOV_INVALID_STATE, 'a running solver refuses changes')
    call solver%destroy()  ! must do nothing
    call inner%solve(x, y, info)
  end subroutine

  subroutine sum_alone(values, info)
    real(dp), intent(inout) :: values(:)
    integer, intent(out) :: info
    sums = sums + 1
    info = merge(0, 1, size(values) > 0)
  end subroutine

  subroutine stop_at_second_cycle(cycles, matvecs, residual_norms, info)
    integer(int64), intent(in) :: cycles, matvecs
    real(dp), intent(in) :: residual_norms(:)
    integer, intent(out) :: info
    call require(matvecs > cycles .and. size(residual_norms) == 3 .and. all(residual_norms > 0), 'monitor arguments')
    info = merge(1, 0, cycles == 2)
  end subroutine

  subroutine start(scalar)
    integer, intent(in) :: scalar
    call solver%destroy()
    call solver%create(scalar, n)
    call solver%set_options(small)
    call solver%set_shifts(shifts)
    if (scalar == UKRYLOV_DOUBLE) then
      call solver%set_operator(real_a)
    else
      call solver%set_operator(complex_apply=complex_a)
    end if
  end subroutine
end module

program module_test
  use fixtures
  implicit none
  integer :: i
  diagonal = [(0.5_dp*(i + 1), i=1, n)]
  b = reshape([(sin(real(i, dp)**2), i=1, 3*n)], shape(b))

  if (command_argument_count() > 0) then
    call start(UKRYLOV_DOUBLE)
    call solver%set_options('recycle_dimm=3')
    stop
  end if
  call require(index(ukrylov_version(), '.') > 1, 'version')
  call refusals()
  call real_arrays()
  call complex_arrays()
  call real_sources()
  call complex_sources()
  call shapes_of_sources()
  call refused_functions()
  call rational_powers()
  call callbacks()
  call shifted_preconditioners()
  call recycle_space()
  call matrices()
  call damping()
  call files()
  call solver%destroy()

contains

  subroutine refusals()
    real(dp) :: x(n + 1, 3)
    complex(dp) :: wide(n, 3)
    call solver%recycle_clear(status, message); call ended(UKRYLOV_INVALID_STATE, 'call create')
    call solver%create(7, n, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'scalar')
    call start(UKRYLOV_DOUBLE)
    call solver%create(UKRYLOV_DOUBLE, n, status, message); call ended(UKRYLOV_INVALID_STATE, 'call destroy')
    call solver%solve(b, x, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'rows of x is 41 but must be 40')
    call solver%solve(b(2:, :), x(:n, :), status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'rows of b')
    call solver%solve(b(:, 1), x(:n, :2), status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'columns of x')
    call solver%solve(z(b), wide, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'b is complex')
    call solver%set_shifts(z(shifts), status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'shifts is complex')
    call solver%set_mass(complex_apply=complex_a, status=status, message=message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'procedure is complex')
    call solver%set_tolerance(-1.0_dp, status=status, message=message); call ended(UKRYLOV_INVALID_ARGUMENT, 'rtol')
    call require_real_solve('after refusals')
    call solver%set_operator()
    call solver%solve(b, x(:n, :), status, message); call ended(UKRYLOV_INVALID_STATE, 'operator')
  end subroutine

  subroutine real_arrays()
    real(dp) :: spaced(2*n, 5), rows(3, n)
    character(80) :: padded
    call start(UKRYLOV_DOUBLE)
    padded = 'verify=on'
    call solver%set_options(padded)
    call solver%set_method(UKRYLOV_METHOD_FOM)
    call solver%set_tolerance(1e-9_dp, atol=0.0_dp)
    call solver%set_cycle_length(5)
    call solver%set_recycle_dim(3)

    spaced = 7
    call solver%set_shifts(shifts(3:1:-1))
    call solver%solve(b(n:1:-1, :), spaced(::2, ::2), status)
    call require(status == UKRYLOV_OK, 'status of a good solve')
    call require_solution(z(b(n:1:-1, :)), z(spaced(::2, ::2)), z(shifts(3:1:-1)), 'strided sections')
    call require(maxval(abs(spaced(2::2, :) - 7)) + maxval(abs(spaced(:, 2::2) - 7)) <= 0, 'gaps are untouched')

    call solver%set_options('initial_guess=given')
    call solver%solve(b(n:1:-1, :), spaced(::2, ::2))
    call require(solver%get_count(UKRYLOV_COUNT_CYCLES) == 0, 'a guess in a section is read')
    call solver%set_options('initial_guess=zero')

    rows = transpose(b)
    call solver%solve(rows(2, :), spaced(:n, :3))
    call require_solution(z(b(:, [2, 2, 2])), z(spaced(:n, :3)), z(shifts(3:1:-1)), 'a shared row')
    call solver%set_shifts(shifts(:0))
    call solver%solve(b(:, 3), rows(1, :))
    call require_solution(z(b(:, 3:)), z(transpose(rows(:1, :))), z([0.0_dp]), 'vectors, without shifts')
  end subroutine

  subroutine complex_arrays()
    complex(dp) :: rhs(n, 3), x(n + 2, 3), sigma(3), u(n, 2)
    rhs = cmplx(b, cshift(b, 3), dp)
    sigma = cmplx(shifts, 0.25_dp, dp)
    call start(UKRYLOV_DOUBLE_COMPLEX)
    call solver%solve(rhs, x(2:n + 1, :))
    call require_solution(rhs, x(2:n + 1, :), z(shifts), 'real shifts, complex solver')
    call solver%recycle_update(sigma(1))
    call solver%recycle_get(u)
    call solver%recycle_set(u(:, 2:))
    call require(solver%recycle_size() == 1, 'complex recycle space')

    call solver%set_shifts(sigma)
    call solver%set_shift_invert(z(tau), complex_inverse)
    call solver%solve(rhs(:, 1), x(:n, :))
    call require_solution(rhs(:, [1, 1, 1]), x(:n, :), sigma, 'complex shift-and-invert')
    call solver%set_shift_invert(z(tau))
    call solver%set_shifts(sigma(2:2))
    call solver%solve(rhs(:, 2), x(:n, 1))
    call require_solution(rhs(:, 2:2), x(:n, :1), sigma(2:2), 'complex vectors')
  end subroutine

  subroutine real_sources()
    real(dp), parameter :: rtol(3) = [1e-4_dp, 1e-12_dp, 1e-7_dp]
    real(dp) :: x(n, 6), weights(3, 2), y(n + 1, 4), g(3, 12)
    call start(UKRYLOV_DOUBLE)
    call solver%solve_sources(b(:, ::2), x)
    call require_solution(z(b(:, [1, 1, 1, 3, 3, 3])), z(x), z([shifts, shifts]), 'real sources')

    weights = b(:3, :2)
    call solver%solve_sums(b(:, ::2), weights, y(:n, :))
    call require(all(abs(y(:n, :2) - matmul(x(:, :3), weights)) < 1e-7_dp), 'real sums of the first source')
    call require(all(abs(y(:n, 3:) - matmul(x(:, 4:), weights)) < 1e-7_dp), 'real sums of the second source')
    call solver%solve_sums(b(:, 3), weights(2, [1, 2, 1]), y(2:, 1))
    call require(all(abs(y(2:, 1) - matmul(x(:, 4:), weights(2, [1, 2, 1]))) < 1e-7_dp), 'one real sum')

    call solver%solve_projections(b(:, ::2), b, g(:, ::2))
    call require(all(abs(g(:, ::2) - matmul(transpose(b), x)) < 1e-7_dp), 'real projections')
    call solver%solve_projections(b(:, 1), b(:, 1), g(2, :3))
    call require(all(abs(g(2, :3) - matmul(b(:, 1), x(:, :3))) < 1e-7_dp), 'one real projection')

    call solver%set_tolerance(0.1_dp)
    call solver%set_shift_tolerances(rtol(3:1:-1))
    call solver%solve(b, x(:, :3))
    call require(all(norm2(abs(b - times_a(z(x(:, :3))) - spread(shifts, 1, n)*x(:, :3)), 1) <= &
                     rtol(3:1:-1)*norm2(b, 1)), 'a tolerance for each shift')
    call solver%set_shift_tolerances(rtol(:2))
    call solver%solve(b, x(:, :3), status, message); call ended(UKRYLOV_INVALID_STATE, 'tolerances')
    call solver%set_shift_tolerances(rtol(:0))
    call solver%set_tolerance(1e-9_dp)
    call solver%set_shifts(shifts(:0))
    call solver%solve_sources(b, x(:, :3))
    call require_solution(z(b), z(x(:, :3)), z(0*shifts), 'sources without shifts')
  end subroutine

  subroutine complex_sources()
    complex(dp) :: rhs(n, 2), sigma(3), x(n, 6), weights(3, 2), y(n, 4), g(2, 6)
    rhs = cmplx(b(:, :2), b(:, 2:), dp)
    sigma = cmplx(shifts, 0.25_dp, dp)
    call start(UKRYLOV_DOUBLE_COMPLEX)
    call solver%set_shifts(sigma)
    call solver%set_real_operator(real_a)
    call solver%solve_sources(rhs, x)
    call require_solution(rhs(:, [1, 1, 1, 2, 2, 2]), x, [sigma, sigma], 'complex sources, real operator')

    weights = rhs(:3, :)
    call solver%solve_sums(rhs, weights, y)
    call require(all(abs(y(:, :2) - matmul(x(:, :3), weights)) < 1e-7_dp), 'complex sums of the first source')
    call require(all(abs(y(:, 3:) - matmul(x(:, 4:), weights)) < 1e-7_dp), 'complex sums of the second source')
    call solver%solve_sums(rhs(:, 2), sigma, y(:, 1))
    call require(all(abs(y(:, 1) - matmul(x(:, 4:), sigma)) < 1e-7_dp), 'one complex sum')

    call solver%solve_projections(rhs, rhs, g)
    call require(all(abs(g - matmul(conjg(transpose(rhs)), x)) < 1e-7_dp), 'complex projections')
    call solver%solve_projections(rhs(:, 1), rhs(:, 2), g(1, :3))
    call require(all(abs(g(1, :3) - matmul(conjg(rhs(:, 2)), x(:, :3))) < 1e-7_dp), 'one complex projection')

    failure = 5
    call solver%solve_sums(rhs, weights, y, status, message); call ended(UKRYLOV_CALLBACK_FAILED, 'operator')
    failure = 0
    call solver%set_real_operator()
    call solver%solve_sources(rhs, x, status, message); call ended(UKRYLOV_INVALID_STATE, 'operator')
  end subroutine

  subroutine shapes_of_sources()
    real(dp) :: x(n, 9)
    complex(dp) :: wide(n, 9)
    call start(UKRYLOV_DOUBLE)
    call solver%set_allreduce(sum_alone)
    call solver%solve_sources(z(b), wide, status, message); call refused_by_all('b is complex')
    call solver%solve_sources(b, x(2:, :), status, message); call refused_by_all('rows of x')
    call solver%solve_sources(b, x(:, :3), status, message); call refused_by_all('columns of x is 3 but must be 9')
    call solver%solve_sums(b(2:, :), b(:3, :), x, status, message); call refused_by_all('rows of b')
    call solver%solve_sums(b, b(:2, :), x, status, message); call refused_by_all('rows of weights is 2 but must be 3')
    call solver%solve_sums(b, b(:3, :), x(2:, :), status, message); call refused_by_all('rows of y')
    call solver%solve_sums(b, b(:3, :2), x, status, message); call refused_by_all('columns of y is 9 but must be 6')
    call solver%solve_projections(b(2:, :), b, x(:3, :), status, message); call refused_by_all('rows of b')
    call solver%solve_projections(b, b(2:, :), x(:3, :), status, message); call refused_by_all('rows of left')
    call solver%solve_projections(b, b, x(:2, :), status, message); call refused_by_all('rows of g is 2 but must be 3')
    call solver%solve_projections(b(:, 1), b(:, 1), x(:4, 1), status, message); call refused_by_all('systems in g is 4')
  end subroutine

  subroutine refused_by_all(text)
    character(*), intent(in) :: text
    call ended(UKRYLOV_INVALID_ARGUMENT, text)
    call require(sums > 0, 'the other ranks hear of: '//text)
    sums = 0
  end subroutine

  !> module_functions.f90 checks the results.
  subroutine refused_functions()
    real(dp) :: y(2*n, 3)
    complex(dp) :: complex_y(n)
    type(ukrylov_solver) :: absent
    call absent%set_spectrum(1.0_dp, 2.0_dp, status, message); call ended(UKRYLOV_INVALID_STATE, 'create')
    call absent%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b, y, status, message)
    call ended(UKRYLOV_INVALID_STATE, 'create')
    call start(UKRYLOV_DOUBLE)
    call solver%set_spectrum(2.0_dp, 1.0_dp, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'reversed')
    y = 7
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b(2:, :), y(:n, :), status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'rows of b')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b, y, status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'rows of y')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b, y(:n, :2), status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'columns of y is 2 but must be 3')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, z(b(:, 1)), complex_y, status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'b is complex')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b, y(::2, :), status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'Hermitian')
    call require(all(abs(y - 7) <= 0), 'a refused function leaves y alone')
  end subroutine

  subroutine rational_powers()
    real(dp), allocatable :: sigma(:), weights(:)
    real(dp) :: constant, error, x(50)
    x = [(1e-12_dp**(i/49.0_dp), i=0, 49)]
    call ukrylov_rational_power(0.125_dp, 1e-12_dp, 1.0_dp, 1e-10_dp, constant, sigma, weights, error)
    call require(size(sigma) > 32 .and. error <= 1e-10_dp, 'more terms than the first capacity')
    do i = 1, size(x)
      call require(abs((constant + sum(weights/(x(i) + sigma)))/x(i)**0.125_dp - 1) <= error, 'the eighth root')
    end do

    call ukrylov_rational_power(-0.5_dp, 1e-5_dp, 6.0_dp, 1e-6_dp, constant, sigma, weights)
    call ukrylov_rational_power(1.5_dp, 1.0_dp, 2.0_dp, 1e-6_dp, constant, sigma, weights, error, status, message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'power')
    call require(size(sigma) == 12 .and. size(weights) == 12 .and. &
                 abs(2*(constant + sum(weights/(4 + sigma))) - 1) <= 1e-6_dp, 'a failure keeps the earlier results')

    call ukrylov_rational_power(0.5_dp, 4.0_dp, 4.0_dp, 1e-6_dp, constant, sigma, weights, status=status)
    call require(status == UKRYLOV_OK .and. size(sigma) == 0 .and. abs(constant/2 - 1) <= 1e-6_dp, 'a single point')
  end subroutine

  subroutine callbacks()
    real(dp) :: x(n, 3)
    call start(UKRYLOV_DOUBLE)
    call solver%set_monitor(stop_at_second_cycle)
    call solver%solve(b, x, status, message); call ended(UKRYLOV_STOPPED, 'monitor')
    call solver%set_monitor()
    failure = 5
    call solver%solve(b, x, status, message); call ended(UKRYLOV_CALLBACK_FAILED, 'operator')
    failure = 0

    call solver%set_allreduce(sum_alone)
    call require_real_solve('allreduce')
    call require(solver%get_count(UKRYLOV_COUNT_REDUCTIONS) == sums .and. sums > 0, 'sums are counted')
    sums = 0
    call solver%solve(b(2:, :), x, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'rows of b')
    call require(sums > 0, 'a wrong shape reaches the other ranks')
    call solver%set_allreduce()

    mass = 2
    call solver%set_mass(real_mass)
    call solver%set_shift_invert(tau, real_inverse)
    call require_real_solve('shift-and-invert with a mass matrix')
    call solver%set_shift_invert(tau)

    call inner%create(UKRYLOV_DOUBLE, int(n, int64))
    call inner%set_operator(real_a)
    call inner%set_tolerance(0.1_dp)
    call solver%set_preconditioner(inner_solve)
    call require_real_solve('a solve as preconditioner')
    call require(solver%get_count(UKRYLOV_COUNT_PRECONDITIONER) > 0, 'the preconditioner ran')
    call inner%destroy()
    mass = 1
  end subroutine

  subroutine shifted_preconditioners()
    complex(dp) :: x(n, 3), sigma(3)
    call start(UKRYLOV_DOUBLE)
    call solver%set_shifted_preconditioner(complex_apply=complex_jacobi, status=status, message=message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'procedure is complex')
    call solver%set_shifted_preconditioner(real_jacobi)
    call require_real_solve('a real preconditioner for each shift')
    call require(solver%get_count(UKRYLOV_COUNT_PRECONDITIONER) == preconditioned .and. preconditioned > 0, 'its columns')
    call solver%set_shifted_preconditioner()
    call require_real_solve('after unsetting it')
    call require(solver%get_count(UKRYLOV_COUNT_PRECONDITIONER) == 0, 'it is unset')

    sigma = cmplx(shifts, 0.25_dp, dp)
    call start(UKRYLOV_DOUBLE_COMPLEX)
    call solver%set_shifts(sigma)
    call solver%set_shifted_preconditioner(real_jacobi, status=status, message=message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'procedure is real')
    call solver%set_shifted_preconditioner(complex_apply=complex_jacobi)
    call solver%set_real_operator(real_a)
    call solver%solve(z(b), x)
    call require_solution(z(b), x, sigma, 'a complex preconditioner for each shift')
    call require(solver%get_count(UKRYLOV_COUNT_PRECONDITIONER) > 0, 'it ran')
  end subroutine

  subroutine recycle_space()
    real(dp) :: u(n, 4)
    complex(dp) :: values(4)
    character(80) :: path
    call start(UKRYLOV_DOUBLE)
    call require_real_solve('before a checkpoint')
    call solver%recycle_update()
    call solver%recycle_update(0.0_dp)
    call solver%recycle_values(values(::2))
    call require(abs(values(1) - diagonal(1)) < 0.1_dp, 'the smallest eigenvalue')
    call solver%recycle_get(u(:, ::2))
    path = 'space.bin'
    call solver%recycle_save(path)
    call solver%recycle_clear()
    call require(solver%recycle_size() == 0, 'clear')
    call solver%recycle_load('space.bin')
    call solver%recycle_load('absent.bin', status, message); call ended(UKRYLOV_IO_ERROR, 'absent.bin')
    call require(solver%recycle_size() == 2, 'load')
    call solver%recycle_set(u(:, :1))
    call require(solver%recycle_size() == 1, 'set')
    call require_real_solve('after a checkpoint')
  end subroutine

  subroutine matrices()
    type(ukrylov_matrix) :: a
    integer :: row_start(n + 1), column(2*n), scalar
    integer(int64) :: rows, entries
    real(dp) :: values(2*n), y(n, 3)
    complex(dp) :: wide(n, 3)
    row_start = [(2*i - 1, i=1, n), 2*n]
    column = [(i, i + 1, i=1, n)]  ! the last item is unused
    values = [(diagonal(i), upper, i=1, n)]

    call a%apply(b, y, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'matrix')
    call a%from_csr(row_start, column, values)
    call a%from_csr(row_start, column(:5), values, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'past the end')
    call a%from_csr(row_start(:0), column, values, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'empty')
    call a%from_csr(row_start, column - 1, values, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'row')
    call a%info(scalar, rows, entries)
    call require(scalar == UKRYLOV_DOUBLE .and. rows == n .and. entries == 2*n - 1, 'matrix info')
    call a%apply(b, y(:, :2), status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'columns of y')
    call a%apply(b(:, :2), y(:, :2))
    call a%apply(b(:, 3), y(:, 3))
    call require(all(abs(y - times_a(z(b))) < 1e-13_dp), 'real product')

    call a%from_csr(row_start, column, values*(0, 1))
    call a%apply(z(b(:, :2)), wide(:, :2))
    call a%from_csr(int(row_start, int64), int(column, int64), values*(0, 1))
    call a%apply(z(b(:, 3)), wide(:, 3))
    call require(all(abs(wide - (0, 1)*y) < 1e-13_dp), 'complex product')

    call a%from_csr(int(row_start, int64), int(column, int64), values)
    call start(UKRYLOV_DOUBLE)
    call solver%set_operator()
    call solver%set_matrix(a)
    call a%destroy()
    call require_real_solve('a matrix as operator')

    mass = 2
    call solver%set_mass_matrix(a, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'matrix')
    call a%from_csr([(i, i=1, n + 1)], [(i, i=1, n)], [(mass, i=1, n)])
    call solver%set_mass_matrix(a)
    call a%destroy()
    call solver%set_options('method=auto preconditioner=lu')
    call require_real_solve('a stored mass matrix')
    call require(solver%get_count(UKRYLOV_COUNT_FACTORIZATIONS) > 0, 'the pencil is factored')
    mass = 1
    call solver%set_mass()
    call require_real_solve('the identity again')
  end subroutine

  subroutine damping()
    type(ukrylov_matrix) :: a
    real(dp) :: x(n, 3)
    complex(dp) :: wide(n, 3)
    call a%from_csr([(2*i - 1, i=1, n), 2*n], [(i, i + 1, i=1, n)], [(diagonal(i), upper, i=1, n)])
    is_damped = .true.
    call start(UKRYLOV_DOUBLE_COMPLEX)
    call solver%set_damping(real_a, status=status, message=message)
    call ended(UKRYLOV_INVALID_ARGUMENT, 'procedure is real')
    call solver%set_damping(complex_apply=complex_a)
    call solver%set_shifts((0, 0.25_dp)*shifts)
    call solver%solve(z(b), wide)
    call require_solution(z(b), wide, (0, 0.25_dp)*shifts, 'a complex procedure for D')

    mass = 2
    call start(UKRYLOV_DOUBLE)
    call solver%set_matrix(a)
    call solver%set_damping(real_a)
    call solver%set_mass(real_mass)
    call require_real_solve('procedures for D and M')
    call solver%recycle_update(status=status, message=message); call ended(UKRYLOV_INVALID_STATE, 'damp')
    failure = 5
    call solver%solve(b, x, status, message); call ended(UKRYLOV_CALLBACK_FAILED, 'damping')

    ! The procedure would still fail, if it were called.
    mass = 1
    call solver%set_mass()
    call solver%set_damping_matrix(a)
    call a%destroy()
    call solver%set_damping_matrix(a, status, message); call ended(UKRYLOV_INVALID_ARGUMENT, 'matrix')
    call solver%set_options('method=auto preconditioner=lu')
    call require_real_solve('a stored damping matrix')
    call require(solver%get_count(UKRYLOV_COUNT_FACTORIZATIONS) > 0, 'the quadratic is factored')
    failure = 0
    is_damped = .false.
    call solver%set_damping()
    call require_real_solve('without damping again')
  end subroutine

  subroutine files()
    type(ukrylov_matrix) :: a
    real(dp), allocatable :: dense(:, :)
    complex(dp), allocatable :: wide(:, :)
    integer(int64) :: ncols
    integer :: file, scalar
    real(dp) :: y(2)
    open (newunit=file, file='a.mtx', status='replace')
    write (file, '(a)') '%%MatrixMarket matrix coordinate real general', '2 2 2', '1 2 5', '2 1 7'
    close (file)
    call ukrylov_block_info('a.mtx', scalar, ncols=ncols)
    call ukrylov_block_read('a.mtx', dense)
    call ukrylov_block_read('a.mtx', wide)
    call ukrylov_block_read('absent.mtx', dense, status, message); call ended(UKRYLOV_IO_ERROR, 'absent.mtx')
    call require(scalar == UKRYLOV_DOUBLE .and. ncols == 2 .and. all(abs(wide - dense) <= 0), 'blocks')
    call a%read('a.mtx   ')
    call a%apply(dense(:, 1), y)
    call require(all(abs(y - [35, 0]) <= 0), 'a matrix from a file')
    call a%destroy()
  end subroutine
end program
