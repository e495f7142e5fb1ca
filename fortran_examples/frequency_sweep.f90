! The response of a membrane to a harmonic point force: first with structural damping, which needs no damping
! matrix, and then with dashpots along one edge. The program recomputes every residual.
program frequency_sweep
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use ukrylov
  implicit none
  integer, parameter :: side = 40, n = side**2, frequencies = 50, driven = 10*side + 14
  real(dp), parameter :: eta = 0.02_dp
  type(ukrylov_matrix) :: k, m, d
  type(ukrylov_solver) :: solver
  integer :: row_start(n + 1), diagonal(n + 1), near(5), i
  integer, allocatable :: column(:)
  real(dp), allocatable :: stiffness(:)
  real(dp) :: mass(n), dashpots(n), omega(frequencies), structural(frequencies)
  complex(dp), allocatable :: b(:), x(:, :)
  logical :: inside(5)

  ! K is the five-point Laplacian. M and D are diagonal, so 1, 2, 3, ... are both their row starts and their columns.
  allocate (column(0), stiffness(0))
  row_start(1) = 1
  do i = 1, n
    near = [i - side, i - 1, i, i + 1, i + side]
    inside = [i > side, mod(i, side) /= 1, .true., mod(i, side) /= 0, i <= n - side]
    column = [column, pack(near, inside)]
    stiffness = [stiffness, pack(real([-1, -1, 4, -1, -1], dp), inside)]
    row_start(i + 1) = size(column) + 1
    mass(i) = merge(2, 1, 3*i <= n)
    dashpots(i) = merge(5, 0, mod(i, side) == 1)
  end do
  diagonal = [(i, i=1, n + 1)]
  omega = [(0.05_dp + 0.004_dp*i, i=0, frequencies - 1)]
  allocate (b(n), x(n, frequencies), source=(0.0_dp, 0.0_dp))
  b(driven) = 1

  call k%from_csr(row_start, column, stiffness)  ! indices count from 1
  call m%from_csr(diagonal, diagonal(:n), mass)
  call d%from_csr(diagonal, diagonal(:n), dashpots)
  call solver%create(UKRYLOV_DOUBLE_COMPLEX, n)
  call solver%set_matrix(k)
  call solver%set_mass_matrix(m)

  call solver%set_shifts(-omega**2/cmplx(1, eta, dp))  ! without D
  call solver%solve(b, x)
  x = x/cmplx(1, eta, dp)  ! x(:, i) is the response at omega(i)
  call check_residuals(loss_factor=eta, viscosity=0*dashpots)
  structural = abs(x(driven, :))

  call solver%set_damping_matrix(d)
  call solver%set_shifts(cmplx(0, omega, dp))  ! with D
  call solver%solve(b, x)
  call check_residuals(loss_factor=0.0_dp, viscosity=dashpots)

  print '(a)', 'omega  amplitude with structural damping, and with dashpots'
  print '(f5.3, 2f10.4)', (omega(i), structural(i), abs(x(driven, i)), i=1, frequencies, 5)
  call solver%destroy()
  call k%destroy()
  call m%destroy()
  call d%destroy()
contains
  !> Stops the program unless ((1 + i loss_factor) K + i omega diag(viscosity) - omega^2 M) x = b for each omega.
  subroutine check_residuals(loss_factor, viscosity)
    real(dp), intent(in) :: loss_factor, viscosity(n)
    complex(dp) :: r(n)
    integer :: f, row
    do f = 1, frequencies
      r = b - cmplx(-omega(f)**2*mass, omega(f)*viscosity, dp)*x(:, f)
      do row = 1, n
        associate (first => row_start(row), last => row_start(row + 1) - 1)
          r(row) = r(row) - cmplx(1, loss_factor, dp)*sum(stiffness(first:last)*x(column(first:last), f))
        end associate
      end do
      if (.not. norm2(abs(r)) <= 1e-8_dp) error stop 'a residual is above the tolerance'
    end do
  end subroutine
end program
