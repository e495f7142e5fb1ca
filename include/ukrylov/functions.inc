! Part of module ukrylov_core: functions of the matrix, and the rational approximation of a power.

  recursive subroutine function_views(self, function, parameter, b, y, status, message)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: function
    real(dp), intent(in) :: parameter
    type(view), intent(in) :: b, y
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_block), target :: c_b, c_y
    if (not_created(self, status, message)) return
    checks: block
      if (wrong_block(self, 'b', b, status, message)) exit checks
      if (wrong_block(self, 'y', y, status, message)) exit checks
      if (wrong_size('the number of columns of y', y%cols, b%cols, status, message)) exit checks
      if (cannot_pass(b, c_b, status, message)) exit checks
      if (cannot_pass(y, c_y, status, message)) exit checks
      call report(c_apply_function(self%state%handle, int(function, i32), parameter, b%cols, c_b%first, c_b%ld, &
                                   c_y%first, c_y%ld), status, message)
      call copy_back(c_y, y)
      return
    end block checks
    call release_other_ranks(self, status)
  end subroutine

  !> Sets bounds on the eigenvalues for apply_function, or on their moduli for the sign. Two zeros unset them.
  subroutine set_spectrum(self, low, high, status, message)
    class(core_solver), intent(inout) :: self
    real(dp), intent(in) :: low, high
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (not_created(self, status, message)) return
    call report(c_set_spectrum(self%state%handle, low, high), status, message)
  end subroutine

  !> Approximates x**power by constant + sum(weights/(x + shifts)) on [low, high], with the fewest terms that meet
  !> the relative tolerance. It allocates shifts and weights, and a failure leaves every result as it was.
  subroutine ukrylov_rational_power(power, low, high, tolerance, constant, shifts, weights, error, status, message)
    real(dp), intent(in) :: power, low, high, tolerance
    real(dp), intent(inout) :: constant
    real(dp), allocatable, intent(inout) :: shifts(:), weights(:)
    real(dp), intent(inout), optional :: error
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    real(dp), allocatable :: terms(:, :), new_shifts(:), new_weights(:)
    real(dp) :: new_constant, new_error
    integer(i64) :: capacity, count
    integer(i32) :: code
    integer :: failure
    ! This capacity is nearly always enough. Otherwise the library returns the number of terms that it needs.
    count = 32
    do
      capacity = count
      allocate (terms(capacity, 2), stat=failure)
      if (failure /= 0) exit
      code = c_rational_power(power, low, high, tolerance, capacity, count, new_constant, terms(:, 1), terms(:, 2), &
                              new_error)
      if (count <= capacity) exit
      deallocate (terms)
    end do
    if (failure == 0) then
      call report(code, status, message)
      if (failed(status)) return
      allocate (new_shifts(count), new_weights(count), stat=failure)
    end if
    if (failure /= 0) then
      call fail(UKRYLOV_OUT_OF_MEMORY, 'cannot allocate the shifts and the weights', status, message)
      return
    end if
    new_shifts(:) = terms(:count, 1)
    new_weights(:) = terms(:count, 2)
    call move_alloc(new_shifts, shifts)
    call move_alloc(new_weights, weights)
    constant = new_constant
    if (present(error)) error = new_error
  end subroutine
