// What many tests share.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <functional>
#include <string>

#include "base/check.hpp"
#include "base/random.hpp"
#include "keedmd/keedmd.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::testing {

using namespace detail;

Matrix random_matrix(int rows, int cols, Random& random);

::testing::AssertionResult near(const Matrix& a, const Matrix& b, double tolerance);
::testing::AssertionResult near(Values a, Values b, double tolerance);

/// Whether `action` throws `Error` with `part` in its message.
::testing::AssertionResult refuses(const std::function<void()>& action, const std::string& part);
#define EXPECT_REFUSED(statement, part) EXPECT_TRUE(refuses([&] { statement; }, part))

bool mentions(const Names& remarks, const std::string& part);

/// A directory that is removed with everything in it.
class Folder {
 public:
  Folder();
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  std::filesystem::path write(const std::string& name, const std::string& bytes);
  [[nodiscard]] std::string read(const std::string& name) const;
  [[nodiscard]] int entries() const;

 private:
  std::filesystem::path path_;
};

/// A model of each kind, from tests/fixtures.
Model fixture(const std::string& name);
Names fixture_names();

/// Options that make a fit quick, for tests of everything but its quality.
FitOptions quickly(FitOptions options = {});

/// dx/dt = A x + B u, logged under white-noise inputs from random starts.
Logs linear_logs(const Nominal& plant, double dt, int episodes, int steps, std::uint64_t seed = 1);

/// ẍ = −4 x − 0.8 ẋ + 2 u
Nominal oscillator();

}  // namespace keedmd::testing
