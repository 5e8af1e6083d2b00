// `keedmd control`: a line of measurements in, a line of inputs out.
#include <algorithm>
#include <cstdio>
#include <utility>

#include "base/angles.hpp"
#include "base/check.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "control/monitor_warnings.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/fields.hpp"
#include "logs/input_file.hpp"
#include "logs/numbers.hpp"
#include "model/coverage.hpp"

namespace keedmd::cli {

using namespace detail;

namespace {

// It never reads ahead, since the next line may wait on our answer. An endless line comes back
// empty, and so counts as malformed.
bool read_line(std::string& line) {
  line.clear();
  int c = std::getchar();
  if (c == EOF) return false;
  for (; c != EOF && c != '\n'; c = std::getchar()) {
    if (line.size() <= kMaxLineBytes) line.push_back(static_cast<char>(c));
  }
  if (line.size() > kMaxLineBytes) line.clear();
  if (line.ends_with('\r')) line.pop_back();
  if (line.starts_with("\xEF\xBB\xBF")) line.erase(0, 3);
  return true;
}

// A field that is no number gives NaN.
void parse_measurement(const std::string& line, Fields& fields, Vector& measurement) {
  measurement.clear();
  if (!split_fields(line, ',', fields)) return;
  if (fields.size() > 1 && fields.back().empty()) fields.pop_back();
  for (const std::string_view field : fields) {
    const Number number = parse_number(field);
    measurement.push_back(number.kind == Number::Kind::plain ? number.value : kNaN);
  }
}

// Warns once for each measured column, as it first strays from the training range.
class RangeWarnings {
 public:
  explicit RangeWarnings(const Model& model)
      : model_(model), angles_(angle_indices(model.columns())), warned_(model.measured()) {}

  // `where` is followed by `step` in the warning.
  void check(Values values, const char* where, int step) {
    const Matrix& range = model_.training_range();
    for (int i = 0; i < model_.measured(); ++i) {
      const double middle = (range(0, i) + range(1, i)) / 2;
      const double value = contains(angles_, i) ? on_turn_of(values[i], middle) : values[i];
      if (warned_[i] || !outside_range(model_, i, value)) continue;
      warned_[i] = true;
      print_remarks({}, {range_warning(model_, i, fmt::format("{} {}", where, step))});
    }
  }

 private:
  const Model& model_;
  std::vector<int> angles_;
  std::vector<bool> warned_;
};

// Takes the applied inputs off the end of a line of `width` fields. Where they are missing, the
// actuators are taken to have done as they were told.
void take_applied_input(Vector& values, int width, int inputs, Mpc& mpc) {
  if (count(values) != width) return values.clear();
  const Values applied = Values(values).last(inputs);
  if (all_finite(applied)) mpc.set_applied_input(applied);
  values.resize(width - inputs);
}

}  // namespace

void control(const Arguments& arguments) {
  const Model model = Model::load(arguments.model);
  const MpcOptions options = read_mpc_options(arguments.mpc);
  if (!arguments.output.empty() && !options.adapt) {
    fail("--save-adapted needs adapt = true in {}", arguments.mpc);
  }
  Mpc mpc(model, options);
  if (!arguments.initial_input.empty()) mpc.set_initial_input(arguments.initial_input);
  print_remarks({}, mpc.warnings());
  const Schedule schedule =
      arguments.reference.empty() ? Schedule{} : read_schedule(arguments.reference, model, options);
  RangeWarnings reference_range(model);
  for (int k = 0; k < schedule.reference.rows(); ++k)
    reference_range.check(schedule.reference.row(k), "in the reference for step", k);
  Names names = concatenated(model.columns().measured(), model.columns().disturbance);
  if (arguments.applied_input) extend(names, model.columns().input);
  MonitorWarnings monitor(options);

  std::string line;
  Fields fields;
  Vector measurement;
  Vector u(model.inputs());
  RangeWarnings measured_range(model);
  bool explained = false;
  constexpr int kLastCountedStep = 2000000000;  // The loop may run for longer than an int counts.
  for (int step = 0; read_line(line); step = std::min(step, kLastCountedStep) + 1) {
    parse_measurement(line, fields, measurement);
    if (arguments.applied_input) take_applied_input(measurement, count(names), count(u), mpc);
    const Status status =
        mpc.step(measurement, schedule.reference.rows_from(step), u,
                 schedule.input_reference.rows_from(step), schedule.forecast.rows_from(step));
    line.clear();
    for (const double input : u) line += fmt::format("{},", input);
    print_result(line.append(to_string(status)).append("\n"));
    print_remarks({}, monitor.after_step(mpc.monitor()));
    if (status != Status::bad_measurement) {
      measured_range.check(measurement, "at step", step);
    } else if (!std::exchange(explained, true)) {
      print_remarks({}, {fmt::format("At step {} the line is no measurement. It must hold {}, with "
                                     "commas between, as finite numbers of about the logs' size.",
                                     step, join(names))});
    }
  }
  if (!arguments.output.empty()) mpc.adapted_model().save(arguments.output);
}

}  // namespace keedmd::cli
