#include "formats/settings_table.hpp"

#include <toml++/toml.h>

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "linalg/algebra.hpp"
#include "logs/input_file.hpp"

namespace keedmd::detail {
namespace {

constexpr std::size_t kMostBytes = 16 << 20;
constexpr int kMostNesting = 16;

// The parser recurses once for each bracket and each dot of a key.
void check_nesting(const std::string& file, std::string_view text) {
  int line = 1;
  int brackets = 0;
  int dots = 0;
  char quote = 0;  // The character that ends the string or comment at hand.
  for (const char c : text) {
    if (c == '\n') ++line;
    if (c == quote || c == '\n') {
      quote = 0;
    } else if (quote == 0 && (c == '"' || c == '\'' || c == '#')) {
      quote = c == '#' ? '\n' : c;
    }
    if (quote != 0) continue;
    if (c == '[' || c == '{') ++brackets;
    if (c == ']' || c == '}') brackets = std::max(0, brackets - 1);
    dots = c == ',' || c == '=' || c == '\n' ? 0 : dots + static_cast<int>(c == '.');
    if (std::max(brackets, dots) > kMostNesting) {
      fail("{}:{}: nested deeper than the limit of {}", file, line, kMostNesting);
    }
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
  const std::string text = input.whole(kMostBytes);
  check_nesting(input.name(), text);
  toml::table table;
  try {
    table = toml::parse(text);
  } catch (const toml::parse_error& error) {
    fail("{}:{}:{}: {}", input.name(), error.source().begin.line, error.source().begin.column,
         as_utf8(error.description()));
  }
  SettingsTable(input.name(), {&table, input.name(), ""}).run(reader);
}

void SettingsTable::run(const Reader& reader) {
  const toml::table& table = table_.table();
  reader(*this);
  for (const auto& [key, node] : table) {
    if (std::count(known_.begin(), known_.end(), key.str()) > 0) continue;
    fail("{}:{}: {}", file_, key.source().begin.line, unknown_key(key.str(), known_));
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
    value[std::string(name.str())] = Node{&node, file_, key}.number("a table of numbers");
  }
}

void SettingsTable::read_word(const char* key, const std::function<void(std::string_view)>& use) {
  const Node found = find(key);
  if (found.node == nullptr) return;
  if (!found.node->is_string()) found.refuse("a word in quotes");
  try {
    use(found.node->as_string()->get());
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
