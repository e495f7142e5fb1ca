# The C and C++ examples, against an installed ukrylov:
#   cmake -S . -B build -DCMAKE_PREFIX_PATH=/where/it/is && cmake --build build
cmake_minimum_required(VERSION 3.18...3.31)
project(ukrylov_c_examples LANGUAGES C CXX)

option(LINK_STATIC "Link the static library" OFF)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_CXX_STANDARD 17)

find_package(ukrylov 0.1 REQUIRED)
find_package(MPI COMPONENTS C)

function(add_example name source)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE $<IF:$<BOOL:${LINK_STATIC}>,ukrylov::static,ukrylov::ukrylov> m ${ARGN})
endfunction()

foreach(name minimal tutorial sequence shift_invert rhmc_simulation
             rhmc propagators tikhonov frequency_sweep green_function matrix_function)
  add_example(${name} ${name}.c)
endforeach()
add_example(green_function_cpp green_function.cpp)
if(MPI_C_FOUND)
  add_example(mpi_halo mpi_halo.c MPI::MPI_C)
endif()
