! Part of module ukrylov_core: array sections, which the C functions take in place or as a copy.
!
! No dummy argument is declared contiguous, because the compiler's copies cannot be relied on: gfortran 12
! omits them for an associate name, and no compiler reports one that it could not allocate.

  !> Records the layout of an array, from the addresses of its first element and of that element's two neighbours.
  subroutine locate(a, first, in_next_row, in_next_column)
    type(view), intent(inout) :: a
    type(c_ptr), intent(in) :: first, in_next_row, in_next_column
    a%first = first
    a%row_step = transfer(in_next_row, a%row_step) - transfer(first, a%row_step)
    a%column_step = transfer(in_next_column, a%column_step) - transfer(first, a%column_step)
  end subroutine

  type(view) function as_row(vector)
    type(view), intent(in) :: vector
    as_row = view(vector%scalar, vector%item_bytes, 1, vector%rows, vector%first, 0, vector%row_step)
  end function

  type(view) function first_rows(a, rows)
    type(view), intent(in) :: a
    integer(i64), intent(in) :: rows
    first_rows = a
    first_rows%rows = rows
  end function

  !> The leading dimension with which C can take the array in place, or 0 if there is none.
  integer(i64) function leading_dimension(a) result(ld)
    type(view), intent(in) :: a
    ld = 0
    if (a%rows > 1 .and. a%row_step /= a%item_bytes) return
    if (a%cols == 1) then
      ld = a%rows
    else if (a%column_step >= a%rows*a%item_bytes .and. mod(a%column_step, a%item_bytes) == 0) then
      ld = a%column_step/a%item_bytes
    end if
  end function

  !> Prepares an array for a C function, and fails if a copy is needed and cannot be allocated.
  !> An output is copied in as well, because it may hold an initial guess and a refused call must leave it unchanged.
  logical function cannot_pass(a, passed, status, message, packed)
    type(view), intent(in) :: a
    type(c_block), intent(out), target :: passed
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    logical, intent(in), optional :: packed  ! true if the C function allows no gaps between the columns
    integer(i64) :: ld
    integer :: failure
    cannot_pass = .false.
    passed%first = a%first
    passed%ld = a%rows
    if (a%rows == 0 .or. a%cols == 0) return

    ld = leading_dimension(a)
    if (present(packed)) then
      if (packed .and. ld /= a%rows) ld = 0
    end if
    if (ld > 0) then
      passed%ld = ld
      return
    end if

    allocate (passed%copy((a%rows*a%cols*a%item_bytes + 7)/8), stat=failure)
    cannot_pass = copy_failed(failure, status, message)
    if (cannot_pass) return
    passed%first = c_loc(passed%copy)
    call copy_items(a, view_of_copy(a, passed))
  end function

  !> Copies the results to the caller's array, if the C function wrote them to a copy.
  subroutine copy_back(passed, a)
    type(c_block), intent(in), target :: passed
    type(view), intent(in) :: a
    if (allocated(passed%copy)) call copy_items(view_of_copy(a, passed), a)
  end subroutine

  !> `failure` is the stat of an allocate statement.
  logical function copy_failed(failure, status, message)
    integer, intent(in) :: failure
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    copy_failed = failure /= 0
    if (copy_failed) call fail(UKRYLOV_OUT_OF_MEMORY, 'cannot allocate a copy of an argument on this rank', &
                               status, message)
  end function

  type(view) function view_of_copy(a, passed)
    type(view), intent(in) :: a
    type(c_block), intent(in), target :: passed
    view_of_copy = view(a%scalar, a%item_bytes, a%rows, a%cols, passed%first, a%item_bytes, a%rows*a%item_bytes)
  end function

  !> Copies between two arrays of one shape and type.
  subroutine copy_items(from, to)
    type(view), intent(in) :: from, to
    ! Character variables can hold the bytes of any type, and a fixed length makes each assignment a single move.
    character(4), pointer :: from4, to4
    character(8), pointer :: from8, to8
    character(16), pointer :: from16, to16
    type(c_ptr) :: source, destination
    integer(c_intptr_t) :: i, j
    do j = 0, from%cols - 1
      do i = 0, from%rows - 1
        source = transfer(transfer(from%first, from%row_step) + i*from%row_step + j*from%column_step, source)
        destination = transfer(transfer(to%first, to%row_step) + i*to%row_step + j*to%column_step, destination)
        select case (from%item_bytes)
        case (4); call c_f_pointer(source, from4); call c_f_pointer(destination, to4); to4 = from4
        case (8); call c_f_pointer(source, from8); call c_f_pointer(destination, to8); to8 = from8
        case default; call c_f_pointer(source, from16); call c_f_pointer(destination, to16); to16 = from16
        end select
      end do
    end do
  end subroutine
