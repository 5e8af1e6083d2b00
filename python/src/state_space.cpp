// A linear model as python-control's StateSpace.
#include <algorithm>

#include "base/check.hpp"
#include "convert.hpp"
#include "linalg/algebra.hpp"
#include "long_call.hpp"
#include "model/model_data.hpp"

namespace keedmd::python {

using namespace detail;
using namespace nb::literals;

namespace {

// python-control keeps the dot for "system.signal", and needs names that differ.
Names signal_labels(Names names) {
  for (auto name = names.begin(); name != names.end(); ++name) {
    std::replace(name->begin(), name->end(), '.', '_');
    while (std::find(names.begin(), name, *name) != name) *name += '_';
  }
  return names;
}

}  // namespace

// The state is z, and then a shift register for each input that is as long as its dead time.
// Feedthrough acts on the input's change, and so needs one place more.
nb::object to_state_space(const Model& model) {
  if (model.dynamics() != Dynamics::linear) {
    fail(
        "only a linear model is a StateSpace; fit with dynamics=\"linear\", or use this one's A, B "
        "and C");
  }
  const Matrix& feedthrough = ModelData::of(model).feedthrough;
  const Names inputs = acting_names(model.columns());
  const std::vector<int> dead_time = model.dead_time();
  Names states = model.lifted_names();
  // A constant term would be a pole at 1 that no input reaches, which defeats dcgain and lqr.
  if (ModelData::of(model).lifting.feature_names == Names{"1"}) states.pop_back();
  const int lifted = count(states);
  std::vector<int> starts;
  for (int j = 0; j < count(inputs); ++j) {
    starts.push_back(count(states));
    for (int age = 1; age <= dead_time[j] + (feedthrough.empty() ? 0 : 1); ++age)
      states.push_back(fmt::format("{}_delay{}", inputs[j], age));
  }
  const int n = count(states);
  starts.push_back(n);

  Matrix next(n, n + count(inputs));           // [A B]
  Matrix output(model.states(), next.cols());  // [C D]
  set_block(next, 0, 0, block(model.A(), 0, 0, lifted, lifted));
  set_block(output, 0, 0, column_range(model.C(), 0, lifted));
  const Matrix B = row_range(model.B(), 0, lifted);
  for (int j = 0; j < count(inputs); ++j) {
    const auto aged = [&](int age) { return age == 0 ? n + j : starts[j] + age - 1; };
    for (int age = 1; age <= starts[j + 1] - starts[j]; ++age) next(aged(age), aged(age - 1)) = 1;
    set_block(next, 0, aged(dead_time[j]), column_range(B, j, 1));
    for (int i = 0; i < feedthrough.rows() && !feedthrough.empty(); ++i) {
      output(i, aged(dead_time[j])) = feedthrough(i, j);
      output(i, aged(dead_time[j] + 1)) = -feedthrough(i, j);
    }
  }
  const auto left = [&](const Matrix& both) { return to_python(column_range(both, 0, n)); };
  const auto right = [&](const Matrix& both) {
    return to_python(column_range(both, n, count(inputs)));
  };
  const ExitGuard guard;
  return nb::module_::import_("control").attr("ss")(
      left(next), right(next), left(output), right(output), model.dt(),
      "states"_a = signal_labels(states), "inputs"_a = signal_labels(inputs),
      "outputs"_a = signal_labels(model.state_names()));
}

}  // namespace keedmd::python
