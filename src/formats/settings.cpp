#include "formats/settings_keys.hpp"

namespace keedmd {
namespace {

template <class Options>
Options read_settings(const std::filesystem::path& file) {
  Options options;
  detail::SettingsTable::read_file(file, [&](auto& table) { detail::read_keys(table, options); });
  return options;
}

}  // namespace

Nominal read_nominal(const std::filesystem::path& file) { return read_settings<Nominal>(file); }
FitOptions read_fit_options(const std::filesystem::path& file) {
  return read_settings<FitOptions>(file);
}
MpcOptions read_mpc_options(const std::filesystem::path& file) {
  return read_settings<MpcOptions>(file);
}

}  // namespace keedmd
