! Convection and diffusion on a square grid whose lines are split over MPI ranks. The library does not
! call MPI: the operator exchanges its own halos, and one more callback sums over the ranks.
module strip
  use, intrinsic :: iso_fortran_env, only: dp => real64
  use mpi_f08
  implicit none
  integer, parameter :: side = 48
  integer :: below, above  ! the neighbouring ranks, or MPI_PROC_NULL
  real(dp) :: wind
contains
  subroutine sum_over_ranks(values, info)
    real(dp), intent(inout) :: values(:)
    integer, intent(out) :: info
    call MPI_Allreduce(MPI_IN_PLACE, values, size(values), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD, info)
  end subroutine

  !> Sends an edge line of every column to one neighbour, and returns the line from the opposite neighbour.
  function exchange(edge, to, from) result(halo)
    real(dp), intent(in), contiguous :: edge(:, :)
    integer, intent(in) :: to, from
    real(dp) :: halo(side, size(edge, 2))
    halo = 0  ! At a wall the halo stays zero.
    call MPI_Sendrecv(edge, size(edge), MPI_DOUBLE_PRECISION, to, 0, halo, size(halo), MPI_DOUBLE_PRECISION, from, 0, &
                      MPI_COMM_WORLD, MPI_STATUS_IGNORE)
  end function

  subroutine convect(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    real(dp), allocatable :: t(:, :, :)
    integer :: lines
    lines = size(x, 1)/side
    allocate (t(0:side + 1, 0:lines + 1, size(x, 2)), source=0.0_dp)
    t(1:side, 1:lines, :) = reshape(x, [side, lines, size(x, 2)])
    t(1:side, 0, :) = exchange(t(1:side, lines, :), to=above, from=below)
    t(1:side, lines + 1, :) = exchange(t(1:side, 1, :), to=below, from=above)
    y = 4*x - reshape(t(:side - 1, 1:lines, :) + t(2:, 1:lines, :) + &
                      (1 + wind)*t(1:side, :lines - 1, :) + (1 - wind)*t(1:side, 2:, :), shape(x))
    info = 0
  end subroutine

  !> The norm of each column, over all ranks.
  function norms(a)
    real(dp), intent(in) :: a(:, :)
    real(dp) :: norms(size(a, 2))
    integer :: info
    norms = sum(a**2, dim=1)
    call sum_over_ranks(norms, info)
    norms = sqrt(norms)
  end function
end module

program mpi_halo
  use strip
  use ukrylov
  implicit none
  real(dp), parameter :: shifts(3) = [0.0_dp, 0.01_dp, 0.1_dp], tolerance = 1e-8_dp
  type(ukrylov_solver) :: solver
  real(dp), allocatable :: b(:, :), x(:, :), ax(:, :)
  real(dp) :: residuals(size(shifts))
  integer :: provided, rank, ranks, first, n, step, i, s, info, matvecs, total

  call MPI_Init_thread(MPI_THREAD_FUNNELED, provided)
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)
  if (ranks > side) error stop 'this halo exchange needs a grid line on every rank'
  below = merge(rank - 1, MPI_PROC_NULL, rank > 0)
  above = merge(rank + 1, MPI_PROC_NULL, rank < ranks - 1)
  first = side*(side*rank/ranks)
  n = side*(side*(rank + 1)/ranks) - first
  allocate (b(n, size(shifts)), x(n, size(shifts)), ax(n, size(shifts)))

  call solver%create(UKRYLOV_DOUBLE, n)  ! n is the number of rows on this rank
  call solver%set_operator(convect)
  call solver%set_allreduce(sum_over_ranks)
  call solver%set_shifts(shifts)
  call solver%set_tolerance(tolerance)

  total = 0
  do step = 1, 3
    wind = 0.02_dp + 0.001_dp*step
    do s = 1, size(shifts)
      b(:, s) = [(sin(real(i, dp)**2*(s + 3*step)), i=first + 1, first + n)]
    end do
    call solver%solve(b, x)

    call convect(x, ax, info)
    residuals = norms(b - ax - x*spread(shifts, 1, n))
    residuals = residuals/norms(b)
    matvecs = int(solver%get_count(UKRYLOV_COUNT_MATVECS))
    total = total + matvecs
    if (rank == 0) print '(a, i0, a, i0, a, es8.1)', 'step ', step, ': ', matvecs, ' matvecs, worst residual', &
      maxval(residuals)
    if (.not. all(residuals <= tolerance)) error stop 'a residual is above the tolerance'
  end do
  if (rank == 0) print '(a, i0, a, i0, a)', 'total: ', total, ' matvecs on ', ranks, ' ranks'

  call solver%destroy()
  deallocate (b, x, ax)
  call MPI_Finalize()
end program
