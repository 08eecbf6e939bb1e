# cmake -B build -Dmprodx_DIR=$(mprodx config --cmake-dir) && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(mprodx_examples C Fortran)
find_package(mprodx REQUIRED)

add_executable(solve solve.c)
target_link_libraries(solve mprodx::mprodx m)

add_executable(heat heat.f90)
target_link_libraries(heat mprodx::fortran)
