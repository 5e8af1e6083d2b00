// `keedmd control`: a line of measurements in, a line of inputs out.
#include <cmath>
#include <cstdio>
#include <numbers>
#include <utility>

#include "base/check.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "data/columns.hpp"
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

// Empty unless every field is a number.
void parse_measurement(const std::string& line, Fields& fields, Vector& measurement) {
  measurement.clear();
  if (!split_fields(line, ',', fields)) return;
  if (fields.size() > 1 && fields.back().empty()) fields.pop_back();
  for (const std::string_view field : fields) {
    const Number number = parse_number(field);
    if (number.kind != Number::Kind::plain) return measurement.clear();
    measurement.push_back(number.value);
  }
}

// Once for each column, as it first strays. `where` is followed by `index` in the warning.
void warn_outside_range(const Model& model, Vector& values, const char* where, int index,
                        std::vector<bool>& warned) {
  for (const int i : angle_indices(model.columns())) {
    const double middle = (model.training_range()(0, i) + model.training_range()(1, i)) / 2;
    values[i] = middle + std::remainder(values[i] - middle, 2 * std::numbers::pi);
  }
  for (int i = 0; i < model.measured(); ++i) {
    if (warned[i] || !outside_range(model, i, values[i])) continue;
    warned[i] = true;
    print_remarks({}, {range_warning(model, i, fmt::format("{} {}", where, index))});
  }
}

Matrix checked_reference(const std::string& file, const Model& model) {
  Matrix reference = file.empty() ? Matrix() : read_reference(file, model);
  std::vector<bool> warned(model.measured());
  Vector row;  // A copy, since its angles get wrapped.
  for (int k = 0; k < reference.rows(); ++k) {
    row.assign(reference.row(k).begin(), reference.row(k).end());
    warn_outside_range(model, row, "in the reference for step", k, warned);
  }
  return reference;
}

}  // namespace

void control(const Arguments& arguments) {
  const Model model = Model::load(arguments.model);
  Mpc mpc(model, read_mpc_options(arguments.mpc));
  print_remarks({}, mpc.warnings());
  const Matrix reference = checked_reference(arguments.reference, model);

  std::string line;
  Fields fields;
  Vector measurement;
  Vector u(model.inputs());
  std::vector<bool> warned(model.measured());
  bool explained = false;
  for (int step = 0; read_line(line); step = std::min(step, 2000000000) + 1) {
    parse_measurement(line, fields, measurement);
    const Status status = mpc.step(measurement, reference.rows_from(step), u);
    line.clear();
    for (const double input : u) line += fmt::format("{},", input);
    print_result(line.append(to_string(status)).append("\n"));
    if (status != Status::bad_measurement) {
      warn_outside_range(model, measurement, "at step", step, warned);
    } else if (!std::exchange(explained, true)) {
      print_remarks({}, {fmt::format("At step {} the line is no measurement. It must hold {}, with "
                                     "commas between, as finite numbers of about the logs' size.",
                                     step, join(model.columns().measured()))});
    }
  }
}

}  // namespace keedmd::cli
