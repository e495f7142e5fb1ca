# Cargo builds the static library, and archive.cmake repacks it. The shared library is linked from that archive here.
# This gives it a SONAME, and lets CMake handle its rpaths and exports as usual, without a second Rust build.

# PATHS is searched last, so a cargo on PATH takes precedence over rustup's usual folders.
find_program(UKRYLOV_CARGO cargo PATHS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
if(NOT UKRYLOV_CARGO)
  message(FATAL_ERROR "ukrylov is built by cargo, which was not found. "
    "Install Rust, or set UKRYLOV_CARGO to the path of cargo.")
endif()

# The names of the functions that the header declares.
file(STRINGS "${PROJECT_SOURCE_DIR}/include/ukrylov.h" functions REGEX "^[a-z].*ukrylov_[a-z0-9_]+\\(")
string(REGEX MATCHALL "ukrylov_[a-z0-9_]+\\(" functions "${functions}")
string(REPLACE "(" "" functions "${functions}")

# Cargo runs on every build, and decides for itself what is out of date.
set(archive "${PROJECT_BINARY_DIR}/archive/libukrylov.a")
list(JOIN functions " " function_words)
add_custom_target(ukrylov_cargo ALL
  COMMAND "${CMAKE_COMMAND}" "-DCARGO=${UKRYLOV_CARGO}" "-DFLAGS=${UKRYLOV_CARGO_FLAGS}"
    "-DTARGET_DIR=${UKRYLOV_CARGO_TARGET_DIR}" "-DFUNCTIONS=${function_words}" "-DARCHIVE=${archive}"
    "-DFORMAT=${CMAKE_EXECUTABLE_FORMAT}" "-DLINKER=${CMAKE_LINKER}" "-DOBJCOPY=${CMAKE_OBJCOPY}" "-DAR=${CMAKE_AR}"
    -P "${PROJECT_SOURCE_DIR}/cmake/archive.cmake"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${archive}"
  USES_TERMINAL VERBATIM)

# The system libraries that Rust's standard library needs.
set(system_libraries pthread m ${CMAKE_DL_LIBS})
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  list(APPEND system_libraries rt util)
endif()

set(include_directories
  "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>"
  "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")

if(IS_ABSOLUTE "${CMAKE_INSTALL_LIBDIR}")
  set(installed_archive "${CMAKE_INSTALL_LIBDIR}/libukrylov.a")
else()
  set(installed_archive "$<INSTALL_PREFIX>/${CMAKE_INSTALL_LIBDIR}/libukrylov.a")
endif()

add_library(ukrylov_static INTERFACE)
add_library(ukrylov::static ALIAS ukrylov_static)
add_dependencies(ukrylov_static ukrylov_cargo)
set_target_properties(ukrylov_static PROPERTIES EXPORT_NAME static)
target_include_directories(ukrylov_static INTERFACE ${include_directories})
target_link_libraries(ukrylov_static INTERFACE
  "$<BUILD_INTERFACE:${archive}>" "$<INSTALL_INTERFACE:${installed_archive}>" ${system_libraries})

# CMake requires a source file for every library.
file(CONFIGURE OUTPUT shared.c CONTENT "#include <ukrylov.h>\n")
add_library(ukrylov SHARED "${PROJECT_BINARY_DIR}/shared.c")
add_library(ukrylov::ukrylov ALIAS ukrylov)
set_target_properties(ukrylov PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_include_directories(ukrylov PUBLIC ${include_directories})
target_link_libraries(ukrylov PRIVATE "$<BUILD_INTERFACE:ukrylov_static>")

# Pull each function out of the archive, and export nothing else.
if(APPLE)
  list(TRANSFORM functions PREPEND "LINKER:-exported_symbol,_")
  target_link_options(ukrylov PRIVATE ${functions} LINKER:-dead_strip)
else()
  file(CONFIGURE OUTPUT exports.map CONTENT "{ global: ukrylov_*; local: *; };\n")
  list(TRANSFORM functions PREPEND "LINKER:--undefined=")
  target_link_options(ukrylov PRIVATE ${functions}
    "LINKER:--version-script=${PROJECT_BINARY_DIR}/exports.map" LINKER:--gc-sections)
endif()
