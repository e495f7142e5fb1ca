! Quark propagators for several sources and masses, with Wilson fermions in a two-dimensional U(1) gauge field.
! The program prints the pion correlator for each mass, and recomputes every residual.
module quarks
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: side = 24, n = 2*side**2
  complex(dp) :: links(side, side, 2)
contains
  !> D x without the mass term. The spin varies fastest, and gamma_mu is [0, conjg(g(mu)); g(mu), 0].
  function wilson(x) result(y)
    complex(dp), intent(in) :: x(:)
    complex(dp), parameter :: g(2) = [(1, 0), (0, 1)]
    complex(dp) :: y(n)
    complex(dp), dimension(2, side, side) :: psi, u, ahead, behind, hops
    integer :: mu
    psi = reshape(x, shape(psi))
    hops = 0
    do mu = 1, 2
      u = spread(links(:, :, mu), 1, 2)
      ahead = u*cshift(psi, 1, mu + 1)
      behind = cshift(conjg(u)*psi, -1, mu + 1)
      hops = hops + ahead + behind
      hops(1, :, :) = hops(1, :, :) - conjg(g(mu))*(ahead(2, :, :) - behind(2, :, :))
      hops(2, :, :) = hops(2, :, :) - g(mu)*(ahead(1, :, :) - behind(1, :, :))
    end do
    y = 2*x - reshape(hops, [n])/2
  end function

  subroutine apply(x, y, info)  ! y = D x for each column, without the mass
    complex(dp), intent(in) :: x(:, :)
    complex(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    integer :: j
    do j = 1, size(x, 2)
      y(:, j) = wilson(x(:, j))
    end do
    info = 0
  end subroutine
end module

program propagators
  use quarks
  use ukrylov
  implicit none
  integer, parameter :: sources = 2
  real(dp), parameter :: masses(4) = [0.02_dp, 0.05_dp, 0.1_dp, 0.2_dp]
  type(ukrylov_solver) :: solver
  complex(dp), allocatable :: b(:, :), x(:, :)
  real(dp) :: angles(side, side, 2), correlator(side)
  integer :: i, j, seed_size

  call random_seed(size=seed_size)
  call random_seed(put=[(i, i=1, seed_size)])
  call random_number(angles)
  links = exp(cmplx(0, angles - 0.5_dp, dp))

  allocate (b(n, sources), x(n, size(masses)*sources), source=(0.0_dp, 0.0_dp))
  do j = 1, sources
    b(j, j) = 1  ! a point source for each spin
  end do
  call solver%create(UKRYLOV_DOUBLE_COMPLEX, n)
  call solver%set_operator(complex_apply=apply)
  call solver%set_options('rtol=1e-10')
  call solver%set_shifts(masses)
  call solver%solve_sources(b, x)  ! x(:, i + size(masses)*(j - 1)) is for mass i and source j
  call solver%destroy()

  print '(a)', 'mass  pion correlator at t = 0, 4, 8, 12'
  do i = 1, size(masses)
    correlator = 0
    do j = 1, sources
      associate (q => x(:, i + size(masses)*(j - 1)))
        if (.not. norm2(abs(b(:, j) - wilson(q) - masses(i)*q)) <= 1e-10_dp) error stop 'a residual is too large'
        correlator = correlator + sum(reshape(abs(q)**2, [2*side, side]), dim=1)
      end associate
    end do
    print '(f4.2, 4es11.3)', masses(i), correlator(1:side/2 + 1:4)
  end do
end program
