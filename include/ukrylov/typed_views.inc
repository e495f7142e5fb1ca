! Included once for each precision, with the kind wp: the views of the caller's arrays.

  type(view) function view_real(a) result(v)
    real(wp), intent(in), target :: a(:, :)
    v = view(REAL_SCALAR, storage_size(a)/8, size(a, 1, i64), size(a, 2, i64))
    if (v%rows == 0 .or. v%cols == 0) return
    call locate(v, c_loc(a(1, 1)), c_loc(a(min(2_i64, v%rows), 1)), c_loc(a(1, min(2_i64, v%cols))))
  end function

  type(view) function view_real_vector(a) result(v)
    real(wp), intent(in), target :: a(:)
    v = view(REAL_SCALAR, storage_size(a)/8, size(a, 1, i64), 1)
    if (v%rows > 0) call locate(v, c_loc(a(1)), c_loc(a(min(2_i64, v%rows))), c_loc(a(1)))
  end function

  type(view) function view_complex(a) result(v)
    complex(wp), intent(in), target :: a(:, :)
    v = view(COMPLEX_SCALAR, storage_size(a)/8, size(a, 1, i64), size(a, 2, i64))
    if (v%rows == 0 .or. v%cols == 0) return
    call locate(v, c_loc(a(1, 1)), c_loc(a(min(2_i64, v%rows), 1)), c_loc(a(1, min(2_i64, v%cols))))
  end function

  type(view) function view_complex_vector(a) result(v)
    complex(wp), intent(in), target :: a(:)
    v = view(COMPLEX_SCALAR, storage_size(a)/8, size(a, 1, i64), 1)
    if (v%rows > 0) call locate(v, c_loc(a(1)), c_loc(a(min(2_i64, v%rows))), c_loc(a(1)))
  end function

  type(view) function view_indices32(a) result(v)
    integer(i32), intent(in), target :: a(:)
    v = view(0, storage_size(a)/8, size(a, 1, i64), 1)
    if (v%rows > 0) call locate(v, c_loc(a(1)), c_loc(a(min(2_i64, v%rows))), c_loc(a(1)))
  end function

  type(view) function view_indices64(a) result(v)
    integer(i64), intent(in), target :: a(:)
    v = view(0, storage_size(a)/8, size(a, 1, i64), 1)
    if (v%rows > 0) call locate(v, c_loc(a(1)), c_loc(a(min(2_i64, v%rows))), c_loc(a(1)))
  end function
