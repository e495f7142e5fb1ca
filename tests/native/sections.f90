! Tests the Fortran module with every kind of array section. random_problems.f90 varies the strides in every call.
module callbacks
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
contains
  subroutine identity(x, y, info)
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = x
    info = 0
  end subroutine
end module

program sections
  use callbacks
  use ukrylov
  implicit none
  integer, parameter :: n = 5
  real(dp), parameter :: shifts(2) = [0.5_dp, 2.0_dp]

  ! The size of this type is not a multiple of the size of a complex number.
  type :: cell
    integer :: tag = 7
    real(dp) :: source = 0, solution = 0
    complex(dp) :: wave = 0
  end type

  type(ukrylov_solver) :: solver, complex_solver
  type(ukrylov_matrix) :: a
  real(dp) :: diagonal(n), b(n, 2), exact(n, 2)
  integer :: i

  diagonal = [(i, i=1, n)]
  b = reshape([(sin(real(i, dp)), i=1, 2*n)], shape(b))
  exact = b/(spread(diagonal, 2, 2) + spread(shifts, 1, n))
  call a%from_csr([(i, i=1, n + 1)], [(i, i=1, n)], diagonal)
  call start(solver, UKRYLOV_DOUBLE)
  call start(complex_solver, UKRYLOV_DOUBLE_COMPLEX)

  call associate_names()
  call pointers()
  call components()
  call complex_parts()
  call guesses_and_refusals()
  call no_rows()
  call solver%destroy()
  call complex_solver%destroy()
  call a%destroy()

contains

  subroutine require(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(2a)', 'failed: ', what
    error stop 2
  end subroutine

  logical function agree(x, y)
    real(dp), intent(in) :: x(:, :), y(:, :)
    agree = all(abs(x - y) < 1e-10_dp)
  end function

  subroutine start(new, scalar)
    type(ukrylov_solver), intent(inout) :: new
    integer, intent(in) :: scalar
    real(dp) :: spaced(4)
    call new%create(scalar, n)
    call new%set_matrix(a)
    call new%set_tolerance(1e-12_dp)
    spaced = [9.0_dp, shifts(2), 9.0_dp, shifts(1)]
    associate (sigma => spaced(4:1:-2))
      call new%set_shifts(sigma)
    end associate
  end subroutine

  subroutine associate_names()
    real(dp) :: tall_b(2*n, 2), tall_x(2*n, 2)
    tall_b = 7
    tall_x = 7
    tall_b(:n, :) = b
    associate (rhs => tall_b(1:n, :), solution => tall_x(1:n, :))
      call solver%solve(rhs, solution)
    end associate
    call require(agree(tall_x(:n, :), exact) .and. agree(tall_x(n + 1:, :), tall_b(n + 1:, :)), 'leading rows')

    associate (rhs => tall_b(1:n, :), solution => tall_b(n + 1:, :))
      call solver%solve(rhs, solution)
    end associate
    call require(agree(tall_b(n + 1:, :), exact), 'two halves of one array')
  end subroutine

  subroutine pointers()
    real(dp), target :: cube(2, n, 2), rows(2, n)
    real(dp), pointer :: rhs(:, :), solution(:, :)
    rhs(0:, -3:) => cube(1, :, :)
    solution => cube(2, n:1:-1, 2:1:-1)
    rhs = b
    call solver%solve(rhs, solution)
    call require(agree(solution, exact) .and. agree(rhs, b), 'interleaved pointers')

    rows = transpose(b)
    solution = 0
    call solver%solve(transpose(rows), solution)
    call require(agree(solution, exact), 'a transpose')
  end subroutine

  subroutine components()
    type(cell), target :: cells(n, 2)
    complex(dp), pointer :: waves(:, :)
    cells%source = b
    call solver%solve(cells%source, cells%solution)
    call require(agree(cells%solution, exact), 'components')

    cells%solution = 0
    associate (rhs => cells%source, solution => cells%solution)
      call solver%solve(rhs, solution)
    end associate
    call require(agree(cells%solution, exact), 'components as associate names')

    waves => cells%wave
    call complex_solver%solve(b*(0, 1), waves)
    call require(agree(aimag(cells%wave), exact), 'a pointer to a component')
    call require(all(cells%tag == 7) .and. agree(cells%source, b), 'the other components are untouched')
  end subroutine

  subroutine complex_parts()
    complex(dp) :: z(n, 2)
    z = b
    call solver%solve(z%re, z%im)
    call require(agree(real(z), b) .and. agree(aimag(z), exact), 'the parts of a complex array')
    z = b*(0, 1)
    associate (rhs => z%im, solution => z%re)
      call solver%solve(rhs, solution)
    end associate
    call require(agree(aimag(z), b) .and. agree(real(z), exact), 'those parts as associate names')
  end subroutine

  subroutine guesses_and_refusals()
    real(dp) :: spaced(2*n, 2)
    integer :: status
    spaced(::2, :) = exact
    call solver%set_options('initial_guess=given')
    associate (solution => spaced(::2, :))
      call solver%solve(b, solution)
      call require(solver%get_count(UKRYLOV_COUNT_CYCLES) == 0, 'a guess in a section is read')
      call solver%solve_sums(b, b(:2, :1), solution, status)  ! sums take no guess
    end associate
    call require(status < 0 .and. agree(spaced(::2, :), exact), 'a refused call leaves its output alone')
  end subroutine

  !> A rank may hold no rows, and still gets whole projections.
  subroutine no_rows()
    type(ukrylov_solver) :: empty
    real(dp) :: x(n, 4), g(4, 2)
    g = 7
    call empty%create(UKRYLOV_DOUBLE, 0)
    call empty%set_operator(identity)
    associate (rhs => b(3:2, :), solution => x(n:1:2, ::2), projections => g(::2, :))
      call empty%solve(rhs, solution)
      call empty%solve_projections(rhs, rhs, projections)
    end associate
    call require(all(abs(g(::2, :)) <= 0) .and. all(abs(g(2::2, :) - 7) <= 0), 'projections of no rows')
    call empty%destroy()
  end subroutine
end program
