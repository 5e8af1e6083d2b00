foreach(example logs_to_control learn_again custom_features)
  add_executable(${example} ${example}.cpp)
  keedmd_configure(${example})
  target_compile_options(${example} PRIVATE -O0)  # They build sooner, and the library does the work.
  target_link_libraries(${example} PRIVATE keedmd)
  add_test(NAME example_${example} COMMAND ${example})
endforeach()
