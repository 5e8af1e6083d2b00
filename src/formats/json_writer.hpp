// Writes JSON with nlohmann-json, whose header takes seconds to compile and so stays behind this
// one.
#pragma once

#include <complex>
#include <concepts>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

/// Doubles read back exactly. JSON has no infinity or NaN, so those are the strings "inf", "-inf"
/// and "nan".
class JsonWriter {
 public:
  JsonWriter();
  ~JsonWriter();

  /// `"key": value` in the object at hand. A value that can be called writes a nested object.
  template <class T>
  void operator()(std::string_view key, const T& item) {
    key_ = key;
    value(item);
  }

  template <class Members>
  void object(std::string_view key, const Members& members) {
    (*this)(key, [&] { members(*this); });
  }

  void value(bool flag);
  void value(std::int64_t number);
  void value(std::uint64_t number);
  void value(double number);
  void value(std::string_view text);
  void value(const char* text) { value(std::string_view(text)); }
  void value(std::complex<double> number) { value(Vector{number.real(), number.imag()}); }
  void value(const Matrix& matrix);

  template <std::integral T>
  void value(T number) {
    value(std::conditional_t<std::is_signed_v<T>, std::int64_t, std::uint64_t>{number});
  }

  template <std::invocable Members>
  void value(const Members& members) {
    open_object();
    members();
    close();
  }

  /// Any type for which `fields(writer, item)` lists the members.
  template <class T>
  requires requires(JsonWriter& writer, T& item) { fields(writer, item); }
  void value(const T& item) {
    value([&] { fields(*this, const_cast<T&>(item)); });
  }

  template <class T>
  void value(const std::vector<T>& items) {
    open_array();
    for (const T& item : items) value(item);
    close();
  }

  /// One key on a line, and a list of numbers on one line. `<` is escaped, which makes the text
  /// safe inside an HTML script.
  [[nodiscard]] std::string text() const;

 private:
  void open_object();
  void open_array();
  void close();

  struct Document;
  std::unique_ptr<Document> document_;
  std::string key_;  // Of the next value, if that goes into an object.
};

/// The object whose members `write(json)` gives.
template <class Write>
std::string json_object(const Write& write) {
  JsonWriter json;
  json.value([&] { write(json); });
  return json.text();
}

}  // namespace keedmd::detail
