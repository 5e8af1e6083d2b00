#include "formats/settings_table.hpp"

#include <toml++/toml.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/input_file.hpp"

namespace keedmd::detail {
namespace {

constexpr std::size_t kMostBytes = 16 << 20;
constexpr int kMostNesting = 16;

bool is_ascii(char c) { return static_cast<unsigned char>(c) < 0x80; }

// toml++ 3.3 asks of most characters whether they are spaces, and its answer is undefined for many
// beyond ASCII. So it is shown none: each such byte is spelled as this mark and two hex digits.
constexpr std::string_view kByteMark = "~utf8~";

std::string spelled_in_ascii(std::string_view text) {
  std::string spelled;
  for (const char c : text) {
    if (is_ascii(c)) {
      spelled += c;
    } else {
      spelled += fmt::format("{}{:02X}", kByteMark, static_cast<unsigned char>(c));
    }
  }
  return spelled;
}

std::string as_written(std::string_view spelled) {
  std::string text;
  while (!spelled.empty()) {
    const std::size_t length = kByteMark.size() + 2;
    unsigned char byte = 0;
    if (spelled.starts_with(kByteMark) && spelled.size() >= length)
      std::from_chars(spelled.data() + kByteMark.size(), spelled.data() + length, byte, 16);
    text += byte == 0 ? spelled.front() : static_cast<char>(byte);
    spelled.remove_prefix(byte == 0 ? 1 : length);
  }
  return as_utf8(text);
}

// The column, in the text as written, of a place in the spelled text.
std::size_t written_column(std::string_view spelled, const toml::source_position& place) {
  for (unsigned line = 1; line < place.line; ++line) spelled.remove_prefix(spelled.find('\n') + 1);
  return 1 + characters(as_written(spelled.substr(0, place.column - 1)));
}

// Where the string or comment that starts at `at` ends.
std::size_t end_of_text(std::string_view text, std::size_t at) {
  const char quote = text[at];
  if (quote == '#') return std::min(text.find('\n', at), text.size());
  const std::string triple(3, quote);
  const bool many_lines = text.substr(at, 3) == triple;
  for (at += many_lines ? 3 : 1; at < text.size(); ++at) {
    if (quote == '"' && text[at] == '\\') {
      ++at;
    } else if (!many_lines && (text[at] == quote || text[at] == '\n')) {
      return at + 1;
    } else if (text.substr(at, 3) == triple) {
      return std::min(text.find_first_not_of(quote, at), text.size());
    }
  }
  return text.size();
}

// Bounds the nesting, since toml++ recurses once for each bracket and each dot of a key. It also
// names a stray letter, of which the parser would see only the mark.
void check_parsable(const std::string& file, std::string_view text) {
  int brackets = 0;
  int dots = 0;
  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    const auto line = [&] { return 1 + std::count(text.begin(), text.begin() + at, '\n'); };
    if (!is_ascii(c)) {
      fail("{}:{}: a character beyond ASCII stands outside quotes", file, line());
    }
    if (c == '[' || c == '{') ++brackets;
    if (c == ']' || c == '}') brackets = std::max(0, brackets - 1);
    dots = c == ',' || c == '=' || c == '\n' ? 0 : dots + static_cast<int>(c == '.');
    if (std::max(brackets, dots) > kMostNesting) {
      fail("{}:{}: nested deeper than the limit of {}", file, line(), kMostNesting);
    }
    at = c == '"' || c == '\'' || c == '#' ? end_of_text(text, at) : at + 1;
  }
}

}  // namespace

Matrix from_flat(const Vector& entries, Flat flat) {
  check_range("the length of a list that stands for a matrix", count(entries), 0, kMaxStates);
  if (flat == Flat::diagonal) return Matrix::diagonal(entries);
  return flat == Flat::row ? as_row(entries) : transpose(as_row(entries));
}

std::string unknown_key(std::string_view key, const Names& known) {
  return fmt::format("unknown key \"{}\"; did you mean \"{}\"? The keys here are {}.", excerpt(key),
                     nearest(key, known), join(known));
}

struct SettingsTable::Node {
  const toml::node* node;
  const std::string& file;
  std::string_view key;

  [[noreturn]] void refuse(std::string_view rule) const {
    fail("{}:{}: {} must be {}", file, node->source().begin.line, key, rule);
  }

  [[nodiscard]] double number(std::string_view rule) const {
    if (const auto* whole = node->as_integer()) return static_cast<double>(whole->get());
    if (const auto* real = node->as_floating_point()) return real->get();
    refuse(rule);
  }

  [[nodiscard]] Vector numbers(std::string_view rule) const {
    if (!node->is_array()) return {number(rule)};
    Vector values;
    for (const toml::node& entry : *node->as_array())
      values.push_back(Node{&entry, file, key}.number(rule));
    return values;
  }

  [[nodiscard]] const toml::table& table() const {
    if (!node->is_table()) refuse("a table");
    return *node->as_table();
  }
};

void SettingsTable::read_file(const std::filesystem::path& file, const Reader& reader) {
  InputFile input(file);
  constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";
  std::string text = input.whole(kMostBytes);
  if (text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());
  check_parsable(input.name(), text);
  text = spelled_in_ascii(text);
  toml::table table;
  try {
    table = toml::parse(text);
  } catch (const toml::parse_error& error) {
    const toml::source_position place = error.source().begin;
    fail("{}:{}:{}: {}", input.name(), place.line, written_column(text, place),
         as_written(error.description()));
  }
  SettingsTable(input.name(), {&table, input.name(), ""}).run(reader);
}

void SettingsTable::run(const Reader& reader) {
  const toml::table& table = table_.table();
  reader(*this);
  for (const auto& [key, node] : table) {
    if (std::count(known_.begin(), known_.end(), key.str()) > 0) continue;
    fail("{}:{}: {}", file_, key.source().begin.line, unknown_key(as_written(key.str()), known_));
  }
}

SettingsTable::Node SettingsTable::find(const char* key) {
  known_.emplace_back(key);
  return {table_.table().get(key), file_, key};
}

bool SettingsTable::has(const char* key) const { return table_.table().contains(key); }

void SettingsTable::read(const char* key, bool& value) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  if (!found.node->is_boolean()) found.refuse("true or false");
  value = found.node->as_boolean()->get();
}

void SettingsTable::read(const char* key, int& value) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  const double number = found.number("a whole number");
  if (number != std::round(number) || std::abs(number) > 2e9)
    found.refuse("a whole number below 2e9");
  value = static_cast<int>(number);
}

void SettingsTable::read(const char* key, std::uint64_t& value) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  const auto* whole = found.node->as_integer();
  if (whole == nullptr || whole->get() < 0) found.refuse("a whole number that is not negative");
  value = whole->get();
}

void SettingsTable::read(const char* key, double& value) {
  if (const Node found = find(key); found.node != nullptr) value = found.number("a number");
}

void SettingsTable::read(const char* key, std::vector<int>& value) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  value.clear();
  for (const double number : found.numbers("a list of whole numbers")) {
    if (number != std::round(number) || std::abs(number) > 2e9)
      found.refuse("a list of whole numbers below 2e9");
    value.push_back(static_cast<int>(number));
  }
}

void SettingsTable::read(const char* key, Vector& value) {
  if (const Node found = find(key); found.node != nullptr)
    value = found.numbers("a list of numbers");
}

void SettingsTable::read(const char* key, Matrix& value, Flat flat) {
  constexpr const char* kRule = "a list of numbers, or a list of equally long rows of numbers";
  const Node found = find(key);
  if (found.node == nullptr) return;
  const toml::array* rows = found.node->as_array();
  if (rows == nullptr || rows->empty() || !rows->front().is_array()) {
    value = from_flat(found.numbers(kRule), flat);
    return;
  }
  std::vector<Matrix> parts;
  for (const toml::node& entry : *rows) {
    const Node row{&entry, file_, key};
    parts.push_back(as_row(row.numbers(kRule)));
    if (!entry.is_array() || parts.back().cols() != parts.front().cols()) row.refuse(kRule);
  }
  value = stacked(parts);
}

void SettingsTable::read(const char* key, std::map<std::string, double>& value) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  for (const auto& [name, node] : found.table()) {
    value[as_written(name.str())] = Node{&node, file_, key}.number("a table of numbers");
  }
}

void SettingsTable::read_word(const char* key, const std::function<void(std::string_view)>& use) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  if (!found.node->is_string()) found.refuse("a word in quotes");
  try {
    use(as_written(found.node->as_string()->get()));
  } catch (const Error& error) {
    fail("{}:{}: {}", file_, found.node->source().begin.line, error.what());
  }
}

void SettingsTable::read_table(const char* key, const Reader& reader) {
  if (const Node found = find(key); found.node != nullptr) SettingsTable(file_, found).run(reader);
}

void SettingsTable::read_tables(const char* key, const Reader& reader) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  if (!found.node->is_array()) return SettingsTable(file_, found).run(reader);
  for (const toml::node& entry : *found.node->as_array()) {
    SettingsTable(file_, {&entry, file_, key}).run(reader);
  }
}

}  // namespace keedmd::detail
