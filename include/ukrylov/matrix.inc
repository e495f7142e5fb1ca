! Part of module ukrylov_core: sparse matrices and Matrix Market files.

  ! ---- Sparse matrices. Rows and columns count from 1, and row_start has n + 1 items.
  !      A new matrix replaces any matrix that the variable already holds.

  !> `column` and `values` may be longer than the rows need, as work arrays often are.
  subroutine from_csr(self, build, row_start, last_start, column, values, status, message)
    class(core_matrix), intent(inout) :: self
    procedure(c_matrix_from_csr32) :: build
    type(view), intent(in) :: row_start, column, values
    integer(i64), intent(in) :: last_start
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_row_start, c_column, c_values
    type(c_ptr) :: created
    integer(i64) :: entries
    if (row_start%rows == 0) then
      call fail(UKRYLOV_INVALID_ARGUMENT, 'row_start is empty but needs n + 1 items', status, message)
    else if (last_start > min(column%rows, values%rows) + 1) then
      call fail(UKRYLOV_INVALID_ARGUMENT, 'row_start points past the end of column or values', status, message)
    else
      entries = max(last_start, 1_i64) - 1
      if (cannot_pass(row_start, c_row_start, status, message)) return
      if (cannot_pass(first_rows(column, entries), c_column, status, message)) return
      if (cannot_pass(first_rows(values, entries), c_values, status, message)) return
      created = c_null_ptr
      call report(build(int(values%scalar, i32), row_start%rows - 1, c_row_start%first, c_column%first, &
                        c_values%first, 1_i32, created), status, message)
      call replace_handle(self, created)
    end if
  end subroutine

  !> Reads a Matrix Market file, plain or gzipped.
  subroutine matrix_read(self, path, status, message)
    class(core_matrix), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(:), allocatable :: c_path
    type(c_ptr) :: created
    if (c_string_failed(path, c_path, status, message)) return
    created = c_null_ptr
    call report(c_matrix_read(c_path, created), status, message)
    call replace_handle(self, created)
  end subroutine

  subroutine replace_handle(self, created)
    class(core_matrix), intent(inout) :: self
    type(c_ptr), intent(in) :: created
    if (.not. c_associated(created)) return
    call c_matrix_destroy(self%handle)
    self%handle = created
  end subroutine

  subroutine matrix_destroy(self)
    class(core_matrix), intent(inout) :: self
    call c_matrix_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine matrix_info(self, scalar, n, entries, status, message)
    class(core_matrix), intent(in) :: self
    integer, intent(out), optional :: scalar
    integer(i64), intent(out), optional :: n, entries
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    integer(i32) :: c_scalar
    integer(i64) :: c_n, c_entries
    c_scalar = 0; c_n = 0; c_entries = 0
    call report(c_matrix_info(self%handle, c_scalar, c_n, c_entries), status, message)
    if (present(scalar)) scalar = c_scalar
    if (present(n)) n = c_n
    if (present(entries)) entries = c_entries
  end subroutine

  subroutine apply_views(self, x, y, status, message)
    class(core_matrix), intent(in) :: self
    type(view), intent(in) :: x, y
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_x, c_y
    integer(i64) :: n
    call matrix_info(self, n=n, status=status, message=message)
    if (.not. c_associated(self%handle)) return
    if (wrong_size('the number of rows of x', x%rows, n, status, message)) return
    if (wrong_size('the number of rows of y', y%rows, n, status, message)) return
    if (wrong_size('the number of columns of y', y%cols, x%cols, status, message)) return
    if (cannot_pass(x, c_x, status, message)) return
    if (cannot_pass(y, c_y, status, message)) return
    call report(c_matrix_apply(self%handle, int(x%scalar, i32), x%cols, c_x%first, c_x%ld, c_y%first, c_y%ld), &
                status, message)
    call copy_back(c_y, y)
  end subroutine

  ! ---- Dense blocks in Matrix Market files

  subroutine ukrylov_block_info(path, scalar, nrows, ncols, status, message)
    character(*), intent(in) :: path
    integer, intent(out), optional :: scalar
    integer(i64), intent(out), optional :: nrows, ncols
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    integer(i32) :: c_scalar
    integer(i64) :: c_rows, c_cols
    character(:), allocatable :: c_path
    c_scalar = 0; c_rows = 0; c_cols = 0
    if (.not. c_string_failed(path, c_path, status, message)) then
      call report(c_block_info(c_path, c_scalar, c_rows, c_cols), status, message)
    end if
    if (present(scalar)) scalar = c_scalar
    if (present(nrows)) nrows = c_rows
    if (present(ncols)) ncols = c_cols
  end subroutine

  !> `a` is a whole array, so it is contiguous.
  subroutine block_read_view(path, a, status, message)
    character(*), intent(in) :: path
    type(view), intent(in) :: a
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(:), allocatable :: c_path
    if (c_string_failed(path, c_path, status, message)) return
    call report(c_block_read(c_path, int(a%scalar, i32), a%rows, a%cols, a%first, a%rows), status, message)
  end subroutine
