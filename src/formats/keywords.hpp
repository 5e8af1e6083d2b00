// The words that stand for options' values in files, on the command line and in Python.
#pragma once

#include <string_view>

#include "keedmd/fit.hpp"

namespace keedmd::detail {

/// Each throws `Error`, listing the choices, for any other word.
Method parse_method(std::string_view word);
Recipe parse_recipe(std::string_view word);
Dynamics parse_dynamics(std::string_view word);
Regression parse_regression(std::string_view word);

std::string to_word(Dynamics dynamics);

}  // namespace keedmd::detail
