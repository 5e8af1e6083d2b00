// Training one fully specified model.
#pragma once

#include <map>
#include <string>

#include "identify/lifting/diffeomorphism.hpp"
#include "identify/score.hpp"
#include "identify/training_set.hpp"

namespace keedmd::detail {

struct Candidate {
  FeatureSpec features{};
  double penalty = 0;       ///< On h.
  bool structured = false;  ///< The eigenfunctions' rows come from Λ, not from the data.
  Dynamics dynamics = Dynamics::linear;
  Regression regression = Regression::least_squares;
  double ridge = 0;
  bool rollout = false;
  double effort = 1;  ///< A multiple of the arithmetic that a rollout fit may spend.

  bool operator==(const Candidate&) const = default;
  [[nodiscard]] bool lifts() const;
  /// Linear in the extended state and the inputs.
  [[nodiscard]] bool plain() const { return !lifts() && dynamics == Dynamics::linear; }
  /// keedmd, edmd or dmdc
  [[nodiscard]] std::string method() const;
  [[nodiscard]] std::string describe(const Names& states) const;
};

class Trainer {
 public:
  Trainer(const TrainingSet& set, const FitOptions& options, Progress& progress)
      : set_(set), options_(options), progress_(progress) {}

  /// Trains the networks that these candidates need and that are not yet trained. They see the
  /// first split's training part alone.
  void prepare(const std::vector<Candidate>& candidates);
  [[nodiscard]] const TrainedNetwork& network(const Candidate& candidate) const;

  /// How many coefficients each row of the candidate's transition has.
  [[nodiscard]] int regressors(const Candidate& candidate) const;

  /// These may be called from several threads.
  [[nodiscard]] ModelData train(const Candidate& candidate, const Runs& runs) const;
  /// Carries a rollout fit on, over other runs.
  [[nodiscard]] ModelData refine(const Candidate& candidate, ModelData model,
                                 const Runs& runs) const;

 private:
  [[nodiscard]] ModelData regress(const Candidate& candidate, const Network& network,
                                  const Runs& runs) const;

  const TrainingSet& set_;
  const FitOptions& options_;
  Progress& progress_;
  std::map<double, TrainedNetwork> networks_;
  TrainedNetwork none_;
};

}  // namespace keedmd::detail
