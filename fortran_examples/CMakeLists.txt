# The Fortran examples, against an installed ukrylov:
#   cmake -S . -B build -DCMAKE_PREFIX_PATH=/where/it/is && cmake --build build
cmake_minimum_required(VERSION 3.18...3.31)
project(ukrylov_fortran_examples LANGUAGES Fortran)

option(LINK_STATIC "Link the static library" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()

find_package(ukrylov 0.1 REQUIRED COMPONENTS fortran)
find_package(MPI COMPONENTS Fortran)

set(library ukrylov::fortran)
if(LINK_STATIC)
  # ukrylov::fortran links the shared library, so compile the module's source and link the static library.
  set(library static_module)
  add_library(static_module STATIC "${ukrylov_FORTRAN_SOURCE}")
  target_link_libraries(static_module PUBLIC ukrylov::static)
endif()

foreach(name real_sequence complex_sequence
             rhmc propagators tikhonov frequency_sweep green_function matrix_function)
  add_executable(${name} ${name}.f90)
  target_link_libraries(${name} PRIVATE ${library})
endforeach()

if(MPI_Fortran_HAVE_F08_MODULE)
  add_executable(mpi_halo mpi_halo.f90)
  target_link_libraries(mpi_halo PRIVATE ${library} MPI::MPI_Fortran)
endif()
