// The keys of nominal.toml, fit.toml and mpc.toml, which are Python's keyword arguments too.
// `Table` is `SettingsTable`, or anything with its `read` functions.
#pragma once

#include "formats/keywords.hpp"
#include "formats/settings_table.hpp"
#include "keedmd/fit.hpp"
#include "keedmd/mpc.hpp"

namespace keedmd::detail {

template <class Table>
void read_keys(Table& table, Nominal& nominal) {
  table.read("A", nominal.A);
  table.read("B", nominal.B, Flat::column);
  table.read("K", nominal.K, Flat::row);
  table.read("x_equilibrium", nominal.x_equilibrium);
  table.read("u_equilibrium", nominal.u_equilibrium);
}

template <class Table>
void read_keys(Table& table, NetworkOptions& network) {
  table.read("hidden_layers", network.hidden_layers);
  table.read("width", network.width);
  table.read("steps", network.steps);
  table.read("batch", network.batch);
  table.read("rate", network.rate);
  table.read("penalty", network.penalty);
  table.read("jacobian_penalty", network.jacobian_penalty);
}

template <class Table>
void read_keys(Table& table, Output& output) {
  table.read("row", output.row);
  table.read("terms", output.terms);
  table.read("weight", output.weight);
  table.read("target", output.target);
  table.read("min", output.min);
  table.read("max", output.max);
  table.read("hard", output.hard);
}

template <class Table>
void read_keys(Table& table, FitOptions& options) {
  table.read("dt", options.dt);
  table.read("horizon", options.horizon);
  table.read_word("method", [&](auto word) { options.method = parse_method(word); });
  table.read_word("recipe", [&](auto word) { options.recipe = parse_recipe(word); });
  table.read_word("dynamics", [&](auto word) { options.dynamics = parse_dynamics(word); });
  table.read_table("nominal", [&](Table& t) { read_keys(t, options.nominal); });
  table.read("seed", options.seed);
  table.read("threads", options.threads);
  table.read("output_delays", options.output_delays);
  table.read("input_delays", options.input_delays);
  table.read("degree", options.degree);
  table.read("max_power", options.max_power);
  table.read("polynomial", options.polynomial);
  table.read("radial", options.radial);
  table.read("budget", options.budget);
  table.read("box", options.box);
  table.read_table("network", [&](Table& t) { read_keys(t, options.network); });
  table.read_word("regression", [&](auto word) { options.regression = parse_regression(word); });
  table.read("ridge", options.ridge);
  table.read("rollout", options.rollout);
  table.read("smooth", options.smooth);
  table.read("despike", options.despike);
  table.read("dead_time", options.dead_time);
  table.read("hidden_states", options.hidden_states);
}

template <class Table>
void read_keys(Table& table, MpcOptions& options) {
  table.read("horizon", options.horizon);
  table.read("Q", options.Q);
  table.read("R", options.R);
  table.read("u_min", options.u_min);
  table.read("u_max", options.u_max);
  table.read("x_min", options.x_min);
  table.read("x_max", options.x_max);
  table.read("x_hard", options.x_hard);
  table.read("soft_weight", options.soft_weight);
  table.read("Q_terminal", options.Q_terminal);
  table.read("riccati_terminal", options.riccati_terminal);
  table.read("R_rate", options.R_rate);
  table.read("du_min", options.du_min);
  table.read("du_max", options.du_max);
  table.read("u_reference", options.u_reference);
  table.read("control_horizon", options.control_horizon);
  table.read_tables("outputs", [&](Table& t) { read_keys(t, options.outputs.emplace_back()); });
  table.read("offset_free", options.offset_free);
  table.read("disturbance_gain", options.disturbance_gain);
  table.read("max_iterations", options.max_iterations);
  table.read("sqp_iterations", options.sqp_iterations);
  table.read("search_iterations", options.search_iterations);
  table.read("adapt", options.adapt);
  table.read("bound_confidence", options.bound_confidence);
  table.read("shortest_turn", options.shortest_turn);
}

}  // namespace keedmd::detail
