! Part of module ukrylov_core: the solves of every source with every shift.

  recursive subroutine sources_views(self, b, x, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: b, x
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_b, c_x
    if (not_created(self, status, message)) return
    checks: block
      if (wrong_block(self, 'b', b, status, message)) exit checks
      if (wrong_block(self, 'x', x, status, message)) exit checks
      if (wrong_size('the number of columns of x', x%cols, shift_count(self)*b%cols, status, message)) exit checks
      if (cannot_pass(b, c_b, status, message)) exit checks
      if (cannot_pass(x, c_x, status, message)) exit checks
      call report(c_solve_sources(self%state%handle, b%cols, c_b%first, c_b%ld, c_x%first, c_x%ld), status, message)
      call copy_back(c_x, x)
      return
    end block checks
    call release_other_ranks(self, status)
  end subroutine

  recursive subroutine sums_views(self, b, weights, y, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: b, weights, y
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_b, c_weights, c_y
    if (not_created(self, status, message)) return
    checks: block
      if (wrong_block(self, 'b', b, status, message)) exit checks
      if (wrong_size('the number of rows of weights', weights%rows, shift_count(self), status, message)) exit checks
      if (wrong_block(self, 'y', y, status, message)) exit checks
      if (wrong_size('the number of columns of y', y%cols, weights%cols*b%cols, status, message)) exit checks
      if (cannot_pass(b, c_b, status, message)) exit checks
      if (cannot_pass(weights, c_weights, status, message, packed=.true.)) exit checks
      if (cannot_pass(y, c_y, status, message)) exit checks
      call report(c_solve_sums(self%state%handle, b%cols, c_b%first, c_b%ld, weights%cols, c_weights%first, &
                               c_y%first, c_y%ld), status, message)
      call copy_back(c_y, y)
      return
    end block checks
    call release_other_ranks(self, status)
  end subroutine

  recursive subroutine projections_views(self, b, left, g, status, message)
    class(core_solver), intent(inout) :: self
    type(view), intent(in) :: b, left, g
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_b, c_left, c_g
    if (not_created(self, status, message)) return
    checks: block
      if (wrong_block(self, 'b', b, status, message)) exit checks
      if (wrong_block(self, 'left', left, status, message)) exit checks
      if (wrong_size('the number of rows of g', g%rows, left%cols, status, message)) exit checks
      if (wrong_size('the number of systems in g', g%cols, shift_count(self)*b%cols, status, message)) exit checks
      if (cannot_pass(b, c_b, status, message)) exit checks
      if (cannot_pass(left, c_left, status, message)) exit checks
      if (cannot_pass(g, c_g, status, message, packed=.true.)) exit checks
      call report(c_solve_projections(self%state%handle, b%cols, c_b%first, c_b%ld, left%cols, c_left%first, &
                                      c_left%ld, c_g%first), status, message)
      call copy_back(c_g, g)
      return
    end block checks
    call release_other_ranks(self, status)
  end subroutine

  !> The number of shifts. If none is set, the solver uses a single shift of 0.
  integer(i64) function shift_count(self)
    class(core_solver), intent(in) :: self
    shift_count = max(self%state%shifts, 1_i64)
  end function
