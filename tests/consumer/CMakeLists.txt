# A user's project. With KEEDMD_URL it fetches keedmd; otherwise it finds an installed one.
cmake_minimum_required(VERSION 3.22)
project(consumer CXX)

if(KEEDMD_URL)
  include(FetchContent)
  FetchContent_Declare(keedmd GIT_REPOSITORY ${KEEDMD_URL} GIT_TAG ${KEEDMD_TAG})
  FetchContent_MakeAvailable(keedmd)
else()
  find_package(keedmd 0.1 REQUIRED)
endif()
find_package(Eigen3 REQUIRED NO_MODULE)

add_executable(consumer main.cpp)
target_link_libraries(consumer PRIVATE keedmd::keedmd Eigen3::Eigen)
