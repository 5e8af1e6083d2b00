// Whether a model applies to the data at hand: its columns, its training range and its horizon.
#pragma once

#include <string>
#include <string_view>

#include "data/resample.hpp"
#include "keedmd/model.hpp"

namespace keedmd::detail {

/// The logs at the model's period, with angles unwrapped as its controller would. Throws `Error`
/// if their columns are not the model's.
Resampled resample_for(const Model& model, const Logs& logs, bool causal = false);

/// Runs at the model's period as logs again, one episode each.
Logs logs_of(const Model& model, const Runs& runs);

/// 2 × measured: the training range, widened by what still counts as inside it.
Matrix covered_range(const Model& model);
/// Whether measured column i lies well outside the training range.
bool outside_range(const Model& model, int i, double value);
/// `when` goes into the warning, as in "at step 3".
std::string range_warning(const Model& model, int i, std::string_view when);

/// Empty unless the model has a mode that the plant lacks, which grows much between the horizon of
/// the fit and this one.
Names horizon_warnings(const Model& model, int horizon);

}  // namespace keedmd::detail
