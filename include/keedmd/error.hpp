#pragma once

#include <stdexcept>

namespace keedmd {

/// Bad input: a file, an option, or data that cannot give what was asked. The message names the
/// cause. Setting up throws this; the control loop returns a `Status` instead.
class Error : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

}  // namespace keedmd
