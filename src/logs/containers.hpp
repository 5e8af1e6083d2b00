// Binary logs. Nothing in one is ever executed. Each reader throws `Error` without the file's name.
#pragma once

#include "logs/binary/binary_file.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

/// MAT-files of versions 4 to 7.3.
void read_matlab(BinaryFile& file, const Request& request, Reading& reading);
/// NumPy's single arrays, and its archives of them.
void read_npy(BinaryFile& file, const Request& request, Reading& reading);
void read_npz(BinaryFile& file, const Request& request, Reading& reading);
/// ROS 2 bags.
void read_mcap(BinaryFile& file, const Request& request, Reading& reading);
/// PX4's flight logs.
void read_ulog(BinaryFile& file, const Request& request, Reading& reading);

}  // namespace keedmd::detail
