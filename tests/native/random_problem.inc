! The body of a module of random_problems.f90: one solver of the type that IS_DOUBLE and IS_COMPLEX select,
! and the caller's model of its state.
#if IS_COMPLEX
#define NUMBER complex(wp)
#define NARROW(z) cmplx(z, kind=wp)
#else
#define NUMBER real(wp)
#define NARROW(z) real(z, wp)
#endif
#if IS_DOUBLE && IS_COMPLEX
#define APPLY complex_apply
#elif IS_DOUBLE
#define APPLY real_apply
#elif IS_COMPLEX
#define APPLY float_complex_apply
#else
#define APPLY float_apply
#endif
#if IS_DOUBLE
#define SET_OPERATOR set_operator
#define SET_MASS set_mass
#define SET_DAMPING set_damping
#define SET_PRECONDITIONER set_preconditioner
#define REAL_APPLY apply
#else
#define SET_OPERATOR set_float_operator
#define SET_MASS set_float_mass
#define SET_DAMPING set_float_damping
#define SET_PRECONDITIONER set_float_preconditioner
#define REAL_APPLY float_apply
#endif
#define WIDE(x) cmplx(x, kind=dp)
  use reference
  use ukrylov
  implicit none
  private
  public :: run

  logical, parameter :: is_double = IS_DOUBLE == 1, is_complex = IS_COMPLEX == 1
  integer, parameter :: wp = merge(dp, sp, is_double), filler = 777
  integer, parameter :: scalar = merge(merge(UKRYLOV_DOUBLE_COMPLEX, UKRYLOV_DOUBLE, is_complex), &
                                       merge(UKRYLOV_FLOAT_COMPLEX, UKRYLOV_FLOAT, is_complex), is_double)

  !> A section of a larger array, whose other items hold the filler.
  type :: array
    NUMBER, allocatable :: parent(:, :)
    integer :: rows(4), cols(4)
  end type

  type(ukrylov_solver) :: solver
  integer :: n, status
  complex(dp), allocatable :: a(:, :), m(:, :), d(:, :), shifts(:)  ! a single 0 if no shifts are set
  complex(dp) :: tau
  real(dp), allocatable :: shift_rtol(:)
  real(dp) :: rtol, atol
  logical :: hermitian, complex_matrix, a_is_stored, has_mass, mass_is_callback, has_shifts, preconditioned
  logical :: is_damped, damping_is_callback
  character(300) :: message

contains

  subroutine run()
    integer :: order(7), i, j
    n = between(1, 12)
    if (one_in(10)) n = between(13, 30)
    hermitian = one_in(3)
    complex_matrix = one_in(2)
    if (.not. is_complex) complex_matrix = .false.
    call solver%create(scalar, n)
    do i = 1, size(order)
      j = between(1, i)
      order(j:i) = [i, order(j:i - 1)]
    end do
    do i = 1, size(order)
      call change(order(i))
    end do
    do i = 1, between(1, 4)
      call solve()
      do while (one_in(2))
        call change(between(1, size(order)))
      end do
      do while (one_in(3))
        call use_recycle_space()
      end do
    end do
    call solver%destroy()
  end subroutine

  complex(dp) function weight_of_mass(sigma)
    complex(dp), intent(in) :: sigma
    weight_of_mass = merge(sigma**2, sigma, is_damped)
  end function

  function shifted(sigma)
    complex(dp), intent(in) :: sigma
    complex(dp) :: shifted(n, n)
    shifted = a + sigma*d + weight_of_mass(sigma)*m
  end function

  logical function all_stored()
    all_stored = a_is_stored .and. .not. (mass_is_callback .or. damping_is_callback)
  end function

  ! ---- The caller's arrays

  subroutine hold(values, held)
    complex(dp), intent(in) :: values(:, :)
    type(array), intent(out) :: held
    held%rows = random_triplet(size(values, 1))
    held%cols = random_triplet(size(values, 2))
    allocate (held%parent(held%rows(4), held%cols(4)))
    held%parent = filler
    SECTION(held) = NARROW(values)
  end subroutine

  subroutine hold_random(rows, cols, held)
    integer, intent(in) :: rows, cols
    type(array), intent(out) :: held
    complex(dp) :: values(rows, cols)
    logical :: complex_column
    integer :: i, j
    do j = 1, cols
      complex_column = .not. one_in(4)
      do i = 1, rows
        values(i, j) = number(complex_column)
      end do
      values(:, j) = values(:, j)*10**uniform(-1., 1.)
      if (one_in(20)) values(:, j) = 0
    end do
    call hold(values, held)
  end subroutine

  !> Takes the values out, and checks that nothing around them was written.
  subroutine take(held, values)
    type(array), intent(inout) :: held
    complex(dp), allocatable, intent(out) :: values(:, :)
    values = WIDE(SECTION(held))
    SECTION(held) = filler
    call require(all(abs(held%parent - filler) <= 0), 'an item outside a section was written')
  end subroutine

  ! ---- Callbacks

  subroutine times_a(x, y, info)
    NUMBER, intent(in) :: x(:, :)
    NUMBER, intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = NARROW(matmul(a, WIDE(x)))
    info = 0
  end subroutine

  subroutine times_real_a(x, y, info)
    real(wp), intent(in) :: x(:, :)
    real(wp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(matmul(a, WIDE(x)), wp)
    info = 0
  end subroutine

  subroutine times_single_a(x, y, info)
    real(sp), intent(in) :: x(:, :)
    real(sp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = real(matmul(a, WIDE(x)), sp)
    info = 0
  end subroutine

  subroutine times_m(x, y, info)
    NUMBER, intent(in) :: x(:, :)
    NUMBER, intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = NARROW(matmul(m, WIDE(x)))
    info = 0
  end subroutine

  subroutine times_d(x, y, info)
    NUMBER, intent(in) :: x(:, :)
    NUMBER, intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = NARROW(matmul(d, WIDE(x)))
    info = 0
  end subroutine

  subroutine inverse(x, y, info)
    NUMBER, intent(in) :: x(:, :)
    NUMBER, intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = NARROW(solved(shifted(tau), WIDE(x)))
    info = 0
  end subroutine

  subroutine jacobi(sigma, x, y, info)
    NUMBER, intent(in) :: sigma(:), x(:, :)
    NUMBER, intent(out) :: y(:, :)
    integer, intent(out) :: info
    complex(dp) :: matrix(n, n)
    integer :: i, j
    do j = 1, size(sigma)
      matrix = shifted(WIDE(sigma(j)))
      y(:, j) = NARROW(x(:, j)/[(matrix(i, i), i=1, n)])
    end do
    info = 0
  end subroutine

  ! ---- Changes between solves

  !> The nearest number of the solver's type. Without `volatile`, gfortran 12 optimises the rounding away.
  impure elemental complex(dp) function rounded(z)
    complex(dp), intent(in) :: z
    NUMBER, volatile :: narrow
    narrow = NARROW(z)
    rounded = narrow
  end function

  NUMBER function random_shift()
    complex(dp) :: sigma
    sigma = uniform(-0.02, 3.)
    if (one_in(5)) sigma = 0
    if (one_in(2)) sigma = sigma + (0, 1)*uniform(-2., 2.)
    random_shift = NARROW(sigma)
  end function

  real(dp) function random_rtol()
    random_rtol = 10**uniform(merge(-11., -5., is_double), -2.)
  end function

  subroutine change(what)
    integer, intent(in) :: what
    select case (what)
    case (1); call change_operator()
    case (2); call change_mass()
    case (3); call change_shifts()
    case (4); call change_preconditioner()
    case (5); call change_damping()
    case (6)
      rtol = random_rtol()
      atol = 0
      if (one_in(4)) atol = random_rtol()
      call solver%set_tolerance(rtol, atol)
    case default
      call set_one_of('precision', ['auto ', 'full ', 'mixed'])
      call set_one_of('cycle_length', ['auto', 'auto', '3   ', '8   '])
      call set_one_of('recycle_dim', ['auto', '0   ', '2   ', '5   '])
      call set_one_of('max_matvecs', ['20  ', '5000', '5000', '5000', '5000', '5000'])
    end select
  end subroutine

  subroutine set_one_of(key, words)
    character(*), intent(in) :: key, words(:)
    call solver%set_options(key//'='//one_of(words))
  end subroutine

  !> The values are ones that the solver's type holds exactly.
  subroutine renew(matrix, is_complex_matrix, is_hermitian, factor)
    complex(dp), allocatable, intent(out) :: matrix(:, :)
    logical, intent(in) :: is_complex_matrix, is_hermitian
    real, intent(in) :: factor
    matrix = random_matrix(n, is_complex_matrix, is_hermitian)
    matrix = rounded(factor*matrix)
  end subroutine

  subroutine compress(dense, matrix)
    complex(dp), intent(in) :: dense(:, :)
    type(ukrylov_matrix), intent(inout) :: matrix
    logical :: kept(n, n)
    integer(int32) :: indices(3*n*n + 9, 2)
    integer(int64) :: long_indices(size(indices, 1), 2)
    integer :: i, starts(4), columns(4)
    type(array) :: values
    kept = abs(transpose(dense)) > 0
    starts = random_triplet(n + 1)
    columns = random_triplet(count(kept))
    indices = 1
    indices(ALONG(starts), 1) = [(1 + count(kept(:, :i)), i=0, n)]
    indices(ALONG(columns), 2) = pack(spread([(i, i=1, n)], 2, n), kept)
    long_indices = indices
    call hold(spread(pack(transpose(dense), kept), 2, 1), values)
    associate (p => indices(ALONG(starts), 1), long_p => long_indices(ALONG(starts), 1), &
               j => indices(ALONG(columns), 2), long_j => long_indices(ALONG(columns), 2), &
               v => FIRST_COLUMN(values))
      if (one_in(2)) then
        call matrix%from_csr(p, j, v)
      else
        call matrix%from_csr(long_p, long_j, v)
      end if
    end associate
    call check_product(dense, matrix)
  end subroutine

  subroutine check_product(dense, matrix)
    complex(dp), intent(in) :: dense(:, :)
    type(ukrylov_matrix), intent(in) :: matrix
    complex(dp), allocatable :: input(:, :), output(:, :)
    type(array) :: x, y
    integer :: cols
    cols = between(0, 3)
    call hold_random(n, cols, x)
    call hold_random(n, cols, y)
    if (cols == 1) then
      associate (from => FIRST_COLUMN(x), to => FIRST_COLUMN(y))
        call matrix%apply(from, to)
      end associate
    else
      associate (from => SECTION(x), to => SECTION(y))
        call matrix%apply(from, to)
      end associate
    end if
    call take(x, input)
    call take(y, output)
    call require(norm(output - matmul(dense, input)) <= 8*epsilon(1.0_wp)*norm(dense)*norm(input), 'a product is wrong')
  end subroutine

  subroutine change_operator()
    type(ukrylov_matrix) :: matrix
    logical :: real_columns, with_single
    call renew(a, complex_matrix, hermitian, 1.)
    call solver%set_single_operator()
    a_is_stored = one_in(2)
    real_columns = one_in(2)
    with_single = one_in(2)
    if (a_is_stored) then
      call compress(a, matrix)
      call solver%set_matrix(matrix)
      call matrix%destroy()
    else if (real_columns .and. .not. complex_matrix) then
      call solver%set_real_operator(REAL_APPLY=times_real_a)
      if (with_single .and. is_double) call solver%set_single_operator(times_single_a)
    else
      call solver%SET_OPERATOR(APPLY=times_a)
    end if
  end subroutine

  subroutine change_mass()
    type(ukrylov_matrix) :: matrix
    has_mass = one_in(3)
    mass_is_callback = .false.
    if (.not. has_mass) then
      m = identity(n)
      call solver%SET_MASS()
      return
    end if
    call renew(m, .false., .true., 0.25)
    mass_is_callback = one_in(2)
    if (mass_is_callback) then
      call solver%SET_MASS(APPLY=times_m)
    else
      call compress(m, matrix)
      call solver%set_mass_matrix(matrix)
      call matrix%destroy()
    end if
  end subroutine

  !> D may be weak, unsymmetric or singular.
  subroutine change_damping()
    type(ukrylov_matrix) :: matrix
    call renew(d, merge(one_in(3), .false., is_complex), one_in(2), real(10**uniform(-3., 0.)))
    if (one_in(3)) d(:, :between(1, n)) = 0
    is_damped = one_in(3)
    damping_is_callback = merge(one_in(2), .false., is_damped)
    if (damping_is_callback) then
      call solver%SET_DAMPING(APPLY=times_d)
    else if (is_damped) then
      call compress(d, matrix)
      call solver%set_damping_matrix(matrix)
      call matrix%destroy()
    else
      d = 0
      call solver%SET_DAMPING()
    end if
  end subroutine

  subroutine change_shifts()
    complex(dp) :: values(5, 1)
    real(dp) :: tolerances(20)
    type(array) :: held
    integer :: i, count, picked(4)
    count = between(0, 5)
    values = 0
    do i = 1, count
      values(i, 1) = rounded(WIDE(random_shift()))
      if (one_in(8)) values(i, 1) = values(1, 1)
    end do
    has_shifts = count > 0
    shifts = values(:max(count, 1), 1)
    call hold(values(:count, :), held)
    associate (sigma => FIRST_COLUMN(held))
      call solver%set_shifts(sigma)
    end associate

    do i = 1, size(tolerances)
      tolerances(i) = random_rtol()
    end do
    picked = random_triplet(merge(count, 0, one_in(4)))
    associate (each => tolerances(ALONG(picked)))
      call solver%set_shift_tolerances(each)
    end associate
    shift_rtol = tolerances(ALONG(picked))
  end subroutine

  subroutine change_preconditioner()
    tau = random_shift()
    call solver%SET_PRECONDITIONER()
    call solver%set_shift_invert(NARROW(tau))
    preconditioned = one_in(2)
    if (.not. preconditioned) return
    select case (between(1, 3))
    case (1); call solver%SET_PRECONDITIONER(APPLY=inverse)
    case (2); call solver%set_shifted_preconditioner(APPLY=jacobi)
    case default; call solver%set_shift_invert(NARROW(tau), inverse)
    end select
    if (one_in(4)) tau = random_shift()  ! which makes the inverse inexact
  end subroutine

  subroutine use_recycle_space()
    complex(dp), allocatable :: given(:, :), found(:, :)
    complex(dp) :: values(4*n + 9), plain(n + 2)
    type(array) :: u, copy
    integer :: k, picked(4)
    call choose_method(.false.)
    select case (between(1, merge(1, 5, is_damped)))
    case (1); call solver%recycle_clear()
    case (2); call solver%recycle_update()
    case (3)
      call solver%recycle_update(random_shift())
      k = min(solver%recycle_size(), size(plain))
      picked = random_triplet(k)
      associate (section => values(ALONG(picked)))
        call solver%recycle_values(section)
      end associate
      call solver%recycle_values(plain(:k))
      call require(all(abs(values(ALONG(picked)) - plain(:k)) <= 0), 'the eigenvalues differ in a section')
    case (4)
      k = between(1, min(n, 3))
      call hold_random(n, k, u)
      call hold_random(n, k, copy)
      associate (from => SECTION(u), to => SECTION(copy))
        call solver%recycle_set(from)
        call solver%recycle_get(to)
      end associate
      call take(u, given)
      call take(copy, found)
      call require(norm(given - found) <= 0, 'the space differs')
    case default
      k = solver%recycle_size()
      call solver%recycle_save('space.bin')
      call solver%recycle_clear()
      call solver%recycle_load('space.bin')
      call require(solver%recycle_size() == k, 'the loaded space has another size')
    end select
  end subroutine

  ! ---- Solves

  !> Sets the options whose valid values depend on the rest of the problem.
  subroutine choose_method(guess)
    logical, intent(in) :: guess
    character(16), parameter :: methods(8) = [character(16) :: 'auto', 'auto', 'auto', 'gmres', 'fom', &
                                              'projected_gmres', 'cg', 'minres']
    character(6), parameter :: factors(5) = [character(6) :: 'auto', 'none', 'jacobi', 'ilu', 'lu']
    character(16) :: method
    logical :: can_factor
    method = one_of(methods(:merge(8, 6, hermitian .and. .not. (has_mass .or. is_damped .or. preconditioned))))
    can_factor = all_stored() .and. .not. preconditioned .and. method == 'auto'
    call solver%set_options('method='//method)
    call set_one_of('preconditioner', factors(:merge(5, 1, can_factor)))
    call solver%set_options('initial_guess='//merge('given', 'zero ', guess))
  end subroutine

  subroutine solve()
    integer :: kind
    kind = between(1, merge(6, 4, hermitian .and. .not. is_damped))
    ! A callback's matrix may change without notice.
    if (.not. a_is_stored) then
      if (one_in(4)) call renew(a, complex_matrix, hermitian, 1.)
    end if
    call choose_method(merge(one_in(3), .false., kind <= 2))
    select case (kind)
    case (1, 2); call solve_for_solutions(kind == 1)
    case (3); call solve_for_sums()
    case (4); call solve_for_projections()
    case default; call apply_function()
    end select
    call require(status >= 0, message)
    solves = solves + 1
    if (status == UKRYLOV_OK) successes = successes + 1
  end subroutine

  real(dp) function tolerance(i, b)
    integer, intent(in) :: i
    complex(dp), intent(in) :: b(:, :)
    tolerance = max(rtol*norm(b), atol)
    if (size(shift_rtol) > 0) tolerance = max(shift_rtol(i)*norm(b), atol)
  end function

  subroutine solve_for_solutions(paired)
    logical, intent(in) :: paired
    complex(dp), allocatable :: sources(:, :), solutions(:, :)
    real(dp) :: residuals(60), rounding, noise, residual, reported
    type(array) :: b, x
    integer :: s, cols, systems, i, j, k, picked(4)
    s = size(shifts)
    cols = between(1, 3)
    systems = s*cols
    if (paired .and. has_shifts) then
      cols = merge(1, s, one_in(2))
      systems = s
    end if
    call hold_random(n, cols, b)
    call hold_random(n, systems, x)
    associate (rhs => SECTION(b), rhs_vector => FIRST_COLUMN(b), &
               solution => SECTION(x), solution_vector => FIRST_COLUMN(x))
      if (.not. paired) then
        call solver%solve_sources(rhs, solution, status, message)
      else if (cols > merge(1, 0, one_in(2))) then
        call solver%solve(rhs, solution, status, message)
      else if (systems > 1) then
        call solver%solve(rhs_vector, solution, status, message)
      else
        call solver%solve(rhs_vector, solution_vector, status, message)
      end if
    end associate
    call take(b, sources)
    call take(x, solutions)
    if (status /= UKRYLOV_OK) return

    picked = random_triplet(systems)
    associate (section => residuals(ALONG(picked)))
      call solver%get_residuals(section)
    end associate
    ! The library sees a callback's products only after they are rounded to the solver's type.
    rounding = merge(0.0_wp, epsilon(1.0_wp), all_stored()) + 32*epsilon(1.0_dp)
    do k = 1, systems
      i = 1 + mod(k - 1, s)
      j = 1 + merge(mod(k - 1, cols), (k - 1)/s, paired)
      reported = residuals(picked(1) + (k - 1)*picked(3))
      associate (rhs => sources(:, j:j), solution => solutions(:, k:k))
        residual = norm(rhs - matmul(shifted(shifts(i)), solution))
        noise = rounding*(norm(matmul(a, solution)) + abs(shifts(i))*norm(matmul(d, solution)) + &
                          abs(weight_of_mass(shifts(i)))*norm(matmul(m, solution)))
        call require(residual <= tolerance(i, rhs) + noise, 'a residual misses its tolerance')
        call require(abs(reported*norm(rhs) - residual) <= 1e-3*residual + noise, 'a reported residual is wrong')
      end associate
    end do
  end subroutine

  !> The solution for shift i, and a bound on the error of any solution that meets the tolerance.
  subroutine solve_densely(i, b, x, bound)
    integer, intent(in) :: i
    complex(dp), intent(in) :: b(:, :)
    complex(dp), intent(out) :: x(n, 1)
    real(dp), intent(out) :: bound
    complex(dp) :: resolvent(n, n)
    resolvent = solved(shifted(shifts(i)), identity(n))
    x = matmul(resolvent, b)
    bound = norm(resolvent)*tolerance(i, b) + 8*epsilon(1.0_wp)*norm(x)
  end subroutine

  subroutine solve_for_sums()
    complex(dp), allocatable :: sources(:, :), weights(:, :), sums(:, :)
    complex(dp) :: x(n, 1), error(n, 1)
    real(dp) :: bound, allowed
    type(array) :: b, w, y
    integer :: cols, nsums, i, j, k
    cols = max(between(0, 3), 1)
    nsums = max(between(0, 3), 1)
    call hold_random(n, cols, b)
    call hold_random(size(shifts), nsums, w)
    call hold_random(n, nsums*cols, y)
    if (cols*nsums > merge(1, 0, one_in(2))) then
      associate (rhs => SECTION(b), factors => SECTION(w), output => SECTION(y))
        call solver%solve_sums(rhs, factors, output, status, message)
      end associate
    else
      associate (rhs => FIRST_COLUMN(b), factors => FIRST_COLUMN(w), output => FIRST_COLUMN(y))
        call solver%solve_sums(rhs, factors, output, status, message)
      end associate
    end if
    call take(b, sources)
    call take(w, weights)
    call take(y, sums)
    if (status /= UKRYLOV_OK) return

    do j = 1, cols
      do k = 1, nsums
        error(:, 1) = sums(:, k + nsums*(j - 1))
        allowed = 0
        do i = 1, size(shifts)
          call solve_densely(i, sources(:, j:j), x, bound)
          error = error - weights(i, k)*x
          allowed = allowed + abs(weights(i, k))*bound
        end do
        call require(norm(error) <= allowed, 'a sum is wrong')
      end do
    end do
  end subroutine

  subroutine solve_for_projections()
    complex(dp), allocatable :: sources(:, :), left(:, :), projections(:, :)
    complex(dp) :: x(n, 1)
    real(dp) :: bound
    type(array) :: b, l, g
    integer :: cols, nleft, i, j, k
    cols = max(between(0, 3), 1)
    nleft = max(between(0, 3), 1)
    call hold_random(n, cols, b)
    call hold_random(n, nleft, l)
    call hold_random(nleft, size(shifts)*cols, g)
    if (cols*nleft > merge(1, 0, one_in(2))) then
      associate (rhs => SECTION(b), probes => SECTION(l), output => SECTION(g))
        call solver%solve_projections(rhs, probes, output, status, message)
      end associate
    else
      associate (rhs => FIRST_COLUMN(b), probes => FIRST_COLUMN(l), output => FIRST_ROW(g))
        call solver%solve_projections(rhs, probes, output, status, message)
      end associate
    end if
    call take(b, sources)
    call take(l, left)
    call take(g, projections)
    if (status /= UKRYLOV_OK) return

    do j = 1, cols
      do i = 1, size(shifts)
        k = i + size(shifts)*(j - 1)
        call solve_densely(i, sources(:, j:j), x, bound)
        call require(norm(projections(:, k:k) - matmul(conjg(transpose(left)), x)) <= norm(left)*bound, &
                     'a projection is wrong')
      end do
    end do
  end subroutine

  subroutine apply_function()
    complex(dp), allocatable :: sources(:, :), results(:, :)
    complex(dp) :: vectors(n, n), to_modes(n, n)
    real(dp) :: values(n), parameter, scale
    type(array) :: b, y
    integer :: function, cols, j
    ! With V**H M V = I and V**H A V diagonal, V**H M x holds the coordinates of x, whose 2-norm is the M-norm of x.
    call decompose(m, values, vectors)
    vectors = vectors/spread(sqrt(values), 1, n)
    call decompose(matmul(conjg(transpose(vectors)), matmul(a, vectors)), values, to_modes)
    to_modes = matmul(conjg(transpose(matmul(vectors, to_modes))), m)
    call solver%set_spectrum(0.0_dp, 0.0_dp)
    if (one_in(2)) call solver%set_spectrum(0.99_dp*minval(values), 1.01_dp*maxval(values))

    function = between(UKRYLOV_FUNCTION_POWER, UKRYLOV_FUNCTION_EXP)
    parameter = 0
    select case (function)
    case (UKRYLOV_FUNCTION_POWER); parameter = uniform(-2., 2.); values = values**parameter
    case (UKRYLOV_FUNCTION_EXP); parameter = uniform(-2., 0.2); values = exp(parameter*values)
    case (UKRYLOV_FUNCTION_LOG); values = log(values)
    case default; values = 1
    end select
    cols = max(between(0, 3), 1)
    call hold_random(n, cols, b)
    call hold_random(n, cols, y)
    if (cols > merge(1, 0, one_in(2))) then
      associate (rhs => SECTION(b), output => SECTION(y))
        call solver%apply_function(function, parameter, rhs, output, status, message)
      end associate
    else
      associate (rhs => FIRST_COLUMN(b), output => FIRST_COLUMN(y))
        call solver%apply_function(function, parameter, rhs, output, status, message)
      end associate
    end if
    call take(b, sources)
    call take(y, results)
    if (status /= UKRYLOV_OK) return

    sources = matmul(to_modes, sources)
    results = matmul(to_modes, results)
    do j = 1, cols
      scale = norm2(abs(values*sources(:, j)))
      if (function == UKRYLOV_FUNCTION_EXP) scale = max(scale, norm(sources(:, j:j)))
      call require(norm2(abs(results(:, j) - values*sources(:, j))) <= max(rtol*scale, atol), 'a function is wrong')
    end do
  end subroutine

#undef IS_DOUBLE
#undef IS_COMPLEX
#undef NUMBER
#undef NARROW
#undef APPLY
#undef SET_OPERATOR
#undef SET_MASS
#undef SET_DAMPING
#undef SET_PRECONDITIONER
#undef REAL_APPLY
