#include "formats/settings_writer.hpp"

#include "base/check.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

std::string list(Values values) {
  Names entries;
  for (const double value : values) entries.push_back(fmt::format("{}", value));
  return fmt::format("[{}]", join(entries));
}

std::string rows(const Matrix& matrix) {
  Names entries;
  for (int i = 0; i < matrix.rows(); ++i) entries.push_back(list(matrix.row(i)));
  return fmt::format("[{}]", join(entries, ",\n     "));
}

std::string weight(const Matrix& matrix) {
  return matrix == Matrix::diagonal(diagonal_of(matrix)) ? list(diagonal_of(matrix)) : rows(matrix);
}

}  // namespace

std::string format_nominal(const Nominal& nominal) {
  std::string text = fmt::format(
      "# Continuous time. Every key is optional: what is missing is estimated from the logs.\n"
      "A = {}\nx_equilibrium = {}\n",
      rows(nominal.A), list(nominal.x_equilibrium));
  if (nominal.B.empty()) return text;
  return text + fmt::format("B = {}\nK = {}  # u = K (x - reference)\nu_equilibrium = {}\n",
                            rows(nominal.B), rows(nominal.K), list(nominal.u_equilibrium));
}

std::string format_basic_mpc(const MpcOptions& options) {
  std::string text = fmt::format(
      "# A flat list is a diagonal, and a missing bound is infinite.\n"
      "horizon = {}\nQ = {}\nR = {}\nu_min = {}\nu_max = {}\n",
      options.horizon, weight(options.Q), weight(options.R), list(options.u_min),
      list(options.u_max));
  if (!options.R_rate.empty()) text += fmt::format("R_rate = {}\n", weight(options.R_rate));
  if (!options.x_max.empty()) text += fmt::format("x_max = {}\n", list(options.x_max));
  if (!options.u_reference.empty())
    text += fmt::format("u_reference = {}\n", list(options.u_reference));
  return text;
}

}  // namespace keedmd::detail
