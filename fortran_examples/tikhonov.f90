! Deblurs a noisy signal by Tikhonov regularisation, and chooses the parameter at the corner of the L-curve.
! The program recomputes every residual, and compares the chosen solution with the true signal.
module blur
  use, intrinsic :: iso_fortran_env, only: dp => real64
  implicit none
  integer, parameter :: m = 300, n = 200
  real(dp) :: g(m, n)
contains
  subroutine apply(x, y, info)  ! y = G^T G x for each column
    real(dp), intent(in) :: x(:, :)
    real(dp), intent(out) :: y(:, :)
    integer, intent(out) :: info
    y = matmul(transpose(g), matmul(g, x))
    info = 0
  end subroutine
end module

program tikhonov
  use blur
  use ukrylov
  implicit none
  integer, parameter :: lambdas = 17
  type(ukrylov_solver) :: solver
  real(dp) :: lambda(lambdas), d(m), b(n), x(n, lambdas), misfits(lambdas), sizes(lambdas)
  real(dp) :: t(n), signal(n), noise(m), residual(n), error
  integer :: i, corner, seed_size

  t = [((i - 0.5_dp)/n, i=1, n)]
  signal = exp(-((t - 0.3_dp)/0.1_dp)**2) + exp(-((t - 0.7_dp)/0.04_dp)**2)
  do i = 1, m
    g(i, :) = 0.05_dp*exp(-(((i - 0.5_dp)/m - t)/0.05_dp)**2)
  end do
  call random_seed(size=seed_size)
  call random_seed(put=[(i, i=1, seed_size)])
  call random_number(noise)
  d = matmul(g, signal) + 0.02_dp*(noise - 0.5_dp)
  lambda = [(10**(-4 + 0.25_dp*i), i=0, lambdas - 1)]

  b = matmul(transpose(g), d)
  call solver%create(UKRYLOV_DOUBLE, n)
  call solver%set_operator(apply)
  call solver%set_options('rtol=1e-10')
  call solver%set_shifts(lambda**2)
  call solver%solve(b, x)  ! x(:, i) is the solution for lambda(i)
  misfits = norm2(matmul(g, x) - spread(d, 2, lambdas), dim=1)
  sizes = norm2(x, dim=1)
  corner = minloc(misfits*sizes, dim=1)
  call solver%destroy()

  print '(a)', '  lambda  |G x - d|       |x|'
  do i = 1, lambdas
    print '(es8.1, f11.4, f10.4)', lambda(i), misfits(i), sizes(i)
    residual = b - matmul(transpose(g), matmul(g, x(:, i))) - lambda(i)**2*x(:, i)
    if (.not. norm2(residual) <= 1e-10_dp*norm2(b)) error stop 'a residual is above the tolerance'
  end do
  error = norm2(x(:, corner) - signal)/norm2(signal)
  print '(a, es7.1, a, f5.3)', 'corner at lambda = ', lambda(corner), ', relative error ', error
  if (.not. error <= 0.2_dp) error stop 'the chosen solution is far from the signal'
end program
