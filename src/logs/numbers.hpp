// Numbers as logs spell them, whatever the locale.
#pragma once

#include <string_view>

namespace keedmd::detail {

struct Number {
  enum class Kind {
    plain,        ///< No decimal comma. It may have a point.
    comma,        ///< Has a decimal comma.
    comma_maybe,  ///< Such as 1,234, whose comma could also mark thousands. Read as a decimal one.
    missing,      ///< Empty, NaN, NA, an infinity and the like. The value is NaN.
    text,
  };
  Kind kind = Kind::text;
  double value = 0;
};

/// `text` must be trimmed.
Number parse_number(std::string_view text);

}  // namespace keedmd::detail
