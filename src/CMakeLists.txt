file(GLOB library_sources CONFIGURE_DEPENDS
  math/*.cpp data/*.cpp model/*.cpp learn/*.cpp control/*.cpp io/*.cpp sim/*.cpp)
set(embedded chart.js ${KEEDMD_CHART_JS}
  runtime/keedmd/status.hpp ${PROJECT_SOURCE_DIR}/include/keedmd/status.hpp)
file(GLOB embedded_paths CONFIGURE_DEPENDS runtime/*.hpp io/templates/*)
foreach(path IN LISTS embedded_paths)
  string(REGEX REPLACE "^.*/src/(io/templates/)?" "" name ${path})
  list(APPEND embedded ${name} ${path})
endforeach()
keedmd_embed(${CMAKE_CURRENT_BINARY_DIR}/embedded_files.cpp ${embedded})

add_library(keedmd STATIC ${library_sources} ${CMAKE_CURRENT_BINARY_DIR}/embedded_files.cpp)
add_library(keedmd::keedmd ALIAS keedmd)
keedmd_configure(keedmd)
target_include_directories(keedmd PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(keedmd PRIVATE TBB::tbb tomlplusplus::tomlplusplus
  $<BUILD_INTERFACE:Eigen3::Eigen> $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
# Under a namespace of its own, our Eigen cannot be merged at link time with a user's, whose other
# -march flags would give it another alignment.
target_compile_definitions(keedmd PRIVATE Eigen=keedmd_eigen KEEDMD_VERSION="${PROJECT_VERSION}")

# A library of its own, because the Python package offers the same command.
add_library(keedmd_cli STATIC cli/commands.cpp cli/console.cpp cli/control.cpp cli/run.cpp)
keedmd_configure(keedmd_cli)
target_link_libraries(keedmd_cli PUBLIC keedmd PRIVATE CLI11::CLI11)
# Parsing arguments takes no time, but optimising the parser does.
set_source_files_properties(cli/run.cpp PROPERTIES COMPILE_OPTIONS -O0)

add_executable(keedmd_program cli/main.cpp)
keedmd_configure(keedmd_program)
target_link_libraries(keedmd_program PRIVATE keedmd_cli)
set_target_properties(keedmd_program PROPERTIES
  OUTPUT_NAME keedmd RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
