// Trying a controller before the hardware does. docs/rehearsal.md says how it is judged.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <vector>

#include "keedmd/fit.hpp"
#include "keedmd/mpc.hpp"

namespace keedmd {

struct RehearseOptions {
  Schedule schedule{};  ///< With no reference, steps within the logs' range are made up.
  /// The first measurement. Empty takes the reference's first row or, if the reference never moves,
  /// a few logged states.
  Vector start{};
  std::uint64_t seed = 0;
  ProgressCallback progress{};
};

enum class Verdict {
  good,
  poor,
  unknown,  ///< No stand-in can be trusted for this task.
};

const char* to_string(Verdict verdict);

/// The closed loop on one stand-in: an accurate model of the plant, with the logs' noise.
struct StandInRun {
  std::string model{};
  double held_out_error = 0;  ///< The stand-in's own, as a share of the data's spread.
  double cost = 0;
  double own_cost = 0;      ///< Of the same MPC, given the stand-in itself for its model.
  Vector tracking_error{};  ///< The RMS of each measured column.
  double bound_excess = 0;  ///< The most by which a state passed x_min or x_max.
  double saturated = 0;     ///< The share of the steps with an input on a bound.
  double chatter = 0;       ///< The RMS of an input's reversals, as a share of its logged range.
  double own_chatter = 0;
  double outside = 0;  ///< The share of the steps spent outside the logs.
  int failed_steps = 0;

  /// Of the first start, a row for each step.
  Matrix states{};
  Matrix inputs{};
  Matrix own_states{};
};

struct Rehearsal {
  Verdict verdict = Verdict::unknown;
  Names reasons{};  ///< Sentences that say why, and what to change.
  std::vector<StandInRun> stand_ins{};
  Matrix reference{};  ///< Its measured columns, a row for each step.
  /// The RMS distance between the stand-ins' closed loops, as a share of the data's spread.
  double disagreement = 0;
  double mean_step_seconds = 0;  ///< On this machine.
  double longest_step_seconds = 0;
};

/// Fits stand-ins to different parts of the logs, and runs the controller on each. Throws `Error`
/// if the logs, the options or the task do not suit the model.
Rehearsal rehearse(const Model& model, const Logs& logs, const MpcOptions& mpc,
                   const RehearseOptions& options = {});

/// The text of an mpc.toml to start from, with its weights and bounds scaled from the logs.
std::string mpc_template(const Model& model);

/// Writes the closed loops as CSV: stand_in, time, the measured columns, their references, and the
/// inputs.
void write_rehearsal(const Model& model, const Rehearsal& rehearsal,
                     const std::filesystem::path& file);

/// The report of predict.hpp, with the rehearsal's verdict and plots.
void write_rehearsal_report(const Model& model, const Logs& logs, const Rehearsal& rehearsal,
                            const std::filesystem::path& file, int horizon = 0);

}  // namespace keedmd
