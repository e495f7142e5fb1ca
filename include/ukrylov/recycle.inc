! Part of module ukrylov_core: the recycle space.

  integer function recycle_size(self, status, message)
    class(core_solver), intent(in) :: self
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    integer(i64) :: k
    recycle_size = 0
    if (not_created(self, status, message)) return
    k = 0
    call report(c_recycle_size(self%state%handle, k), status, message)
    recycle_size = int(k)
  end function

  subroutine get_space(self, u, status, message)
    class(core_solver), intent(in) :: self
    type(view), intent(in) :: u
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_u
    if (wrong_block(self, 'u', u, status, message)) return
    if (cannot_pass(u, c_u, status, message)) return
    call report(c_recycle_get(self%state%handle, u%cols, c_u%first, c_u%ld), status, message)
    call copy_back(c_u, u)
  end subroutine

  subroutine set_space(self, u, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: u
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_u
    if (wrong_block(self, 'u', u, status, message)) return
    if (cannot_pass(u, c_u, status, message)) return
    call report(c_recycle_set(self%state%handle, u%cols, c_u%first, c_u%ld), status, message)
  end subroutine

  !> Returns estimates of eigenvalues of A, one per vector of the recycle space.
  subroutine recycle_values(self, values, status, message)
    class(core_solver), intent(in) :: self
    complex(dp), intent(inout) :: values(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    complex(dp), allocatable :: copy(:)
    integer :: failure
    if (not_created(self, status, message)) return
    allocate (copy(size(values, kind=i64)), stat=failure)
    if (copy_failed(failure, status, message)) return
    call report(c_recycle_values(self%state%handle, size(copy, kind=i64), copy), status, message)
    if (.not. failed(status)) values = copy
  end subroutine

  recursive subroutine update_default(self, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_recycle_update(self%state%handle, c_null_ptr), status, message)
  end subroutine

  recursive subroutine update_at(self, scalar, shift, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: scalar
    type(c_ptr), intent(in) :: shift
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (wrong_scalar(self, 'shift', scalar, status, message)) return
    call report(c_recycle_update(self%state%handle, shift), status, message)
  end subroutine

  subroutine recycle_clear(self, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_recycle_clear(self%state%handle), status, message)
  end subroutine

  subroutine recycle_save(self, path, status, message)
    class(core_solver), intent(in) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(:), allocatable :: c_path
    if (not_created(self, status, message)) return
    if (c_string_failed(path, c_path, status, message)) return
    call report(c_recycle_save(self%state%handle, c_path), status, message)
  end subroutine

  subroutine recycle_load(self, path, status, message)
    class(core_solver), intent(inout) :: self
    character(*), intent(in) :: path
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(:), allocatable :: c_path
    if (not_created(self, status, message)) return
    if (c_string_failed(path, c_path, status, message)) return
    call report(c_recycle_load(self%state%handle, c_path), status, message)
  end subroutine
