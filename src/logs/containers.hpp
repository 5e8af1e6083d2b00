// Binary logs. Nothing in one is ever executed. Each reader throws `Error` without the file's name.
#pragma once

#include "logs/binary/binary_file.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

inline constexpr std::string_view kCutShort = "the file is cut short, and was read up to the cut.";

/// The version that the header of a MAT-file declares: 1 for MATLAB's 5 to 7, and 2 for its 7.3.
/// Zero if the file has no such header.
int mat_header_version(BinaryFile& file);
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
