# Everything that is missing is named at once, with the command that installs it.
macro(keedmd_require package debian_name)
  find_package(${package} QUIET ${ARGN})
  if(NOT ${package}_FOUND)
    list(APPEND keedmd_missing ${debian_name})
  endif()
endmacro()

macro(keedmd_report_missing)
  if(keedmd_missing)
    list(JOIN keedmd_missing " " keedmd_missing)
    message(FATAL_ERROR "Some packages are missing. On Debian or Ubuntu:\n"
                        "  sudo apt-get install ${keedmd_missing}\n")
  endif()
endmacro()

set(keedmd_missing "")
keedmd_require(Eigen3 libeigen3-dev NO_MODULE)
find_path(KEEDMD_JSON_INCLUDE nlohmann/json.hpp)
if(NOT KEEDMD_JSON_INCLUDE)
  list(APPEND keedmd_missing nlohmann-json3-dev)
endif()
keedmd_require(fmt libfmt-dev)
keedmd_require(TBB libtbb-dev CONFIG)
keedmd_require(tomlplusplus libtomlplusplus-dev)
keedmd_require(CLI11 libcli11-dev)
keedmd_require(FastFloat libfast-float-dev)
find_path(KEEDMD_UTF8_INCLUDE utf8.h PATH_SUFFIXES utf8cpp)
if(NOT KEEDMD_UTF8_INCLUDE)
  list(APPEND keedmd_missing libutfcpp-dev)
endif()
include(${CMAKE_CURRENT_LIST_DIR}/keedmd-log-libraries.cmake)
list(APPEND keedmd_missing ${keedmd_missing_log_libraries})
find_file(KEEDMD_CHART_JS chart.min.js
  PATHS ${CMAKE_PREFIX_PATH} ${CMAKE_SYSTEM_PREFIX_PATH}
  PATH_SUFFIXES share/javascript/chart.js lib/node_modules/chart.js/dist
  DOC "The path of chart.min.js from Chart.js 3, which is embedded in reports" NO_CMAKE_FIND_ROOT_PATH)
if(NOT KEEDMD_CHART_JS)
  message(WARNING "Chart.js 3 was not found. If you have it, set KEEDMD_CHART_JS to its chart.min.js.")
  list(APPEND keedmd_missing libjs-chart.js)
elseif(NOT EXISTS "${KEEDMD_CHART_JS}" OR IS_DIRECTORY "${KEEDMD_CHART_JS}")
  message(FATAL_ERROR "KEEDMD_CHART_JS is ${KEEDMD_CHART_JS}, but must be the file chart.min.js.")
endif()
keedmd_report_missing()

# Linux distributions build their C++ libraries for libstdc++. With libc++, those whose interface has
# standard types are compiled from their headers instead.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#include <version>
  #if !defined(__linux__) || !defined(_LIBCPP_VERSION)
  #error
  #endif
  int main() {}" KEEDMD_LIBCXX_ON_LINUX)
if(KEEDMD_LIBCXX_ON_LINUX)
  set(keedmd_fmt fmt::fmt-header-only)
  set(keedmd_toml "")
  get_target_property(keedmd_toml_include tomlplusplus::tomlplusplus INTERFACE_INCLUDE_DIRECTORIES)
else()
  set(keedmd_fmt fmt::fmt)
  set(keedmd_toml tomlplusplus::tomlplusplus)
endif()
