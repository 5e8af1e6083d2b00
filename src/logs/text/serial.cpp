// A capture holds boot messages, and lines that were cut when the port was opened or bytes were
// lost. What a whole line looks like is known only from the others, so all are parsed before any is
// used.
#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/steady_clock.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/fields.hpp"
#include "logs/names.hpp"
#include "logs/numbers.hpp"
#include "logs/text/instruments.hpp"
#include "logs/text/serial_line.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMaxLabels = 1000;
constexpr int kRare = 10;  // A line is rare beside one that comes this many times as often.

// The cells of a line without labels.
Fields cells_of(std::string_view line) {
  const std::size_t at = line.find_first_of(";\t|,");
  Fields cells = fields_of(line, at == std::string_view::npos ? ' ' : line[at]);
  cells.resize(filled_width(cells));
  return cells;
}

bool is_number(std::string_view cell) { return parse_number(cell).kind != Number::Kind::text; }

// The monitor's stamp may also be set off by nothing but a blank.
bool split_line(std::string_view& line, std::optional<SpelledTime>& stamp,
                std::vector<LabelledValue>& values) {
  stamp = take_monitor_stamp(line);
  if (split_labelled(line, values)) return true;
  if (stamp || line.empty() || !is_digit(line.front())) return false;
  const std::size_t end = line.find_first_of(" \t", line.find(':'));
  if (end == std::string_view::npos) return false;
  stamp = parse_time(line.substr(0, end));
  if (!split_labelled(line.substr(end), values)) stamp.reset();
  return stamp.has_value();
}

struct Census {
  int labelled = 0;  // Lines whose labels an earlier line had too.
  int stamped = 0;   // Rows of numbers behind a monitor's stamp.
  int plain = 0;     // Other lines that start like a number.
};

Census census_of(const Names& head) {
  Census census;
  std::set<Names> shapes;
  std::vector<LabelledValue> values;
  for (const std::string& raw : head) {
    const std::string plain = without_colours(raw);
    std::string_view line = plain;
    std::optional<SpelledTime> stamp;
    if (split_line(line, stamp, values)) {
      Names shape;
      for (const LabelledValue& value : values) shape.emplace_back(value.label);
      if (!shapes.insert(shape).second) ++census.labelled;
    } else if (const Fields cells = cells_of(line);
               std::any_of(cells.begin(), cells.end(), is_number)) {
      if (!stamp) ++census.plain;
      if (stamp && std::all_of(cells.begin(), cells.end(), is_number)) ++census.stamped;
    }
  }
  return census;
}

class CaptureReader {
 public:
  CaptureReader(TextFile& file, const Request& request, Reading& reading)
      : file_(file), request_(request), reading_(reading) {
    const Census census = census_of(file.head());
    has_labels_ = census.labelled >= census.stamped;
  }

  void read() {
    for (std::string_view line; file_.next_line(line);) parse(without_colours(line));
    judge_shapes();
    choose_columns();
    if (table_ == nullptr) return;
    if (table_->clock && !table_->clock->requested) steady_stamps();
    fill_table();
  }

 private:
  // The labels of a line, in order.
  struct Shape {
    std::vector<int> labels;
    int lines = 0;
    std::map<int, int> last_decimals{};  // How often its last value has so many.
    bool cut = false;
  };
  struct Line {
    int shape = -1;       // Or −1 for a line that is no data.
    bool broken = false;  // Whether it was meant to be data.
    int last_decimals = 0;
    double stamp = kNaN;
    std::size_t first_value = 0;
  };
  struct Label {
    Heading heading;
    int column = -1;
  };

  void parse(std::string_view text) {
    std::optional<SpelledTime> stamp;
    const bool whole = has_labels_ ? split_line(text, stamp, pairs_) : split_cells(text, stamp);
    if (!whole && text.empty()) return;
    Line& line = lines_.emplace_back();
    line.broken = text.find_first_of(has_labels_ ? ":=" : "0123456789") != std::string_view::npos;
    if (const auto label = label_numbers_.lower_bound(text);
        !whole && label != label_numbers_.end())
      line.broken = line.broken || label->first.starts_with(text);
    if (!whole || file_.is_cut()) return;
    std::vector<int> labels;
    for (const LabelledValue& pair : pairs_) labels.push_back(label_of(pair));
    if (count(std::set(labels.begin(), labels.end())) < count(labels)) return;  // Two lines in one.
    line.shape = shape_numbers_.try_emplace(labels, count(shapes_)).first->second;
    if (line.shape == count(shapes_)) shapes_.push_back({labels});
    const std::string_view last = pairs_.back().text;
    line.last_decimals = count(last.substr(std::min(last.find('.'), last.size())));
    ++shapes_[line.shape].lines;
    ++shapes_[line.shape].last_decimals[line.last_decimals];
    line.first_value = values_.size();
    for (const LabelledValue& pair : pairs_) values_.push_back(pair.value);
    if (!stamp) return;
    const Stamp time = rollover_(*stamp);
    if (stamped_++ == 0) origin_ = time;
    line.stamp = time.since(origin_);
  }

  // Cells are named by the last line of as many words before them, or else by their numbers.
  bool split_cells(std::string_view& text, std::optional<SpelledTime>& stamp) {
    stamp = take_monitor_stamp(text);
    const Fields cells = cells_of(text);
    if (cells.empty() || count(cells) > kMaxLabels) return false;
    const auto numbers = std::count_if(cells.begin(), cells.end(), is_number);
    if (numbers == 0 && (lines_.empty() || count(values_) < 2 * count(cells)))
      header_.assign(cells.begin(), cells.end());
    if (numbers < count(cells)) return false;
    while (count(numerals_) < count(cells))
      numerals_.push_back(std::to_string(numerals_.size() + 1));
    pairs_.clear();
    for (int i = 0; i < count(cells); ++i)
      pairs_.push_back({numerals_[i], cells[i], parse_number(cells[i]).value});
    return true;
  }

  int label_of(const LabelledValue& pair) {
    if (const auto found = label_numbers_.find(pair.label); found != label_numbers_.end())
      return found->second;
    if (count(labels_) == kMaxLabels)
      file_.refuse(fmt::format("there are more than the limit of {} labels", kMaxLabels));
    labels_.push_back({{as_utf8(pair.label), as_utf8(pair.unit)}});
    return label_numbers_.emplace(pair.label, count(labels_) - 1).first->second;
  }

  [[nodiscard]] bool is_part_of(const Shape& part, const Shape& whole) const {
    const std::vector<int>& a = part.labels;
    const std::vector<int>& b = whole.labels;
    if (!has_labels_ ||
        std::equal(a.begin(), a.end(), b.begin(), b.begin() + std::min(count(a), count(b))))
      return true;
    // Its start is lost, perhaps with some of the first label.
    return a.size() <= b.size() && std::equal(a.rbegin(), a.rend() - 1, b.rbegin()) &&
           labels_[b[b.size() - a.size()]].heading.name.ends_with(labels_[a.front()].heading.name);
  }

  void judge_shapes() {
    constexpr int kMostCompared = 16;
    std::vector<Shape> common = shapes_;
    std::stable_sort(common.begin(), common.end(),
                     [](auto& a, auto& b) { return a.lines > b.lines; });
    common.resize(std::min(count(common), kMostCompared));
    for (Shape& shape : shapes_) {
      shape.cut = std::any_of(common.begin(), common.end(), [&](const Shape& other) {
        return kRare * shape.lines < other.lines && is_part_of(shape, other);
      });
    }
    if (has_labels_ || common.empty() || header_.size() != common.front().labels.size()) return;
    for (int i = 0; i < count(header_); ++i) labels_[i].heading.name = as_utf8(header_[i]);
  }

  // A board prints a fixed number of decimals, so a line with fewer has lost its end.
  [[nodiscard]] bool is_whole(const Line& line) const {
    constexpr double kFixedShare = 0.97;  // With fewer lines alike, the number is not fixed.
    if (line.shape < 0 || shapes_[line.shape].cut) return false;
    const Shape& shape = shapes_[line.shape];
    const auto [decimals, lines] = *shape.last_decimals.rbegin();
    return line.last_decimals == decimals || lines < kFixedShare * shape.lines;
  }

  // The name by which a label was asked for: whole, by its number, or by its last word, since a tag
  // or the unit of the value before may precede it.
  [[nodiscard]] std::string asked_as(int label, const Names& wanted) const {
    const std::string& name = labels_[label].heading.name;
    std::string last_word = name.substr(name.rfind(' ') + 1);
    for (const std::string& asked : wanted) {
      if (!has_labels_ && column_number(asked) == label + 1) return asked;
      if (could_mean(asked, name)) return name;
    }
    return std::any_of(wanted.begin(), wanted.end(),
                       [&](auto& asked) { return !asked.empty() && could_mean(asked, last_word); })
               ? last_word
               : "";
  }

  void choose_columns() {
    std::vector<int> uses(labels_.size());
    for (const Shape& shape : shapes_) {
      for (const int label : shape.labels) uses[label] += shape.cut ? 0 : shape.lines;
    }
    Table table(request_.survey);
    for (int i = 0; i < count(labels_); ++i) {
      const Heading& heading = labels_[i].heading;
      const std::string name = request_.survey ? heading.name : asked_as(i, request_.signals);
      // A label that comes once is from a boot message, unless it is asked for.
      if (uses[i] == 0 || (uses[i] == 1 && (request_.survey || name.empty()))) continue;
      reading_.offer(heading.name);
      const bool guessed =
          request_.survey && request_.time.empty() && is_named_like_time(heading.name);
      if (time_label_ < 0 && (guessed || !asked_as(i, {request_.time}).empty())) {
        time_label_ = i;
        table.clock = Clock{heading, 0, true};
      }
      if (!asked_as(i, {request_.episode}).empty()) episode_label_ = i;
      if (name.empty()) continue;
      labels_[i].column = count(table.columns);
      table.columns.push_back({name, heading});
    }
    if (!table.clock && 2 * stamped_ > count(lines_))
      table.clock = Clock{{"the monitor's stamp"}, 1, false, false, origin_};
    table.labelled = episode_label_ >= 0;
    if (!table.columns.empty()) table_ = &reading_.tables.emplace_back(std::move(table));
  }

  void steady_stamps() {
    std::vector<std::vector<int>> by_shape(shapes_.size());
    for (int k = 0; k < count(lines_); ++k) {
      if (is_whole(lines_[k]) && !std::isnan(lines_[k].stamp))
        by_shape[lines_[k].shape].push_back(k);
    }
    bool steadied = false;
    for (const std::vector<int>& lines : by_shape) {
      // Between two broken lines, every line of a shape is one period after the last.
      for (auto first = lines.begin(); first != lines.end();) {
        auto end = first + 1;
        while (end != lines.end() &&
               std::all_of(&lines_[end[-1]] + 1, &lines_[*end],
                           [&](const Line& line) { return is_whole(line) || !line.broken; }))
          ++end;
        Vector time;
        for (auto k = first; k != end; ++k) time.push_back(lines_[*k].stamp);
        if (remove_delivery_jitter(time)) steadied = true;
        for (auto k = first; k != end; ++k) lines_[*k].stamp = time[k - first];
        first = end;
      }
    }
    if (steadied)
      reading_.note("the monitor's stamps jitter about a steady rate, which was restored.");
  }

  // With the monitor's stamps each line is a row. Otherwise a row may take several lines, and ends
  // when a label comes again, or a time.
  void fill_table() {
    const bool by_monitor = table_->clock && time_label_ < 0;
    row_.assign(table_->columns.size(), kNaN);
    int broken = 0;
    for (int k = 0; k < count(lines_); ++k) {
      const Line& line = lines_[k];
      if (!is_whole(line)) {
        // Samples may be lost here, or the board may have restarted. A single message is harmless.
        if (!line.broken && (k + 1 == count(lines_) || is_whole(lines_[k + 1]))) continue;
        end_row();
        if (table_->rows() == 0) continue;
        if (line.broken) ++broken;
        if (!table_->clock) lost_ = true;
        continue;
      }
      const std::vector<int>& labels = shapes_[line.shape].labels;
      const auto ends_row = [&](int label) {
        return label == time_label_ || in_row_.contains(label);
      };
      if (by_monitor || std::any_of(labels.begin(), labels.end(), ends_row)) end_row();
      if (by_monitor) stamp_ = {origin_.whole, origin_.fraction + line.stamp};
      add_line(labels, &values_[line.first_value]);
    }
    end_row();
    if (broken > 0)
      reading_.note(
          fmt::format("{} line(s) that were cut short, or no data, were left out.", broken));
    if (spans_lines_ && !table_->clock)
      reading_.warn(
          "a sample takes several lines and has no time, so the first line is taken to start one.");
  }

  void add_line(const std::vector<int>& labels, const double* values) {
    const bool continues = row_filled_;
    for (int i = 0; i < count(labels); ++i) {
      in_row_.insert(labels[i]);
      if (labels[i] == time_label_) stamp_ = stamp_from(values[i]);
      if (labels[i] == episode_label_) table_->set_label(fmt::format("{}", values[i]));
      if (labels_[labels[i]].column < 0) continue;
      row_[labels_[labels[i]].column] = values[i];
      row_filled_ = true;
      spans_lines_ = spans_lines_ || continues;
    }
  }

  void end_row() {
    if (row_filled_ && !(table_->clock && std::isnan(stamp_.fraction))) {
      if (std::exchange(lost_, false)) table_->add_row(Vector(row_.size(), kNaN));
      table_->add_row(row_, stamp_);
    }
    std::fill(row_.begin(), row_.end(), kNaN);
    in_row_.clear();
    row_filled_ = false;
    stamp_ = {0, kNaN};
  }

  TextFile& file_;
  const Request& request_;
  Reading& reading_;
  bool has_labels_;

  std::vector<LabelledValue> pairs_;
  Names header_;
  Names numerals_;
  std::vector<Label> labels_;
  std::map<std::string, int, std::less<>> label_numbers_;
  std::vector<Shape> shapes_;
  std::map<std::vector<int>, int> shape_numbers_;
  std::vector<Line> lines_;
  Vector values_;
  Rollover rollover_;
  Stamp origin_;
  int stamped_ = 0;

  Table* table_ = nullptr;
  int time_label_ = -1;
  int episode_label_ = -1;
  Vector row_;
  std::set<int> in_row_;
  Stamp stamp_{0, kNaN};
  bool row_filled_ = false;
  bool lost_ = false;
  bool spans_lines_ = false;
};

}  // namespace

bool is_serial_capture(const Names& head, const Request& request) {
  const Census census = census_of(head);
  if (census.labelled + census.stamped <= census.plain) return false;
  // Numbers that count the words of a line, labels and stamp among them, mean a plain table.
  return !request.is_by_number() || (census.stamped > census.labelled && request.time.empty());
}

void read_serial_capture(TextFile& file, const Request& request, Reading& reading) {
  CaptureReader(file, request, reading).read();
}

}  // namespace keedmd::detail
