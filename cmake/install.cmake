include(CMakePackageConfigHelpers)
set(keedmd_cmake_dir ${CMAKE_INSTALL_LIBDIR}/cmake/keedmd)

install(TARGETS keedmd EXPORT keedmd)
install(TARGETS keedmd_program)
install(DIRECTORY include/keedmd TYPE INCLUDE)
install(FILES LICENSE README.md TYPE DOC)
install(EXPORT keedmd NAMESPACE keedmd:: FILE keedmd-targets.cmake DESTINATION ${keedmd_cmake_dir})
write_basic_package_version_file(keedmd-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/keedmd-config.cmake cmake/keedmd-log-libraries.cmake
  ${PROJECT_BINARY_DIR}/keedmd-config-version.cmake DESTINATION ${keedmd_cmake_dir})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The keedmd authors")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libfmt-dev, libtbb-dev, libtomlplusplus-dev, libmatio-dev, \
libzip-dev, libzstd-dev, liblz4-dev, zlib1g-dev, libhdf5-dev")
include(CPack)
