! The Fortran module when its own allocations fail on one of two ranks: all get one status and none hangs.
! Link with --wrap=malloc, which affects the module but not the shared libraries.
module starvation
  use, intrinsic :: iso_c_binding, only: c_null_ptr, c_ptr, c_size_t, dp => c_double
  use mpi_f08
  implicit none
  logical, volatile :: starved = .false.

  interface
    type(c_ptr) function real_malloc(bytes) bind(c, name='__real_malloc')
      import
      integer(c_size_t), value :: bytes
    end function
  end interface
contains
  type(c_ptr) function wrapped_malloc(bytes) bind(c, name='__wrap_malloc')
    integer(c_size_t), value :: bytes
    wrapped_malloc = c_null_ptr
    if (.not. starved) wrapped_malloc = real_malloc(bytes)
  end function

  subroutine twice(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = 2*x
    info = 0
  end subroutine

  subroutine sum_over_ranks(values, info)
    real(dp), intent(inout) :: values(:)
    integer, intent(out) :: info
    call MPI_Allreduce(MPI_IN_PLACE, values, size(values), MPI_DOUBLE_PRECISION, MPI_SUM, MPI_COMM_WORLD, info)
  end subroutine
end module

program module_ranks
  use starvation
  use ukrylov
  implicit none
  integer, parameter :: n = 4
  type(ukrylov_solver) :: solver
  real(dp) :: b(2*n, 2), x(2*n, 4)
  integer :: rank, status
  character(200) :: message = ''

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  b = 12
  call solver%create(UKRYLOV_DOUBLE, n)
  call solver%set_operator(twice)
  call solver%set_allreduce(sum_over_ranks)
  call solver%set_shifts([1.0_dp, 2.0_dp])
  call collective_calls()
  call local_calls()
  call solver%destroy()
  call MPI_Finalize()

contains

  subroutine require(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    starved = .false.
    print '(4a)', 'failed: ', what, '; last message: ', trim(message)
    call MPI_Abort(MPI_COMM_WORLD, 2)
  end subroutine

  subroutine ran_out(what)
    character(*), intent(in) :: what
    call require(status == UKRYLOV_OUT_OF_MEMORY, what)
    if (starved) call require(index(message, 'cannot allocate') > 0, what)
    if (.not. starved) call require(index(message, 'another rank') > 0, what)
    message = ''
  end subroutine

  subroutine collective_calls()
    x = 7
    starved = rank == 1
    call solver%solve(b(::2, :), x(:n, :2), status, message); call ran_out('b')
    call solver%solve(b(:n, :), x(:n, 2:1:-1), status, message); call ran_out('x')
    call solver%solve_sources(b(:n, :), x(::2, :), status, message); call ran_out('sources')
    call solver%solve_sums(b(:n, :), b(:2, :), x(:n, :), status, message); call ran_out('weights')
    call solver%solve_sums(b(:n, 1), b(:2, 1), x(::2, 1), status, message); call ran_out('y')
    call solver%solve_projections(b(:n, 1), b(::2, 1), x(:2, 1), status, message); call ran_out('left')
    call solver%solve_projections(b(:n, :), b(:n, :), x(:2, :), status, message); call ran_out('g')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b(::2, :), x(:n, :2), status, message)
    call ran_out('b of a function')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b(:n, 1), x(::2, 1), status, message)
    call ran_out('y of a function')
    call require(all(abs(x - 7) <= 0), 'the outputs are untouched')

    ! Contiguous columns need no copy, however far apart they are.
    call solver%solve(b(2:n + 1, :), x(:n, ::3))
    call require(all(abs(x(:n, 1) - 4) < 1e-6_dp .and. abs(x(:n, 4) - 3) < 1e-6_dp), 'a solve in place')
    call solver%apply_function(UKRYLOV_FUNCTION_LOG, 0.0_dp, b(2:n + 1, :), x(:n, ::3))
    call require(all(abs(x(:n, ::3) - 12*log(2.0_dp)) < 1e-6_dp), 'a function in place')
  end subroutine

  subroutine local_calls()
    type(ukrylov_solver) :: other
    type(ukrylov_matrix) :: a
    complex(dp) :: values(2)
    real(dp), allocatable :: block(:, :), shifts(:), weights(:)
    real(dp) :: constant
    integer :: indices(2*n)
    indices = [1, 2, 3, 4, 5, 6, 7, 8]
    starved = .true.
    call other%create(UKRYLOV_DOUBLE_COMPLEX, n, status, message); call ran_out('create')
    starved = .false.
    call other%create(UKRYLOV_DOUBLE_COMPLEX, n)
    starved = .true.
    call a%from_csr(indices(:n + 1), indices, b(:, 1))

    call other%set_shifts(b(:2, 1), status, message); call ran_out('real shifts of a complex solver')
    call solver%set_shifts(b(1, :), status, message); call ran_out('shifts')
    call solver%set_shift_tolerances(b(1, :), status, message); call ran_out('tolerances')
    call solver%set_options('rtol=1', status, message); call ran_out('options')
    call solver%get_residuals(x(1, :2), status, message); call ran_out('residuals')
    call solver%recycle_set(b(::2, :), status, message); call ran_out('recycle_set')
    call solver%recycle_get(b(::2, :), status, message); call ran_out('recycle_get')
    call solver%recycle_values(values, status, message); call ran_out('recycle_values')
    call solver%recycle_save('space.bin', status, message); call ran_out('recycle_save')
    call solver%recycle_load('space.bin', status, message); call ran_out('recycle_load')
    call a%from_csr(indices(:n + 1), indices, b(::2, 1), status, message); call ran_out('from_csr')
    call a%apply(b(:n, 1), x(1, :), status, message); call ran_out('apply')
    call a%read('a.mtx', status, message); call ran_out('read')
    call ukrylov_block_read('a.mtx', block, status, message); call ran_out('block_read')
    call ukrylov_rational_power(0.5_dp, 1.0_dp, 2.0_dp, 1e-6_dp, constant, shifts, weights, &
                                status=status, message=message)
    call ran_out('rational_power')

    call solver%set_cycle_length(0, status, message)
    call require(status == UKRYLOV_INVALID_ARGUMENT .and. len_trim(message) > 0, 'a message needs no memory')
    starved = .false.
    call a%destroy()
    call other%destroy()
  end subroutine
end program
