#include "data/columns.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd {

Names Columns::measured() const { return detail::concatenated(state, position, velocity); }

namespace detail {
namespace {

void check_roles(const Columns& columns) {
  if (columns.state.empty() && columns.position.empty()) {
    fail(
        "no states are named: give the measured signals as state columns (--state), or as position "
        "columns (--position) for a mechanical system");
  }
  if (!columns.state.empty() && !(columns.position.empty() && columns.velocity.empty())) {
    fail("give either state columns, or position and velocity columns, but not both");
  }
  if (!columns.velocity.empty() && columns.velocity.size() != columns.position.size()) {
    fail("there are {} position columns but {} velocity columns; each position needs its own",
         columns.position.size(), columns.velocity.size());
  }
}

void check_time(const Vector& time, int episode) {
  double last = -kInfinity;
  for (int k = 0; k < count(time); ++k) {
    if (std::isnan(time[k])) continue;
    if (!(time[k] > last) || std::isinf(time[k])) {
      fail("episode {}: time must ascend, but sample {} has {} after {}", episode, k, time[k],
           last);
    }
    last = time[k];
  }
}

}  // namespace

void check_columns(const Columns& columns) {
  check_roles(columns);
  const Names measured = columns.measured();
  check_range("the number of states", count(measured) * (derives_velocity(columns) ? 2 : 1), 1,
              kMaxStates);
  check_range("the number of inputs", count(columns.input), 0, kMaxInputs);
  check_range("the number of inputs and disturbances",
              count(columns.input) + count(columns.disturbance), 0, kMaxInputs);
  if (!columns.reference.empty() && columns.reference.size() != measured.size()) {
    fail("there are {} reference columns, but there must be one for each of {}",
         columns.reference.size(), join(measured));
  }
  std::set<std::string> seen;
  const auto claim = [&](const std::string& name) {
    if (name.empty()) fail("a column name is empty");
    if (!seen.insert(name).second) fail("column \"{}\" is named twice; give it one role", name);
  };
  for (const Names* names : {&measured, &columns.input, &columns.disturbance, &columns.reference}) {
    std::for_each(names->begin(), names->end(), claim);
  }
  if (!columns.time.empty()) claim(columns.time);
  if (!columns.episode.empty()) claim(columns.episode);
  for (const std::string& angle : columns.angle) {
    const Names& allowed = columns.state.empty() ? columns.position : columns.state;
    if (!contains(allowed, angle)) {
      fail("the angle \"{}\" must be one of {}", angle, join(allowed));
    }
  }
}

void check_logs(const Logs& logs) {
  check_columns(logs.columns);
  if (logs.episodes.empty()) fail("the logs hold no episodes");
  const int measured = count(logs.columns.measured());
  for (int e = 0; e < count(logs.episodes); ++e) {
    const Episode& episode = logs.episodes[e];
    const int samples = episode.states.rows();
    const auto check_shape = [&](const char* name, const Matrix& matrix, int cols) {
      if (cols == 0 && matrix.empty()) return;
      if (matrix.rows() != samples || matrix.cols() != cols) {
        fail("episode {}: {} is {} x {}, but must be {} x {} (rows are samples)", e, name,
             matrix.rows(), matrix.cols(), samples, cols);
      }
    };
    check_shape("states", episode.states, measured);
    check_shape("inputs", episode.inputs, count(logs.columns.input));
    check_shape("disturbances", episode.disturbances, count(logs.columns.disturbance));
    if (!episode.references.empty()) check_shape("references", episode.references, measured);
    if (!episode.time.empty() && count(episode.time) != samples) {
      fail("episode {}: there are {} times for {} samples", e, episode.time.size(), samples);
    }
    check_time(episode.time, e);
  }
}

bool derives_velocity(const Columns& columns) {
  return !columns.position.empty() && columns.velocity.empty();
}

std::vector<int> angle_indices(const Columns& columns) {
  const Names measured = columns.measured();
  std::vector<int> indices;
  for (int i = 0; i < count(measured); ++i) {
    if (contains(columns.angle, measured[i])) indices.push_back(i);
  }
  return indices;
}

Names numbered(const char* prefix, int count, int first) {
  Names names;
  for (int i = 0; i < count; ++i) names.push_back(fmt::format("{}{}", prefix, first + i));
  return names;
}

}  // namespace detail
}  // namespace keedmd
