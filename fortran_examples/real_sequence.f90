! A sequence of real, matrix-free systems: heat conduction in a plate whose cooling changes from step to step.
module plate
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: side = 48, n = side**2
  real(dp) :: cooling(n)
contains
  !> y = A x for a block of columns.
  subroutine conduct(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    real(dp) :: t(0:side + 1, 0:side + 1)
    integer :: j
    t = 0
    do j = 1, size(x, 2)
      t(1:side, 1:side) = reshape(x(:, j), [side, side])
      y(:, j) = (4 + cooling)*x(:, j) - &
                reshape(t(:side - 1, 1:side) + t(2:, 1:side) + t(1:side, :side - 1) + t(1:side, 2:), [n])
    end do
    info = 0
  end subroutine
end module

program real_sequence
  use plate
  use ukrylov
  implicit none
  real(dp), parameter :: shifts(3) = [0.0_dp, 0.01_dp, 0.1_dp], tolerance = 1e-8_dp
  type(ukrylov_solver) :: solver
  real(dp), allocatable :: b(:, :), x(:, :), ax(:, :)
  real(dp) :: residuals(size(shifts))
  integer :: step, i, info

  allocate (b(n, size(shifts)), x(n, size(shifts)), ax(n, size(shifts)))

  ! Without a `status` argument, a call that fails prints the cause and stops the program.
  call solver%create(UKRYLOV_DOUBLE, n)
  call solver%set_operator(conduct)
  call solver%set_shifts(shifts)
  call solver%set_tolerance(tolerance)

  do step = 1, 5
    cooling = [(1e-3_dp*sin(0.01_dp*i + 0.1_dp*step)**2, i=1, n)]
    call random_number(b)
    call solver%solve(b, x)

    call conduct(x, ax, info)
    residuals = norm2(b - ax - x*spread(shifts, 1, n), dim=1)/norm2(b, dim=1)
    print '(a, i0, a, i0, a, es8.1)', 'step ', step, ': ', solver%get_count(UKRYLOV_COUNT_MATVECS), &
      ' matvecs, worst residual', maxval(residuals)
    if (.not. all(residuals <= tolerance)) error stop 'a residual is above the tolerance'
  end do

  call solver%destroy()
  deallocate (b, x, ax)
end program
