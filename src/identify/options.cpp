#include "identify/options.hpp"

#include "base/check.hpp"
#include "identify/nominal/nominal.hpp"
#include "model/model_data.hpp"

namespace keedmd::detail {
namespace {

template <class T>
void check_if_set(std::string_view name, const std::optional<T>& value, double least, double most) {
  if (value) check_range(name, *value, least, most);
}

void check_network(const NetworkOptions& network) {
  check_range("network.hidden_layers", network.hidden_layers, 0, 16);
  check_range("network.width", network.width.value_or(1), 1, 1024);
  check_range("network.steps", network.steps, 1, 1e8);
  check_range("network.batch", network.batch, 1, 16384);
  check_positive("network.rate", network.rate);
  check_if_set("network.penalty", network.penalty, 0, 1e12);
  check_range("network.jacobian_penalty", network.jacobian_penalty, 0, 1e12);
}

void check_combinations(const FitOptions& options, const Columns& columns) {
  const bool bilinear = options.dynamics == Dynamics::bilinear;
  if (bilinear && columns.input.empty()) fail("bilinear dynamics need an input, and none is named");
  const bool nonlinear = options.dynamics == Dynamics::nonlinear;
  if (options.recipe == Recipe::paper &&
      (bilinear || nonlinear || options.method == Method::automatic)) {
    fail("the paper's recipe has one method and linear dynamics; use the default recipe for {}",
         bilinear    ? "bilinear ones"
         : nonlinear ? "nonlinear ones"
                     : "the method auto");
  }
  if (nonlinear && options.method == Method::dmdc) {
    fail("the method dmdc is linear; leave it out for nonlinear dynamics");
  }
  if (options.hidden_states > 0 &&
      (bilinear || options.recipe == Recipe::paper || (pins_lifting(options) && !nonlinear))) {
    fail(
        "hidden_states is for plain linear and for nonlinear models; give a lifted one "
        "output_delays and input_delays");
  }
  if (options.method == Method::dmdc && pins_lifting(options)) {
    fail("the method dmdc has no lifting; use edmd or keedmd for the one that was asked for");
  }
  if (options.method == Method::edmd && (options.degree || options.max_power)) {
    fail("degree and max_power are for eigenfunctions; the method edmd takes polynomial instead");
  }
  if (!options.custom.names.empty() != static_cast<bool>(options.custom.evaluate)) {
    fail("custom features need both their names and their function");
  }
  if (options.smooth == true && plain_embedding(columns).derive_velocity) {
    fail("smooth needs the whole state measured; with positions alone, use output_delays");
  }
}

}  // namespace

void check_fit_options(const FitOptions& options, const Columns& columns) {
  const Embedding embedding = plain_embedding(columns);
  if (options.dt != 0) check_positive("dt", options.dt);
  check_range("horizon", options.horizon, 0, kMaxHorizon);
  check_range("threads", options.threads, 0, 4096);
  check_given_nominal(options.nominal, embedding);
  check_if_set("output_delays", options.output_delays, 0, kMaxDelays);
  check_if_set("input_delays", options.input_delays, 0, kMaxDelays);
  check_if_set("hidden_states", options.hidden_states, 0, kMaxDelays);
  if (const int given = count(options.dead_time);
      given > 0 && given != embedding.inputs && given != embedding.controls()) {
    fail("dead_time has {} entries, but must have one for each of {}", given,
         join(acting_names(columns)));
  }
  for (const int samples : options.dead_time)
    check_range("an entry of dead_time", samples, 0, kMaxDeadTime);
  check_if_set("degree", options.degree, 1, 20);
  check_if_set("max_power", options.max_power, 1, 20);
  check_if_set("polynomial", options.polynomial, 1, 20);
  check_if_set("radial", options.radial, 0, kMaxLifted);
  check_if_set("ridge", options.ridge, 0, 1e6);
  check_range("budget", options.budget, 1, kMaxLifted);
  if (!options.box.empty()) check_length("box", options.box, embedding.states());
  for (const double half_range : options.box) check_positive("an entry of box", half_range);
  check_network(options.network);
  check_combinations(options, columns);
}

bool pins_lifting(const FitOptions& options) {
  return options.degree || options.max_power || options.polynomial || options.radial ||
         !options.custom.names.empty();
}

}  // namespace keedmd::detail
