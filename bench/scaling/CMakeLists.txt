# A project of its own, which drivers.py builds against each installed keedmd.
cmake_minimum_required(VERSION 3.22)
project(keedmd_loop CXX)
find_package(keedmd REQUIRED)
add_executable(keedmd_loop keedmd_loop.cpp)
target_link_libraries(keedmd_loop PRIVATE keedmd::keedmd)
