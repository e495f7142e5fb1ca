# Runs cargo, and seals its static library into ARCHIVE. Run with cmake -P, from libraries.cmake.
#
# Cargo's archive defines all of Rust's runtime globally, with its own sqrt, fma and complex division,
# and a linker would prefer those to the host's. The sealed one is a single object whose only global
# symbols are FUNCTIONS.

# Always the release profile: an unoptimised solver is of no use even in a debug build of its host.
separate_arguments(flags NATIVE_COMMAND "${FLAGS}")
execute_process(
  COMMAND "${CARGO}" build --release --locked --lib --message-format=json-render-diagnostics
    --target-dir "${TARGET_DIR}" ${flags}
  OUTPUT_VARIABLE messages RESULT_VARIABLE failed)
# Only cargo knows the folder, since a target may come from flags, the environment or its configuration.
if(failed OR NOT messages MATCHES "\"([^\"]*/libukrylov\\.a)\"")
  message(FATAL_ERROR "cargo did not build libukrylov.a")
endif()
set(built "${CMAKE_MATCH_1}")

get_filename_component(folder "${ARCHIVE}" DIRECTORY)
file(MAKE_DIRECTORY "${folder}")
file(SHA1 "${built}" content)
if(EXISTS "${ARCHIVE}" AND EXISTS "${folder}/${content}")
  return()
endif()
file(GLOB stale "${folder}/*")
file(REMOVE "${ARCHIVE}" ${stale})

# Leaves what the command printed in `printed`.
function(run)
  execute_process(COMMAND ${ARGN} WORKING_DIRECTORY "${folder}" OUTPUT_VARIABLE printed RESULT_VARIABLE failed)
  if(failed)
    message(FATAL_ERROR "${ARGV0} could not seal libukrylov.a")
  endif()
  set(printed "${printed}" PARENT_SCOPE)
endfunction()

if(FORMAT STREQUAL ELF)
  separate_arguments(link_arguments UNIX_COMMAND "${FUNCTIONS}")
  list(TRANSFORM link_arguments PREPEND --undefined=)
  run("${LINKER}" --version)
  if(printed MATCHES "^GNU ld")
    # Only GNU ld can drop unused code from a partial link. gold refuses, and lld also drops the unwind
    # tables, without which a panic would abort the host.
    list(APPEND link_arguments --gc-sections)
  else()
    # An older lld cannot tell the processor from an archive, so it gets one member as a file.
    run("${AR}" t "${built}")
    string(REGEX MATCH "^[^\n]+" member "${printed}")
    run("${AR}" x "${built}" "${member}")
    list(APPEND link_arguments "${member}")
  endif()
  run("${LINKER}" -r ${link_arguments} "${built}" -o ukrylov.o)

  # Two things would clash with another Rust archive: section groups, of which a linker keeps one per name,
  # and the undefined symbols of dropped code. The names of Rust's functions stay, for profilers.
  run("${OBJCOPY}" --wildcard --keep-global-symbol=ukrylov_* --remove-section=.group
    --strip-unneeded --keep-symbol=_ZN* --keep-symbol=_R*
    --remove-section=.llvmbc --remove-section=.llvmcmd ukrylov.o)
  run("${AR}" crs "${ARCHIVE}" ukrylov.o)
else()
  configure_file("${built}" "${ARCHIVE}" COPYONLY)
endif()
file(TOUCH "${folder}/${content}")
