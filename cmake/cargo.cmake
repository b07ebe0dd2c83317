# Adds the target geodp_libraries, which leaves the finished libraries in `out`. Sets `static_name`, `soname` (empty
# where there is no shared library) and `system_libraries`.
function(geodp_build out)
  set(static_name "${CMAKE_STATIC_LIBRARY_PREFIX}geodp${CMAKE_STATIC_LIBRARY_SUFFIX}")
  set(soname "")
  set(system_libraries "")
  if(CMAKE_CROSSCOMPILING AND NOT GEODP_RUST_TARGET AND NOT GEODP_PREBUILT)
    message(FATAL_ERROR "geodp: to cross-compile, set GEODP_RUST_TARGET to Rust's name for the target, such as "
                        "thumbv7em-none-eabihf or aarch64-unknown-linux-gnu")
  endif()
  if(NOT GEODP_PREBUILT)
    find_program(GEODP_CARGO cargo HINTS "$ENV{HOME}/.cargo/bin" NO_CMAKE_FIND_ROOT_PATH REQUIRED)
  endif()

  if(GEODP_RUST_TARGET MATCHES "-none" OR CMAKE_SYSTEM_NAME STREQUAL "Generic")
    _geodp_bare_metal_steps()
  else()
    _geodp_host_steps()
  endif()

  set(products "${out}/${static_name}")
  if(soname)
    list(APPEND products "${out}/${soname}")
  endif()
  file(MAKE_DIRECTORY "${out}")
  # It always runs, since only cargo knows what is out of date. Unchanged files keep their times.
  add_custom_target(geodp_libraries ALL ${steps} BYPRODUCTS ${products}
                    WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}" USES_TERMINAL VERBATIM)
  foreach(name static_name soname system_libraries)
    set(${name} "${${name}}" PARENT_SCOPE)
  endforeach()
endfunction()

macro(_geodp_bare_metal_steps)
  set(built "${GEODP_PREBUILT}")
  if(NOT built)
    set(built "${GEODP_CARGO_DIR}/${GEODP_RUST_TARGET}")
    string(REGEX REPLACE "objcopy(\\.exe)?$" "" binutils_prefix "${CMAKE_OBJCOPY}")
    get_filename_component(cargo_folder "${GEODP_CARGO}" DIRECTORY)
    set(steps COMMAND "${CMAKE_COMMAND}" -E env "PATH=${cargo_folder}:$ENV{PATH}" "CARGO_TARGET_DIR=${GEODP_CARGO_DIR}"
                      "CROSS=${binutils_prefix}" bash examples/firmware/build-library ${GEODP_RUST_TARGET})
  endif()
  list(APPEND steps COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${built}/libgeodp.a" "${out}/${static_name}")
endmacro()

macro(_geodp_host_steps)
  set(built "${GEODP_PREBUILT}")
  if(NOT built)
    set(built "${GEODP_CARGO_DIR}/${GEODP_RUST_TARGET}/release")
    set(steps COMMAND "${GEODP_CARGO}" build --release --locked --package geodp-lib --target-dir "${GEODP_CARGO_DIR}")
    set(features std)
    if(GEODP_TUNED)
      string(APPEND features ,tuned)
    endif()
    if(GEODP_HOST)
      string(APPEND features ,host,parquet,gzip,zstd,xlsx)
    endif()
    list(APPEND steps --no-default-features --features ${features})
    if(GEODP_RUST_TARGET)
      list(APPEND steps --target ${GEODP_RUST_TARGET})
    endif()
    if(CMAKE_CROSSCOMPILING AND NOT MSVC)
      list(APPEND steps --config "target.${GEODP_RUST_TARGET}.linker='${CMAKE_C_COMPILER}'")
    endif()
  endif()

  if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
    set(hidden "${PROJECT_BINARY_DIR}/${static_name}")
    list(APPEND steps
      COMMAND "${CMAKE_COMMAND}" -E env "LD=${CMAKE_LINKER}" "OBJCOPY=${CMAKE_OBJCOPY}" "AR=${CMAKE_AR}"
              "READELF=${CMAKE_READELF}" sh cmake/localize.sh "${built}/libgeodp.a" "${hidden}"
      COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${hidden}" "${out}/${static_name}")
    # Rust has no shared libraries for musl by default.
    if(NOT GEODP_RUST_TARGET MATCHES "musl")
      file(STRINGS capi/lib/build.rs abi REGEX "^const ABI_VERSION")
      string(REGEX REPLACE ".*= ([0-9]+).*" "libgeodp.so.\\1" soname "${abi}")
      list(APPEND steps
        COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${built}/libgeodp.so" "${out}/libgeodp.so.${PROJECT_VERSION}"
        COMMAND "${CMAKE_COMMAND}" -E create_symlink libgeodp.so.${PROJECT_VERSION} "${out}/${soname}"
        COMMAND "${CMAKE_COMMAND}" -E create_symlink ${soname} "${out}/libgeodp.so")
    endif()
  else()
    list(APPEND steps COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${built}/${static_name}" "${out}/${static_name}")
  endif()

  if(WIN32)
    set(system_libraries ntdll userenv ws2_32 dbghelp)
  elseif(ANDROID)
    set(system_libraries dl m)
  else()
    set(system_libraries pthread ${CMAKE_DL_LIBS} m)
  endif()
endmacro()
