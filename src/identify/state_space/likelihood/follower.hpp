// Runs a model's filter along a segment of the logs, with the derivatives of its errors if they are
// wanted.
#pragma once

#include <functional>
#include <span>

#include "identify/state_space/likelihood/likelihood.hpp"

namespace keedmd::detail {

/// What the derivatives need. They are by the free parameters, and then by the segment's start.
struct Linearization {
  const std::vector<int>& free;
  const Sensitivity& gain;  ///< The derivatives of each of its entries.
  const Matrix& weights;    ///< Of the rollouts' squared errors.
};

/// It serves one thread.
class Follower {
 public:
  Follower(const StateSpace& model, const Records& records, const SteadyKalman& filter,
           int held_out, const Linearization* linearization = nullptr, const Factors& extra = {});

  /// Told each sample of the segment once the filter has stepped on from it: the estimate there,
  /// and the weight and the one-step error that it had.
  using Visitor = std::function<void(int k, Values estimate, double weight, Values error)>;

  void follow(int segment, std::span<const Likelihood::Branch> branches, const Visitor& visit = {});

  Equations equations;

  // Sums over the samples that count, in all the segments so far.
  double deviance = 0;  ///< The loss of the one-step errors, without that of their covariance.
  double counted = 0;
  Matrix scatter;  ///< Of those errors, weighted and whitened.
  Matrix squares;  ///< As in `Loss`.
  Matrix samples;

  /// Of [derivatives, error], weighted, in the last segment alone.
  Matrix gram;

 private:
  struct State {
    Vector s;
    Sensitivity sensitivity;
  };

  template <bool Derivatives>
  void run(std::span<const Likelihood::Branch> branches, const Visitor& visit);
  template <bool Derivatives>
  void come_to_rest(State& state);
  template <bool Derivatives>
  void advance(State& state, int k);
  template <bool Derivatives>
  void compare(const State& state, int k);
  template <bool Derivatives>
  double judge_step(int k);
  template <bool Derivatives>
  void judge_rollout(int k, int range);
  template <bool Derivatives>
  void correct(State& state);
  void compress_jacobian();
  void propagate(State& state, int k);
  void add_row(const float* slopes, double error, double weight);
  void flush();

  const StateSpace& model_;
  const Records& records_;
  const SteadyKalman& filter_;
  int held_out_;
  const Linearization* linearization_;
  int n_;
  int p_;
  int width_ = 0;
  bool linear_;
  Matrix white_;
  Matrix settling_;  // (I − A)⁻¹ without the loads, for a model that starts at rest.
  std::vector<int> feedthrough_;  // The parameters that are.
  std::vector<int> column_;       // Of each parameter's derivative, or −1.
  struct Direct {
    int column;
    int row;
    int entry;
  };
  std::vector<Direct> terms_;
  std::vector<std::vector<Direct>> weights_;  // For each unit.

  Span span_;
  const Run* run_ = nullptr;
  Values start_;
  Vector error_;
  Vector whitened_;
  std::vector<Share> jacobian_;
  std::vector<std::span<const Share>> rows_;  // Of that, without their zeros.
  std::vector<Share> shares_;
  Sensitivity spare_;
  Sensitivity slopes_;  // Of the prediction.
  Sensitivity row_;
  Matrix batch_;
  int filled_ = 0;
};

}  // namespace keedmd::detail
