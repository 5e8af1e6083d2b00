// What a control step costs, and so which path it should take.
#pragma once

#include <string>

#include "model/model_data.hpp"
#include "runtime/design.hpp"

namespace keedmd::detail {

/// The quicker path for a design whose model and problem are set. If memory is `scarce`, the
/// stagewise one is also taken where it needs far less.
runtime::Path cheaper_path(const ModelData& model, const runtime::Design<double>& design,
                           bool scarce);

/// The default of `max_iterations` on the design's path.
int ample_iterations(const runtime::Design<double>& design);

/// Roughly, in multiply-adds. A Cortex-M4F takes about three instructions for each.
struct StepWork {
  double usual = 0;    ///< The last step's active bounds are right.
  double worst = 0;    ///< Every limit on iterations is reached.
  int iterations = 0;  ///< Of the solver, in the worst step.
};

StepWork step_work(const ModelData& model, const runtime::Design<double>& design);
/// With bounds on the inputs alone, and the default settings.
StepWork step_work(const ModelData& model, int horizon);

/// One sentence.
std::string describe_work(const StepWork& work);

double step_operations(const ModelData& model, int horizon);
/// Of that controller's mean step, on a desktop core.
double step_microseconds(const ModelData& model, int horizon);

}  // namespace keedmd::detail
