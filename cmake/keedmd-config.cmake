# The library is static, so a program links what it links.
include(CMakeFindDependencyMacro)
find_dependency(fmt)
find_dependency(TBB CONFIG)
find_dependency(tomlplusplus)
include(${CMAKE_CURRENT_LIST_DIR}/keedmd-targets.cmake)
