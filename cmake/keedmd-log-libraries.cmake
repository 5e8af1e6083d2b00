# The C libraries that open logs, as the targets keedmd::matio and so on. Few of them ship a CMake
# package that works everywhere. The installed package includes this file too.
set(keedmd_missing_log_libraries "")
# Further arguments are subfolders to search.
function(keedmd_import library header debian_name)
  find_path(KEEDMD_${library}_INCLUDE ${header} PATH_SUFFIXES ${ARGN})
  find_library(KEEDMD_${library}_LIBRARY ${library} PATH_SUFFIXES ${ARGN})
  if(NOT KEEDMD_${library}_INCLUDE OR NOT KEEDMD_${library}_LIBRARY)
    set(keedmd_missing_log_libraries ${keedmd_missing_log_libraries} ${debian_name} PARENT_SCOPE)
  elseif(NOT TARGET keedmd::${library})
    add_library(keedmd::${library} UNKNOWN IMPORTED GLOBAL)
    set_target_properties(keedmd::${library} PROPERTIES
      IMPORTED_LOCATION ${KEEDMD_${library}_LIBRARY}
      INTERFACE_INCLUDE_DIRECTORIES ${KEEDMD_${library}_INCLUDE})
  endif()
endfunction()

keedmd_import(matio matio.h libmatio-dev)
keedmd_import(hdf5 hdf5.h libhdf5-dev hdf5/serial)
keedmd_import(zip zip.h libzip-dev)
keedmd_import(zstd zstd.h libzstd-dev)
keedmd_import(lz4 lz4frame.h liblz4-dev)
keedmd_import(z zlib.h zlib1g-dev)
