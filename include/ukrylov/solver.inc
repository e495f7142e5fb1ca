! Part of module ukrylov_core: creating a solver, setting it up and solving.

  ! ---- Creating and destroying a solver

  !> `scalar` is UKRYLOV_DOUBLE, UKRYLOV_FLOAT or one of their _COMPLEX forms. n is the number of rows on this rank.
  subroutine create64(self, scalar, n, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: scalar
    integer(i64), intent(in) :: n
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_ptr) :: created
    integer :: failure
    if (associated(self%state)) then
      call fail(UKRYLOV_INVALID_STATE, 'the solver exists already: call destroy first', status, message)
      return
    end if
    created = c_null_ptr
    call report(c_create(int(scalar, i32), n, created), status, message)
    if (.not. c_associated(created)) return
    allocate (self%state, stat=failure)
    if (failure /= 0) then
      call c_destroy(created)
      call fail(UKRYLOV_OUT_OF_MEMORY, 'cannot allocate the solver', status, message)
      return
    end if
    self%state%handle = created
    self%state%scalar = scalar
    self%state%rows = n
  end subroutine

  subroutine create32(self, scalar, n, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: scalar
    integer(i32), intent(in) :: n
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call create64(self, scalar, int(n, i64), status, message)
  end subroutine

  !> Does nothing if the solver has not been created, or if it is called from one of the solver's own callbacks.
  subroutine destroy(self)
    class(core_solver), intent(inout) :: self
    integer(i64) :: k
    if (.not. associated(self%state)) return
    if (c_recycle_size(self%state%handle, k) == UKRYLOV_INVALID_STATE) return
    call c_destroy(self%state%handle)
    deallocate (self%state)
  end subroutine

  ! ---- The problem and the options

  !> Sets a stored A. The solver shares ownership of the matrix, so the caller may destroy its own handle at once.
  subroutine set_matrix(self, matrix, status, message)
    class(core_solver), intent(inout) :: self
    class(core_matrix), intent(in) :: matrix
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    integer(i32) :: code
    if (not_created(self, status, message)) return
    code = c_set_matrix(self%state%handle, matrix%handle)
    if (code == UKRYLOV_OK) self%state%operator_scalar = 0
    call report(code, status, message)
  end subroutine

  !> Sets a stored M, which replaces the procedure of set_mass. Ownership is shared as for set_matrix.
  subroutine set_mass_matrix(self, matrix, status, message)
    class(core_solver), intent(inout) :: self
    class(core_matrix), intent(in) :: matrix
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_mass_matrix(self%state%handle, matrix%handle), status, message)
  end subroutine

  !> Sets a stored D, which replaces the procedure of set_damping. Ownership is shared as for set_matrix.
  subroutine set_damping_matrix(self, matrix, status, message)
    class(core_solver), intent(inout) :: self
    class(core_matrix), intent(in) :: matrix
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_damping_matrix(self%state%handle, matrix%handle), status, message)
  end subroutine

  subroutine shifts_view(self, shifts, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: shifts
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_shifts
    integer(i32) :: code
    if (wrong_scalar(self, 'shifts', shifts%scalar, status, message)) return
    if (cannot_pass(shifts, c_shifts, status, message)) return
    code = c_set_shifts(self%state%handle, shifts%rows, c_shifts%first)
    if (code == UKRYLOV_OK) self%state%shifts = shifts%rows
    call report(code, status, message)
  end subroutine

  subroutine set_method(self, method, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: method
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_method(self%state%handle, int(method, i32)), status, message)
  end subroutine

  !> `atol` is 0 unless given.
  subroutine set_tolerance(self, rtol, atol, status, message)
    class(core_solver), intent(inout) :: self
    real(dp), intent(in) :: rtol
    real(dp), intent(in), optional :: atol
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    real(dp) :: absolute
    if (not_created(self, status, message)) return
    absolute = 0
    if (present(atol)) absolute = atol
    call report(c_set_tolerance(self%state%handle, rtol, absolute), status, message)
  end subroutine

  !> Sets one relative tolerance per shift, which overrides rtol. An empty array unsets them.
  subroutine set_shift_tolerances(self, rtol, status, message)
    class(core_solver), intent(inout) :: self
    real(dp), intent(in) :: rtol(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    real(dp), allocatable :: copy(:)
    integer :: failure
    if (not_created(self, status, message)) return
    allocate (copy(size(rtol, kind=i64)), stat=failure)
    if (copy_failed(failure, status, message)) return
    copy(:) = rtol
    call report(c_set_shift_tolerances(self%state%handle, size(copy, kind=i64), copy), status, message)
  end subroutine

  subroutine set_cycle_length(self, block_steps, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: block_steps
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_cycle_length(self%state%handle, int(block_steps, i64)), status, message)
  end subroutine

  subroutine set_recycle_dim(self, k, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: k
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_recycle_dim(self%state%handle, int(k, i64)), status, message)
  end subroutine

  !> Sets options from text such as 'method=fom rtol=1d-10'.
  subroutine set_options(self, text, status, message)
    class(core_solver), intent(inout) :: self
    character(*), intent(in) :: text
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(:), allocatable :: c_text
    if (not_created(self, status, message)) return
    if (c_string_failed(text, c_text, status, message)) return
    call report(c_set_options(self%state%handle, c_text), status, message)
  end subroutine

  ! ---- Solving

  recursive subroutine solve_views(self, b, x, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: b, x
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_b, c_x
    integer(i64) :: systems
    if (not_created(self, status, message)) return
    systems = merge(self%state%shifts, b%cols, self%state%shifts > 0)
    checks: block
      if (wrong_block(self, 'b', b, status, message)) exit checks
      if (wrong_block(self, 'x', x, status, message)) exit checks
      if (wrong_size('the number of columns of x', x%cols, systems, status, message)) exit checks
      if (cannot_pass(b, c_b, status, message)) exit checks
      if (cannot_pass(x, c_x, status, message)) exit checks
      call report(c_solve(self%state%handle, b%cols, c_b%first, c_b%ld, c_x%first, c_x%ld), status, message)
      call copy_back(c_x, x)
      return
    end block checks
    call release_other_ranks(self, status)
  end subroutine

  !> The other ranks are waiting in a collective call. This invalid solve makes them return with this rank's status.
  !> `status` is always present here, because the failure would otherwise have stopped the program.
  recursive subroutine release_other_ranks(self, status)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: status
    integer(i32) :: ignored
    ignored = c_solve(self%state%handle, int(status, i64), c_null_ptr, 0_i64, c_null_ptr, 0_i64)
  end subroutine

  !> The relative residual of each system of the last solve, or each source's relative error after apply_function.
  subroutine get_residuals(self, relative, status, message)
    class(core_solver), intent(in) :: self
    real(dp), intent(inout) :: relative(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    real(dp), allocatable :: copy(:)
    integer :: failure
    if (not_created(self, status, message)) return
    allocate (copy(size(relative, kind=i64)), stat=failure)
    if (copy_failed(failure, status, message)) return
    call report(c_get_residuals(self%state%handle, size(copy, kind=i64), copy), status, message)
    if (.not. failed(status)) relative = copy
  end subroutine

  !> The value of one of the counters UKRYLOV_COUNT_* for the last solve.
  integer(i64) function get_count(self, counter, status, message) result(count)
    class(core_solver), intent(in) :: self
    integer, intent(in) :: counter
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    count = 0
    if (not_created(self, status, message)) return
    call report(c_get_count(self%state%handle, int(counter, i32), count), status, message)
  end function
