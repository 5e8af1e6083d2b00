// The steps of an export, for a front that has more to say or to check.
#pragma once

#include <string>

#include "control/step_cost.hpp"
#include "formats/output_file.hpp"
#include "keedmd/export.hpp"

namespace keedmd::detail {

struct Exported {
  Files files;
  Footprint footprint;
  StepWork work;
  Names notes;
  Names warnings;
};

Exported generate_controller(const Model& model, const MpcOptions& mpc,
                             const ExportOptions& options);

std::string describe_export(const Exported& exported, const std::string& directory,
                            const std::string& name);

}  // namespace keedmd::detail
