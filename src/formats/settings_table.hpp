// Typed values from a TOML table, with errors that name the file, the line and the key.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// What a flat list stands for where a matrix is wanted.
enum class Flat { diagonal, column, row };
Matrix from_flat(const Vector& entries, Flat flat);

/// Such as: unknown key "horizn"; did you mean "horizon"?
std::string unknown_key(std::string_view key, const Names& known);

/// Each `read` leaves its target alone if the key is absent. Afterwards, a key that no `read` has
/// asked for is an error that suggests the nearest one.
class SettingsTable {
 public:
  using Reader = std::function<void(SettingsTable&)>;

  static void read_file(const std::filesystem::path& file, const Reader& reader);

  void read(const char* key, bool& value);
  void read(const char* key, int& value);
  void read(const char* key, std::uint64_t& value);
  void read(const char* key, double& value);
  void read(const char* key, Vector& value);
  void read(const char* key, std::vector<int>& value);
  void read(const char* key, Matrix& value, Flat flat = Flat::diagonal);
  void read(const char* key, std::map<std::string, double>& value);
  /// An `Error` from `use` is reported with the key's place.
  void read_word(const char* key, const std::function<void(std::string_view)>& use);
  void read_table(const char* key, const Reader& reader);
  /// For each table of an array, or for a single one.
  void read_tables(const char* key, const Reader& reader);

  template <class T>
  void read(const char* key, std::optional<T>& value) {
    T found{};
    read(key, found);
    if (has(key)) value = found;
  }

 private:
  struct Node;
  SettingsTable(const std::string& file, const Node& table) : file_(file), table_(table) {}
  void run(const Reader& reader);
  Node find(const char* key);
  [[nodiscard]] bool has(const char* key) const;

  const std::string& file_;
  const Node& table_;
  Names known_;
};

}  // namespace keedmd::detail
