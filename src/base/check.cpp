#include "base/check.hpp"

#include <cmath>

namespace keedmd::detail {

std::string join(const std::vector<std::string>& words, std::string_view separator) {
  std::string text;
  for (const std::string& word : words) {
    if (&word != words.data()) text += separator;
    text += word;
  }
  return text;
}

void check_range(std::string_view name, double value, double least, double most) {
  if (!(value >= least && value <= most)) {
    fail("{} is {}, but must be from {} to {}", name, value, least, most);
  }
}

void check_positive(std::string_view name, double value) {
  if (!(value > 0) || !std::isfinite(value)) {
    fail("{} is {}, but must be positive and finite", name, value);
  }
}

void check_length(std::string_view name, std::span<const double> values, int length) {
  if (count(values) != length) {
    fail("{} has {} entries, but must have {}", name, values.size(), length);
  }
}

void check_finite(std::string_view name, std::span<const double> values) {
  for (const double value : values) {
    if (!std::isfinite(value)) fail("{} holds {}, but must be finite", name, value);
  }
}

void check_vector(std::string_view name, std::span<const double> values, int length) {
  check_length(name, values, length);
  check_finite(name, values);
}

void check_matrix(std::string_view name, const Matrix& matrix, int rows, int cols,
                  std::string_view signals) {
  if (matrix.rows() != rows || matrix.cols() != cols) {
    fail("{} is {} x {}, but must be {} x {}{}{}", name, matrix.rows(), matrix.cols(), rows, cols,
         signals.empty() ? "" : ", for ", signals);
  }
  check_finite(name, matrix.values());
}

}  // namespace keedmd::detail
