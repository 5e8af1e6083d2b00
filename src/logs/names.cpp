#include "logs/names.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/fields.hpp"
#include "logs/units.hpp"

namespace keedmd::detail {

bool could_mean(std::string_view name, std::string_view column) {
  return !columns_named(std::string(name), {std::string(column)}).empty();
}

std::vector<int> columns_named(const std::string& name, const Names& header) {
  if (name.empty()) return {};
  const std::string lower = lower_case(without_comment_mark(name));
  for (int leniency = 0; leniency < 3; ++leniency) {
    std::vector<int> found;
    for (int i = 0; i < count(header); ++i) {
      const bool same =
          leniency == 0
              ? header[i] == name
              : lower_case(leniency == 1 ? header[i] : name_and_unit(header[i]).first) == lower;
      if (same) found.push_back(i);
    }
    if (!found.empty()) return found;
  }
  return {};
}

int column_number(std::string_view name) {
  if (name.starts_with("column ")) name.remove_prefix(7);
  return static_cast<int>(name.size() > 6 ? 0 : parse_count(name).value_or(0));
}

bool is_named_like_time(std::string_view column) {
  const std::string name = lower_case(name_and_unit(column).first);
  return name == "t" || name == "ts" || name == "x-axis" || name.starts_with("t_") ||
         name.starts_with("time") || name.starts_with("date") || name.ends_with("time") ||
         name.ends_with("stamp") || name == "millis" || name == "micros";
}

std::string suggest_columns(std::string_view name, const Names& columns) {
  constexpr int kFew = 12;
  Names named = columns;
  std::erase(named, "");
  if (named.empty()) return "it has no column of numbers";
  Names closest = nearest_few(name, named, count(named) > kFew ? 5 : 1);
  for (std::string& column : closest) column = excerpt(column);
  if (count(named) > kFew) {
    return fmt::format("the nearest of the {} columns are {}. `keedmd columns` lists them all.",
                       named.size(), join(closest));
  }
  for (std::string& column : named) column = excerpt(column);
  return fmt::format("the columns are {}. The nearest is \"{}\".", join(named), closest.front());
}

}  // namespace keedmd::detail
