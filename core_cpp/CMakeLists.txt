cmake_minimum_required(VERSION 3.20)
project(essplan_core VERSION 0.2.0 LANGUAGES CXX)

option(ESSPLAN_WERROR "Treat compiler warnings as errors" OFF)
option(ESSPLAN_PORTABLE_ONLY "Leave out the AVX2 and AVX-512 kernels, to build sooner" OFF)
set(ESSPLAN_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")

function(essplan_configure_target target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  # Without fused multiply-add, every instruction set rounds alike and gives the same bits.
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -ffp-contract=off -fno-math-errno
                                           $<$<BOOL:${ESSPLAN_WERROR}>:-Werror>)
  if(ESSPLAN_PORTABLE_ONLY)
    target_compile_definitions(${target} PUBLIC ESSPLAN_PORTABLE_ONLY)
  endif()
  if(ESSPLAN_SANITIZE)
    target_compile_options(${target} PRIVATE -fsanitize=${ESSPLAN_SANITIZE} -fno-sanitize-recover=all -g1)
    target_link_options(${target} PUBLIC -fsanitize=${ESSPLAN_SANITIZE})
  endif()
endfunction()

# Reading these headers is half of a build. A compiler cache cannot keep objects that use them precompiled.
function(essplan_precompile_headers target)
  if(NOT CMAKE_CXX_COMPILER_LAUNCHER)
    target_precompile_headers(${target} PRIVATE <algorithm> <array> <cmath> <functional> <memory> <numeric> <span>
                                                <stdexcept> <string> <vector>)
  endif()
endfunction()

file(GLOB sources CONFIGURE_DEPENDS assess/*.cpp conic/*.cpp grid/*.cpp one_cost/*.cpp qp/*.cpp replay/*.cpp scenarios/*.cpp storage/*.cpp support/*.cpp)
set(vector_sources ${sources})
list(FILTER vector_sources INCLUDE REGEX "\\.simd\\.cpp$")
list(FILTER sources EXCLUDE REGEX "\\.simd\\.cpp$")

find_package(Threads REQUIRED)
add_library(essplan_core STATIC ${sources})
add_library(essplan::core ALIAS essplan_core)
target_include_directories(essplan_core PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_link_libraries(essplan_core PUBLIC Threads::Threads)
essplan_configure_target(essplan_core)
essplan_precompile_headers(essplan_core)

# Each *.simd.cpp is compiled once for each instruction set; see support/simd_begin.hpp.
set(instruction_sets portable)
if(NOT ESSPLAN_PORTABLE_ONLY)
  list(APPEND instruction_sets avx2 avx512)
endif()
foreach(isa ${instruction_sets})
  add_library(essplan_${isa} OBJECT ${vector_sources})
  target_include_directories(essplan_${isa} PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  target_compile_definitions(essplan_${isa} PRIVATE ESSPLAN_ISA=${isa} ESSPLAN_ISA_${isa})
  essplan_configure_target(essplan_${isa})
  essplan_precompile_headers(essplan_${isa})
  target_sources(essplan_core PRIVATE $<TARGET_OBJECTS:essplan_${isa}>)
endforeach()

# A test, which is built only when it is named. All instruction sets share one source, so one stands for all.
add_executable(newton_step EXCLUDE_FROM_ALL tests/newton_step.cpp)
target_compile_definitions(newton_step PRIVATE ESSPLAN_ISA=portable ESSPLAN_ISA_portable)
target_link_libraries(newton_step PRIVATE essplan::core)
essplan_configure_target(newton_step)

# Built on its own, the core installs as a package: find_package(essplan), then link essplan::core.
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  include(CMakePackageConfigHelpers)
  include(GNUInstallDirs)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "The kind of build" FORCE)
  endif()
  set(header_dir ${CMAKE_INSTALL_INCLUDEDIR}/essplan)
  set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/essplan)
  set_target_properties(essplan_core PROPERTIES EXPORT_NAME core)
  install(TARGETS essplan_core EXPORT essplan-targets INCLUDES DESTINATION ${header_dir})
  install(DIRECTORY assess conic grid one_cost replay scenarios storage support DESTINATION ${header_dir} OPTIONAL
          FILES_MATCHING PATTERN "*.hpp" PATTERN "*.simd.hpp" EXCLUDE PATTERN "simd_*" EXCLUDE)
  install(EXPORT essplan-targets NAMESPACE essplan:: DESTINATION ${package_dir})
  write_basic_package_version_file(essplan-config-version.cmake COMPATIBILITY SameMajorVersion)
  install(FILES essplan-config.cmake ${CMAKE_CURRENT_BINARY_DIR}/essplan-config-version.cmake
          DESTINATION ${package_dir})
endif()
