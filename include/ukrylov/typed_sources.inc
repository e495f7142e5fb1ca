! Included once for each precision, with the kind wp: the solves of every source with every shift.
! x_ij solves (A + shifts(i) M) x = b(:, j), for s shifts.

  ! ---- Solutions: x(:, i + s*(j - 1)) is x_ij.

  recursive subroutine sources_real(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:, :)
    real(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sources_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  recursive subroutine sources_complex(self, b, x, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:, :)
    complex(wp), intent(inout), target :: x(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sources_views(self, view_of(b), view_of(x), status, message)
  end subroutine

  ! ---- Sums: y(:, m + size(weights, 2)*(j - 1)) is the sum over i of weights(i, m) x_ij.

  recursive subroutine sums_real(self, b, weights, y, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:, :), weights(:, :)
    real(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sums_views(self, view_of(b), view_of(weights), view_of(y), status, message)
  end subroutine

  recursive subroutine sums_real_vector(self, b, weights, y, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:), weights(:)
    real(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sums_views(self, view_of(b), view_of(weights), view_of(y), status, message)
  end subroutine

  recursive subroutine sums_complex(self, b, weights, y, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:, :), weights(:, :)
    complex(wp), intent(inout), target :: y(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sums_views(self, view_of(b), view_of(weights), view_of(y), status, message)
  end subroutine

  recursive subroutine sums_complex_vector(self, b, weights, y, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:), weights(:)
    complex(wp), intent(inout), target :: y(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call sums_views(self, view_of(b), view_of(weights), view_of(y), status, message)
  end subroutine

  ! ---- Projections: g(p, i + s*(j - 1)) is dot_product(left(:, p), x_ij). Every rank gets all of g.

  recursive subroutine projections_real(self, b, left, g, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:, :), left(:, :)
    real(wp), intent(inout), target :: g(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call projections_views(self, view_of(b), view_of(left), view_of(g), status, message)
  end subroutine

  recursive subroutine projections_real_vector(self, b, left, g, status, message)
    class(typed_solver), intent(inout) :: self
    real(wp), intent(in), target :: b(:), left(:)
    real(wp), intent(inout), target :: g(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call projections_views(self, view_of(b), view_of(left), as_row(view_of(g)), status, message)
  end subroutine

  recursive subroutine projections_complex(self, b, left, g, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:, :), left(:, :)
    complex(wp), intent(inout), target :: g(:, :)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call projections_views(self, view_of(b), view_of(left), view_of(g), status, message)
  end subroutine

  recursive subroutine projections_complex_vector(self, b, left, g, status, message)
    class(typed_solver), intent(inout) :: self
    complex(wp), intent(in), target :: b(:), left(:)
    complex(wp), intent(inout), target :: g(:)
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call projections_views(self, view_of(b), view_of(left), as_row(view_of(g)), status, message)
  end subroutine
