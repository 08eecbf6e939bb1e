! Every procedure of the Fortran module, on arrays that are not all contiguous.
program check_module
  use mprodx
  implicit none

  real :: s(2, 2, 1) = reshape([2, 0, 1, 4], [2, 2, 1]), sx(2, 2, 1), sm(1, 1) = 2
  complex :: z(1, 1, 2) = reshape([(0, 2), (0, 0)], [1, 1, 2]), zx(1, 1, 2)
  complex(8) :: w(1, 1, 1) = (1, 5), wx(1, 1, 1)
  real(8) :: a(3, 3, 2), wide(6, 2, 2), c(3, 2, 2), x(3, 2, 2), b(2, 2, 2), eye(2, 2)
  type(mprodx_plan) :: plan
  type(mprodx_report) :: report
  integer :: i, checks = 0

  call expect(mprodx_mprod(s, s, sx, m=sm) == MPRODX_OK)
  call expect(all(abs([sx] - [8, 0, 12, 32]) < 1e-5))
  call expect(mprodx_solve(z, z, z, zx) == MPRODX_OK)
  call expect(all(abs([zx] - [(0, -0.5), (0, 0)]) < 1e-6))
  call expect(mprodx_solve_lyapunov(w, w, wx) == MPRODX_OK)
  call expect(abs(wx(1, 1, 1) - (0.5, 2.5)) < 1e-14)

  call random_number(a)
  call random_number(wide)
  eye = reshape([1, 0, 0, 1], [2, 2])
  b = spread(eye, 3, 2)
  do i = 1, 3
    a(i, i, 1) = a(i, i, 1) + 9
  end do
  call expect(mprodx_mprod(a, wide(::2, :, :), c) == MPRODX_OK)
  call expect(mprodx_solve(a=a, c=c, x=wide(2::2, :, :), options=mprodx_options(method="sor", &
    omega=1.1d0, rtol=1d-13), report=report) == MPRODX_OK)
  call expect(all(abs(wide(::2, :, :) - wide(2::2, :, :)) < 1e-11) .and. report%iterations > 3)
  call expect(mprodx_solve_sylvester(a, b, c, x, mprodx_options(transform="identity")) == MPRODX_OK)
  call expect(all(abs(matmul(a(:, :, 2), x(:, :, 2)) + x(:, :, 2) - c(:, :, 2)) < 1e-10))
  call expect(mprodx_solve_stein(a, b, c, wide(::2, :, :), m=eye) == MPRODX_OK)
  call expect(all(abs(wide(::2, :, :) - x) < 1e-10))

  call expect(mprodx_plan_create_csr(plan, MPRODX_AXB, c, [1, 2, 3, 4, 4, 4, 4], [1, 2, 3], &
    [2d0, 2d0, 2d0]) == MPRODX_OK)
  call expect(mprodx_plan_solve(plan, c, x) == MPRODX_OK)
  call expect(all(abs(2 * x - c) < 1e-13))
  call expect(mprodx_plan_solve(plan, s, sx) == MPRODX_BAD_ARGUMENT)
  call mprodx_plan_free(plan)
  call expect(mprodx_solve(a, a, c, x) == MPRODX_BAD_ARGUMENT)
  call expect(mprodx_last_error() == "b has shape (3, 3, 2); it needs (2, 2, 2)")
  call expect(mprodx_solve(0 * a, b, c, x, report=report) == MPRODX_SINGULAR)

contains

  subroutine expect(holds)
    logical, intent(in) :: holds
    checks = checks + 1
    if (holds) return
    print *, "check", checks, "fails: ", mprodx_last_error()
    error stop
  end subroutine

end program
