#include "logs/read_source.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "base/text.hpp"
#include "logs/containers.hpp"
#include "logs/csv/csv.hpp"
#include "logs/names.hpp"
#include "logs/text/instruments.hpp"

namespace keedmd::detail {
namespace {

namespace fs = std::filesystem;
using ContainerReader = void (*)(BinaryFile&, const Request&, Reading&);

// Null for text.
ContainerReader container_reader(BinaryFile& file) {
  using namespace std::string_view_literals;
  const std::string start(file.view(0, 128));
  if (start.starts_with("\x93NUMPY")) return read_npy;
  if (start.starts_with("PK\x03\x04")) return read_npz;
  if (start.starts_with("\x89MCAP")) return read_mcap;
  if (start.starts_with("ULog\x01\x12\x35")) return read_ulog;
  if (mat_header_version(file) > 0) return read_matlab;
  // Version 4, which Modelica tools write, has no mark. It starts with a small number.
  const bool small =
      start.size() > 20 && (start.starts_with("\0\0"sv) || start.substr(2, 2) == "\0\0"sv);
  return small && lower_case(file.path().extension().string()) == ".mat" ? read_matlab : nullptr;
}

void read_any_form(const fs::path& path, const Request& request, Reading& reading) {
  if (std::error_code unknown; fs::is_regular_file(path, unknown)) {
    BinaryFile file(path);
    if (const ContainerReader read = container_reader(file)) {
      try {
        return read(file, request, reading);
      } catch (const Error& error) {
        fail("{}: {}", reading.name, error.what());
      }
    }
  }
  TextFile file(path);
  // Columns that are counted are those of the text as a plain table.
  const bool named = !request.is_by_number();
  if (named && is_labview(file.head())) return read_labview(file, request, reading);
  if (named && is_twincat(file.head())) return read_twincat(file, request, reading);
  if (is_ardupilot(file.head())) return read_ardupilot(file, request, reading);
  if (is_serial_capture(file.head(), request)) return read_serial_capture(file, request, reading);
  read_csv(file, request, reading);
}

}  // namespace

Reading read_source(const fs::path& file, const Request& request) {
  const std::string prefix = file.stem().string() + '.';
  Request asked = request;
  Names bare;
  for (const std::string& name : request.signals) {
    if (!name.starts_with(prefix)) continue;
    const std::string rest = name.substr(prefix.size());
    if (!request.wants(rest) && !request.names_time(rest) && column_number(rest) == 0)
      bare.push_back(asked.signals.emplace_back(rest));
  }
  Reading reading{file.string()};
  read_any_form(file, asked, reading);
  // A column that has the whole name comes first.
  std::erase_if(bare, [&](const std::string& rest) {
    return !columns_named(prefix + rest, reading.offered).empty();
  });
  for (Table& table : reading.tables) {
    for (Column& column : table.columns) {
      if (contains(bare, column.name)) column.name.insert(0, prefix);
    }
  }
  return reading;
}

std::vector<fs::path> files_of_log(const fs::path& path) {
  std::vector<fs::path> files;
  std::error_code no_folder;
  for (const fs::directory_entry& entry : fs::directory_iterator(path, no_folder)) {
    if (entry.path().extension() == ".mcap" || entry.path().extension() == ".db3")
      files.push_back(entry.path());
  }
  std::sort(files.begin(), files.end());
  return files.empty() ? std::vector{path} : files;
}

}  // namespace keedmd::detail
