// A first mpc.toml, by Bryson's rule: each weight is one over the square of a tolerable size.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"
#include "rehearsal/rehearse.hpp"

namespace keedmd {

using namespace detail;

namespace {

// Shares of half a signal's logged range that cost the same. An input's level is nearly free, since
// charging for it leaves a steady error wherever the set point needs another input than the trim.
constexpr double kTolerableError = 0.1;
constexpr double kTolerableVelocity = 1;
constexpr double kTolerableInput = 10;
constexpr double kTolerableMove = 0.5;

Vector half_ranges(const Matrix& range, int columns) {
  Vector halves;
  for (int i = 0; i < columns; ++i) {
    const double half = (range(1, i) - range(0, i)) / 2;
    halves.push_back(half > 0 && std::isfinite(half) ? half : 1);
  }
  return halves;
}

double weight_for(double tolerable) { return rounded(1 / (tolerable * tolerable), 2); }

std::string toml_list(Values values) {
  Names entries;
  for (const double value : values) entries.push_back(fmt::format("{:.4g}", value));
  return fmt::format("[{}]", join(entries));
}

// The lines for the lower and the upper bounds, whose keys start with `prefix`.
std::string toml_bounds(std::string_view prefix, Values least, Values most) {
  Names ends[2];
  for (int i = 0; i < count(least); ++i) {
    const int digits = digits_to_resolve(least[i], most[i]);
    ends[0].push_back(fmt::format("{:.{}g}", least[i], digits));
    ends[1].push_back(fmt::format("{:.{}g}", most[i], digits));
  }
  return fmt::format("{0}_min = [{1}]\n{0}_max = [{2}]\n", prefix, join(ends[0]), join(ends[1]));
}

// A name comes from a log, and must not end the comment that it stands in.
std::string in_comment(const Names& names) {
  std::string text = join(names);
  for (char& c : text) c = static_cast<unsigned char>(c) < ' ' || c == '\x7f' ? ' ' : c;
  return text;
}

}  // namespace

MpcOptions detail::starting_options(const Model& model) {
  const int m = model.inputs();
  if (m == 0) fail("the model has no inputs, so there is nothing to control with");
  const Matrix& logged = ModelData::of(model).input_range;
  const Matrix inputs = logged.empty()
                            ? stacked({as_row(Vector(m, -kInfinity)), as_row(Vector(m, kInfinity))})
                            : column_range(logged, 0, m);
  const int positions = count(model.columns().position);
  Vector Q = half_ranges(model.training_range(), model.states());
  // An angle that has gone round many times is still never more than half a turn off.
  for (const int i : angle_indices(model.columns())) Q[i] = std::min(Q[i], std::numbers::pi);
  for (int i = 0; i < count(Q); ++i)
    Q[i] =
        weight_for(Q[i] * (positions > 0 && i >= positions ? kTolerableVelocity : kTolerableError));
  Vector R;
  Vector R_rate;
  for (const double half : half_ranges(inputs, m)) {
    R.push_back(weight_for(kTolerableInput * half));
    R_rate.push_back(weight_for(kTolerableMove * half));
  }
  constexpr int kUsualHorizon = 40;
  const int horizon = model.summary().horizon > 0 ? model.summary().horizon : kUsualHorizon;
  MpcOptions options{.horizon = horizon,
                     .Q = Matrix::diagonal(Q),
                     .R = Matrix::diagonal(R),
                     .u_min = column(transpose(inputs), 0),
                     .u_max = column(transpose(inputs), 1),
                     .R_rate = Matrix::diagonal(R_rate)};
  options.riccati_terminal = true;
  if (!accepts_options(model, options)) options.riccati_terminal = false;
  return options;
}

std::string mpc_template(const Model& model) {
  const MpcOptions options = starting_options(model);
  const bool terminal = options.riccati_terminal;

  std::string text = fmt::format(
      "# A controller to start from. After each change, try it with keedmd rehearse.\n\n"
      "horizon = {}  # Steps of {:g} s.\n\n",
      options.horizon, model.dt());
  text += fmt::format(
      "# The cost of an error in {}. Raise an entry to follow that state more closely.\nQ = {}\n\n",
      in_comment(model.state_names()), toml_list(diagonal_of(options.Q)));
  text += fmt::format(
      "# The cost of {} away from the trim, and of a move. Raise R_rate for calmer inputs.\n"
      "R = {}\nR_rate = {}\n\n",
      in_comment(model.columns().input), toml_list(diagonal_of(options.R)),
      toml_list(diagonal_of(options.R_rate)));
  text += fmt::format("# {}\n{}\n",
                      ModelData::of(model).input_range.empty()
                          ? "This model does not record the logged inputs. Put the actuators' "
                            "limits here, and scale R to them."
                          : "The inputs' range in the logs. Put the actuators' real limits here.",
                      toml_bounds("u", options.u_min, options.u_max));
  text += fmt::format("# Charges for what happens beyond the horizon.{}\nriccati_terminal = {}\n\n",
                      terminal ? "" : " This model has no such cost at its equilibrium.", terminal);
  text += fmt::format(
      "# The states' range in the logs, beyond which the model is guessing. Bounds on states are "
      "soft.\n{}"
      "# bound_confidence = 0.99  # Keeps clear of them by the model's held-out error.\n\n",
      toml_bounds("# x", model.training_range().row(0), model.training_range().row(1)));
  text +=
      "# offset_free = true  # Removes the steady error that an unmeasured load leaves.\n"
      "# adapt = true        # Corrects the model as the plant wears.\n";
  if (!model.columns().angle.empty())
    text += "# shortest_turn = true  # Takes an angle to its target the near way round.\n";
  return text;
}

}  // namespace keedmd
