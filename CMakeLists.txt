cmake_minimum_required(VERSION 3.20)
project(essplan LANGUAGES CXX)

add_subdirectory(core_cpp)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
file(GLOB_RECURSE all_sources CONFIGURE_DEPENDS core_cpp/*.[ch]pp bindings/*.[ch]pp)
set(digest_source ${CMAKE_CURRENT_BINARY_DIR}/source_digest.cpp)
add_custom_command(OUTPUT ${digest_source} DEPENDS ${all_sources} VERBATIM
                   COMMAND ${CMAKE_COMMAND} -DROOT=${CMAKE_CURRENT_SOURCE_DIR} -DOUTPUT=${digest_source}
                           -P ${CMAKE_CURRENT_SOURCE_DIR}/bindings/source_digest.cmake)
set_source_files_properties(${digest_source} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
pybind11_add_module(_core NO_EXTRAS ${binding_sources} ${digest_source})
target_link_libraries(_core PRIVATE essplan::core)
essplan_configure_target(_core)
# As one file, the bindings instantiate pybind11's templates only once.
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
install(TARGETS _core LIBRARY DESTINATION essplan)
