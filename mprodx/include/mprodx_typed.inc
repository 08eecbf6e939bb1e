! The body of each number type's module in mprodx.f90.
  private
  public :: mprodx_mprod, mprodx_solve, mprodx_solve_sylvester, mprodx_solve_stein
  public :: mprodx_solve_lyapunov, mprodx_plan_create, mprodx_plan_create_csr, mprodx_plan_solve

  interface mprodx_mprod
    module procedure product_of
  end interface
  interface mprodx_solve
    module procedure solve
  end interface
  interface mprodx_solve_sylvester
    module procedure solve_sylvester
  end interface
  interface mprodx_solve_stein
    module procedure solve_stein
  end interface
  interface mprodx_solve_lyapunov
    module procedure solve_lyapunov
  end interface
  interface mprodx_plan_create
    module procedure plan_create
  end interface
  interface mprodx_plan_create_csr
    module procedure plan_create_csr
  end interface
  interface mprodx_plan_solve
    module procedure plan_solve
  end interface

contains

  ! C sees the arrays of the function that calls this, which are contiguous until it returns.
  subroutine describe(args, sizes, options, m, report, a, b)
    type(c_call), intent(out), target :: args
    integer, intent(in) :: sizes(3)
    target :: m(:, :), a(:, :, :), b(:, :, :)
    contiguous :: m, a, b
    optional :: m, a, b
    intent(in) :: m, a, b
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), optional, target :: report
    call begin_call(args, sizes, options, report)
    if (present(m)) then
      call require_shape(args, "m", shape(m), sizes([3, 3]))
      args%options%matrix = c_loc(m)
    end if
    if (present(a)) then
      call require_shape(args, "a", shape(a), sizes([1, 1, 3]))
      args%a = c_loc(a)
    end if
    if (present(b)) then
      call require_shape(args, "b", shape(b), sizes([2, 2, 3]))
      args%b = c_loc(b)
    end if
  end subroutine

  integer function product_of(a, b, x, options, m) result(status)
    target :: a(:, :, :), b(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, b, x, m
    intent(in) :: a, b, m
    optional :: m
    type(mprodx_options), intent(in), optional :: options
    type(c_call), target :: args
    call describe(args, [size(a, 1), size(b, 2), size(a, 3)], options, m)
    call require_shape(args, "x", shape(x), [size(a, 1), size(b, 2), size(a, 3)])
    call require_shape(args, "b", shape(b), [size(a, 2), size(b, 2), size(a, 3)])
    status = args%status
    if (status == MPRODX_OK) status = c_mprod(number_type, column_major, args%m, &
      size(a, 2, c_intptr_t), args%n, args%p, c_loc(a), c_loc(b), c_loc(x), args%options)
  end function

  integer function solve_by(solver, a, b, c, x, options, m, report) result(status)
    procedure(c_solver) :: solver
    target :: a(:, :, :), b(:, :, :), c(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, b, c, x, m
    intent(in) :: a, b, c, m
    optional :: a, b, m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    type(c_call), target :: args
    call describe(args, shape(c), options, m, report, a, b)
    call require_shape(args, "x", shape(x), shape(c))
    status = args%status
    if (status == MPRODX_OK) status = solver(number_type, column_major, args%m, args%n, args%p, &
      args%a, args%b, c_loc(c), c_loc(x), args%options, args%report)
  end function

  integer function solve(a, b, c, x, options, m, report)
    dimension :: a(:, :, :), b(:, :, :), c(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, b, c, x, m
    intent(in) :: a, b, c, m
    optional :: a, b, m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    solve = solve_by(c_solve, a, b, c, x, options, m, report)
  end function

  integer function solve_sylvester(a, b, c, x, options, m, report)
    dimension :: a(:, :, :), b(:, :, :), c(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, b, c, x, m
    intent(in) :: a, b, c, m
    optional :: m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    solve_sylvester = solve_by(c_solve_sylvester, a, b, c, x, options, m, report)
  end function

  integer function solve_stein(a, b, c, x, options, m, report)
    dimension :: a(:, :, :), b(:, :, :), c(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, b, c, x, m
    intent(in) :: a, b, c, m
    optional :: m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    solve_stein = solve_by(c_solve_stein, a, b, c, x, options, m, report)
  end function

  integer function solve_lyapunov(a, c, x, options, m, report) result(status)
    target :: a(:, :, :), c(:, :, :), x(:, :, :), m(:, :)
    contiguous :: a, c, x, m
    intent(in) :: a, c, m
    optional :: m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    type(c_call), target :: args
    call describe(args, shape(c), options, m, report, a)
    call require_shape(args, "c", shape(c), shape(a))
    call require_shape(args, "x", shape(x), shape(c))
    status = args%status
    if (status == MPRODX_OK) status = c_solve_lyapunov(number_type, column_major, args%n, args%p, &
      args%a, c_loc(c), c_loc(x), args%options, args%report)
  end function

  integer function plan_by(planner, plan, equation, args) result(status)
    procedure(c_planner) :: planner
    type(mprodx_plan), intent(out) :: plan
    integer(c_int), intent(in) :: equation
    type(c_call), intent(in), target :: args
    plan = mprodx_plan(c_null_ptr, number_type, int([args%m, args%n, args%p]))
    status = args%status
    if (status == MPRODX_OK) status = planner(plan%handle, equation, number_type, column_major, &
      args%m, args%n, args%p, args%a, args%b, args%options, args%report)
  end function

  integer function plan_create(plan, equation, c, a, b, options, m, report)
    type(mprodx_plan), intent(out) :: plan
    integer(c_int), intent(in) :: equation
    target :: a(:, :, :), b(:, :, :), c(:, :, :), m(:, :)
    contiguous :: a, b, m
    intent(in) :: a, b, c, m
    optional :: a, b, m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    type(c_call), target :: args
    call describe(args, shape(c), options, m, report, a, b)
    plan_create = plan_by(c_plan_create, plan, equation, args)
  end function

  ! NULL for a side that is left out.
  type(c_ptr) function describe_csr(args, side, rows, starts, indices, c_values) result(address)
    type(c_call), intent(inout) :: args
    type(csr_side), intent(out), target :: side
    integer, intent(in) :: rows
    integer, intent(in), optional :: starts(:), indices(:)
    target :: c_values(:)
    contiguous :: c_values
    optional :: c_values
    intent(in) :: c_values
    address = c_null_ptr
    if (present(starts) .and. present(indices) .and. present(c_values)) then
      call require_shape(args, "starts", shape(starts), [rows + 1])
      if (args%status /= MPRODX_OK) return
      call require_shape(args, "columns", shape(indices), [max(size(indices), maxval(starts) - 1)])
      call require_shape(args, "values", shape(c_values), [max(size(c_values), maxval(starts) - 1)])
      side%starts = int(min(max(starts, 0), int(huge(0_c_int))), c_int)  ! what is bad stays bad
      side%columns = int(min(max(indices, 0), int(huge(0_c_int))), c_int)
      side%csr = c_csr(c_loc(side%starts), c_loc(side%columns), c_loc(c_values), 1)
      address = c_loc(side%csr)
    else if (present(starts) .or. present(indices) .or. present(c_values)) then
      args%status = c_refuse("a sparse side needs its starts, columns and values" // c_null_char)
    end if
  end function

  integer function plan_create_csr(plan, equation, c, a_starts, a_columns, a_values, b_starts, &
                                   b_columns, b_values, options, m, report)
    type(mprodx_plan), intent(out) :: plan
    integer(c_int), intent(in) :: equation
    integer :: a_starts, a_columns, b_starts, b_columns
    target :: a_starts(:), a_columns(:), a_values(:), b_starts(:), b_columns(:), b_values(:)
    target :: c(:, :, :), m(:, :)
    contiguous :: a_starts, a_columns, a_values, b_starts, b_columns, b_values, m
    intent(in) :: a_starts, a_columns, a_values, b_starts, b_columns, b_values, m, c
    optional :: a_starts, a_columns, a_values, b_starts, b_columns, b_values, m
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), intent(out), optional, target :: report
    type(c_call), target :: args
    type(csr_side), target :: left, right
    call describe(args, shape(c), options, m, report)
    args%a = describe_csr(args, left, size(c, 1) * size(c, 3), a_starts, a_columns, a_values)
    args%b = describe_csr(args, right, size(c, 2) * size(c, 3), b_starts, b_columns, b_values)
    plan_create_csr = plan_by(c_plan_create_csr, plan, equation, args)
  end function

  integer function plan_solve(plan, c, x, report) result(status)
    type(mprodx_plan), intent(in) :: plan
    target :: c(:, :, :), x(:, :, :)
    contiguous :: c, x
    intent(in) :: c
    type(mprodx_report), intent(out), optional, target :: report
    type(c_call), target :: args
    call begin_call(args, shape(c), report=report)
    call require_shape(args, "x", shape(x), shape(c))
    call require_shape(args, "c", shape(c), plan%sizes)
    if (plan%number_type /= number_type) &
      args%status = c_refuse("the plan is not made, or is for another type than c's" // c_null_char)
    status = args%status
    if (status == MPRODX_OK) status = c_plan_solve(plan%handle, c_loc(c), c_loc(x), args%report)
  end function
