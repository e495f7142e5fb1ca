! y = A^(-1/2) b for the five-point Laplacian, in one call whose tolerance bounds the error.
module membrane
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: side = 48, n = side**2
  real(dp), parameter :: pi = acos(-1.0_dp), angle = pi/(side + 1)
contains
  !> y = A x for a block of columns.
  subroutine laplacian(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    real(dp) :: u(side, side)
    integer :: j
    do j = 1, size(x, 2)
      u = reshape(x(:, j), shape(u))
      y(:, j) = reshape(4*u - eoshift(u, 1) - eoshift(u, -1) - eoshift(u, 1, dim=2) - eoshift(u, -1, dim=2), [n])
    end do
    info = 0
  end subroutine

  elemental real(dp) function eigenvalue(i, j)
    integer, intent(in) :: i, j
    eigenvalue = 4 - 2*cos(i*angle) - 2*cos(j*angle)
  end function

  !> For the check: the eigenvectors are products of sines.
  function by_sine_transform(b) result(y)
    real(dp), intent(in) :: b(n)
    real(dp) :: y(n), sines(side, side), modes(side, side)
    integer :: i, j
    sines = sqrt(2.0_dp/(side + 1))*reshape([((sin(i*j*angle), i=1, side), j=1, side)], shape(sines))
    modes = matmul(sines, matmul(reshape(b, shape(modes)), sines))
    modes = modes/sqrt(reshape([((eigenvalue(i, j), i=1, side), j=1, side)], shape(modes)))
    y = reshape(matmul(sines, matmul(modes, sines)), [n])
  end function
end module

program inverse_square_root
  use membrane
  use ukrylov
  implicit none
  real(dp), parameter :: tolerance = 1e-8_dp
  type(ukrylov_solver) :: solver
  real(dp) :: b(n), y(n), exact(n), error
  integer :: source

  call solver%create(UKRYLOV_DOUBLE, n)
  call solver%set_operator(laplacian)
  call solver%set_tolerance(tolerance)
  ! The bounds are optional. Without them, the solver finds its own.
  call solver%set_spectrum(eigenvalue(1, 1), eigenvalue(side, side))

  do source = 1, 3
    call random_number(b)
    call solver%apply_function(UKRYLOV_FUNCTION_POWER, -0.5_dp, b, y)

    exact = by_sine_transform(b)
    error = norm2(y - exact)/norm2(exact)
    print '(a, i0, a, i0, a, es8.1)', 'source ', source, ': ', solver%get_count(UKRYLOV_COUNT_MATVECS), &
      ' matvecs, error', error
    if (.not. error <= tolerance) error stop 'the error is above the tolerance'
  end do

  call solver%destroy()
end program
