#include <algorithm>
#include <iterator>
#include <utility>

#include "base/check.hpp"
#include "keedmd/predict.hpp"
#include "logs/assembly.hpp"
#include "logs/read_source.hpp"
#include "logs/rename.hpp"

namespace keedmd {

using namespace detail;

namespace {

Logs read_files(const std::vector<std::filesystem::path>& logs, const Columns& columns,
                const ReadOptions& options, bool for_model) {
  Assembly assembly(renamed(columns, options.rename), for_model);
  if (logs.empty()) fail("no log files are given");
  std::vector<Reading> together;
  const auto add_together = [&] {
    check_filled(together, assembly.request());
    assembly.add(std::exchange(together, {}));
  };
  for (const std::filesystem::path& log : logs) {
    std::vector<Reading> own;
    for (const std::filesystem::path& file : files_of_log(log))
      own.push_back(read_source(file, assembly.request()));
    if (!options.join && !together.empty() && assembly.is_complete(own)) add_together();
    std::move(own.begin(), own.end(), std::back_inserter(together));
    // A model that was fitted to joined files finds its columns in as many again.
    const bool goes_on = options.join || (for_model && !assembly.is_complete(together));
    if (!goes_on || &log == &logs.back()) add_together();
  }
  Logs result = assembly.finish();
  result.columns = columns;
  return result;
}

}  // namespace

Logs read_logs(const std::vector<std::filesystem::path>& files, const Columns& columns,
               const ReadOptions& options) {
  return read_files(files, columns, options, false);
}

Logs read_logs_for(const Model& model, const std::vector<std::filesystem::path>& files,
                   const ReadOptions& options) {
  Columns columns = model.columns();
  columns.reference.clear();
  return read_files(files, columns, options, true);
}

}  // namespace keedmd
