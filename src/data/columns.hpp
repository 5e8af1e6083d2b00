// Checking what the user says about the logs.
#pragma once

#include <vector>

#include "keedmd/logs.hpp"

namespace keedmd::detail {

/// Throws `Error` if the roles contradict each other or a column has two.
void check_columns(const Columns& columns);

/// Throws `Error` if an episode's shapes do not suit the columns, or its time does not ascend.
void check_logs(const Logs& logs);

[[nodiscard]] bool derives_velocity(const Columns& columns);

/// Where the declared angles lie among the measured columns.
std::vector<int> angle_indices(const Columns& columns);

/// The prefix with `count` numbers from `first` on: u1, u2, …
Names numbered(const char* prefix, int count, int first = 1);

}  // namespace keedmd::detail
