// The one way from columns to `Logs`, for files and for arrays in memory alike.
#pragma once

#include <string>
#include <vector>

#include "data/stamps.hpp"
#include "keedmd/logs.hpp"
#include "logs/selection.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {

class Assembly {
 public:
  /// With `for_model`, the columns are those that a model remembers from other logs. Labels may
  /// then be absent, and so may the time where a source has its own.
  explicit Assembly(const Columns& columns, bool for_model = false);

  /// What to ask each source for: the states, inputs, disturbances and references, in that order.
  [[nodiscard]] const Request& request() const { return request_; }

  /// Whether the readings hold every signal between them.
  [[nodiscard]] bool is_complete(std::vector<Reading>& readings) const;

  /// Adds the episodes of one source, or of several that were logged side by side, which are joined
  /// by time. Throws `Error`, naming the source, if they cannot be what the columns say.
  void add(std::vector<Reading> readings);

  Logs finish();

 private:
  void check_columns_found(const std::vector<Reading>& readings,
                           const std::vector<ChosenTable>& chosen);
  void check_units(const std::vector<ChosenTable>& chosen);
  void add_episodes(std::vector<Track> tracks, const std::string& label);
  void report_source();

  Logs logs_;
  bool for_model_;
  Request request_;
  Names units_;  // As the earlier sources stated them.
  std::string source_;
  StampRepairs repairs_;  // Of that source.
};

/// Throws `Error` if a file has too few rows, or a wanted column with no value. Arrays are spared
/// this, since one of a list of them is an episode and not a whole log.
void check_filled(std::vector<Reading>& readings, const Request& request);

}  // namespace keedmd::detail
