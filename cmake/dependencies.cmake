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
# The suffixes are where PyPI's packages put things.
keedmd_require(Eigen3 libeigen3-dev NO_MODULE PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
find_path(KEEDMD_JSON_INCLUDE nlohmann/json.hpp PATH_SUFFIXES nlohmann_json/include)
if(NOT KEEDMD_JSON_INCLUDE)
  list(APPEND keedmd_missing nlohmann-json3-dev)
endif()
keedmd_require(fmt libfmt-dev)
keedmd_require(TBB libtbb-dev CONFIG)
keedmd_require(tomlplusplus libtomlplusplus-dev)
keedmd_require(CLI11 libcli11-dev)
find_file(KEEDMD_CHART_JS chart.min.js PATHS /usr/share/javascript/chart.js
  DOC "Chart.js 3, which is embedded in reports" NO_CMAKE_FIND_ROOT_PATH)
if(NOT KEEDMD_CHART_JS)
  list(APPEND keedmd_missing libjs-chart.js)
endif()
keedmd_report_missing()
