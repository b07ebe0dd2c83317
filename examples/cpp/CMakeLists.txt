# A project of your own. It uses an installed geodp, or else fetches and builds the repository in GEODP_GIT.
cmake_minimum_required(VERSION 3.20)
project(first_release LANGUAGES C CXX)

if(GEODP_GIT)
  include(FetchContent)
  FetchContent_Declare(geodp GIT_REPOSITORY "${GEODP_GIT}" GIT_TAG "${GEODP_GIT_TAG}")
  FetchContent_MakeAvailable(geodp)
else()
  find_package(geodp 0.1 REQUIRED)
endif()

add_executable(first_release first_release.cpp)
target_compile_features(first_release PRIVATE cxx_std_17)
target_link_libraries(first_release PRIVATE geodp::geodp)

# Raw records need geodp_host.h, which a build can leave out.
if(NOT DEFINED GEODP_HOST OR GEODP_HOST)
  add_executable(records records.cpp)
  target_compile_features(records PRIVATE cxx_std_17)
  target_link_libraries(records PRIVATE geodp::geodp)
endif()
