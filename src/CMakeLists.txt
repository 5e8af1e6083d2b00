file(GLOB_RECURSE library_sources CONFIGURE_DEPENDS *.cpp)
list(FILTER library_sources EXCLUDE REGEX "/src/cli/[^/]*$")
set(embedded chart.js ${KEEDMD_CHART_JS}
  runtime/keedmd/status.hpp ${PROJECT_SOURCE_DIR}/include/keedmd/status.hpp)
file(GLOB embedded_paths CONFIGURE_DEPENDS runtime/*.hpp */templates/*)
foreach(path IN LISTS embedded_paths)
  string(REGEX REPLACE "^.*/src/([a-z]+/templates/)?" "" name ${path})
  list(APPEND embedded ${name} ${path})
endforeach()
keedmd_embed(${CMAKE_CURRENT_BINARY_DIR}/embedded_files.cpp ${embedded})

add_library(keedmd STATIC ${library_sources} ${CMAKE_CURRENT_BINARY_DIR}/embedded_files.cpp)
add_library(keedmd::keedmd ALIAS keedmd)
keedmd_configure(keedmd)
target_include_directories(keedmd PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(keedmd PRIVATE TBB::tbb ${keedmd_toml}
  $<BUILD_INTERFACE:Eigen3::Eigen>)
target_link_libraries(keedmd PRIVATE keedmd::matio keedmd::hdf5 keedmd::zip keedmd::zstd keedmd::lz4
  keedmd::z $<BUILD_INTERFACE:FastFloat::fast_float>)
target_include_directories(keedmd SYSTEM PRIVATE ${KEEDMD_JSON_INCLUDE} ${KEEDMD_UTF8_INCLUDE}
  ${keedmd_toml_include})
# Under a namespace of its own, our Eigen cannot be merged at link time with a user's, whose other
# -march flags would give it another alignment.
target_compile_definitions(keedmd PRIVATE Eigen=keedmd_eigen KEEDMD_VERSION="${PROJECT_VERSION}")

# Each folder is compiled as one unit, which takes a third of the time. Sources that bring in a heavy
# library stay apart. -DCMAKE_UNITY_BUILD=OFF is quicker while editing.
foreach(source IN LISTS library_sources)
  if(NOT source MATCHES "/(spectrum|factorize|json_writer|model_reader|settings_table|mpc).cpp$")
    cmake_path(GET source PARENT_PATH folder)
    cmake_path(GET folder FILENAME layer)
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${layer})
  endif()
endforeach()
set_target_properties(keedmd PROPERTIES UNITY_BUILD_MODE GROUP)
# Parsing these once saves a fifth of most units' time. It would keep ccache from sharing objects.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND NOT CMAKE_CXX_COMPILER_LAUNCHER)
  target_precompile_headers(keedmd PRIVATE <algorithm> <cmath> <complex> <filesystem> <functional>
    <map> <memory> <optional> <span> <string> <vector> base/format.hpp)
  # Unoptimised, fmt's pragmas leave __OPTIMIZE__ defined, and intrinsics read after it fail.
  set_source_files_properties(linalg/factorize.cpp linalg/spectrum.cpp
    PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
endif()
# Position-independent code may not inline its own functions unless told so, and the filter's loops
# must take theirs along into the code for wider vectors.
set(units ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/keedmd.dir/Unity)
set_source_files_properties(${units}/unity_likelihood_cxx.cxx
  PROPERTIES COMPILE_OPTIONS $<$<CXX_COMPILER_ID:GNU>:-fno-semantic-interposition>)
# Slow to optimise, and never in a hurry.
set_source_files_properties(linalg/spectrum.cpp formats/json_writer.cpp formats/model_reader.cpp
  formats/settings_table.cpp PROPERTIES COMPILE_OPTIONS $<$<CONFIG:Release>:-O1>)

if(KEEDMD_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  # Coverage steers the fuzzer through the readers. Elsewhere it would only cost time.
  file(GLOB reader_sources formats/model_reader.cpp formats/settings_table.cpp)
  foreach(folder logs csv text binary arrays messages)
    list(APPEND reader_sources ${units}/unity_${folder}_cxx.cxx)
  endforeach()
  set_property(SOURCE ${reader_sources} APPEND PROPERTY
    COMPILE_OPTIONS -fsanitize=fuzzer-no-link)
endif()

# A library of its own, because the Python package offers the same command.
add_library(keedmd_cli STATIC cli/commands.cpp cli/console.cpp cli/control.cpp cli/run.cpp)
keedmd_configure(keedmd_cli)
target_link_libraries(keedmd_cli PUBLIC keedmd PRIVATE CLI11::CLI11)
# Parsing arguments takes no time, but optimising the parser does.
target_compile_options(keedmd_cli PRIVATE -O0)

add_executable(keedmd_program cli/main.cpp)
keedmd_configure(keedmd_program)
target_link_libraries(keedmd_program PRIVATE keedmd_cli)
set_target_properties(keedmd_program PROPERTIES
  OUTPUT_NAME keedmd RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
