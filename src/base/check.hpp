// Rejecting bad input with a message that names the cause.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/format.hpp"
#include "base/lists.hpp"
#include "keedmd/error.hpp"
#include "keedmd/matrix.hpp"

namespace keedmd::detail {

// Well above real use; beyond them a request is refused before anything is allocated.
inline constexpr int kMaxStates = 200;
inline constexpr int kMaxInputs = 100;
inline constexpr int kMaxLifted = 4000;
inline constexpr int kMaxDelays = 50;
inline constexpr int kMaxDeadTime = 2000;
inline constexpr int kMaxHorizon = 2000;
inline constexpr int kMaxQpRows = 8000;

template <class... Args>
[[noreturn]] void fail(fmt::format_string<Args...> message, Args&&... args) {
  throw Error(fmt::format(message, std::forward<Args>(args)...));
}

std::string join(const std::vector<std::string>& words, std::string_view separator = ", ");

/// Each of these throws `Error`, naming the value and the rule that it breaks.
void check_range(std::string_view name, double value, double least, double most);
void check_positive(std::string_view name, double value);
void check_length(std::string_view name, std::span<const double> values, int length);
void check_finite(std::string_view name, std::span<const double> values);
/// The length, and that the entries are finite.
void check_vector(std::string_view name, std::span<const double> values, int length);
/// The shape, and that the entries are finite.
/// `signals`, if given, says in the error what the rows stand for.
void check_matrix(std::string_view name, const Matrix& matrix, int rows, int cols,
                  std::string_view signals = {});

}  // namespace keedmd::detail
