# Runs cargo, and repacks its static library as ARCHIVE. libraries.cmake runs this script with cmake -P.
#
# Cargo's archive exports all of Rust's runtime, including its own sqrt, fma and complex division, and a linker
# would prefer those definitions to the host's. The repacked archive is a single object whose only global
# symbols are FUNCTIONS.

# The profile is always release, because an unoptimised solver is too slow even for a debug build of the host.
separate_arguments(flags NATIVE_COMMAND "${FLAGS}")
execute_process(
  COMMAND "${CARGO}" build --release --locked --lib --message-format=json-render-diagnostics
    --target-dir "${TARGET_DIR}" ${flags}
  OUTPUT_VARIABLE messages RESULT_VARIABLE failed)
# Cargo reports the path, which depends on a target that may come from flags, the environment or cargo's configuration.
if(failed OR NOT messages MATCHES "\"([^\"]*/libukrylov\\.a)\"")
  message(FATAL_ERROR "cargo did not build libukrylov.a")
endif()
set(built "${CMAKE_MATCH_1}")

get_filename_component(folder "${ARCHIVE}" DIRECTORY)
file(MAKE_DIRECTORY "${folder}")
file(SHA1 "${built}" checksum)
if(EXISTS "${ARCHIVE}" AND EXISTS "${folder}/${checksum}")
  return()
endif()
file(GLOB stale "${folder}/*")
file(REMOVE "${ARCHIVE}" ${stale})

# Runs a command, and stores its output in `printed`.
function(run)
  execute_process(COMMAND ${ARGN} WORKING_DIRECTORY "${folder}" OUTPUT_VARIABLE printed RESULT_VARIABLE failed)
  if(failed)
    message(FATAL_ERROR "${ARGV0} could not repack libukrylov.a")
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
    # Older versions of lld cannot infer the architecture from an archive, so one member is passed as an object file.
    run("${AR}" t "${built}")
    string(REGEX MATCH "^[^\n]+" member "${printed}")
    run("${AR}" x "${built}" "${member}")
    list(APPEND link_arguments "${member}")
  endif()
  run("${LINKER}" -r ${link_arguments} "${built}" -o ukrylov.o)

  # Two things would clash with another Rust archive, and are removed: section groups, of which a linker keeps one per
  # name, and the undefined symbols of dropped code. The names of Rust's functions are kept for profilers.
  run("${OBJCOPY}" --wildcard --keep-global-symbol=ukrylov_* --remove-section=.group
    --strip-unneeded --keep-symbol=_ZN* --keep-symbol=_R*
    --remove-section=.llvmbc --remove-section=.llvmcmd ukrylov.o)
  run("${AR}" crs "${ARCHIVE}" ukrylov.o)
else()
  configure_file("${built}" "${ARCHIVE}" COPYONLY)
endif()
file(TOUCH "${folder}/${checksum}")
