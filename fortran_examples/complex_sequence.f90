! A sequence of complex systems with stored matrices: a particle hops on a periodic lattice, in a magnetic
! field that grows over time. Each step solves for four energies, each with its own right-hand side.
program complex_sequence
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use ukrylov
  implicit none
  integer, parameter :: side = 32, n = side**2
  real(dp), parameter :: tolerance = 1e-8_dp
  complex(dp), parameter :: shifts(4) = cmplx([0.0_dp, 0.01_dp, 0.02_dp, 0.05_dp], -0.01_dp, dp)
  type(ukrylov_solver) :: solver
  type(ukrylov_matrix) :: hamiltonian
  complex(dp), allocatable :: b(:, :), x(:, :), ax(:, :)
  real(dp) :: residuals(size(shifts))
  character(500) :: message
  integer :: step, s, status

  allocate (b(n, size(shifts)), x(n, size(shifts)), ax(n, size(shifts)))
  call solver%create(UKRYLOV_DOUBLE_COMPLEX, n)
  call solver%set_shifts(shifts)
  call solver%set_options('rtol=1d-8 max_matvecs=20000')

  do step = 1, 5
    call assemble(field=0.01_dp + 1e-4_dp*step)
    call solver%set_matrix(hamiltonian)
    b = 0
    do s = 1, size(shifts)
      b(site(5*step, 7*s), s) = 1
    end do

    call solver%solve(b, x, status, message)
    if (status /= UKRYLOV_OK) then
      print '(3a)', ukrylov_status_name(status), ': ', trim(message)
      error stop 1
    end if

    call hamiltonian%apply(x, ax)
    residuals = norm2(abs(b - ax - x*spread(shifts, 1, n)), dim=1)
    print '(a, i0, a, i0, a, es8.1)', 'step ', step, ': ', solver%get_count(UKRYLOV_COUNT_MATVECS), &
      ' matvecs, worst residual', maxval(residuals)
    if (.not. all(residuals <= tolerance)) error stop 'a residual is above the tolerance'
  end do

  call hamiltonian%destroy()
  call solver%destroy()
  deallocate (b, x, ax)

contains

  integer function site(i, j)
    integer, intent(in) :: i, j
    site = 1 + modulo(i, side) + side*modulo(j, side)
  end function

  !> Each row has five entries in no particular order, and the indices count from 1.
  subroutine assemble(field)
    real(dp), intent(in) :: field
    integer, allocatable :: column(:)
    complex(dp), allocatable :: values(:)
    complex(dp), parameter :: one = 1
    complex(dp) :: phase
    integer :: i, j, last
    allocate (column(5*n), values(5*n))
    do j = 0, side - 1
      phase = exp(cmplx(0, field*j, dp))
      do i = 0, side - 1
        last = 5*site(i, j)
        column(last - 4:last) = [site(i, j), site(i + 1, j), site(i - 1, j), site(i, j + 1), site(i, j - 1)]
        values(last - 4:last) = [4*one, -phase, -conjg(phase), -one, -one]
      end do
    end do
    call hamiltonian%from_csr([(1 + 5*i, i=0, n)], column, values)
  end subroutine
end program
