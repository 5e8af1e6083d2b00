// Small operations on text from users' files.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace keedmd::detail {

/// Without spaces, tabs and no-break spaces at either end.
std::string_view trimmed(std::string_view text);

/// ASCII and Latin-1 letters, in UTF-8.
std::string lower_case(std::string_view text);

/// The text itself if it is valid UTF-8; otherwise it is read as Windows-1252.
std::string as_utf8(std::string_view text);
void append_utf8(char32_t code, std::string& text);

/// Shortened, and without control characters, to be quoted in a message.
std::string excerpt(std::string_view text);

/// The choice that takes the fewest edits to reach.
std::string nearest(std::string_view word, const std::vector<std::string>& choices);

}  // namespace keedmd::detail
