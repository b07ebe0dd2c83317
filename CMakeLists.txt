# Builds the C library with cargo, and defines geodp::geodp. docs/c.md has the options.
cmake_minimum_required(VERSION 3.20)

file(STRINGS Cargo.toml version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(geodp VERSION ${version} LANGUAGES C)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(GEODP_INSTALL "Install the libraries, the headers, and the CMake and pkg-config files" ${top_level})
option(GEODP_TUNED "Include the SIMD and threads back end on hosts" ON)
option(GEODP_HOST "Include the functions of geodp_host.h on hosts" ON)
set(GEODP_RUST_TARGET "" CACHE STRING "Rust's name for the target, when cross-compiling")
set(GEODP_CARGO_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Cargo's target folder")
set(GEODP_PREBUILT "" CACHE PATH "A folder with libraries that cargo has built, to use without running it")

include(GNUInstallDirs)
include(cmake/cargo.cmake)
include(cmake/targets.cmake)

geodp_build("${PROJECT_BINARY_DIR}/lib")
geodp_import(GLOBAL "${PROJECT_SOURCE_DIR}/include" "${PROJECT_BINARY_DIR}/lib" "${static_name}" "${soname}"
             "${system_libraries}")
add_dependencies(geodp::static geodp_libraries)
if(soname)
  add_dependencies(geodp::shared geodp_libraries)
endif()

if(GEODP_INSTALL)
  include(CMakePackageConfigHelpers)
  set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/geodp")
  configure_package_config_file(cmake/geodp-config.cmake.in geodp-config.cmake INSTALL_DESTINATION "${package_dir}"
                                PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_LIBDIR)
  write_basic_package_version_file(geodp-config-version.cmake COMPATIBILITY SameMajorVersion)

  # Paths relative to the file itself let the prefix be chosen at install time, or moved.
  file(RELATIVE_PATH includedir_from_libdir "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
  list(TRANSFORM system_libraries PREPEND -l OUTPUT_VARIABLE system_flags)
  list(JOIN system_flags " " system_flags)
  configure_file(cmake/geodp.pc.in geodp.pc @ONLY)

  install(FILES include/geodp.h include/geodp.hpp TYPE INCLUDE)
  if(GEODP_HOST)
    install(FILES include/geodp_host.h include/geodp_host.hpp TYPE INCLUDE)
  endif()
  install(DIRECTORY "${PROJECT_BINARY_DIR}/lib/" TYPE LIB USE_SOURCE_PERMISSIONS)
  install(FILES "${PROJECT_BINARY_DIR}/geodp.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
  install(FILES "${PROJECT_BINARY_DIR}/geodp-config.cmake" "${PROJECT_BINARY_DIR}/geodp-config-version.cmake"
                cmake/targets.cmake DESTINATION "${package_dir}")
endif()
