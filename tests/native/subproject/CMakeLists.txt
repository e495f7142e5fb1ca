# A parent project that builds ukrylov itself: from the folder CHECKOUT, or from the git URL REPOSITORY.
cmake_minimum_required(VERSION 3.18...3.31)
project(parent LANGUAGES C CXX Fortran)

if(REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(ukrylov GIT_REPOSITORY "${REPOSITORY}" GIT_TAG main)
  FetchContent_MakeAvailable(ukrylov)
else()
  add_subdirectory("${CHECKOUT}" ukrylov)
endif()

set(CMAKE_CXX_STANDARD 17)
add_executable(with_shared "${ukrylov_SOURCE_DIR}/c_examples/green_function.cpp")
target_link_libraries(with_shared PRIVATE ukrylov::ukrylov)
add_executable(with_static "${ukrylov_SOURCE_DIR}/c_examples/minimal.c")
target_link_libraries(with_static PRIVATE ukrylov::static)
add_executable(with_fortran "${ukrylov_SOURCE_DIR}/fortran_examples/real_sequence.f90")
target_link_libraries(with_fortran PRIVATE ukrylov::fortran)
