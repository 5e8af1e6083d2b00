// For libFuzzer. A reader may refuse its input with `Error`; anything else is a fault. What it
// accepts must be safe to use. KEEDMD_FUZZ names the reader: log, rows, model or settings; or text,
// arrays or messages, which differ only in their seeds.
#include <sys/mman.h>
#include <unistd.h>

#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <string>

#include "data/columns.hpp"
#include "data/resample.hpp"
#include "keedmd/keedmd.hpp"
#include "logs/csv/fields.hpp"
#include "logs/csv/read_ahead.hpp"
#include "logs/numbers.hpp"
#include "logs/signals.hpp"
#include "report/describe.hpp"

namespace {

using namespace keedmd;

template <class Action>
void may_refuse(const Action& action) {
  try {
    action();
  } catch (const Error&) {
    return;
  }
}

void read_log(const std::string& file) {
  for (const Columns& columns :
       {Columns{.state = {"x"}, .input = {"u"}, .time = "t"},
        Columns{.state = {"x"}, .angle = {"x"}, .time = "t", .episode = "run"},
        Columns{.state = {"2"}, .input = {"1"}}}) {
    may_refuse([&] {
      const Logs logs = read_logs({file}, columns);
      detail::resample(
          logs, {.dt = columns.time.empty() ? 1 : detail::natural_period(logs), .despike = true});
    });
  }
  may_refuse([&] {
    read_reference(file, Model::linear({.A = {{0, 1}, {0, 0}}}, 1, {.position = {"x"}}));
  });
}

// Whatever its form and its names: lists the columns, and then reads the first and the last.
void read_any_form(const std::string& file) {
  may_refuse([&] {
    const ColumnList list = list_columns(file);
    if (list.columns.empty()) return;
    const Names first{list.columns[list.columns.size() > 2 ? 1 : 0].name};
    const Names last{list.columns.back().name};
    may_refuse([&] { detail::read_signals(file, {first[0], last[0]}, 1, 1, 1e3); });
    const Logs logs = read_logs({file}, {.state = first, .input = last, .time = list.time});
    detail::check_logs(logs);
    detail::resample(logs, {.dt = logs.episodes[0].time.empty() ? 1 : detail::natural_period(logs),
                            .causal = true});
  });
}

// Only long files reach the quick parser, so it is tried directly. It must agree with the slow one.
void read_rows(const std::string& file) {
  using namespace detail;
  may_refuse([&] {
    InputFile input(file);
    ReadAhead ahead(input, ',');
    Fields fields;
    for (ReadAhead::Line line; ahead.next(line);) {
      if (line.ends.empty()) continue;
      if (!split_fields(line.text, ',', fields) || fields.size() != line.ends.size()) std::abort();
      for (std::size_t i = 0, start = 0; i < fields.size(); start = line.ends[i++] + 1) {
        if (fields[i] != line.text.substr(start, line.ends[i] - start)) std::abort();
        if (std::isfinite(line.values[i]) && parse_number(fields[i]).value != line.values[i])
          std::abort();
      }
    }
  });
}

void step_once(const Model& model, const MpcOptions& options) {
  Vector u(model.inputs());
  Mpc(model, options).step(Vector(model.measured(), 0.1), {}, u);
}

void read_model(const std::string& file) {
  may_refuse([&] {
    const Model model = Model::load(file);
    detail::describe_model(model);
    step_once(model, {.horizon = 3,
                      .Q = Matrix::identity(model.states()),
                      .R = Matrix::identity(model.inputs())});
  });
}

void read_settings(const std::string& file) {
  may_refuse([&] { read_fit_options(file); });
  may_refuse([&] { Model::linear(read_nominal(file), 0.1); });
  may_refuse([&] {
    const MpcOptions options = read_mpc_options(file);
    if (options.horizon <= 50)
      step_once(Model::linear({.A = {{0, 1}, {1, 0}}, .B = {{0}, {1}}}, 0.1), options);
  });
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* bytes, std::size_t size) {
  static const char* const chosen = std::getenv("KEEDMD_FUZZ");
  static const std::string reader = chosen == nullptr ? "log" : chosen;
  static const int descriptor = ::memfd_create("input", 0);
  if (::ftruncate(descriptor, 0) != 0 || ::pwrite(descriptor, bytes, size, 0) < 0) std::abort();
  const std::string file = "/proc/self/fd/" + std::to_string(descriptor);
  if (reader == "log") read_log(file);
  if (reader == "text" || reader == "arrays" || reader == "messages") read_any_form(file);
  if (reader == "rows") read_rows(file);
  if (reader == "model") read_model(file);
  if (reader == "settings") read_settings(file);
  return 0;
}
