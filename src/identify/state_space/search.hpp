// Finding a state-space model: how many hidden states, which terms, and whether a layer pays.
#pragma once

#include <optional>
#include <vector>

#include "data/folds.hpp"
#include "identify/state_space/first_guess.hpp"
#include "identify/state_space/marquardt.hpp"

namespace keedmd::detail {

struct SearchOptions {
  int horizon = 0;
  bool nonlinear = true;  ///< Whether to look beyond linear models.
  std::optional<int> hidden_states{};
  int kinematic_rows = 0;    ///< The leading outputs that only integrate others, and need no layer.
  bool feedthrough = false;  ///< Whether the logs showed any.
  Vocabulary vocabulary{};
  std::uint64_t seed = 0;
};

/// A model that was fitted without the first held-out fold.
struct Validated {
  StateSpace model;
  Structure structure;
  double error = kInfinity;          ///< Its `relative_error` on held-out samples.
  double horizon_error = kInfinity;  ///< The same, over the horizon alone.
  Vector innovation{};               ///< The held-out RMS error of each output, one step ahead.
  double damping = MarquardtOptions{}.damping;
  bool layered = false;  ///< Whether it has units beyond those for friction.
};

class StateSpaceSearch {
 public:
  /// The runs are embedded, and their first `outputs` columns are as measured. `held_out` are parts
  /// of them. Each takes a turn if the data are few; otherwise the first does.
  StateSpaceSearch(const Runs& runs, int outputs, const std::vector<Runs>& held_out,
                   SearchOptions options, Progress& progress);

  /// Compares models of growing size by their held-out errors, until growing no longer pays.
  void run();

  /// The best of each kind. Null if that kind was not looked for.
  [[nodiscard]] const Validated* best(bool linear) const;

  /// The factor by which the best nonlinear model, which must exist, has to beat the best linear
  /// one.
  [[nodiscard]] double nonlinearity_cost() const;

  /// The linear model, unless a nonlinear one is clearly better.
  [[nodiscard]] const Validated& most_accurate() const;

  /// The model fitted further, to all the data.
  [[nodiscard]] StateSpace refit(const Validated& validated) const;

  /// A model of the same kind that holds another part out, with its errors on that part.
  [[nodiscard]] Validated without_fold(const Validated& validated, int fold) const;

  [[nodiscard]] int parts() const { return parts_; }

  [[nodiscard]] int folds() const { return folds_; }
  [[nodiscard]] const std::vector<Score>& tried() const { return tried_; }

 private:
  struct Contender {
    std::vector<Validated> folds;
    Score score;
  };

  [[nodiscard]] std::vector<Span> regression_steps(int fold, int warm_up) const;
  [[nodiscard]] double parameter_cost(const StateSpace& model) const;
  [[nodiscard]] double handicapped_error(const Validated& validated) const;
  [[nodiscard]] Validated guess(const Structure& structure, int fold) const;
  [[nodiscard]] int iterations(const StateSpace& model, int most) const;
  Score judge(const ErrorSums& held_out, Validated& validated) const;
  void train(Validated& validated, int fold, int most_iterations, bool validates = true) const;
  template <class Start>
  Contender contend(int most_iterations, const Start& start) const;
  [[nodiscard]] Contender from_regressions(const Structure& structure) const;
  template <class Change>
  [[nodiscard]] Contender grown(const Contender& base, int most_iterations,
                                const Change& change) const;
  [[nodiscard]] Contender with_layer(const Contender& base, int most_iterations) const;
  [[nodiscard]] std::vector<int> orders() const;
  void search_linear();
  Contender fit_products();
  /// Enters both.
  Contender with_friction_if_better(Contender smooth);
  void search_hidden_states();
  void try_monomials(const Contender& base);
  double enter(const Contender& contender);

  SearchOptions options_;
  Progress& progress_;
  int outputs_;
  int parts_;
  int folds_;  // The parts that take a turn in the search.
  MarkedRuns data_;
  std::vector<Segment> judged_;    // The same for every model.
  std::vector<Contender> linear_;  // For each of the orders that was tried.
  std::optional<Validated> best_[2];
  std::vector<Score> tried_;
};

}  // namespace keedmd::detail
