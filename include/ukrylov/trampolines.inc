! Part of module ukrylov_core: the C-callable functions that forward each callback to the caller's procedure.

  !> The C function that calls the procedure in `new`, or null if there is no procedure.
  type(c_funptr) function trampoline_for(new) result(trampoline)
    type(callback), intent(in) :: new
    trampoline = c_null_funptr
    if (associated(new%real_apply)) trampoline = c_funloc(call_real)
    if (associated(new%complex_apply)) trampoline = c_funloc(call_complex)
    if (associated(new%float_apply)) trampoline = c_funloc(call_float)
    if (associated(new%float_complex_apply)) trampoline = c_funloc(call_float_complex)
    if (associated(new%real_shifted)) trampoline = c_funloc(call_real_shifted)
    if (associated(new%complex_shifted)) trampoline = c_funloc(call_complex_shifted)
    if (associated(new%float_shifted)) trampoline = c_funloc(call_float_shifted)
    if (associated(new%float_complex_shifted)) trampoline = c_funloc(call_float_complex_shifted)
    if (associated(new%allreduce)) trampoline = c_funloc(call_allreduce)
    if (associated(new%monitor)) trampoline = c_funloc(call_monitor)
  end function

  ! These functions, and every procedure that can call them, are recursive because a callback may run another solver.

  recursive integer(c_int) function call_real(user, n, ncols, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    real(dp), intent(in) :: x(ldx, ncols)
    real(dp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%real_apply(x(:n, :), y(:n, :), info)
    call_real = int(info, c_int)
  end function

  recursive integer(c_int) function call_complex(user, n, ncols, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    complex(dp), intent(in) :: x(ldx, ncols)
    complex(dp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%complex_apply(x(:n, :), y(:n, :), info)
    call_complex = int(info, c_int)
  end function

  recursive integer(c_int) function call_real_shifted(user, n, ncols, shifts, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    real(dp), intent(in) :: shifts(ncols), x(ldx, ncols)
    real(dp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%real_shifted(shifts, x(:n, :), y(:n, :), info)
    call_real_shifted = int(info, c_int)
  end function

  recursive integer(c_int) function call_complex_shifted(user, n, ncols, shifts, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    complex(dp), intent(in) :: shifts(ncols), x(ldx, ncols)
    complex(dp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%complex_shifted(shifts, x(:n, :), y(:n, :), info)
    call_complex_shifted = int(info, c_int)
  end function

  recursive integer(c_int) function call_float(user, n, ncols, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    real(sp), intent(in) :: x(ldx, ncols)
    real(sp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%float_apply(x(:n, :), y(:n, :), info)
    call_float = int(info, c_int)
  end function

  recursive integer(c_int) function call_float_complex(user, n, ncols, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    complex(sp), intent(in) :: x(ldx, ncols)
    complex(sp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%float_complex_apply(x(:n, :), y(:n, :), info)
    call_float_complex = int(info, c_int)
  end function

  recursive integer(c_int) function call_float_shifted(user, n, ncols, shifts, x, ldx, y, ldy) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    real(sp), intent(in) :: shifts(ncols), x(ldx, ncols)
    real(sp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%float_shifted(shifts, x(:n, :), y(:n, :), info)
    call_float_shifted = int(info, c_int)
  end function

  recursive integer(c_int) function call_float_complex_shifted(user, n, ncols, shifts, x, ldx, y, ldy) &
      bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: n, ncols, ldx, ldy
    complex(sp), intent(in) :: shifts(ncols), x(ldx, ncols)
    complex(sp), intent(inout) :: y(ldy, ncols)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%float_complex_shifted(shifts, x(:n, :), y(:n, :), info)
    call_float_complex_shifted = int(info, c_int)
  end function

  recursive integer(c_int) function call_allreduce(user, values, count) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: count
    real(dp), intent(inout) :: values(count)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%allreduce(values, info)
    call_allreduce = int(info, c_int)
  end function

  recursive integer(c_int) function call_monitor(user, cycles, matvecs, count, norms) bind(c, name='')
    type(c_ptr), value :: user
    integer(i64), value :: cycles, matvecs, count
    real(dp), intent(in) :: norms(count)
    type(callback), pointer :: to
    integer :: info
    call c_f_pointer(user, to)
    call to%monitor(cycles, matvecs, norms, info)
    call_monitor = int(info, c_int)
  end function
