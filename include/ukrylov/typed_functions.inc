! Included once for each precision, with the kind wp: y(:, j) is f(A) b(:, j), for one of UKRYLOV_FUNCTION_*.

  recursive subroutine function_real(self, function, parameter, b, y, status, message)
    class(typed_solver), intent(inout) :: self
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    real(wp), intent(in), target :: b(:, :)
    real(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call function_views(self, function, parameter, view_of(b), view_of(y), status, message)
  end subroutine

  recursive subroutine function_real_vector(self, function, parameter, b, y, status, message)
    class(typed_solver), intent(inout) :: self
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    real(wp), intent(in), target :: b(:)
    real(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call function_views(self, function, parameter, view_of(b), view_of(y), status, message)
  end subroutine

  recursive subroutine function_complex(self, function, parameter, b, y, status, message)
    class(typed_solver), intent(inout) :: self
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    complex(wp), intent(in), target :: b(:, :)
    complex(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call function_views(self, function, parameter, view_of(b), view_of(y), status, message)
  end subroutine

  recursive subroutine function_complex_vector(self, function, parameter, b, y, status, message)
    class(typed_solver), intent(inout) :: self
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    complex(wp), intent(in), target :: b(:)
    complex(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call function_views(self, function, parameter, view_of(b), view_of(y), status, message)
  end subroutine
