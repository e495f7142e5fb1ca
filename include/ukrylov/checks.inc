! Part of module ukrylov_core: strings, statuses and argument checks.

  ! ---- Strings and statuses

  function ukrylov_version() result(version)
    character(:), allocatable :: version
    call from_c(c_version(), version)
  end function

  function ukrylov_status_name(status) result(name)
    integer, intent(in) :: status
    character(:), allocatable :: name
    call from_c(c_status_name(int(status, i32)), name)
  end function

  subroutine from_c(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: characters(:)
    call c_f_pointer(address, characters, [c_strlen(address)])
    allocate (character(size(characters)) :: text)
    if (size(characters) > 0) text = transfer(characters, text)
  end subroutine

  !> Copies text to a C string without its trailing blanks. Fails if the string cannot be allocated.
  logical function c_string_failed(text, terminated, status, message)
    character(*), intent(in) :: text
    character(:), allocatable, intent(out) :: terminated
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    integer :: failure
    allocate (character(len_trim(text) + 1) :: terminated, stat=failure)
    c_string_failed = copy_failed(failure, status, message)
    if (c_string_failed) return
    terminated(:) = text
    terminated(len(terminated):) = c_null_char
  end function

  !> Returns a failure through `status`, or stops the program if `status` is absent.
  subroutine fail(code, cause, status, message)
    integer, intent(in) :: code
    character(*), intent(in) :: cause
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (present(message)) message = cause
    if (present(status)) then
      status = code
    else
      write (error_unit, '(4a)') 'ukrylov: ', ukrylov_status_name(code), ': ', cause
      flush (error_unit)
      error stop 1
    end if
  end subroutine

  !> Passes the status of a C function to the caller.
  subroutine report(code, status, message)
    integer(i32), intent(in) :: code
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (code /= UKRYLOV_OK) then
      call fail_with_c_text(int(code), c_last_error(), c_strlen(c_last_error()), status, message)
    else if (present(status)) then
      status = UKRYLOV_OK
    end if
  end subroutine

  !> Reads the message without copying it, because the failure may be a lack of memory.
  subroutine fail_with_c_text(code, address, length, status, message)
    integer, intent(in) :: code
    type(c_ptr), intent(in) :: address
    integer(c_size_t), intent(in) :: length
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(length), pointer :: cause
    call c_f_pointer(address, cause)
    call fail(code, cause, status, message)
  end subroutine

  !> False if `status` is absent, because a failure would then have stopped the program.
  logical function failed(status)
    integer, intent(in), optional :: status
    failed = .false.
    if (present(status)) failed = status /= UKRYLOV_OK
  end function

  ! ---- Arrays. The C functions receive only addresses, so shapes and types are checked here.

  logical function wrong_size(what, given, needed, status, message)
    character(*), intent(in) :: what
    integer(i64), intent(in) :: given, needed
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    character(len(what) + 60) :: cause
    wrong_size = given /= needed
    if (.not. wrong_size) return
    write (cause, '(2a, i0, a, i0)') what, ' is ', given, ' but must be ', needed
    call fail(UKRYLOV_INVALID_ARGUMENT, trim(cause), status, message)
  end function

  logical function not_created(self, status, message)
    class(core_solver), intent(in) :: self
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    not_created = .not. associated(self%state)
    if (not_created) call fail(UKRYLOV_INVALID_STATE, 'the solver does not exist: call create first', status, message)
  end function

  logical function wrong_scalar(self, name, scalar, status, message)
    class(core_solver), intent(in) :: self
    character(*), intent(in) :: name
    integer, intent(in) :: scalar
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    logical :: with_precision
    wrong_scalar = .true.
    if (not_created(self, status, message)) return
    wrong_scalar = scalar /= self%state%scalar
    if (.not. wrong_scalar) return
    with_precision = is_float(scalar) .neqv. is_float(self%state%scalar)
    call fail(UKRYLOV_INVALID_ARGUMENT, name//' is '//trim(scalar_name(scalar, with_precision))// &
              ' but the solver is '//trim(scalar_name(self%state%scalar, with_precision)), status, message)
  end function

  logical function wrong_block(self, name, a, status, message)
    class(core_solver), intent(in) :: self
    character(*), intent(in) :: name
    type(view), intent(in) :: a
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    wrong_block = .true.
    if (wrong_scalar(self, name, a%scalar, status, message)) return
    wrong_block = a%rows /= self%state%rows
    ! Concatenating the text allocates memory, so it is done only after a failure.
    if (wrong_block) wrong_block = wrong_size('the number of rows of '//name, a%rows, self%state%rows, status, message)
  end function

  ! ---- Scalar types

  !> The scalar type of the solver, or 0 if the solver has not been created.
  integer function scalar_of(self)
    class(core_solver), intent(in) :: self
    scalar_of = 0
    if (associated(self%state)) scalar_of = self%state%scalar
  end function

  pure logical function is_float(scalar)
    integer, intent(in) :: scalar
    is_float = scalar == UKRYLOV_FLOAT .or. scalar == UKRYLOV_FLOAT_COMPLEX
  end function

  pure logical function is_complex(scalar)
    integer, intent(in) :: scalar
    is_complex = scalar == UKRYLOV_DOUBLE_COMPLEX .or. scalar == UKRYLOV_FLOAT_COMPLEX
  end function

  pure character(24) function scalar_name(scalar, with_precision) result(words)
    integer, intent(in) :: scalar
    logical, intent(in) :: with_precision
    words = merge('complex', 'real   ', is_complex(scalar))
    if (with_precision) words = merge('single', 'double', is_float(scalar))//'-precision '//trim(words)
  end function
