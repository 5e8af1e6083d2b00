# A project of its own, which drivers.py builds against each installed keedmd.
cmake_minimum_required(VERSION 3.22)
project(keedmd_loop CXX)
find_package(keedmd REQUIRED)
foreach(program keedmd_loop cart_pole_loop)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE keedmd::keedmd)
endforeach()
