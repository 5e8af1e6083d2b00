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
void fields(Archive& field, Comparison& comparison) {
  field("horizon", comparison.horizon);
  field("windows", comparison.windows);
  field("curves", comparison.curves);
  field("low", comparison.low);
  field("high", comparison.high);
  field("range", comparison.range);
  field("traces", comparison.traces);
  field("warnings", comparison.warnings);
}

}  // namespace keedmd::detail
