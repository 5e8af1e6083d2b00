# Compiler settings for the project's own targets. None reaches a program that links the library.
function(keedmd_configure target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  # The -f flags let loops vectorise. Unlike -ffast-math, they keep NaN and the order of sums.
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${KEEDMD_WERROR}>:-Werror>
    -fno-math-errno -fno-trapping-math -ffp-contract=fast)
  # -O3 takes half as long again to build, and runs no faster once -O2 is let vectorise.
  target_compile_options(${target} PRIVATE
    $<$<CONFIG:Release>:-O2> $<$<CXX_COMPILER_ID:GNU>:-fvect-cost-model=dynamic>)
  # GCC 12 sees an overlap in many std::string assignments that have none (GCC bug 105329).
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)
  target_link_libraries(${target} PRIVATE ${keedmd_fmt})
  if(KEEDMD_SANITIZE)
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${target} PRIVATE ${sanitizers} -O1 -g1 -D_GLIBCXX_ASSERTIONS
      -D_LIBCPP_HARDENING_MODE=_LIBCPP_HARDENING_MODE_EXTENSIVE)
    target_link_options(${target} PRIVATE ${sanitizers})
  endif()
endfunction()
