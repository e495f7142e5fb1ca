! Functions of a matrix through the Fortran module, for every scalar type and on any number of ranks.
! The matrix is H D H for a diagonal D and a reflection H, so f(A) b is exactly H f(D) H b.
module reflected
  use, intrinsic :: iso_fortran_env, only: dp => real64, sp => real32
  use mpi_f08
  implicit none
  integer, parameter :: n = 30  ! on each rank
  integer :: ranks
  real(dp) :: eigenvalues(n)
  complex(dp) :: normal(n)  ! its entries have modulus 1
contains
  subroutine sum_over_ranks(values, info)
    real(dp), intent(inout) :: values(:)
    integer, intent(out) :: info
    call MPI_Allreduce(MPI_IN_PLACE, values, size(values), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD, info)
  end subroutine

  function reflection(x) result(y)
    complex(dp), intent(in) :: x(:, :)
    complex(dp) :: y(n, size(x, 2)), along(size(x, 2))
    along = matmul(conjg(normal), x)
    call MPI_Allreduce(MPI_IN_PLACE, along, size(along), MPI_DOUBLE_COMPLEX, MPI_SUM, MPI_COMM_WORLD)
    y = x - 2*spread(normal, 2, size(x, 2))*spread(along, 1, n)/(ranks*n)
  end function

  !> Multiplies by the matrix that has these eigenvalues.
  function times(values, x) result(y)
    real(dp), intent(in) :: values(n)
    complex(dp), intent(in) :: x(:, :)
    complex(dp) :: y(n, size(x, 2))
    y = reflection(spread(values, 2, size(x, 2))*reflection(x))
  end function

  subroutine real_a(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(times(eigenvalues, cmplx(x, kind=dp)))
    info = 0
  end subroutine

  subroutine complex_a(x, y, info)
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = times(eigenvalues, x)
    info = 0
  end subroutine

  subroutine float_a(x, y, info)
    real(sp), intent(in) :: x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(times(eigenvalues, cmplx(x, kind=dp)), sp)
    info = 0
  end subroutine

  subroutine float_complex_a(x, y, info)
    complex(sp), intent(in) :: x(:, :)
    complex(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = cmplx(times(eigenvalues, cmplx(x, kind=dp)), kind=sp)
    info = 0
  end subroutine
end module

program module_functions
  use reflected
  use ukrylov
  implicit none
  type(ukrylov_solver) :: solver
  complex(dp) :: b(n, 3)
  real(dp) :: places(n), rtol
  integer :: rank, scalar, given, i

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  places = [(rank*n + i, i=0, n - 1)]
  do scalar = UKRYLOV_DOUBLE, UKRYLOV_FLOAT_COMPLEX
    call start()
    do given = 1, 0, -1
      call solver%set_spectrum(0.1_dp*given, 5.0_dp*given)
      eigenvalues = 0.1_dp*50**(places/(ranks*n))
      call check(UKRYLOV_FUNCTION_POWER, -0.5_dp, 1/sqrt(eigenvalues))
      call check(UKRYLOV_FUNCTION_LOG, 0.0_dp, log(eigenvalues))
      call check(UKRYLOV_FUNCTION_EXP, -2.0_dp, exp(-2*eigenvalues))
      eigenvalues(::3) = -eigenvalues(::3)
      call check(UKRYLOV_FUNCTION_SIGN, 0.0_dp, sign(1.0_dp, eigenvalues))
    end do
    call solver%destroy()
  end do
  call MPI_Finalize()

contains

  subroutine start()
    ! Small integers are exact in every type.
    b = reshape([(cmplx(mod(i*i + rank, 11) - 5, mod(i, 7) - 3, dp), i=1, size(b))], shape(b))
    normal = exp((0, 1)*places)
    if (scalar == UKRYLOV_DOUBLE .or. scalar == UKRYLOV_FLOAT) then
      b = real(b)
      normal = 1
    end if
    call solver%create(scalar, n)
    select case (scalar)
    case (UKRYLOV_DOUBLE); call solver%set_operator(real_a)
    case (UKRYLOV_DOUBLE_COMPLEX); call solver%set_operator(complex_apply=complex_a)
    case (UKRYLOV_FLOAT); call solver%set_float_operator(float_a)
    case default; call solver%set_float_operator(float_complex_apply=float_complex_a)
    end select
    if (ranks > 1) call solver%set_allreduce(sum_over_ranks)
    rtol = merge(1e-10_dp, 1e-4_dp, scalar <= UKRYLOV_DOUBLE_COMPLEX)
    call solver%set_tolerance(rtol)
  end subroutine

  !> The first source is a vector, and the others are a block. Only rank 0 passes its results in place.
  subroutine apply(function, parameter, y)
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    complex(dp), intent(out) :: y(n, 3)
    real(dp) :: d(2*n, 3)
    complex(dp) :: z(2*n, 3)
    real(sp) :: s(2*n, 3)
    complex(sp) :: c(2*n, 3)
    integer :: step
    step = merge(1, 2, rank == 0)
    select case (scalar)
    case (UKRYLOV_DOUBLE)
      call solver%apply_function(function, parameter, real(b(:, 1)), d(:step*n:step, 1))
      call solver%apply_function(function, parameter, real(b(:, 2:)), d(:step*n:step, 2:))
      y = d(:step*n:step, :)
    case (UKRYLOV_DOUBLE_COMPLEX)
      call solver%apply_function(function, parameter, b(:, 1), z(:step*n:step, 1))
      call solver%apply_function(function, parameter, b(:, 2:), z(:step*n:step, 2:))
      y = z(:step*n:step, :)
    case (UKRYLOV_FLOAT)
      call solver%apply_function(function, parameter, real(b(:, 1), sp), s(:step*n:step, 1))
      call solver%apply_function(function, parameter, real(b(:, 2:), sp), s(:step*n:step, 2:))
      y = s(:step*n:step, :)
    case default
      call solver%apply_function(function, parameter, cmplx(b(:, 1), kind=sp), c(:step*n:step, 1))
      call solver%apply_function(function, parameter, cmplx(b(:, 2:), kind=sp), c(:step*n:step, 2:))
      y = c(:step*n:step, :)
    end select
  end subroutine

  function norms(x)
    complex(dp), intent(in) :: x(n, 3)
    real(dp) :: norms(3)
    integer :: info
    norms = sum(abs(x)**2, 1)
    call sum_over_ranks(norms, info)
    norms = sqrt(norms)
  end function

  subroutine check(function, parameter, values)
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter, values(n)
    complex(dp) :: y(n, 3), exact(n, 3)
    real(dp) :: scales(3), errors(3), estimates(2)
    call apply(function, parameter, y)
    call solver%get_residuals(estimates)
    exact = times(values, b)
    scales = norms(exact)
    if (function == UKRYLOV_FUNCTION_EXP) scales = max(scales, norms(b))
    errors = norms(y - exact)/scales
    if (all([errors, estimates] <= rtol)) return
    print '(2(a, i0), a, 5es9.1)', 'function ', function, ' misses its tolerance for scalar ', scalar, ':', &
      errors, estimates
    call MPI_Abort(MPI_COMM_WORLD, 2)
  end subroutine
end program
