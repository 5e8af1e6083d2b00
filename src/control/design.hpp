// Sets a controller up: everything that runtime/design.hpp points to is computed and owned here.
#pragma once

#include <vector>

#include "base/memory.hpp"
#include "control/condensed_tables.hpp"
#include "control/settings.hpp"
#include "model/filter.hpp"
#include "runtime/design.hpp"

namespace keedmd::detail {

class Design {
 public:
  /// Throws `Error` if the problem is too large, or cannot be condensed.
  Design(Model model, Settings settings);
  Design(const Design&) = delete;
  Design& operator=(const Design&) = delete;

  [[nodiscard]] const runtime::Design<double>& view() const { return view_; }
  [[nodiscard]] const Model& model() const { return model_; }
  [[nodiscard]] const Settings& settings() const { return settings_; }

 private:
  void describe_model();
  void describe_problem(const Matrix& system);
  void describe_signals();
  void measure_spans(const Matrix& system);
  void tighten_bounds();
  void add_riccati_parts(const Matrix& tangent, const Matrix& system);

  Model model_;
  const ModelData& data_;
  Settings settings_;
  Filter filter_;
  Aligned network_;
  Aligned panels_;
  std::vector<int> reach_;
  std::vector<int> pattern_;
  std::vector<int> dead_time_;
  std::vector<int> lags_;
  Matrix output_rows_;
  Matrix output_features_;
  Matrix output_slopes_;  // On the model's state, at the equilibrium.
  Matrix weights_;
  std::vector<int> bounded_;
  Vector compliance_;
  Vector origin_;
  Vector plausible_limit_;
  std::vector<int> wraps_;
  Matrix range_;
  Vector spans_;
  Vector expected_error_;
  Vector margins_;
  Matrix terminal_;
  Matrix feedback_;
  CondensedTables tables_;
  runtime::Design<double> view_;
};

}  // namespace keedmd::detail
