// Decompressing a block of known size.
#pragma once

#include <span>
#include <string_view>

namespace keedmd::detail {

/// `method` is "zstd" or "lz4". Returns how many bytes were written, which are fewer than
/// `unpacked` holds if `packed` is cut short. Throws `Error` if it is damaged, or holds more.
std::size_t unpack(std::string_view method, std::string_view packed, std::span<char> unpacked);

}  // namespace keedmd::detail
