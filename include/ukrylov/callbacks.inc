! Part of module ukrylov_core: callbacks.

  ! A generic interface cannot distinguish subroutine arguments, so each scalar type has its own optional argument.
  ! Four setters have separate set_float_ versions instead. A host's type may override those setters, so their argument
  ! lists can never be extended. Calling a setter without a procedure unsets the callback.

  !> Sets the operator y = A x, without any shift.
  subroutine set_operator(self, real_apply, complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_apply), optional :: real_apply
    procedure(ukrylov_complex_apply), optional :: complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, OPERATOR_ROLE, new_callback(real_apply, complex_apply), status, message)
  end subroutine

  subroutine set_float_operator(self, float_apply, float_complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, OPERATOR_ROLE, new_callback(float_apply=float_apply, float_complex_apply=float_complex_apply), &
                status, message)
  end subroutine

  !> Sets y = A x for a real A. The procedure receives real columns, even in a complex solver.
  subroutine set_real_operator(self, apply, status, message, float_apply)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_apply), optional :: apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    procedure(ukrylov_float_apply), optional :: float_apply
    call attach(self, REAL_OPERATOR_ROLE, new_callback(real_apply=apply, float_apply=float_apply), status, message)
  end subroutine

  !> For a double-precision solver, sets the same A on single-precision columns. They are real if the operator's are.
  !> It stays set when the operator is replaced.
  subroutine set_single_operator(self, float_apply, float_complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, SINGLE_ROLE, new_callback(float_apply=float_apply, float_complex_apply=float_complex_apply), &
                status, message)
  end subroutine

  !> Sets the mass matrix y = M x.
  subroutine set_mass(self, real_apply, complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_apply), optional :: real_apply
    procedure(ukrylov_complex_apply), optional :: complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, MASS_ROLE, new_callback(real_apply, complex_apply), status, message)
  end subroutine

  subroutine set_float_mass(self, float_apply, float_complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, MASS_ROLE, new_callback(float_apply=float_apply, float_complex_apply=float_complex_apply), &
                status, message)
  end subroutine

  !> Sets the damping matrix y = D x. The systems are then (A + shift D + shift**2 M) x = b, and a preconditioner or
  !> the procedure of set_shift_invert must invert that quadratic.
  subroutine set_damping(self, real_apply, complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_apply), optional :: real_apply
    procedure(ukrylov_complex_apply), optional :: complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, DAMPING_ROLE, new_callback(real_apply, complex_apply), status, message)
  end subroutine

  subroutine set_float_damping(self, float_apply, float_complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, DAMPING_ROLE, new_callback(float_apply=float_apply, float_complex_apply=float_complex_apply), &
                status, message)
  end subroutine

  !> Sets a preconditioner, for which y is an approximate solution for the right-hand side x.
  subroutine set_preconditioner(self, real_apply, complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_apply), optional :: real_apply
    procedure(ukrylov_complex_apply), optional :: complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, PRECONDITIONER_ROLE, new_callback(real_apply, complex_apply), status, message)
  end subroutine

  subroutine set_float_preconditioner(self, float_apply, float_complex_apply, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    call attach(self, PRECONDITIONER_ROLE, &
                new_callback(float_apply=float_apply, float_complex_apply=float_complex_apply), status, message)
  end subroutine

  !> Sets a preconditioner that also receives the shift of each column. It replaces the one that all shifts share.
  subroutine set_shifted_preconditioner(self, real_apply, complex_apply, status, message, &
                                        float_apply, float_complex_apply)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_real_shifted_apply), optional :: real_apply
    procedure(ukrylov_complex_shifted_apply), optional :: complex_apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    procedure(ukrylov_float_shifted_apply), optional :: float_apply
    procedure(ukrylov_float_complex_shifted_apply), optional :: float_complex_apply
    type(callback) :: new
    if (present(real_apply)) new%real_shifted => real_apply
    if (present(complex_apply)) new%complex_shifted => complex_apply
    if (present(float_apply)) new%float_shifted => float_apply
    if (present(float_complex_apply)) new%float_complex_shifted => float_complex_apply
    call attach(self, SHIFTED_ROLE, new, status, message)
  end subroutine

  !> y = (A + tau M)^-1 x.
  subroutine invert_real(self, tau, apply, status, message)
    class(core_solver), intent(inout) :: self
    real(dp), intent(in), target :: tau
    procedure(ukrylov_real_apply), optional :: apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (wrong_scalar(self, 'tau', UKRYLOV_DOUBLE, status, message)) return
    call attach(self, INVERSE_ROLE, new_callback(real_apply=apply), status, message, c_loc(tau))
  end subroutine

  !> y = (A + tau M)^-1 x.
  subroutine invert_complex(self, tau, apply, status, message)
    class(core_solver), intent(inout) :: self
    complex(dp), intent(in), target :: tau
    procedure(ukrylov_complex_apply), optional :: apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (wrong_scalar(self, 'tau', UKRYLOV_DOUBLE_COMPLEX, status, message)) return
    call attach(self, INVERSE_ROLE, new_callback(complex_apply=apply), status, message, c_loc(tau))
  end subroutine

  !> y = (A + tau M)^-1 x.
  subroutine invert_float(self, tau, apply, status, message)
    class(core_solver), intent(inout) :: self
    real(sp), intent(in), target :: tau
    procedure(ukrylov_float_apply), optional :: apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (wrong_scalar(self, 'tau', UKRYLOV_FLOAT, status, message)) return
    call attach(self, INVERSE_ROLE, new_callback(float_apply=apply), status, message, c_loc(tau))
  end subroutine

  !> y = (A + tau M)^-1 x.
  subroutine invert_float_complex(self, tau, apply, status, message)
    class(core_solver), intent(inout) :: self
    complex(sp), intent(in), target :: tau
    procedure(ukrylov_float_complex_apply), optional :: apply
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    if (wrong_scalar(self, 'tau', UKRYLOV_FLOAT_COMPLEX, status, message)) return
    call attach(self, INVERSE_ROLE, new_callback(float_complex_apply=apply), status, message, c_loc(tau))
  end subroutine

  subroutine set_allreduce(self, allreduce, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_allreduce), optional :: allreduce
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(callback) :: new
    if (present(allreduce)) new%allreduce => allreduce
    call attach(self, ALLREDUCE_ROLE, new, status, message)
  end subroutine

  subroutine set_monitor(self, monitor, status, message)
    class(core_solver), intent(inout) :: self
    procedure(ukrylov_monitor), optional :: monitor
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(callback) :: new
    if (present(monitor)) new%monitor => monitor
    call attach(self, MONITOR_ROLE, new, status, message)
  end subroutine

  type(callback) function new_callback(real_apply, complex_apply, float_apply, float_complex_apply) result(new)
    procedure(ukrylov_real_apply), optional :: real_apply
    procedure(ukrylov_complex_apply), optional :: complex_apply
    procedure(ukrylov_float_apply), optional :: float_apply
    procedure(ukrylov_float_complex_apply), optional :: float_complex_apply
    new = callback()
    if (present(real_apply)) new%real_apply => real_apply
    if (present(complex_apply)) new%complex_apply => complex_apply
    if (present(float_apply)) new%float_apply => float_apply
    if (present(float_complex_apply)) new%float_complex_apply => float_complex_apply
  end function

  subroutine attach(self, role, new, status, message, tau)
    class(core_solver), intent(inout) :: self
    integer, intent(in) :: role
    type(callback), intent(in) :: new
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    type(c_ptr), intent(in), optional :: tau
    type(c_funptr) :: trampoline
    type(c_ptr) :: user
    integer(i32) :: code
    integer :: scalar, each
    logical :: given(UKRYLOV_DOUBLE:UKRYLOV_FLOAT_COMPLEX)

    if (not_created(self, status, message)) return
    given(UKRYLOV_DOUBLE) = associated(new%real_apply) .or. associated(new%real_shifted)
    given(UKRYLOV_DOUBLE_COMPLEX) = associated(new%complex_apply) .or. associated(new%complex_shifted)
    given(UKRYLOV_FLOAT) = associated(new%float_apply) .or. associated(new%float_shifted)
    given(UKRYLOV_FLOAT_COMPLEX) = associated(new%float_complex_apply) .or. associated(new%float_complex_shifted)
    scalar = 0
    do each = UKRYLOV_DOUBLE, UKRYLOV_FLOAT_COMPLEX
      if (.not. given(each)) cycle
      if (wrong_procedure(self, role, each, status, message)) return
      scalar = each
    end do
    if (count(given) > 1) then
      call fail(UKRYLOV_INVALID_ARGUMENT, 'two procedures are given: give one', status, message)
      return
    end if

    trampoline = trampoline_for(new)
    user = c_loc(self%state%callbacks(role))
    select case (role)
    case (OPERATOR_ROLE); code = c_set_operator(self%state%handle, trampoline, user)
    case (REAL_OPERATOR_ROLE); code = c_set_real_operator(self%state%handle, trampoline, user)
    case (SINGLE_ROLE); code = c_set_single_operator(self%state%handle, trampoline, user)
    case (MASS_ROLE); code = c_set_mass(self%state%handle, trampoline, user)
    case (DAMPING_ROLE); code = c_set_damping(self%state%handle, trampoline, user)
    case (PRECONDITIONER_ROLE); code = c_set_preconditioner(self%state%handle, trampoline, user)
    case (SHIFTED_ROLE); code = c_set_shifted_preconditioner(self%state%handle, trampoline, user)
    case (INVERSE_ROLE); code = c_set_shift_invert(self%state%handle, tau, trampoline, user)
    case (ALLREDUCE_ROLE); code = c_set_allreduce(self%state%handle, trampoline, user)
    case default; code = c_set_monitor(self%state%handle, trampoline, user)
    end select
    if (code == UKRYLOV_OK) then
      self%state%callbacks(role) = new
      if (role == OPERATOR_ROLE .or. role == REAL_OPERATOR_ROLE) self%state%operator_scalar = scalar
      if (role == SINGLE_ROLE) self%state%single_scalar = scalar
    end if
    call report(code, status, message)
  end subroutine

  !> Fails if a procedure for this scalar type would receive columns of a different type.
  logical function wrong_procedure(self, role, scalar, status, message) result(wrong)
    class(core_solver), intent(in) :: self
    integer, intent(in) :: role, scalar
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    wrong = .false.
    if (role == SINGLE_ROLE) then
      if (is_float(self%state%scalar)) return  ! the library reports this error itself
      if (is_complex(scalar)) wrong = wrong_scalar(self, 'the procedure', UKRYLOV_DOUBLE_COMPLEX, status, message)
      if (.not. wrong) wrong = operators_differ(self%state%operator_scalar, scalar, status, message)
      return
    end if
    if (role /= REAL_OPERATOR_ROLE .or. (is_float(scalar) .neqv. is_float(self%state%scalar))) then
      wrong = wrong_scalar(self, 'the procedure', scalar, status, message)
    end if
    if (.not. wrong .and. (role == OPERATOR_ROLE .or. role == REAL_OPERATOR_ROLE)) then
      wrong = operators_differ(scalar, self%state%single_scalar, status, message)
    end if
  end function

  !> The library passes real columns to the single-precision operator exactly when it passes them to the operator.
  logical function operators_differ(operator_scalar, single_scalar, status, message) result(differ)
    integer, intent(in) :: operator_scalar, single_scalar
    integer, intent(out), optional :: status
    character(*), intent(inout), optional :: message
    differ = operator_scalar /= 0 .and. single_scalar /= 0 .and. &
             (is_complex(operator_scalar) .neqv. is_complex(single_scalar))
    if (.not. differ) return
    call fail(UKRYLOV_INVALID_STATE, 'the operator takes '//trim(scalar_name(operator_scalar, .false.))// &
              ' columns but the single operator takes '//trim(scalar_name(single_scalar, .false.))// &
              ' ones: give both the same type of column, or unset the earlier one first', status, message)
  end function
