! Included once for each precision, with the kind wp: shifts, solves and the recycle space.

  !> A complex solver of the same precision also accepts real shifts.
  subroutine shifts_real(self, shifts, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: shifts(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    complex(wp), allocatable :: copy(:)
    integer :: failure
    if (scalar_of(self) == COMPLEX_SCALAR) then
      allocate (copy(size(shifts, kind=i64)), stat=failure)
      if (copy_failed(failure, status, message)) return
      copy(:) = shifts
      call shifts_complex(self, copy, status, message)
    else
      call shifts_view(self, view_of(shifts), status, message)
    end if
  end subroutine

  subroutine shifts_complex(self, shifts, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: shifts(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call shifts_view(self, view_of(shifts), status, message)
  end subroutine

  ! ---- Solving. x has one column per shift. b has the same shape, or is one vector that all shifts share.

  recursive subroutine solve_real(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:, :)
    real(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine solve_real_shared(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:)
    real(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine solve_real_vector(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:)
    real(wp), intent(inout), target :: x(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine solve_complex(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:, :)
    complex(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine solve_complex_shared(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:)
    complex(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine solve_complex_vector(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:)
    complex(wp), intent(inout), target :: x(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call solve_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  ! ---- The recycle space

  subroutine get_real(self, u, status, message)
    class(typed_solver), intent(in) :: self
    real(wp), intent(inout), target :: u(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call get_space(self, view_of(u), status, message)
  end subroutine

  subroutine put_real(self, u, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: u(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call set_space(self, view_of(u), status, message)
  end subroutine

  subroutine get_complex(self, u, status, message)
    class(typed_solver), intent(in) :: self
    complex(wp), intent(inout), target :: u(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call get_space(self, view_of(u), status, message)
  end subroutine

  subroutine put_complex(self, u, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: u(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call set_space(self, view_of(u), status, message)
  end subroutine

  recursive subroutine update_real(self, shift, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: shift
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call update_at(self, REAL_SCALAR, c_loc(shift), status, message)
  end subroutine

  recursive subroutine update_complex(self, shift, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: shift
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call update_at(self, COMPLEX_SCALAR, c_loc(shift), status, message)
  end subroutine
