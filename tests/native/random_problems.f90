! Random problems through the Fortran module: random types, sections and orders of calls.
! Every success is checked in double precision against the arrays as the caller holds them.
! The arguments are the first seed and the number of problems. This file needs the preprocessor.

!> Random numbers and the dense reference, which are the same for every type.
module reference
  use, intrinsic :: iso_fortran_env, only: dp => real64, sp => real32, int32, int64
  implicit none
  integer(int64) :: solves = 0, successes = 0
contains
  subroutine require(holds, what)
    logical, intent(in) :: holds
    character(*), intent(in) :: what
    if (holds) return
    print '(2a)', 'failed: ', what
    error stop 2
  end subroutine

  subroutine start_from(seed)
    integer, intent(in) :: seed
    integer :: i, length
    real(dp) :: discarded(50)
    call random_seed(size=length)
    call random_seed(put=[(ieor(seed, 1000003*i), i=1, length)])
    call random_number(discarded)  ! neighbouring seeds give similar first numbers
  end subroutine

  real(dp) function uniform(low, high)
    real, intent(in) :: low, high
    call random_number(uniform)
    uniform = low + (high - low)*uniform
  end function

  integer function between(low, high)
    integer, intent(in) :: low, high
    between = low + int((high - low + 1)*uniform(0., 1.))
  end function

  logical function one_in(count)
    integer, intent(in) :: count
    one_in = between(1, count) == 1
  end function

  complex(dp) function number(is_complex)
    logical, intent(in) :: is_complex
    number = uniform(-1., 1.)
    if (is_complex) number = number + (0, 1)*uniform(-1., 1.)
  end function

  character(16) function one_of(words)
    character(*), intent(in) :: words(:)
    one_of = words(between(1, size(words)))
  end function

  pure real(dp) function norm(a)
    complex(dp), intent(in) :: a(:, :)
    norm = sqrt(sum(abs(a)**2))
  end function

  pure function identity(n)
    integer, intent(in) :: n
    complex(dp) :: identity(n, n)
    integer :: i
    identity = 0
    do i = 1, n
      identity(i, i) = 1
    end do
  end function

  !> Gauss-Jordan elimination with partial pivoting.
  pure function solved(a, b) result(x)
    complex(dp), intent(in) :: a(:, :), b(:, :)
    complex(dp) :: x(size(b, 1), size(b, 2)), both(size(a, 1) + size(b, 2), size(a, 1))
    integer :: i, k, n, pivot
    n = size(a, 1)
    both(:n, :) = transpose(a)
    both(n + 1:, :) = transpose(b)
    do k = 1, n
      pivot = k - 1 + maxloc(abs(both(k, k:)), 1)
      if (pivot /= k) both(:, [k, pivot]) = both(:, [pivot, k])
      both(k:, k) = both(k:, k)/both(k, k)
      do i = 1, n
        if (i /= k) both(k:, i) = both(k:, i) - both(k, i)*both(k:, k)
      end do
    end do
    x = transpose(both(n + 1:, :))
  end function

  !> The eigenvalues and eigenvectors of a Hermitian matrix, by Jacobi's rotations.
  subroutine decompose(matrix, values, vectors)
    complex(dp), intent(in) :: matrix(:, :)
    real(dp), intent(out) :: values(:)
    complex(dp), intent(out) :: vectors(:, :)
    complex(dp) :: a(size(values), size(values)), rotation(2, 2), sine
    real(dp) :: angle, negligible
    integer :: sweep, p, q
    a = matrix
    negligible = 1e-18_dp*norm(a)
    vectors = identity(size(values))
    do sweep = 1, 20
      do q = 2, size(values)
        do p = 1, q - 1
          if (abs(a(p, q)) <= negligible) cycle
          angle = atan(2*abs(a(p, q))/real(a(q, q) - a(p, p)))/2
          sine = sin(angle)*a(p, q)/abs(a(p, q))
          rotation = reshape([complex(dp) :: cos(angle), -conjg(sine), sine, cos(angle)], [2, 2])
          vectors(:, [p, q]) = matmul(vectors(:, [p, q]), rotation)
          a(:, [p, q]) = matmul(a(:, [p, q]), rotation)
          a([p, q], :) = matmul(conjg(transpose(rotation)), a([p, q], :))
          a(p, q) = 0
          a(q, p) = 0
        end do
      end do
    end do
    values = [(real(a(p, p)), p=1, size(values))]
  end subroutine

  !> A sparse matrix whose diagonal dominates both its rows and its columns.
  function random_matrix(n, is_complex, hermitian) result(a)
    integer, intent(in) :: n
    logical, intent(in) :: is_complex, hermitian
    complex(dp) :: a(n, n), entry
    integer :: i, j, count
    a = 0
    do i = 1, n
      a(i, i) = uniform(0.5, 4.)
    end do
    do count = 1, 2*n
      i = between(1, n)
      j = between(1, n)
      if (i == j) cycle
      entry = number(is_complex)
      a(i, j) = a(i, j) + entry
      if (hermitian) a(j, i) = a(j, i) + conjg(entry)
      a(i, i) = a(i, i) + abs(entry)
      a(j, j) = a(j, j) + abs(entry)
    end do
  end function

  !> A random start, end and stride that select `items` items of a dimension, and the extent of that dimension.
  function random_triplet(items) result(triplet)
    integer, intent(in) :: items
    integer :: triplet(4), first, last, stride
    stride = max(between(-1, 3), 1)
    first = max(between(0, 3), 1)
    last = first + stride*(items - 1)
    triplet = [first, last, stride, max(last, 1) + max(between(-1, 2), 0)]
    if (one_in(5)) triplet(:3) = [last, first, -stride]
  end function
end module

! Arrays reach the module as associate names, for which gfortran 12 makes no contiguous copy.
#define ALONG(t) t(1):t(2):t(3)
#define SECTION(a) a%parent(ALONG(a%rows), ALONG(a%cols))
#define FIRST_COLUMN(a) a%parent(ALONG(a%rows), a%cols(1))
#define FIRST_ROW(a) a%parent(a%rows(1), ALONG(a%cols))

module double_problems
#define IS_DOUBLE 1
#define IS_COMPLEX 0
#include "random_problem.inc"
end module

module double_complex_problems
#define IS_DOUBLE 1
#define IS_COMPLEX 1
#include "random_problem.inc"
end module

module float_problems
#define IS_DOUBLE 0
#define IS_COMPLEX 0
#include "random_problem.inc"
end module

module float_complex_problems
#define IS_DOUBLE 0
#define IS_COMPLEX 1
#include "random_problem.inc"
end module

program random_problems
  use, intrinsic :: iso_fortran_env, only: output_unit
  use reference
  use double_problems, only: run_double => run
  use double_complex_problems, only: run_double_complex => run
  use float_problems, only: run_float => run
  use float_complex_problems, only: run_float_complex => run
  implicit none
  integer :: first, problems, seed
  character(20) :: word
  call require(command_argument_count() == 2, 'give the first seed and the number of problems')
  call get_command_argument(1, word)
  read (word, *) first
  call get_command_argument(2, word)
  read (word, *) problems

  do seed = first, first + problems - 1
    ! The seed is printed first, so that it is known after a crash.
    print '(a, i0)', 'seed ', seed
    flush (output_unit)
    call start_from(seed)
    select case (between(1, 4))
    case (1); call run_double()
    case (2); call run_double_complex()
    case (3); call run_float()
    case default; call run_float_complex()
    end select
  end do
  print '(3(i0, a))', problems, ' problems, ', solves, ' solves, ', successes, ' successes'
end program
