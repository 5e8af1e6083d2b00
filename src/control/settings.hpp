// `MpcOptions`, checked and laid out signal by signal as runtime/problem.hpp orders them.
#pragma once

#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "keedmd/mpc.hpp"
#include "runtime/design.hpp"

namespace keedmd::detail {

/// The default of `search_iterations`: enough to try a swing either way in the step that needs it.
inline constexpr int kSearchIterations = 2;

struct Settings {
  int horizon = 0;
  int control_horizon = 0;
  Matrix weights;         ///< signals × signals
  Matrix terminal_extra;  ///< Q_terminal − Q, or empty.
  bool riccati_terminal = false;
  Matrix output_rows;
  Vector output_targets;
  Vector lower;
  Vector upper;
  Vector compliance;
  std::vector<bool> has_rows;
  std::vector<runtime::Guard<double>> guards;
  Vector input_reference;
  bool offset_free = false;
  double disturbance_gain = 0;
  int max_iterations = 0;
  int sqp_iterations = 1;
  int search_iterations = 0;
  bool searches_on_need = false;
  std::optional<runtime::Path> path;  ///< Or else the cheaper one.
  bool small_tables = false;          ///< For an export.
  bool scarce_memory = false;         ///< For a microcontroller.
  bool adapt = false;
  double bound_confidence = 0;
  bool shortest_turn = false;
  Names warnings;
};

/// Throws `Error`, naming the option, its value and the rule.
Settings check_settings(const Model& model, const MpcOptions& options);

/// Throws `Error` unless `name`_min and `name`_max each have `size` entries and admit a value.
void check_bounds(std::string_view name, std::span<const double> min, std::span<const double> max,
                  int size);

}  // namespace keedmd::detail
