! Computes A^(-1/2) b and exp(-10 A) b for the five-point Laplacian, and checks both by a sine transform.
module membrane
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: side = 48, n = side**2
  real(dp), parameter :: angle = acos(-1.0_dp)/(side + 1)
contains
  subroutine apply(x, y, info)  ! y = A x for each column
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    real(dp) :: u(side, side, size(x, 2))
    u = reshape(x, shape(u))
    y = reshape(4*u - eoshift(u, 1) - eoshift(u, -1) - eoshift(u, 1, dim=2) - eoshift(u, -1, dim=2), shape(y))
    info = 0
  end subroutine

  !> The coefficients of x in the orthonormal eigenvectors of A, which are products of sines.
  function sine_transform(x) result(y)
    real(dp), intent(in) :: x(n)
    real(dp) :: y(n), sines(side, side)
    integer :: i, j
    sines = sqrt(2.0_dp/(side + 1))*reshape([((sin(i*j*angle), i=1, side), j=1, side)], shape(sines))
    y = reshape(matmul(sines, matmul(reshape(x, shape(sines)), sines)), [n])
  end function
end module

program matrix_function
  use membrane
  use ukrylov
  implicit none
  type(ukrylov_solver) :: solver
  real(dp) :: b(n), root(n), heat(n), eigenvalues(n), modes(n), errors(2)
  integer :: i, j

  b = [(sin(real(i, dp)**2)**2, i=1, n)]

  call solver%create(UKRYLOV_DOUBLE, n)
  call solver%set_operator(apply)
  call solver%set_options('rtol=1e-8')
  call solver%set_spectrum(0.008_dp, 8.0_dp)  ! optional bounds on the eigenvalues
  call solver%apply_function(UKRYLOV_FUNCTION_POWER, -0.5_dp, b, root)  ! A^(-1/2) b
  call solver%apply_function(UKRYLOV_FUNCTION_EXP, -10.0_dp, b, heat)  ! exp(-10 A) b
  call solver%destroy()

  eigenvalues = [((4 - 2*cos(i*angle) - 2*cos(j*angle), i=1, side), j=1, side)]
  modes = sine_transform(b)
  errors(1) = norm2(sine_transform(root) - modes/sqrt(eigenvalues))/norm2(modes/sqrt(eigenvalues))
  errors(2) = norm2(sine_transform(heat) - modes*exp(-10*eigenvalues))/norm2(b)
  print '(2(a, es7.1), a)', 'relative errors: ', errors(1), ' for the power, ', errors(2), ' for the exponential'
  if (.not. all(errors <= 1e-8_dp)) error stop 'an error is above the tolerance'
end program
