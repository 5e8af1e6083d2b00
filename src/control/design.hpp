// Sets a controller up: everything that runtime/design.hpp points to is computed and owned here.
#pragma once

#include <vector>

#include "base/memory.hpp"
#include "control/settings.hpp"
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
  void describe_problem();
  void describe_signals();
  void add_riccati_parts(const Matrix& system);
  void condense();

  Model model_;
  Settings settings_;
  Matrix weights_;
  std::vector<int> bounded_;
  Vector compliance_;
  Vector origin_;
  Vector absurd_;
  std::vector<int> wraps_;
  Matrix terminal_;
  Matrix feedback_;
  Aligned network_;
  Aligned gram_;
  Vector softness_;
  Aligned response_;
  runtime::Design<double> view_;
};

}  // namespace keedmd::detail
