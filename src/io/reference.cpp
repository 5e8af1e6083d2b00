#include <algorithm>
#include <cmath>

#include "io/table.hpp"
#include "keedmd/mpc.hpp"
#include "math/check.hpp"
#include "runtime/dense.hpp"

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
      values.push_back(table.has(i) ? table.number(i) : 0);
      if (std::isnan(values.back())) table.refuse(i, "but a reference cannot have a missing value");
    }
  }
  // A reference that stops early would be held at the wrong place.
  if (!table.broken_end().empty()) fail("{}", table.broken_end());
  if (values.empty()) fail("{} has no rows of data", table.name());
  const int rows = count(values) / n;
  Matrix reference(rows, n, std::move(values));

  // Velocities that are not given are derived as the model's are. The held row is then at rest.
  bool derived = false;
  for (int i = measured; i < n; ++i) derived = derived || !table.has(i);
  if (!derived) return reference;
  Matrix longer(rows + 1, n);
  for (int k = 0; k <= rows; ++k) {
    for (int i = 0; i < n; ++i) {
      longer(k, i) = reference.rows_from(k)[i];
      if (table.has(i) || k == 0) continue;
      // A step in the set point does not ask for a speed that the machine has never had.
      longer(k, i) = runtime::clip(
          (longer(k, i - measured) - longer(k - 1, i - measured)) / model.dt(),
          std::min(0.0, model.training_range()(0, i)), std::max(0.0, model.training_range()(1, i)));
    }
  }
  return longer;
}

}  // namespace keedmd
