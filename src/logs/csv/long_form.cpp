#include "logs/csv/long_form.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/csv/cursor.hpp"
#include "logs/csv/separator.hpp"
#include "logs/csv/time_column.hpp"
#include "logs/names.hpp"

namespace keedmd::detail {
namespace {

// What databases and historians call the columns.
constexpr std::string_view kNameHeadings =
    " name signal tag tagname variable var channel key topic sensor field metric parameter item "
    "series ";
constexpr std::string_view kValueHeadings = " value val reading data measurement ";

// Whether any word of the heading is among the `words`.
bool is_headed(std::string_view heading, std::string_view words) {
  std::string name = lower_case(name_and_unit(heading).first);
  std::replace(name.begin(), name.end(), '_', ' ');
  const Fields parts = fields_of(name, ' ');
  return std::any_of(parts.begin(), parts.end(), [&](std::string_view part) {
    return words.find(fmt::format(" {} ", part)) != std::string_view::npos;
  });
}

// Which column has which job; −1 where none has.
struct Roles {
  int time = -1;
  int name = -1;
  int value = -1;
  int unit = -1;
  int episode = -1;
};

int only(const std::vector<int>& columns) { return count(columns) == 1 ? columns.front() : -1; }

int column_of(const std::string& name, const Names& header) {
  if (name.empty()) return -1;
  const int number = column_number(name);
  return number > 0 && number <= count(header) ? number - 1 : only(columns_named(name, header));
}

Roles find_roles(const Names& head, const Layout& layout, const Request& request) {
  const Names& header = layout.names;
  std::vector<std::set<std::string_view>> words(header.size());
  std::vector<int> numbers(header.size());
  for (int line = layout.first_row; line < count(head); ++line) {
    const Fields fields =
        is_comment(head[line]) ? Fields() : fields_of(head[line], layout.separator);
    for (int i = 0; i < std::min(count(fields), count(header)); ++i) {
      if (is_value(fields[i])) {
        ++numbers[i];
      } else if (!fields[i].empty()) {
        words[i].insert(fields[i]);
      }
    }
  }
  Roles roles{.time = column_of(request.time, header),
              .episode = column_of(request.episode, header)};
  const auto free_columns = [&](const auto& test) {
    std::vector<int> found;
    for (int i = 0; i < count(header); ++i) {
      if (i != roles.time && i != roles.episode && i != roles.name && i != roles.unit && test(i))
        found.push_back(i);
    }
    return found;
  };
  const auto is_text = [&](int i) { return numbers[i] == 0 && !words[i].empty(); };
  if (request.time.empty())
    roles.time =
        only(free_columns([&](int i) { return numbers[i] > 0 && is_named_like_time(header[i]); }));
  roles.unit = only(free_columns([&](int i) { return is_headed(header[i], " unit units "); }));
  // A file that is sorted by name may not reach a wanted one in its first lines.
  roles.name = only(free_columns([&](int i) {
    return !request.survey && std::any_of(words[i].begin(), words[i].end(),
                                          [&](auto word) { return request.wants(as_utf8(word)); });
  }));
  if (roles.name < 0)
    roles.name = only(
        free_columns([&](int i) { return is_text(i) && is_headed(header[i], kNameHeadings); }));
  const bool name_is_known = roles.name >= 0;
  if (roles.name < 0) roles.name = only(free_columns(is_text));
  roles.value = only(
      free_columns([&](int i) { return is_headed(header[i], kValueHeadings) && numbers[i] > 0; }));
  // With no telling heading, a survey cannot tell the names from the labels of episodes.
  if (roles.value < 0 && (name_is_known || !request.survey))
    roles.value = only(free_columns([&](int i) { return numbers[i] > 0 && !header[i].empty(); }));
  return roles;
}

}  // namespace

bool read_long_form(InputFile& rest, const Names& head, const Layout& layout,
                    const Request& request, Reading& reading) {
  const Roles roles = find_roles(head, layout, request);
  if (roles.name < 0 || roles.value < 0 || roles.time < 0) return false;
  enum : int { kTime, kName, kValue, kUnit, kEpisode };
  std::vector<WantedColumn> wanted;
  Layout chosen = layout;
  chosen.index = {roles.time, roles.name, roles.value, roles.unit, roles.episode};
  chosen.headings.clear();
  for (const int index : chosen.index) {
    wanted.push_back({index < 0 ? "" : layout.names[index]});
    const auto located = std::find(layout.index.begin(), layout.index.end(), index);
    chosen.headings.push_back(located == layout.index.end()
                                  ? Heading{wanted.back().name}
                                  : layout.headings[located - layout.index.begin()]);
    chosen.least_width = std::max(chosen.least_width, index + 1);
  }
  CsvCursor cursor(rest, head, std::move(chosen), wanted);
  TimeColumn time(cursor, kTime);

  std::map<std::string, Table*, std::less<>> signals;
  while (cursor.next()) {
    auto signal = signals.find(cursor.text(kName));
    if (signal == signals.end()) {
      if (count(signals) == kMaxColumns)
        cursor.refuse(kName,
                      fmt::format("which makes more than the limit of {} columns", kMaxColumns));
      signal = signals.emplace(cursor.text(kName), nullptr).first;
      const std::string name = as_utf8(signal->first);
      reading.offer(name);
      if (request.wants(name)) {
        Table& table = *(signal->second = &reading.add_table(request));
        table.add_column({name, cursor.has(kUnit) ? as_utf8(cursor.text(kUnit)) : ""});
        table.clock = Clock{.requested = true};
        table.labelled = cursor.has(kEpisode);
      }
    }
    if (signal->second == nullptr) continue;
    Table& table = *signal->second;
    if (cursor.has(kUnit) && !request.survey &&
        as_utf8(cursor.text(kUnit)) != table.columns[0].heading.unit && !cursor.text(kUnit).empty())
      cursor.refuse(kUnit, "but earlier rows give this signal another unit");
    if (table.labelled) table.set_label(cursor.text(kEpisode));
    const double value = request.survey ? cursor.number_or_nan(kValue) : cursor.number(kValue);
    table.add_row({&value, 1}, time.read());
  }
  for (Table& table : reading.tables) time.describe(*table.clock);
  reading.notes = cursor.notes();
  return true;
}

}  // namespace keedmd::detail
