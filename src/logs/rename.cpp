#include "logs/rename.hpp"

#include <algorithm>
#include <vector>

#include "base/check.hpp"
#include "logs/units.hpp"

namespace keedmd::detail {
namespace {

std::vector<std::string*> every_name(Columns& columns) {
  std::vector<std::string*> places{&columns.time, &columns.episode};
  for (Names* names : {&columns.state, &columns.position, &columns.velocity, &columns.input,
                       &columns.disturbance, &columns.reference, &columns.angle}) {
    for (std::string& name : *names) places.push_back(&name);
  }
  return places;
}

}  // namespace

std::map<std::string, std::string> names_in_log(Columns columns,
                                                const std::map<std::string, std::string>& pairs) {
  // Logs with stamps of their own leave a model no name for the time.
  if (columns.time.empty()) columns.time = "time";
  Names known;
  for (const std::string* name : every_name(columns)) {
    if (!name->empty() && !contains(known, *name)) known.push_back(*name);
  }
  bool firsts_known = true;
  bool seconds_known = true;
  for (const auto& [first, second] : pairs) {
    firsts_known = firsts_known && contains(known, first);
    seconds_known = seconds_known && contains(known, second);
  }
  const bool reversed = seconds_known && !firsts_known;
  std::map<std::string, std::string> in_log;
  for (const auto& [first, second] : pairs) {
    const std::string& own = reversed ? second : first;
    if (!contains(known, own)) fail("cannot rename \"{}\": the columns are {}", own, join(known));
    if (!in_log.emplace(own, reversed ? first : second).second)
      fail("\"{}\" is renamed twice", own);
  }
  return in_log;
}

Columns renamed(Columns columns, const std::map<std::string, std::string>& pairs) {
  const std::map<std::string, std::string> in_log = names_in_log(columns, pairs);
  const std::vector<std::string*> names = every_name(columns);
  if (columns.time.empty() && in_log.contains("time") &&
      std::none_of(names.begin(), names.end(), [](auto* name) { return *name == "time"; }))
    columns.time = "time";
  // The unit that was given for one column of times need not be another's.
  if (in_log.contains(columns.time) && states_time_unit({in_log.at(columns.time)}))
    columns.time_unit.clear();
  for (std::string* name : names) {
    if (const auto found = in_log.find(*name); found != in_log.end()) *name = found->second;
  }
  return columns;
}

}  // namespace keedmd::detail
