// Each line is one message: its tag and then its fields. A line with the tag FMT declares a kind of
// message: FMT, number, length, tag, a letter for each field's type, and the fields' names. FMTU
// and UNIT lines add the units, and say which field tells the instances of a sensor apart.
#include <algorithm>
#include <map>

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/csv/fields.hpp"
#include "logs/numbers.hpp"
#include "logs/text/instruments.hpp"

namespace keedmd::detail {
namespace {

class ArduPilotReader {
 public:
  ArduPilotReader(TextFile& file, const Request& request, Reading& reading)
      : file_(file), request_(request), reading_(reading) {}

  void read() {
    int broken = 0;
    for (std::string_view line; file_.next_line(line);) {
      const auto kind = kinds_.find(trimmed(line.substr(0, line.find(','))));
      if (!split_fields(line, ',', fields_) || file_.is_cut()) {
        if (kind != kinds_.end() && kind->second.wanted) ++broken;
      } else if (fields_.front() == "FMT") {
        declare();
      } else if (fields_.front() == "FMTU" || fields_.front() == "UNIT") {
        declare_units();
      } else if (kind != kinds_.end() && !read_message(kind->first, kind->second)) {
        ++broken;
      }
    }
    if (broken > 0)
      reading_.note(fmt::format("{} line(s) that were cut short were left out.", broken));
  }

 private:
  struct Instance {
    Table* table = nullptr;
    std::vector<int> fields{};
    int time = -1;
  };
  struct Kind {
    std::string types;
    Names names;
    std::string units{};  // A letter for each field.
    std::map<std::string, Instance, std::less<>> instances{};
    bool wanted = false;
  };

  void declare() {
    if (count(fields_) < 6 || count(kinds_) > 256) return;
    Kind kind{std::string(fields_[4]), Names(fields_.begin() + 5, fields_.end())};
    kind.types.resize(kind.names.size(), 'f');
    tags_[std::string(fields_[1])] = fields_[3];
    const auto [entry, is_new] = kinds_.try_emplace(std::string(fields_[3]), kind);
    if (!is_new && entry->second.names != kind.names)
      file_.refuse(fmt::format("{} is declared again, with other fields", excerpt(fields_[3])));
  }

  // UNIT, time, letter's code, unit.   FMTU, time, number, letters, multipliers.
  void declare_units() {
    if (count(fields_) < 4) return;
    if (fields_.front() == "UNIT") {
      if (const auto code = parse_count(fields_[2]))
        units_[static_cast<char>(*code)] = as_utf8(fields_[3]);
    } else if (const auto tag = tags_.find(std::string(fields_[2])); tag != tags_.end()) {
      kinds_.at(tag->second).units = fields_[3];
    }
  }

  // Where the message says which of several sensors it is from, or −1.
  static int instance_field(const Kind& kind) {
    if (const std::size_t at = kind.units.find('#'); at < kind.names.size())
      return static_cast<int>(at);
    const bool by_name = kind.units.empty() && kind.types.size() > 1 && kind.types[1] == 'B' &&
                         (kind.names[1] == "I" || kind.names[1].starts_with("Inst"));
    return by_name ? 1 : -1;
  }

  Instance start_instance(const std::string& prefix, Kind& kind) {
    Instance instance;
    Clock clock;
    for (int i = 0; i < count(kind.names); ++i) {
      const std::string name = as_utf8(fmt::format("{}.{}", prefix, kind.names[i]));
      const bool own = kind.names[i] == "TimeUS" || kind.names[i] == "TimeMS";
      const bool requested = request_.names_time(name) || request_.names_time(kind.names[i]);
      if (requested || (own && instance.time < 0)) {
        instance.time = i;
        clock = {{name}, own ? time_unit_of("", {kind.names[i]}).per_second : 0, requested};
      }
      // Text, flight modes and arrays.
      if (own || std::string_view("nNZMa").find(kind.types[i]) != std::string_view::npos) continue;
      reading_.offer(name);
      if (!request_.wants(name)) continue;
      if (instance.table == nullptr) instance.table = &reading_.add_table(request_);
      instance.table->add_column({name, i < count(kind.units) ? units_[kind.units[i]] : ""});
      instance.fields.push_back(i);
      kind.wanted = true;
    }
    if (instance.table != nullptr && instance.time >= 0) instance.table->clock = clock;
    return instance;
  }

  // False if a message that may be wanted is not whole.
  bool read_message(const std::string& tag, Kind& kind) {
    const int extra = count(fields_) - 1 - count(kind.names);  // Text may hold commas.
    if (extra < 0 || (extra > 0 && !kind.types.ends_with('Z'))) return !kind.wanted;
    const int at = instance_field(kind);
    const std::string_view number = at < 0 ? "0" : fields_[at + 1];
    if (parse_count(number).value_or(256) > 255) return !kind.wanted;
    auto found = kind.instances.find(number);
    if (found == kind.instances.end()) {
      const std::string prefix = number == "0" ? tag : fmt::format("{}[{}]", tag, number);
      found = kind.instances.emplace(number, start_instance(prefix, kind)).first;
    }
    const Instance& instance = found->second;
    if (instance.table == nullptr) return true;
    values_.clear();
    for (const int i : instance.fields) {
      const Number value = parse_number(fields_[i + 1]);
      if (value.kind == Number::Kind::text && !request_.survey) return false;
      values_.push_back(value.kind == Number::Kind::text ? kNaN : value.value);
    }
    const std::string_view time = instance.time < 0 ? "0" : fields_[instance.time + 1];
    const Number stamp = parse_number(time);
    if (stamp.kind != Number::Kind::plain) return false;
    instance.table->add_row(values_, exact_stamp(time, stamp.value));
    return true;
  }

  TextFile& file_;
  const Request& request_;
  Reading& reading_;
  Fields fields_;
  Vector values_;
  std::map<std::string, Kind, std::less<>> kinds_;
  std::map<std::string, std::string> tags_;  // By the number of their kind.
  std::map<char, std::string> units_;
};

}  // namespace

bool is_ardupilot(const Names& head) {
  Fields fields;
  return std::any_of(head.begin(), head.end(), [&](const std::string& line) {
    return line.starts_with("FMT,") && split_fields(line, ',', fields) && count(fields) > 5 &&
           parse_count(fields[1]) && !parse_count(fields[3]) &&
           count(fields[4]) == count(fields) - 5;
  });
}

void read_ardupilot(TextFile& file, const Request& request, Reading& reading) {
  ArduPilotReader(file, request, reading).read();
}

}  // namespace keedmd::detail
