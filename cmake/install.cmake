# The install step. The package files use paths relative to their own location, so the installed tree can be moved.
include(CMakePackageConfigHelpers)

set(package_directory "${CMAKE_INSTALL_LIBDIR}/cmake/ukrylov")
set(module_directory "${CMAKE_INSTALL_INCLUDEDIR}/ukrylov")

install(TARGETS ukrylov ukrylov_static EXPORT ukrylov-targets)
install(EXPORT ukrylov-targets NAMESPACE ukrylov:: DESTINATION "${package_directory}")
install(FILES "${archive}" TYPE LIB)
install(FILES include/ukrylov.h include/ukrylov.hpp include/ukrylov.f90 TYPE INCLUDE)
install(DIRECTORY include/ukrylov TYPE INCLUDE)
install(FILES LICENSE-APACHE LICENSE-MIT DESTINATION "${CMAKE_INSTALL_DATAROOTDIR}/doc/ukrylov")
if(UKRYLOV_COMMAND)
  install(TARGETS ukrylov_command)
endif()

set(pkg_config_packages ukrylov)
set(module_compiler "")
if(UKRYLOV_FORTRAN)
  string(REGEX MATCH "^[0-9]+" major "${CMAKE_Fortran_COMPILER_VERSION}")
  set(module_compiler "${CMAKE_Fortran_COMPILER_ID} ${major}")
  if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
    set(pc_integer8 " -B\${includedir}/ukrylov/ -specs=ukrylov.specs")
  endif()
  list(APPEND pkg_config_packages ukrylov-fortran)
  get_target_property(modules ukrylov_fortran Fortran_MODULE_DIRECTORY)
  install(TARGETS ukrylov_fortran EXPORT ukrylov-fortran-targets
    INCLUDES DESTINATION "${module_directory}")
  install(EXPORT ukrylov-fortran-targets NAMESPACE ukrylov:: DESTINATION "${package_directory}")
  # The modules get their own folder, because pkg-config drops -I/usr/include and Fortran compilers do not search there.
  install(DIRECTORY "${modules}/" DESTINATION "${module_directory}")
endif()

configure_package_config_file(cmake/ukrylov-config.cmake.in ukrylov-config.cmake
  INSTALL_DESTINATION "${package_directory}" PATH_VARS CMAKE_INSTALL_INCLUDEDIR)
write_basic_package_version_file(ukrylov-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES
  "${PROJECT_BINARY_DIR}/ukrylov-config.cmake"
  "${PROJECT_BINARY_DIR}/ukrylov-config-version.cmake"
  cmake/ukrylov-fortran.cmake cmake/ukrylov.specs
  DESTINATION "${package_directory}")

file(RELATIVE_PATH pc_prefix "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_PREFIX}")
string(REGEX REPLACE "/$" "" pc_prefix "${pc_prefix}")
file(RELATIVE_PATH pc_libdir "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_LIBDIR}")
file(RELATIVE_PATH pc_includedir "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
list(JOIN system_libraries " -l" pc_system_libraries)
foreach(package IN LISTS pkg_config_packages)
  configure_file(cmake/${package}.pc.in ${package}.pc @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/${package}.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endforeach()
