! The local Green's function G(z) = b^H (z - H)^-1 b of a quasiperiodic chain, and its density of states.
! The program checks every value against the continued fraction that a chain's Green's function has.
module chain
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: n = 2000, site = n/2 + 1
  real(dp) :: potential(n)
contains
  subroutine apply(x, y, info)  ! y = H x for each real column
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = spread(potential, 2, size(x, 2))*x - eoshift(x, 1) - eoshift(x, -1)
    info = 0
  end subroutine

  elemental complex(dp) function continued_fraction(z)
    complex(dp), intent(in) :: z
    complex(dp) :: left, right
    integer :: i
    left = 0
    do i = 1, site - 1
      left = 1/(z - potential(i) - left)
    end do
    right = 0
    do i = n, site + 1, -1
      right = 1/(z - potential(i) - right)
    end do
    continued_fraction = 1/(z - potential(site) - left - right)
  end function
end module

program green_function
  use chain
  use ukrylov
  implicit none
  integer, parameter :: energies = 1001
  real(dp), parameter :: eta = 0.05_dp, pi = acos(-1.0_dp)
  type(ukrylov_solver) :: solver
  complex(dp) :: b(n), green(energies)
  real(dp) :: energy(energies)
  real(dp) :: errors(energies)
  integer :: i

  potential = [(0.5_dp*cos(pi*(sqrt(5.0_dp) - 1)*i), i=0, n - 1)]
  energy = [(-2.5_dp + 5.0_dp*i/(energies - 1), i=0, energies - 1)]
  b = 0
  b(site) = 1

  call solver%create(UKRYLOV_DOUBLE_COMPLEX, n)
  call solver%set_real_operator(apply)
  call solver%set_shifts(-cmplx(energy, eta, dp))
  call solver%solve_projections(b, b, green)  ! the source, then the left vector
  green = -green
  call solver%destroy()

  errors = abs(green - continued_fraction(cmplx(energy, eta, dp)))
  print '(a)', 'energy  density    error'
  print '(f6.2, f9.4, es9.1)', (energy(i), -aimag(green(i))/pi, errors(i), i=1, energies, 100)
  ! The default rtol is 1e-8, and the norm of the inverse is at most 1/eta.
  if (.not. all(errors <= 1e-8_dp/eta)) error stop 'an error is above its bound'
end program
