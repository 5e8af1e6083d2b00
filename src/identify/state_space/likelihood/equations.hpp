// Evaluates the function f of a `StateSpace`, and its derivatives.
#pragma once

#include <map>
#include <vector>

#include "identify/state_space/likelihood/sensitivity.hpp"
#include "identify/state_space/records.hpp"

namespace keedmd::detail {

/// It serves one thread. Every product that f needs is an entry of a pool, and one multiplication
/// away from an earlier entry. Derivatives are by the states, the taps and the units' sums, in this
/// order.
class Equations {
 public:
  /// `extra` are variables whose values are wanted, though no term has them.
  Equations(const StateSpace& model, const Records& records, const Factors& extra = {});

  /// Sets the taps for the step from sample k. `before` are the inputs before the run began.
  void read_taps(const Run& run, int k, Values before);
  /// s = M f(s, taps)
  void advance(double* s);
  /// At the point last advanced from.
  void differentiate();

  /// Of f, before M.
  [[nodiscard]] const Sensitivity& jacobian() const { return jacobian_; }
  /// The derivatives of each entry of the pool.
  [[nodiscard]] const Sensitivity& slopes() const { return slopes_; }
  [[nodiscard]] const Vector& pool() const { return pool_; }
  /// The entry that holds a parameter's factors.
  [[nodiscard]] int entry(int parameter) const { return entries_[parameter]; }
  [[nodiscard]] int entry(const Variable& variable) const { return places_.at({variable}); }

 private:
  struct Node {
    Variable variable;  // Unless it is a product,
    int left = -1;      // of these two entries.
    int right = -1;
  };

  int place(const Factors& factors);
  [[nodiscard]] double value_of(Variable variable, const double* s);
  void differentiate(int entry, Variable variable);
  void evaluate_custom(int nudged, double nudge);

  const StateSpace& model_;
  const Records& records_;
  int fixed_;  // The entries of 1, the states and the taps, which come first.
  std::map<Factors, int> places_;
  std::vector<Node> nodes_;
  std::vector<int> entries_;
  std::vector<std::vector<Share>> rows_;
  std::vector<std::vector<Share>> units_;
  bool has_custom_ = false;
  Vector pool_;
  Vector outputs_;  // This and the next two are for the user's features.
  Vector lifted_;
  Vector scratch_;
  Sensitivity slopes_;
  Sensitivity jacobian_;
};

}  // namespace keedmd::detail
