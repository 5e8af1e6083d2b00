#include "report/describe_columns.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "formats/json_writer.hpp"
#include "report/describe.hpp"

namespace keedmd::detail {

std::string describe_columns(const ColumnList& list) {
  const auto number = [](double value) {
    return std::isnan(value) ? "-" : fmt::format("{:.6g}", value);
  };
  std::vector<Names> rows{{"column", "unit", "samples", "rate (Hz)", "least", "most"}};
  for (const ColumnSummary& column : list.columns) {
    std::string name = column.name;  // Whole, since it is there to be copied.
    std::replace_if(
        name.begin(), name.end(), [](unsigned char c) { return c < ' '; }, ' ');
    rows.push_back({name, column.unit.empty() ? "-" : excerpt(column.unit),
                    std::to_string(column.samples), number(column.rate), number(column.least),
                    number(column.most)});
  }
  return aligned(rows) +
         (list.time.empty() ? "" : fmt::format("\nThe time is in \"{}\".\n", excerpt(list.time)));
}

std::string describe_columns_as_json(const ColumnList& list) {
  return json_object([&](JsonWriter& json) {
    json("time", list.time);
    json("columns", list.columns);
  });
}

}  // namespace keedmd::detail
