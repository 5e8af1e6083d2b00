// Writes JSON that people can read too: one key on a line, and lists of numbers on one line.
#pragma once

#include <complex>
#include <concepts>
#include <string>
#include <string_view>
#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Doubles read back exactly. JSON has no infinity or NaN, so those are the strings "inf", "-inf"
/// and "nan". `<` is escaped, which makes the text safe inside an HTML script.
class JsonWriter {
 public:
  /// `"key": value` in the object at hand. A value that can be called writes a nested object.
  template <class T>
  void operator()(std::string_view key, const T& item) {
    next_line();
    value(key);
    text_ += ": ";
    value(item);
  }

  template <class Members>
  void object(std::string_view key, const Members& members) {
    (*this)(key, [&] { members(*this); });
  }

  void value(bool flag) { text_ += flag ? "true" : "false"; }
  void value(double number);
  void value(std::string_view text);
  void value(const char* text) { value(std::string_view(text)); }
  void value(std::complex<double> number) { value(Vector{number.real(), number.imag()}); }
  void value(const Matrix& matrix);

  template <std::integral T>
  void value(T number) {
    text_ += std::to_string(number);
  }

  template <std::invocable Members>
  void value(const Members& members) {
    open('{');
    members();
    close('}');
  }

  /// Any type for which `fields(writer, item)` lists the members.
  template <class T>
  requires requires(JsonWriter& writer, T& item) { fields(writer, item); }
  void value(const T& item) {
    value([&] { fields(*this, const_cast<T&>(item)); });
  }

  template <class T>
  void value(const std::vector<T>& items) {
    constexpr bool kOneLine = std::is_arithmetic_v<T>;
    open('[');
    for (const T& item : items) {
      if (kOneLine) {
        text_ += empty_ ? "" : ", ";
        empty_ = false;
      } else {
        next_line();
      }
      value(item);
    }
    close(']', kOneLine);
  }

  [[nodiscard]] std::string text() const { return text_ + '\n'; }

 private:
  void open(char bracket);
  void close(char bracket, bool same_line = false);
  void next_line();

  std::string text_;
  std::size_t depth_ = 0;
  bool empty_ = true;
};

/// The object whose members `write(json)` gives.
template <class Write>
std::string json_object(const Write& write) {
  JsonWriter json;
  json.value([&] { write(json); });
  return json.text();
}

}  // namespace keedmd::detail
