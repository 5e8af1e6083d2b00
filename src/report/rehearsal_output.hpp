// A rehearsal in words and tables, and its keys for JSON, the report and Python.
#pragma once

#include <string>

#include "keedmd/rehearse.hpp"

namespace keedmd {

/// The figures alone, without the trajectories.
template <class Archive>
void figures(Archive& field, const StandInRun& run) {
  field("model", run.model);
  field("held_out_error", run.held_out_error);
  field("cost", run.cost);
  field("own_cost", run.own_cost);
  field("tracking_error", run.tracking_error);
  field("bound_excess", run.bound_excess);
  field("saturated", run.saturated);
  field("chatter", run.chatter);
  field("own_chatter", run.own_chatter);
  field("outside", run.outside);
  field("failed_steps", run.failed_steps);
}

template <class Archive>
void figures(Archive& field, const Rehearsal& rehearsal) {
  field("verdict", std::string(to_string(rehearsal.verdict)));
  field("reasons", rehearsal.reasons);
  field("disagreement", rehearsal.disagreement);
  field("mean_step_seconds", rehearsal.mean_step_seconds);
  field("longest_step_seconds", rehearsal.longest_step_seconds);
}

template <class Archive>
void fields(Archive& field, StandInRun& run) {
  figures(field, run);
  field("states", run.states);
  field("inputs", run.inputs);
  field("own_states", run.own_states);
}

template <class Archive>
void fields(Archive& field, Rehearsal& rehearsal) {
  figures(field, rehearsal);
  field("stand_ins", rehearsal.stand_ins);
  field("reference", rehearsal.reference);
}

namespace detail {

std::string describe_rehearsal(const Model& model, const Rehearsal& rehearsal);
std::string describe_rehearsal_as_json(const Rehearsal& rehearsal);

}  // namespace detail
}  // namespace keedmd
