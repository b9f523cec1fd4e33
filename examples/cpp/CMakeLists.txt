cmake_minimum_required(VERSION 3.20)
project(essplan_example LANGUAGES CXX)

find_package(essplan 0.2 REQUIRED)
add_executable(one_line one_line.cpp)
target_link_libraries(one_line PRIVATE essplan::core)
