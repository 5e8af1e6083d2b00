#include "logs/csv/layout.hpp"

#include <algorithm>
#include <map>

#include <tuple>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/fields.hpp"
#include "logs/csv/separator.hpp"
#include "logs/names.hpp"
#include "logs/numbers.hpp"

namespace keedmd::detail {
namespace {

class Finder {
 public:
  Finder(const std::string& file, const Names& lines, const std::vector<WantedColumn>& wanted)
      : file_(file), lines_(lines), wanted_(wanted), layout_{.separator = find_separator(lines)} {}

  Layout find() {
    if (std::all_of(lines_.begin(), lines_.end(),
                    [](const auto& line) { return trimmed(line).empty(); })) {
      fail("{} is empty", file_);
    }
    find_data();
    find_header();
    check_orientation();
    if (first_data_ == count(lines_)) fail("{} holds no rows of numbers", file_);
    settle_width();
    for (const WantedColumn& column : wanted_) locate(column);
    skip_units();
    layout_.names = header_;
    for (int i = 1; header_.empty() && i <= filled_; ++i)
      layout_.names.push_back(std::to_string(i));
    return std::move(layout_);
  }

 private:
  [[nodiscard]] Fields row(int i) const {
    return is_comment(lines_[i]) ? Fields() : fields_of(lines_[i], layout_.separator);
  }

  // The commonest shape of line is the data's; a title may hold a number too, but not so many.
  void find_data() {
    std::map<std::pair<int, int>, int> shapes;
    for (int i = 0; i < count(lines_); ++i) {
      const Fields fields = row(i);
      if (values_in(fields) > 0) shapes[{count(fields), values_in(fields)}] += values_in(fields);
    }
    first_data_ = count(lines_);
    if (shapes.empty()) return;
    const auto [width, values] =
        std::max_element(shapes.begin(), shapes.end(), [](auto& a, auto& b) {
          return a.second < b.second;
        })->first;
    width_ = width;
    for (int i = count(lines_) - 1; i >= 0; --i) {
      const Fields fields = row(i);
      if (count(fields) != width) continue;
      if (values_in(fields) == values) filled_ = std::max(filled_, filled_width(fields));
      if (2 * values_in(fields) > values) first_data_ = i;
    }
  }

  [[nodiscard]] Names names_in(int line, char separator) const {
    Names names;
    for (std::string_view field : fields_of(without_comment_mark(lines_[line]), separator)) {
      if (field.size() > 2 && field.starts_with('\'') && field.ends_with('\''))
        field = field.substr(1, field.size() - 2);
      std::string name = as_utf8(field);
      for (auto at = name.find("\"\""); at != std::string::npos; at = name.find("\"\"", at + 1))
        name.erase(at, 1);
      // Units that blanks have parted from their name.
      if (separator == ' ' && !names.empty() && name.find_first_of("([") == 0) {
        names.back().append(" ").append(name);
      } else {
        names.push_back(std::move(name));
      }
    }
    while (!names.empty() && names.back().empty()) names.pop_back();
    return names;
  }

  // The line above the data that has the most wanted names, then the right width, then no number;
  // the last of those. NumPy lets a commented header have another separator than the data.
  void find_header() {
    if (first_data_ < count(lines_) && is_pandas_numbering(first_data_)) {
      header_line_ = first_data_++;
      header_ = names_in(header_line_, layout_.separator);
      layout_.notes.push_back(
          fmt::format("{}: the first row, 0, 1, 2 and so on, names the columns.", file_));
      return;
    }
    if (first_data_ < count(lines_) && is_channel_numbering(first_data_)) {
      header_line_ = first_data_;
      header_ = names_in(header_line_, layout_.separator);
      do ++first_data_;
      while (first_data_ < count(lines_) && values_in(row(first_data_)) == 0);
      return;
    }
    std::tuple<int, bool, bool, bool> best{0, false, false, false};
    for (int line = 0; line < first_data_; ++line) {
      for (const char separator : kSeparators) {
        const bool own = separator == layout_.separator;
        if (!own && !is_comment(lines_[line]) && first_data_ < count(lines_)) continue;
        const Names names = names_in(line, separator);
        const auto found =
            static_cast<int>(std::count_if(wanted_.begin(), wanted_.end(), [&](const auto& column) {
              return column_number(column.name) == 0 && !columns_named(column.name, names).empty();
            }));
        const bool fits = count(names) >= filled_ && count(names) <= width_;
        if (found == 0 && (!fits || names.empty() || header_line_ >= 0)) continue;
        if (const std::tuple merit(found, fits, own, values_in(row(line)) == 0); merit >= best) {
          best = merit;
          header_line_ = line;
          header_ = names;
        }
      }
    }
  }

  [[nodiscard]] bool has_full_row_above(int line) const {
    for (int above = 0; above < line; ++above) {
      if (!row(above).empty() && filled_width(row(above)) >= filled_ - 1) return true;
    }
    return false;
  }

  // An oscilloscope's "x-axis,1,2,4": a word where the rows have a number, then ascending channels.
  [[nodiscard]] bool is_channel_numbering(int line) const {
    constexpr std::uint64_t kMostChannels = 64;
    const Fields fields = row(line);
    const Fields last = row(std::min(line + 2, count(lines_) - 1));
    if (last.empty() || !is_value(last.front()) || is_value(fields.front()) ||
        parse_number(fields.front()).kind != Number::Kind::text)
      return false;
    if (line + 1 < count(lines_) && count(row(line + 1)) == count(fields) &&
        filled_width(row(line + 1)) > 1 && values_in(row(line + 1)) == 0)
      return true;  // A row of units follows.
    std::uint64_t before = 0;
    for (int i = 1; i < count(fields); ++i) {
      if (!is_value(fields[i])) continue;
      const std::uint64_t channel = parse_count(fields[i]).value_or(0);
      if (channel <= before || channel > kMostChannels) return false;
      before = channel;
    }
    return !has_full_row_above(line);
  }

  [[nodiscard]] bool is_pandas_numbering(int line) const {
    if (has_full_row_above(line)) return false;
    Fields fields = row(line);
    if (!fields.empty() && fields.front().empty()) fields.erase(fields.begin());
    for (int i = 0; i < count(fields); ++i) {
      if (fields[i] != std::to_string(i)) return false;
    }
    return count(fields) > 2;
  }

  void check_orientation() const {
    constexpr int kManyColumns = 50;  // A narrower table with no header may be just a short log.
    Names first_column;
    for (int i = 0; i < count(lines_); ++i) {
      if (const Fields fields = row(i); values_in(fields) > 1)
        first_column.emplace_back(fields.front());
    }
    const auto down_the_side =
        std::count_if(wanted_.begin(), wanted_.end(), [&](const auto& column) {
          return column_number(column.name) == 0 && columns_named(column.name, header_).empty() &&
                 columns_named(column.name, first_column).size() == 1;
        });
    if (down_the_side > 1 ||
        (header_.empty() && width_ > kManyColumns && width_ > 4 * count(first_column))) {
      fail(
          "{} seems to be transposed: it has {} rows of {} fields. Rows must be samples, and "
          "columns signals.",
          file_, first_column.size(), width_);
    }
  }

  // R and pandas may write a row index that the header does not mention.
  [[nodiscard]] bool starts_with_index() const {
    double expected = -1;
    for (int i = first_data_; i < count(lines_); ++i) {
      const Fields fields = row(i);
      if (count(fields) != width_) continue;
      const double value = parse_number(fields.front()).value;
      if (expected < 0 ? value != 0 && value != 1 : value != expected) return false;
      expected = value + 1;
    }
    return expected > 2;
  }

  void settle_width() {
    layout_.first_row = header_line_ >= 0 ? header_line_ + 1 : first_data_;
    layout_.least_width = filled_;
    layout_.most_width = width_;
    if (header_line_ < 0) return;
    layout_.header = lines_[header_line_];
    if (count(header_) + 1 == filled_ && starts_with_index()) header_.insert(header_.begin(), "");
    // A logger may leave out an empty last field, but blanks cannot show which one is absent.
    const bool short_rows =
        count(header_) > width_ && (layout_.separator == ' ' || count(header_) > width_ + 1);
    const bool unnamed = count(header_) < filled_ && count(row(header_line_)) != width_;
    if (short_rows || unnamed) {
      fail("{}:{}: the header has {} names, but the rows have {} fields{}", file_, header_line_ + 1,
           header_.size(), filled_,
           unnamed && layout_.separator == ','
               ? ". If the commas are decimal ones, separate the fields with semicolons."
               : "");
    }
    layout_.least_width = std::min(std::max(filled_, count(header_)), width_);
    layout_.most_width = std::max(filled_, count(header_));
  }

  void locate(const WantedColumn& column) {
    std::vector<int> found = columns_named(column.name, header_);
    const int number = column_number(column.name);
    if (found.empty() && number >= 1 && number <= filled_) found = {number - 1};
    if (found.size() > 1) {
      fail(
          "{}:{}: \"{}\" could be column {} (\"{}\") or column {} (\"{}\"). Rename the duplicate, "
          "or give the column by number.",
          file_, header_line_ + 1, column.name, found[0] + 1, excerpt(header_[found[0]]),
          found[1] + 1, excerpt(header_[found[1]]));
    }

    const int index = found.empty() ? -1 : found.front();
    for (int other = 0; other < count(layout_.index) && index >= 0; ++other) {
      if (layout_.index[other] != index) continue;
      fail("{}: \"{}\" and \"{}\" are the same column; give it one role", file_,
           wanted_[other].name, column.name);
    }
    layout_.index.push_back(index);
    layout_.headings.push_back({index >= 0 && index < count(header_) ? header_[index] : ""});
    if (index >= 0) layout_.least_width = std::max(layout_.least_width, index + 1);
  }

  // Between the header and the data, a row with words where the numbers belong gives their units.
  void skip_units() {
    for (int line = layout_.first_row; line < first_data_; ++line) {
      const Names units = names_in(line, layout_.separator);
      int words = 0;
      int numbers = 0;
      for (int w = 0; w < count(wanted_); ++w) {
        const int index = layout_.index[w];
        if (index < 0 || index >= count(units) || !wanted_[w].numeric) continue;
        if (is_value(units[index])) {
          ++numbers;
        } else if (parse_number(units[index]).kind == Number::Kind::text || units[index] == "-") {
          ++words;
          const std::string_view inner = name_and_unit(units[index]).second;
          if (count(units) >= filled_ - 1)
            layout_.headings[w].unit = inner.empty() ? units[index] : inner;
        }
      }
      if (words > numbers || is_comment(lines_[line])) {
        layout_.first_row = line + 1;
      } else if (!units.empty()) {
        return;
      }
    }
  }

  const std::string& file_;
  const Names& lines_;
  const std::vector<WantedColumn>& wanted_;
  Layout layout_;
  int first_data_ = 0;
  int width_ = 0;   // Of the commonest row.
  int filled_ = 0;  // The same, without empty fields at its end.
  int header_line_ = -1;
  Names header_;
};

}  // namespace

Names with_quoted_breaks_joined(Names lines) {
  Fields fields;
  for (int i = 0; i < count(lines); ++i) {
    if (is_comment(lines[i]) || lines[i].find('"') == std::string::npos) continue;
    for (const char separator : {'\t', ';', ','}) {
      std::string row = lines[i];
      int end = i + 1;
      while (!split_fields(row, separator, fields) &&
             end < std::min(count(lines), i + kMostQuotedLines))
        row.append(" ").append(lines[end++]);
      // A field keeps its quote if text follows the closing one, which shows a stray quote.
      const auto stray = [](std::string_view field) { return field.starts_with('"'); };
      if (end == i + 1 || !split_fields(row, separator, fields) ||
          std::any_of(fields.begin(), fields.end(), stray))
        continue;
      std::fill(lines.begin() + i, lines.begin() + end, "");
      lines[i] = std::move(row);
      break;
    }
  }
  return lines;
}

Layout find_layout(const std::string& file, const Names& lines,
                   const std::vector<WantedColumn>& wanted) {
  return Finder(file, lines, wanted).find();
}

}  // namespace keedmd::detail
