#include "logs/source.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {

void check_column_count(std::int64_t columns) {
  if (columns > kMaxColumns) fail("there are more than the limit of {} columns", kMaxColumns);
}

bool Request::wants(std::string_view name) const {
  return survey || std::any_of(signals.begin(), signals.end(),
                               [&](const std::string& signal) { return could_mean(signal, name); });
}

bool Request::names_time(std::string_view name) const {
  return !time.empty() && could_mean(time, name);
}

bool Request::is_by_number() const {
  return !survey && std::all_of(signals.begin(), signals.end(), column_number);
}

void Table::set_label(std::string_view label) {
  if (!known_.empty() && (label.empty() || label == label_)) return;
  if (!clock) known_.clear();
  label_ = label;
  const auto [entry, is_new] = known_.try_emplace(label_, count(episodes));
  if (is_new) episodes.push_back({as_utf8(label)});
  current_ = entry->second;
}

void Table::add_row(std::span<const double> values, const Stamp& stamp) {
  constexpr std::int64_t kMaxRows = std::numeric_limits<int>::max() / 2;
  constexpr int kSurveyedRows = 2000;  // Enough to tell the rate.
  if (++rows_ > kMaxRows) fail("a table has more than the limit of {} rows", kMaxRows);
  if (survey_) {
    for (int j = 0; j < count(columns); ++j) {
      if (!std::isfinite(values[j])) continue;
      Column& column = columns[j];
      column.least = column.samples == 0 ? values[j] : std::min(column.least, values[j]);
      column.most = column.samples++ == 0 ? values[j] : std::max(column.most, values[j]);
    }
    if (rows_ > kSurveyedRows) return;
  }
  if (known_.empty()) set_label({});
  Rows& episode = episodes[current_];
  ++episode.count;
  extend(episode.values, values);
  if (!clock) return;
  if (!has_origin_ && !std::isnan(stamp.fraction)) {
    has_origin_ = true;
    if (stamp.whole != 0) clock->origin = stamp;  // Small times are kept as they are.
  }
  episode.time.push_back(stamp.since(clock->origin));
}

void Reading::offer(std::string_view column) {
  if (count(offered) < kMaxColumns) offered.push_back(as_utf8(column));
}

Table& Reading::add_table(const Request& request) {
  check_column_count(count(tables) + 1);
  return tables.emplace_back(request.survey);
}

void Reading::note(std::string_view sentence) {
  notes.push_back(fmt::format("{}: {}", name, sentence));
}

void Reading::warn(std::string_view sentence) {
  warnings.push_back(fmt::format("{}: {}", name, sentence));
}

}  // namespace keedmd::detail
