# find_package(mprodx) gives mprodx::mprodx. If Fortran is enabled, it also gives mprodx::fortran,
# which builds the module with the project's own compiler.
get_filename_component(_mprodx_root "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
set(mprodx_FORTRAN_SOURCE "${_mprodx_root}/include/mprodx.f90")

if(NOT TARGET mprodx::mprodx)
  add_library(mprodx::mprodx SHARED IMPORTED GLOBAL)
  set_target_properties(mprodx::mprodx PROPERTIES
    INTERFACE_INCLUDE_DIRECTORIES "${_mprodx_root}/include")
  if(WIN32)
    set_target_properties(mprodx::mprodx PROPERTIES
      IMPORTED_LOCATION "${_mprodx_root}/lib/libmprodx.dll"
      IMPORTED_IMPLIB "${_mprodx_root}/lib/mprodx.lib")
  else()
    set_target_properties(mprodx::mprodx PROPERTIES
      IMPORTED_LOCATION "${_mprodx_root}/lib/libmprodx.so"
      IMPORTED_SONAME libmprodx.so)
  endif()
endif()

if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET mprodx::fortran)
  set(_mprodx_modules "${CMAKE_CURRENT_BINARY_DIR}/mprodx_modules")
  add_library(mprodx_fortran STATIC EXCLUDE_FROM_ALL "${mprodx_FORTRAN_SOURCE}")
  set_target_properties(mprodx_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${_mprodx_modules}"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(mprodx_fortran INTERFACE "${_mprodx_modules}")
  target_link_libraries(mprodx_fortran PUBLIC mprodx::mprodx)
  add_library(mprodx::fortran ALIAS mprodx_fortran)
endif()
