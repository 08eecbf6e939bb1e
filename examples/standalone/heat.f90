! Implicit steps of the heat equation on a plate, as the Sylvester equation A*X + X*A = C.
!
!     gfortran $(mprodx config --fortran-source) heat.f90 $(mprodx config --libs) && ./a.out
program heat
  use, intrinsic :: iso_fortran_env, only: real64
  use mprodx
  implicit none

  integer, parameter :: n = 40, steps = 10
  real(real64), parameter :: pi = acos(-1.0_real64), rate = 5
  real(real64) :: a(n, n, 1), start(n, n, 1), before(n, n, 1), after(n, n, 1), decay, error
  type(mprodx_plan) :: plan
  integer :: i, j

  a = 0
  do concurrent (i = 1:n, j = 1:n)
    if (i == j) a(i, j, 1) = 0.5 + 2 * rate
    if (abs(i - j) == 1) a(i, j, 1) = -rate
    start(i, j, 1) = sin(pi * i / (n + 1)) * sin(pi * j / (n + 1))
  end do

  call check(mprodx_start())
  call check(mprodx_plan_create(plan, MPRODX_SYLVESTER, start, a, a))
  after = start
  do i = 1, steps
    before = after
    call check(mprodx_plan_solve(plan, before, after))
  end do
  call mprodx_plan_free(plan)

  ! This start keeps its shape, and shrinks by a known factor.
  decay = 1 / (1 + 4 * rate * (1 - cos(pi / (n + 1))))
  error = maxval(abs(after - decay**steps * start))
  print '("after ", i0, " steps: error ", es7.1)', steps, error
  if (error > 1e-12_real64) error stop

contains

  subroutine check(status)
    integer, intent(in) :: status
    if (status == MPRODX_OK) return
    print *, mprodx_last_error()
    error stop
  end subroutine

end program
