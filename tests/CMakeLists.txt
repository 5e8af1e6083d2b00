if(KEEDMD_LIBCXX_ON_LINUX)  # The packaged GoogleTest is built for libstdc++, but has its source too.
  set(KEEDMD_GTEST_SOURCE /usr/src/googletest CACHE PATH "GoogleTest's source, for libc++")
  set(BUILD_GMOCK OFF)
  set(INSTALL_GTEST OFF)
  add_subdirectory(${KEEDMD_GTEST_SOURCE} googletest EXCLUDE_FROM_ALL)
  target_compile_options(gtest PRIVATE -O0)
  if(KEEDMD_SANITIZE)  # libc++ annotates its containers, so all that touches them must be checked.
    target_compile_options(gtest PRIVATE -fsanitize=address)
  endif()
else()
  keedmd_require(GTest libgtest-dev)
  keedmd_report_missing()
endif()
include(GoogleTest)

file(GLOB test_sources CONFIGURE_DEPENDS *.cpp */*_test.cpp release/*/*_test.cpp)
add_executable(keedmd_tests ${test_sources})
keedmd_configure(keedmd_tests)
target_include_directories(keedmd_tests PRIVATE .)
target_link_libraries(keedmd_tests PRIVATE keedmd GTest::gtest_main)
target_compile_definitions(keedmd_tests PRIVATE KEEDMD_FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
# The library is optimised; the tests only need to build quickly.
target_compile_options(keedmd_tests PRIVATE -O0)
set_source_files_properties(allocations.cpp runtime/qp_test.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
gtest_discover_tests(keedmd_tests DISCOVERY_MODE PRE_TEST)

# The examples of release 0.1, as they were.
add_subdirectory(release/examples)

# The kernels again, as machines with narrower vector units run them.
foreach(bytes 16 32)
  add_test(NAME vectors_of_${bytes}_bytes
    COMMAND keedmd_tests --gtest_filter=Products.*:Network.*:RolloutLossTest.*:ModelFile.Version*:CartPole.*:NonlinearMpc.*)
  set_tests_properties(vectors_of_${bytes}_bytes PROPERTIES ENVIRONMENT KEEDMD_VECTOR_BYTES=${bytes})
endforeach()

if(KEEDMD_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  add_executable(fuzz_readers fuzz/readers.cpp)
  keedmd_configure(fuzz_readers)
  target_link_libraries(fuzz_readers PRIVATE keedmd)
  target_link_options(fuzz_readers PRIVATE -fsanitize=fuzzer)
  if(KEEDMD_LIBCXX_ON_LINUX)  # libFuzzer is built for libstdc++, which must not handle our exceptions.
    target_link_libraries(fuzz_readers PRIVATE c++abi -l:libstdc++.so.6)
  endif()
endif()
