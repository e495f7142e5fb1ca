! The heat bath, the action and the force of RHMC, for staggered fermions in a two-dimensional U(1) gauge field.
! The action is phi^H A^(-1/4) phi, with A = m^2 - D^2. The force is checked against a finite difference.
module staggered
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: side = 16, n = side**2
  real(dp), parameter :: mass = 0.1_dp, alpha = 0.25_dp
  complex(dp) :: links(side, side, 2)  ! They include the staggered signs and the factor 1/2 of D.
contains
  function dirac(x) result(y)
    complex(dp), intent(in) :: x(:)
    complex(dp) :: y(n), psi(side, side)
    integer :: mu
    psi = reshape(x, shape(psi))
    y = 0
    do mu = 1, 2
      y = y + reshape(links(:, :, mu)*cshift(psi, 1, mu) - cshift(conjg(links(:, :, mu))*psi, -1, mu), [n])
    end do
  end function

  subroutine apply(x, y, info)  ! y = A x for each column
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    integer :: j
    do j = 1, size(x, 2)
      y(:, j) = mass**2*x(:, j) - dirac(dirac(x(:, j)))
    end do
    info = 0
  end subroutine
end module

program rhmc
  use staggered
  use ukrylov
  implicit none
  real(dp), parameter :: low = mass**2, high = mass**2 + 4  ! bounds on the eigenvalues of A
  real(dp), parameter :: pi = acos(-1.0_dp), h = 1e-3_dp
  type(ukrylov_solver) :: solver
  complex(dp) :: eta(n), phi(n), dx(n), u
  complex(dp), allocatable :: x(:, :)
  real(dp), allocatable :: shifts(:), weights(:)
  real(dp) :: constant
  real(dp) :: angles(side, side, 2), uniform(n, 2), force, initial, behind, difference
  integer :: i, seed_size

  call random_seed(size=seed_size)
  call random_seed(put=[(i, i=1, seed_size)])
  call random_number(angles)
  links = exp(cmplx(0, angles - 0.5_dp, dp))/2
  links(2::2, :, 2) = -links(2::2, :, 2)
  call random_number(uniform)
  eta = sqrt(-log(1 - uniform(:, 1)))*exp(cmplx(0, 2*pi*uniform(:, 2), dp))  ! the density is exp(-|eta|^2)

  call solver%create(UKRYLOV_DOUBLE_COMPLEX, n)
  call solver%set_operator(complex_apply=apply)
  call solver%set_options('rtol=1e-10 recycle_dim=0')
  call solver%set_spectrum(low, high)
  call solver%apply_function(UKRYLOV_FUNCTION_POWER, alpha/2, eta, phi)  ! the heat bath

  call ukrylov_rational_power(-alpha, low, high, 1e-8_dp, constant, shifts, weights)  ! allocates the last two
  allocate (x(n, size(shifts)))
  call solver%set_shifts(shifts)
  call solver%solve(phi, x)  ! for the force: x(:, i) is the solution for shifts(i)

  ! The force on the angle of a link is the sum of weights(i) x_i^H dA x_i, and x^H dA x = 2 Re (D x)^H dD x.
  u = links(1, 1, 1)  ! This link joins sites 1 and 2.
  force = 0
  do i = 1, size(shifts)
    dx = dirac(x(:, i))
    force = force - 2*weights(i)*aimag(conjg(dx(1))*u*x(2, i) + conjg(dx(2)*u)*x(1, i))
  end do

  initial = action()
  links(1, 1, 1) = u*exp(cmplx(0, -h, dp))
  behind = action()
  links(1, 1, 1) = u*exp(cmplx(0, h, dp))
  difference = (behind - action())/(2*h)
  print '(2(a, f0.8))', 'action ', initial, ', |eta|^2 ', sum(abs(eta)**2)
  print '(a, f9.6, a, i0, a, f9.6)', 'force ', force, ' from ', size(shifts), ' poles, finite difference ', difference
  if (.not. abs(initial/sum(abs(eta)**2) - 1) <= 1e-9_dp) error stop 'the heat bath does not match the action'
  if (.not. abs(force - difference) <= 1e-4_dp) error stop 'the force does not match the action'
  call solver%destroy()
contains
  real(dp) function action()
    complex(dp) :: y(n)
    call solver%apply_function(UKRYLOV_FUNCTION_POWER, -alpha, phi, y)
    action = real(dot_product(phi, y))
  end function
end program
