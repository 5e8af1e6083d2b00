#include <cmath>

#include "base/check.hpp"
#include "control/reference.hpp"
#include "keedmd/mpc.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/table.hpp"

namespace keedmd {

using namespace detail;

Matrix read_reference(const std::filesystem::path& file, const Model& model) {
  const int measured = model.measured();
  std::vector<WantedColumn> wanted;
  for (const std::string& name : model.state_names())
    wanted.push_back({name, count(wanted) < measured});
  const int n = count(wanted);
  Table table(file, wanted);
  Vector values;
  while (table.next()) {
    if (table.follows_empty_row() && !values.empty())
      table.refuse(0, "after an empty row, but a reference cannot have missing values");
    for (int i = 0; i < n; ++i) {
      values.push_back(table.has(i) ? table.number(i) : kNaN);
      if (table.has(i) && std::isnan(values.back()))
        table.refuse(i, "but a reference cannot have a missing value");
    }
  }
  // A reference that stops early would be held at the wrong place.
  if (!table.broken_end().empty()) fail("{}", table.broken_end());
  if (values.empty()) fail("{} has no rows of data", table.name());
  const int rows = count(values) / n;
  return with_derived_velocities(model, Matrix(rows, n, std::move(values)));
}

}  // namespace keedmd
