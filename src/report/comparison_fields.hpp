// The keys of a report's data, listed once for the page and for Python.
#pragma once

#include "formats/model_fields.hpp"
#include "report/comparison.hpp"

namespace keedmd::detail {

template <class Archive>
void fields(Archive& field, ErrorCurve& curve) {
  field("name", curve.name);
  field("rmse", curve.rmse);
  field("overall", curve.overall);
  field("by_step", curve.by_step);
}

template <class Archive>
void fields(Archive& field, Trace& trace) {
  field("label", trace.label);
  field("time", trace.time);
  field("logged", trace.logged);
  field("predicted", trace.predicted);
  field("ends", trace.ends);
}

template <class Archive>
void fields(Archive& field, FreeRun& run) {
  field("skip", run.skip);
  field("unstable", run.unstable);
  field("curves", run.curves);
  field("traces", run.traces);
}

template <class Archive>
void fields(Archive& field, Correlation& correlation) {
  field("signal", correlation.signal);
  field("first_lag", correlation.first_lag);
  field("values", correlation.values);
  field("band", correlation.band);
}

template <class Archive>
void fields(Archive& field, Residual& residual) {
  field("rms", residual.rms);
  field("correlations", residual.correlations);
}

template <class Archive>
void fields(Archive& field, Comparison& comparison) {
  field("horizon", comparison.horizon);
  field("windows", comparison.windows);
  field("curves", comparison.curves);
  field("low", comparison.low);
  field("high", comparison.high);
  field("range", comparison.range);
  field("traces", comparison.traces);
  field("warnings", comparison.warnings);
  field("free_run", comparison.free_run);
  field("residuals", comparison.residuals);
}

}  // namespace keedmd::detail
