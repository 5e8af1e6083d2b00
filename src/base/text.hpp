// Small operations on text from users' files.
#pragma once

#include <cstdint>
#include <optional>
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

/// How many there are in a text in UTF-8.
std::size_t characters(std::string_view text);

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// The value of a text that is nothing but digits.
std::optional<std::uint64_t> parse_count(std::string_view text);

/// Shortened, and without control characters, to be quoted in a message.
std::string excerpt(std::string_view text);

/// "1 state", "2 states".
std::string counted(std::int64_t number, std::string_view noun);
/// "27.9 %" for 0.279.
std::string percent(double share);
/// The significant digits that show a range's ends to about a thousandth of its width.
int digits_to_resolve(double least, double most);

/// The choice that takes the fewest edits to reach.
std::string nearest(std::string_view word, const std::vector<std::string>& choices);
/// The `most` that take the fewest, best first. A choice that contains the word counts as near.
std::vector<std::string> nearest_few(std::string_view word, const std::vector<std::string>& choices,
                                     int most);

}  // namespace keedmd::detail
