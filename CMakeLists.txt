# Runs cargo and packages the library that it builds. Installed or used as a subproject, it defines these targets:
#   ukrylov::ukrylov   the shared library
#   ukrylov::static    the static library
#   ukrylov::fortran   the Fortran module, with the shared library
cmake_minimum_required(VERSION 3.18...3.31)

get_property(parent_languages GLOBAL PROPERTY ENABLED_LANGUAGES)
file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(ukrylov VERSION ${version} LANGUAGES C
  DESCRIPTION "Recycled block Krylov solvers for sequences of shifted linear systems")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS Cargo.toml include/ukrylov.h)

include(GNUInstallDirs)

# A top-level build compiles the Fortran module if there is a Fortran compiler. A subproject compiles it if the
# parent project uses Fortran.
set(fortran_default OFF)
set(command_default OFF)
if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  set(command_default ON)
  if(NOT DEFINED UKRYLOV_FORTRAN)
    include(CheckLanguage)
    check_language(Fortran)
    if(CMAKE_Fortran_COMPILER)
      set(fortran_default ON)
    endif()
  endif()
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release)
  endif()
elseif(Fortran IN_LIST parent_languages)
  set(fortran_default ON)
endif()

option(UKRYLOV_FORTRAN "Compile the Fortran module" ${fortran_default})
option(UKRYLOV_COMMAND "Build the command ukrylov" ${command_default})
option(UKRYLOV_INSTALL "Add ukrylov to the install step" ON)
set(UKRYLOV_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
set(UKRYLOV_CARGO_FLAGS "" CACHE STRING "More arguments for cargo build, such as --offline")

include(cmake/libraries.cmake)

set(ukrylov_FORTRAN_SOURCE "${PROJECT_SOURCE_DIR}/include/ukrylov.f90"
  CACHE INTERNAL "The source of the Fortran module")
if(UKRYLOV_FORTRAN)
  enable_language(Fortran)
  include(cmake/ukrylov-fortran.cmake)
  ukrylov_add_fortran_module("${ukrylov_FORTRAN_SOURCE}")
endif()

if(UKRYLOV_COMMAND)
  # The command is linked with the static library, so that it runs from any prefix without an rpath.
  add_executable(ukrylov_command command/main.c command/block.c command/family.c command/lists.c command/messages.c
    command/numbers.c command/output.c command/request.c command/utilities.c)
  set_target_properties(ukrylov_command PROPERTIES OUTPUT_NAME ukrylov RUNTIME_OUTPUT_DIRECTORY bin)
  target_compile_features(ukrylov_command PRIVATE c_std_11)
  target_link_libraries(ukrylov_command PRIVATE ukrylov_static)
endif()

if(UKRYLOV_INSTALL)
  include(cmake/install.cmake)
endif()

# pip builds the Python package through this file. A wheel cannot hold symbolic links, so only the library is installed.
if(SKBUILD AND CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR)
  install(PROGRAMS "$<TARGET_FILE:ukrylov>" DESTINATION ukrylov RENAME libukrylov.so)
endif()
