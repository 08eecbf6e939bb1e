! mprodx for Fortran 2008 programs: compile this file with yours, and `use mprodx`.
!
! libmprodx.h describes the functions, the options and the statuses. Here tensors are native arrays
! of rank 3, real or complex, in single or double precision, and their shapes are checked.
!
!   status = mprodx_mprod(a, b, x [, options, m])
!   status = mprodx_solve([a], [b], c, x [, options, m, report])
!   status = mprodx_solve_sylvester(a, b, c, x [, options, m, report]); the same for _stein
!   status = mprodx_solve_lyapunov(a, c, x [, options, m, report])
!   status = mprodx_plan_create(plan, equation, c [, a, b, options, m, report])
!   status = mprodx_plan_create_csr(plan, equation, c [, a_starts, a_columns, a_values,
!                                   b_starts, b_columns, b_values, options, m, report])
!   status = mprodx_plan_solve(plan, c, x [, report])
!   call mprodx_plan_free(plan)
!
! m is the matrix of the transform. A plan takes only the shape and type of its c. Sparse indices
! start from 1. x has to be another array than c.

! The C interface, and what does not depend on the number type. Programs use the module mprodx.
module mprodx_common
  use, intrinsic :: iso_c_binding
  implicit none

  enum, bind(c)
    enumerator :: MPRODX_OK, MPRODX_BAD_ARGUMENT, MPRODX_NO_MEMORY, MPRODX_NOT_FINITE
    enumerator :: MPRODX_SINGULAR, MPRODX_MAXITER, MPRODX_DIVERGED, MPRODX_STAGNATED
    enumerator :: MPRODX_ILL_CONDITIONED, MPRODX_NO_PYTHON, MPRODX_INTERRUPTED, MPRODX_FAILED
  end enum
  enum, bind(c)
    enumerator :: MPRODX_AXB, MPRODX_SYLVESTER, MPRODX_LYAPUNOV, MPRODX_STEIN
  end enum
  real(c_double), parameter :: MPRODX_AUTO = -1
  integer(c_int), parameter :: column_major = 1

  type :: mprodx_options
    character(31) :: transform = "", method = "", preconditioner = "", acceleration = "", stop = ""
    real(c_double) :: alpha = 0, beta = 0, omega = 0, kappa = 0, rtol = 0, atol = 0
    integer :: maxiter = 0, steps = 0
    logical :: starts_from_x = .false.
  end type

  type, bind(c) :: mprodx_report
    integer(c_intptr_t) :: slice = -1, iterations = 0
    real(c_double) :: residual = 0
  end type

  type :: mprodx_plan
    type(c_ptr) :: handle = c_null_ptr
    integer :: number_type = -1, sizes(3) = 0
  end type

  type, bind(c) :: c_options
    integer(c_size_t) :: size
    type(c_ptr) :: transform, matrix, method, preconditioner, acceleration, stop
    real(c_double) :: alpha, beta, omega, kappa, rtol, atol
    integer(c_intptr_t) :: maxiter, steps
    integer(c_int) :: starts_from_x
  end type

  type, bind(c) :: c_csr
    type(c_ptr) :: starts, columns, values
    integer(c_int) :: base
  end type

  ! The default integer may be wider than C's, so C gets copies of the indices.
  type :: csr_side
    type(c_csr) :: csr
    integer(c_int), allocatable :: starts(:), columns(:)
  end type

  ! The arguments that all calls have, as C takes them.
  type :: c_call
    type(c_options) :: options
    character(32, c_char) :: texts(5)
    integer(c_intptr_t) :: m, n, p
    type(c_ptr) :: a = c_null_ptr, b = c_null_ptr, report = c_null_ptr
    integer :: status = MPRODX_OK
  end type

  abstract interface
    integer(c_int) function c_solver(type, order, m, n, p, a, b, c, x, options, report) bind(c)
      import
      integer(c_int), value :: type, order
      integer(c_intptr_t), value :: m, n, p
      type(c_ptr), value :: a, b, c, x, report
      type(c_options), intent(in) :: options
    end function

    integer(c_int) function c_planner(plan, equation, type, order, m, n, p, a, b, options, report) &
        bind(c)
      import
      type(c_ptr), intent(out) :: plan
      integer(c_int), value :: equation, type, order
      integer(c_intptr_t), value :: m, n, p
      type(c_ptr), value :: a, b, report
      type(c_options), intent(in) :: options
    end function
  end interface

  procedure(c_solver), bind(c, name="mprodx_solve") :: c_solve
  procedure(c_solver), bind(c, name="mprodx_solve_sylvester") :: c_solve_sylvester
  procedure(c_solver), bind(c, name="mprodx_solve_stein") :: c_solve_stein
  procedure(c_planner), bind(c, name="mprodx_plan_create") :: c_plan_create
  procedure(c_planner), bind(c, name="mprodx_plan_create_csr") :: c_plan_create_csr

  interface
    integer(c_int) function c_start() bind(c, name="mprodx_start")
      import
    end function

    integer(c_int) function c_set_num_threads(count) bind(c, name="mprodx_set_num_threads")
      import
      integer(c_int), value :: count
    end function

    integer(c_int) function c_mprod(type, order, m, k, n, p, a, b, x, options) &
        bind(c, name="mprodx_mprod")
      import
      integer(c_int), value :: type, order
      integer(c_intptr_t), value :: m, k, n, p
      type(c_ptr), value :: a, b, x
      type(c_options), intent(in) :: options
    end function

    integer(c_int) function c_solve_lyapunov(type, order, n, p, a, c, x, options, report) &
        bind(c, name="mprodx_solve_lyapunov")
      import
      integer(c_int), value :: type, order
      integer(c_intptr_t), value :: n, p
      type(c_ptr), value :: a, c, x, report
      type(c_options), intent(in) :: options
    end function

    integer(c_int) function c_plan_solve(plan, c, x, report) bind(c, name="mprodx_plan_solve")
      import
      type(c_ptr), value :: plan, c, x, report
    end function

    subroutine c_plan_free(plan) bind(c, name="mprodx_plan_free")
      import
      type(c_ptr), value :: plan
    end subroutine

    type(c_ptr) function c_last_error() bind(c, name="mprodx_last_error")
      import
    end function

    integer(c_int) function c_refuse(message) bind(c, name="mprodx_internal_refuse")
      import
      character(kind=c_char), intent(in) :: message(*)
    end function

    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  integer function mprodx_start() result(status)
    status = c_start()
  end function

  integer function mprodx_set_num_threads(count) result(status)
    integer, intent(in) :: count
    status = c_set_num_threads(int(count, c_int))
  end function

  function mprodx_last_error() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    call c_f_pointer(c_last_error(), letters, [c_length(c_last_error())])
    allocate(character(size(letters)) :: message)
    do i = 1, size(letters)
      message(i:i) = letters(i)
    end do
  end function

  subroutine mprodx_plan_free(plan)
    type(mprodx_plan), intent(inout) :: plan
    call c_plan_free(plan%handle)
    plan = mprodx_plan()
  end subroutine

  subroutine require_shape(args, name, actual, needed)
    type(c_call), intent(inout) :: args
    character(*), intent(in) :: name
    integer, intent(in) :: actual(:), needed(:)
    character(60) :: got, wanted
    if (all(actual == needed)) return
    write (got, '(*(i0, :, ", "))') actual
    write (wanted, '(*(i0, :, ", "))') needed
    args%status = c_refuse(name // " has shape (" // trim(got) // "); it needs (" &
                           // trim(wanted) // ")" // c_null_char)
  end subroutine

  subroutine begin_call(args, sizes, options, report)
    type(c_call), intent(out), target :: args
    integer, intent(in) :: sizes(3)
    type(mprodx_options), intent(in), optional :: options
    type(mprodx_report), optional, target :: report
    type(mprodx_options) :: o
    type(c_ptr) :: texts(5)
    integer :: i
    if (present(options)) o = options
    if (present(report)) args%report = c_loc(report)
    args%texts = [o%transform, o%method, o%preconditioner, o%acceleration, o%stop]
    do i = 1, size(texts)
      args%texts(i) = trim(args%texts(i)) // c_null_char
      texts(i) = c_loc(args%texts(i)(1:1))
    end do
    args%options = c_options(0, texts(1), c_null_ptr, texts(2), texts(3), texts(4), texts(5), &
                             o%alpha, o%beta, o%omega, o%kappa, o%rtol, o%atol, o%maxiter, &
                             o%steps, merge(1_c_int, 0_c_int, o%starts_from_x))
    args%options%size = c_sizeof(args%options)
    args%m = sizes(1)
    args%n = sizes(2)
    args%p = sizes(3)
  end subroutine

end module

! Fortran has no templates, so each number type gets a module. In it, the undeclared names that
! start with a, b, c, m or x have that type.
module mprodx_float32
  use mprodx_common
  implicit real(c_float) (a-c, m, x)
  integer(c_int), parameter :: number_type = 0
  include "mprodx_typed.inc"
end module

module mprodx_complex64
  use mprodx_common
  implicit complex(c_float) (a-c, m, x)
  integer(c_int), parameter :: number_type = 1
  include "mprodx_typed.inc"
end module

module mprodx_float64
  use mprodx_common
  implicit real(c_double) (a-c, m, x)
  integer(c_int), parameter :: number_type = 2
  include "mprodx_typed.inc"
end module

module mprodx_complex128
  use mprodx_common
  implicit complex(c_double) (a-c, m, x)
  integer(c_int), parameter :: number_type = 3
  include "mprodx_typed.inc"
end module

module mprodx
  use mprodx_common, only: mprodx_options, mprodx_report, mprodx_plan, mprodx_start, &
    mprodx_last_error, mprodx_set_num_threads, mprodx_plan_free, MPRODX_AUTO, MPRODX_AXB, &
    MPRODX_SYLVESTER, MPRODX_LYAPUNOV, MPRODX_STEIN, MPRODX_OK, MPRODX_BAD_ARGUMENT, &
    MPRODX_NO_MEMORY, MPRODX_NOT_FINITE, MPRODX_SINGULAR, MPRODX_MAXITER, MPRODX_DIVERGED, &
    MPRODX_STAGNATED, MPRODX_ILL_CONDITIONED, MPRODX_NO_PYTHON, MPRODX_INTERRUPTED, MPRODX_FAILED
  use mprodx_float32
  use mprodx_complex64
  use mprodx_float64
  use mprodx_complex128
  implicit none
end module
