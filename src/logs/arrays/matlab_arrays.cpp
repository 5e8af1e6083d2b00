#include "logs/arrays/matlab_arrays.hpp"

#include "base/cancellation.hpp"
#include "base/text.hpp"
#include "logs/arrays/matlab_check.hpp"

namespace keedmd::detail {

MatlabArrays::Place MatlabArrays::within(const Place& outer, std::int64_t index,
                                         const Names& fields, std::string_view field) {
  checkpoint();
  check_mat_limits(outer.depth + 1, ++places_);
  const std::string entry = index < 0 ? outer.name : fmt::format("{}[{}]", outer.name, index);
  // Simulink's structure with time. It has three fields, or a few more.
  const bool timed = count(fields) < 10 && contains(fields, "time") && contains(fields, "signals");
  return {
      fields.empty() ? entry : fmt::format("{}.{}", entry, as_utf8(field.substr(0, kMaxNameBytes))),
      timed ? entry + ".time" : outer.clock, outer.depth + 1};
}

void MatlabArrays::add_numbers(const Place& place, const std::vector<std::uint64_t>& shape,
                               Loader load) {
  const std::optional<Orientation> layout = orient(shape);
  if (!layout) {
    reading_.unreadable[place.name] =
        "is empty, or has more than two dimensions; save it as samples by signals";
    return;
  }
  arrays_.push_back({place.name, layout->samples, layout->signals,
                     [load = std::move(load), layout](const std::vector<int>& signals) {
                       return load(*layout, signals);
                     },
                     place.clock});
}

void MatlabArrays::add_sparse_or_complex(const Place& place) {
  reading_.unreadable[place.name] = "is sparse or complex; save it as full, real numbers";
}

void MatlabArrays::add_object(const Place& place, std::string_view kind) {
  has_objects_ = true;
  reading_.unreadable.try_emplace(place.name,
                                  fmt::format("is a MATLAB {}, which only MATLAB can read. Save "
                                              "its numbers as arrays or in a structure: "
                                              "for a timeseries, t = ts.Time; x = ts.Data; for a "
                                              "table, s = table2struct(T, 'ToScalar', true); "
                                              "in Simulink, set the format to Structure With Time "
                                              "and turn off the single simulation output",
                                              excerpt(kind)));
}

std::vector<Series> take_signals(const void* data, Scalar type, const Orientation& layout,
                                 const std::vector<int>& signals) {
  std::vector<Series> series(signals.size());
  for (int i = 0; i < count(signals); ++i) {
    series[i].values.reserve(layout.samples);
    for (std::int64_t k = 0; k < layout.samples; ++k) {
      const std::int64_t at =
          layout.by_sample ? k * layout.signals + signals[i] : signals[i] * layout.samples + k;
      series[i].append(type, static_cast<const char*>(data) + at * type.size, std::endian::native);
    }
  }
  return series;
}

}  // namespace keedmd::detail
