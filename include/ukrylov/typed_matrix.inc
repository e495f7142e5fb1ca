! Included once for each precision, with the kind wp: sparse matrices and Matrix Market files.

  subroutine csr32_real(self, row_start, column, values, status, message)
    class(typed_matrix), intent(inout) :: self
    integer(i32), intent(in), target :: row_start(:), column(:)
    real(wp), intent(in), target :: values(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call from_csr(self, c_matrix_from_csr32, view_of(row_start), int(maxval(row_start), i64), view_of(column), &
                  view_of(values), status, message)
  end subroutine

  subroutine csr64_real(self, row_start, column, values, status, message)
    class(typed_matrix), intent(inout) :: self
    integer(i64), intent(in), target :: row_start(:), column(:)
    real(wp), intent(in), target :: values(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call from_csr(self, c_matrix_from_csr64, view_of(row_start), int(maxval(row_start), i64), view_of(column), &
                  view_of(values), status, message)
  end subroutine

  subroutine csr32_complex(self, row_start, column, values, status, message)
    class(typed_matrix), intent(inout) :: self
    integer(i32), intent(in), target :: row_start(:), column(:)
    complex(wp), intent(in), target :: values(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call from_csr(self, c_matrix_from_csr32, view_of(row_start), int(maxval(row_start), i64), view_of(column), &
                  view_of(values), status, message)
  end subroutine

  subroutine csr64_complex(self, row_start, column, values, status, message)
    class(typed_matrix), intent(inout) :: self
    integer(i64), intent(in), target :: row_start(:), column(:)
    complex(wp), intent(in), target :: values(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call from_csr(self, c_matrix_from_csr64, view_of(row_start), int(maxval(row_start), i64), view_of(column), &
                  view_of(values), status, message)
  end subroutine

  subroutine apply_real(self, x, y, status, message)
    class(typed_matrix), intent(in) :: self
    real(wp), intent(in), target :: x(:, :)
    real(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call apply_views(self, view_of(x), view_of(y), status, message)
  end subroutine

  subroutine apply_real_vector(self, x, y, status, message)
    class(typed_matrix), intent(in) :: self
    real(wp), intent(in), target :: x(:)
    real(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call apply_views(self, view_of(x), view_of(y), status, message)
  end subroutine

  subroutine apply_complex(self, x, y, status, message)
    class(typed_matrix), intent(in) :: self
    complex(wp), intent(in), target :: x(:, :)
    complex(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call apply_views(self, view_of(x), view_of(y), status, message)
  end subroutine

  subroutine apply_complex_vector(self, x, y, status, message)
    class(typed_matrix), intent(in) :: self
    complex(wp), intent(in), target :: x(:)
    complex(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call apply_views(self, view_of(x), view_of(y), status, message)
  end subroutine

  subroutine block_read_real(path, values, status, message)
    character(*), intent(in) :: path
    real(wp), allocatable, intent(inout) :: values(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    real(wp), allocatable, target :: fresh(:, :)
    integer(i64) :: nrows, ncols
    integer :: failure
    call ukrylov_block_info(path, nrows=nrows, ncols=ncols, status=status, message=message)
    if (failed(status)) return
    allocate (fresh(nrows, ncols), stat=failure)
    if (failure == 0) then
      call block_read_view(path, view_of(fresh), status, message)
      if (.not. failed(status)) call move_alloc(fresh, values)
    else
      call fail(UKRYLOV_OUT_OF_MEMORY, 'cannot allocate an array for the block in the file', status, message)
    end if
  end subroutine

  subroutine block_read_complex(path, values, status, message)
    character(*), intent(in) :: path
    complex(wp), allocatable, intent(inout) :: values(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    complex(wp), allocatable, target :: fresh(:, :)
    integer(i64) :: nrows, ncols
    integer :: failure
    call ukrylov_block_info(path, nrows=nrows, ncols=ncols, status=status, message=message)
    if (failed(status)) return
    allocate (fresh(nrows, ncols), stat=failure)
    if (failure == 0) then
      call block_read_view(path, view_of(fresh), status, message)
      if (.not. failed(status)) call move_alloc(fresh, values)
    else
      call fail(UKRYLOV_OUT_OF_MEMORY, 'cannot allocate an array for the block in the file', status, message)
    end if
  end subroutine
