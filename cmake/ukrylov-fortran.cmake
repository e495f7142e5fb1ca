# Defines ukrylov::fortran from the module's source. Used by the build, and by the installed
# package when its compiled module does not suit the caller's compiler.
function(ukrylov_add_fortran_module source)
  set(modules "${CMAKE_CURRENT_BINARY_DIR}/ukrylov-modules")
  file(MAKE_DIRECTORY "${modules}")
  add_library(ukrylov_fortran STATIC "${source}")
  add_library(ukrylov::fortran ALIAS ukrylov_fortran)
  set_target_properties(ukrylov_fortran PROPERTIES
    EXPORT_NAME fortran
    Fortran_MODULE_DIRECTORY "${modules}"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(ukrylov_fortran PUBLIC "$<BUILD_INTERFACE:${modules}>")
  target_link_libraries(ukrylov_fortran PUBLIC ukrylov::ukrylov)
endfunction()
