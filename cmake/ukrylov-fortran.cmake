# Defines ukrylov::fortran from the source of the module. The build calls this function, and so does the installed
# package when its module was compiled by a different compiler from the caller's.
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
  if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
    ukrylov_add_integer8_module("${source}" "${modules}")
  endif()
endfunction()

# A host that is compiled with -fdefault-integer-8 needs a module compiled with the same flag. This second copy is
# renamed, so that both fit in one library. ukrylov.specs makes gfortran search the folder of the second copy when
# it sees the flag. That folder must be searched first, so the specs move every other -I option behind it.
function(ukrylov_add_integer8_module source modules)
  file(READ "${source}" text)
  string(REGEX REPLACE "(module|use) ukrylov" "\\1 ukrylov_integer8" text "${text}")
  set(renamed "${CMAKE_CURRENT_BINARY_DIR}/ukrylov_integer8.f90")
  file(GENERATE OUTPUT "${renamed}" CONTENT "${text}module ukrylov\n  use ukrylov_integer8\nend module\n")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${source}")
  get_filename_component(includes "${source}" DIRECTORY)

  file(MAKE_DIRECTORY "${modules}/ukrylov-integer8")
  add_library(ukrylov_integer8 OBJECT "${renamed}")
  set_target_properties(ukrylov_integer8 PROPERTIES
    Fortran_MODULE_DIRECTORY "${modules}/ukrylov-integer8"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(ukrylov_integer8 PRIVATE "${includes}")
  target_compile_options(ukrylov_integer8 PRIVATE -fdefault-integer-8)
  target_sources(ukrylov_fortran PRIVATE $<TARGET_OBJECTS:ukrylov_integer8>)

  configure_file("${CMAKE_CURRENT_FUNCTION_LIST_DIR}/ukrylov.specs" "${modules}/" COPYONLY)
  set(folder "$<BUILD_INTERFACE:${modules}>$<INSTALL_INTERFACE:$<INSTALL_PREFIX>/${CMAKE_INSTALL_INCLUDEDIR}/ukrylov>")
  target_compile_options(ukrylov_fortran INTERFACE "$<$<COMPILE_LANGUAGE:Fortran>:-B${folder}/;-specs=ukrylov.specs>")
endfunction()
