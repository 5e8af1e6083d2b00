#include "logs/arrays/arrays.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {
namespace {

// Columns are counted through all the arrays; −1 is none.
class ArrayReader {
 public:
  ArrayReader(const std::vector<NamedArray>& arrays, const Request& request, Reading& reading)
      : arrays_(arrays), request_(request), reading_(reading) {
    for (int a = 0; a < count(arrays); ++a) {
      check_column_count(count(names_) + arrays[a].signals);
      first_columns_.try_emplace(arrays[a].name, count(names_));
      for (int j = 0; j < arrays[a].signals; ++j) {
        names_.push_back(arrays[a].signals == 1 ? arrays[a].name
                                                : fmt::format("{}[{}]", arrays[a].name, j));
        places_.emplace_back(a, j);
      }
    }
    reading.offered = names_;
  }

  void read() {
    time_ = request_.survey && request_.time.empty() ? likely_time() : find(request_.time);
    label_ = find(request_.episode);
    std::map<std::pair<int, std::int64_t>, std::vector<Wanted>> groups;  // By clock and length.
    for (const std::string& name : request_.survey ? names_ : request_.signals) {
      const int column = request_.survey ? static_cast<int>(&name - names_.data()) : find(name);
      if (column < 0) continue;
      const int clock = clock_of(column);
      groups[{clock, request_.survey && clock < 0 ? samples(column) : 0}].push_back({name, column});
      for (const int needed : {column, clock, label_}) series_[needed];
    }
    series_.erase(-1);
    load();
    for (const auto& [key, columns] : groups) add_table(key.first, columns);
  }

 private:
  struct Wanted {
    std::string name;
    int column;
  };

  [[nodiscard]] const NamedArray& array(int column) const { return arrays_[places_[column].first]; }
  [[nodiscard]] std::int64_t samples(int column) const { return array(column).samples; }
  [[nodiscard]] Heading heading(int column) const {
    return {array(column).heading.empty() ? names_[column] : array(column).heading};
  }

  [[nodiscard]] int find(const std::string& name) const {
    std::vector<int> found = columns_named(name, names_);
    if (found.empty() && name.ends_with("[0]")) {  // A vector is a matrix of one column.
      found = columns_named(name.substr(0, name.size() - 3), names_);
      std::erase_if(found, [&](int column) { return array(column).signals > 1; });
    }
    if (count(found) > 1) {
      fail("\"{}\" could be \"{}\" or \"{}\"; say which", name, excerpt(names_[found[0]]),
           excerpt(names_[found[1]]));
    }
    if (!found.empty()) return found.front();
    const int number = column_number(name);
    return number <= count(names_) ? number - 1 : -1;
  }

  [[nodiscard]] int likely_time() const {
    for (int column = 0; column < count(names_); ++column) {
      const std::string_view name = names_[column];
      if (samples(column) > 1 && is_named_like_time(name.substr(name.rfind('.') + 1)))
        return column;
    }
    return -1;
  }

  // The time that was asked for, unless the array has its own and that one is another array's.
  [[nodiscard]] int clock_of(int column) const {
    const auto own = first_columns_.find(array(column).clock);
    if (array(column).clock.empty() || own == first_columns_.end() ||
        samples(own->second) != samples(column))
      return time_ >= 0 && request_.survey && samples(time_) != samples(column) ? -1 : time_;
    const bool fits = time_ >= 0 && samples(time_) == samples(column) && array(time_).clock.empty();
    return fits ? time_ : own->second;
  }

  void load() {
    for (auto first = series_.begin(); first != series_.end();) {
      std::vector<int> signals;
      const int a = places_[first->first].first;
      for (auto entry = first; entry != series_.end() && places_[entry->first].first == a; ++entry)
        signals.push_back(places_[entry->first].second);
      for (Series& series : arrays_[a].load(signals)) (first++)->second = std::move(series);
    }
  }

  // An input may lack its last sample, which acts on nothing.
  [[nodiscard]] std::int64_t common_length(int clock, const std::vector<Wanted>& columns) const {
    std::vector<int> all;
    all.reserve(columns.size() + 1);
    for (const Wanted& wanted : columns) all.push_back(wanted.column);
    const int longest = clock >= 0 ? clock : all.front();
    if (label_ >= 0) all.push_back(label_);
    for (const int column : all) {
      const std::int64_t lacking = samples(longest) - samples(column);
      if (lacking == 0 || (lacking == 1 && column != label_ && samples(column) > 1)) continue;
      fail("\"{}\" has {} sample(s), but \"{}\" has {}", excerpt(names_[column]), samples(column),
           excerpt(names_[longest]), samples(longest));
    }
    return samples(longest);
  }

  [[nodiscard]] static std::string label_at(const Series& labels, std::int64_t k) {
    const double value = labels.values[k];
    if (std::isnan(value)) return "";
    if (!labels.labels.empty()) return labels.labels.at(static_cast<std::size_t>(value));
    return fmt::format("{}", static_cast<double>(labels.origin) + value);
  }

  [[nodiscard]] static Stamp stamp_at(const Series& time, std::int64_t k) {
    const Stamp stamp = stamp_from(time.values[k]);
    if (time.origin == 0) return stamp;
    if (const Stamp rough = stamp_from(static_cast<double>(time.origin) + time.values[k]);
        std::isnan(rough.fraction))
      return rough;
    return {time.origin + stamp.whole, stamp.fraction};
  }

  void add_table(int clock, const std::vector<Wanted>& columns) {
    const std::int64_t rows = common_length(clock, columns);
    Table& table = reading_.add_table(request_);
    std::vector<const Series*> signals;
    for (const Wanted& wanted : columns) {
      table.columns.push_back({wanted.name, heading(wanted.column)});
      signals.push_back(&series_.at(wanted.column));
    }
    const Series* time = clock < 0 ? nullptr : &series_.at(clock);
    if (time != nullptr) {
      table.clock = Clock{heading(clock), time->per_second, clock == time_};
      if (array(clock).clock == names_[clock]) table.clock->heading.unit = "s";
    }
    const Series* labels = label_ < 0 ? nullptr : &series_.at(label_);
    table.labelled = labels != nullptr;
    Vector row(signals.size());
    for (std::int64_t k = 0; k < rows; ++k) {
      if (labels != nullptr && (k == 0 || labels->values[k] != labels->values[k - 1]))
        table.set_label(label_at(*labels, k));
      for (int j = 0; j < count(row); ++j) {
        const Series& signal = *signals[j];
        row[j] = k < std::ssize(signal.values) ? signal.values[k] : kNaN;
        if (signal.origin != 0) row[j] += static_cast<double>(signal.origin);
      }
      table.add_row(row, time != nullptr ? stamp_at(*time, k) : Stamp{});
    }
  }

  const std::vector<NamedArray>& arrays_;
  const Request& request_;
  Reading& reading_;
  Names names_;
  std::vector<std::pair<int, int>> places_;  // Each column's array, and which of its signals it is.
  std::map<std::string, int> first_columns_;
  std::map<int, Series> series_;
  int time_ = -1;
  int label_ = -1;
};

}  // namespace

void Series::append(Scalar type, const char* at, std::endian order) {
  constexpr double kLargest = 2e18;  // Leaves room for a sum or a difference of two.
  const double value = load_scalar(type, at, order);
  if (type.kind == Scalar::Kind::real || type.size < 8) return values.push_back(value);
  if (!(std::abs(value) < kLargest)) {  // NumPy's "not a time" is the least integer.
    return values.push_back(per_second > 0 ? kNaN : value - static_cast<double>(origin));
  }
  const auto whole = load<std::int64_t>(at, order);
  if (values.empty() && std::abs(value) > 0x1p53) origin = whole;
  values.push_back(static_cast<double>(whole - origin));
}

std::optional<Orientation> orient(const std::vector<std::uint64_t>& shape) {
  std::vector<std::int64_t> sides;
  for (const std::uint64_t side : shape) {
    if (side == 0 || side > std::numeric_limits<std::int32_t>::max()) return std::nullopt;
    if (side > 1) sides.push_back(static_cast<std::int64_t>(side));
  }
  if (count(sides) > 2) return std::nullopt;
  sides.resize(2, 1);
  return Orientation{std::max(sides[0], sides[1]), std::min(sides[0], sides[1]),
                     sides[0] <= sides[1]};
}

void read_arrays(const std::vector<NamedArray>& arrays, const Request& request, Reading& reading) {
  ArrayReader(arrays, request, reading).read();
}

}  // namespace keedmd::detail
