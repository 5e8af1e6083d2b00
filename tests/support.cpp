#include "support.hpp"

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <sstream>

namespace keedmd::testing {

using ::testing::AssertionFailure;
using ::testing::AssertionResult;
using ::testing::AssertionSuccess;

Matrix random_matrix(int rows, int cols, Random& random) {
  Matrix matrix(rows, cols);
  for (double& value : matrix.values()) value = random.normal();
  return matrix;
}

AssertionResult near(const Matrix& a, const Matrix& b, double tolerance) {
  if (a.rows() != b.rows() || a.cols() != b.cols()) {
    return AssertionFailure() << fmt::format("{} x {} against {} x {}", a.rows(), a.cols(),
                                             b.rows(), b.cols());
  }
  for (int i = 0; i < a.rows(); ++i) {
    for (int j = 0; j < a.cols(); ++j) {
      if (std::abs(a(i, j) - b(i, j)) <= tolerance) continue;
      return AssertionFailure() << fmt::format("({}, {}) is {} against {}", i, j, a(i, j), b(i, j));
    }
  }
  return AssertionSuccess();
}

AssertionResult near(Values a, Values b, double tolerance) {
  return near(as_row(a), as_row(b), tolerance);
}

AssertionResult refuses(const std::function<void()>& action, const std::string& part) {
  try {
    action();
  } catch (const Error& error) {
    if (mentions({error.what()}, part)) return AssertionSuccess();
    return AssertionFailure() << "the message is: " << error.what();
  }
  return AssertionFailure() << "nothing was thrown";
}

bool mentions(const Names& remarks, const std::string& part) {
  return std::any_of(remarks.begin(), remarks.end(), [&](const std::string& remark) {
    return remark.find(part) != std::string::npos;
  });
}

Folder::Folder() {
  std::string name = (std::filesystem::temp_directory_path() / "keedmd-XXXXXX").string();
  path_ = ::mkdtemp(name.data());
}

Folder::~Folder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::filesystem::path Folder::write(const std::string& name, const std::string& bytes) {
  std::ofstream(path_ / name, std::ios::binary) << bytes;
  return path_ / name;
}

std::string Folder::read(const std::string& name) const {
  std::ostringstream bytes;
  bytes << std::ifstream(path_ / name, std::ios::binary).rdbuf();
  return bytes.str();
}

int Folder::entries() const {
  return static_cast<int>(std::distance(std::filesystem::directory_iterator(path_), {}));
}

Model fixture(const std::string& name) {
  const int version = name == "kalman" || name == "extended" ? 3 : 1;
  return Model::load(fmt::format("{}/v{}/{}.json", KEEDMD_FIXTURES, version, name));
}

Names fixture_names() {
  return {"dmdc", "edmd", "keedmd", "paper", "bilinear", "kalman", "extended"};
}

FitOptions quickly(FitOptions options) {
  if (options.horizon == 0) options.horizon = 10;
  options.network = {
      .hidden_layers = 2, .width = 12, .steps = 150, .batch = 64, .rate = 1e-2, .penalty = 1};
  if (!options.ridge) options.ridge = 1e-5;
  return options;
}

Logs linear_logs(const Nominal& plant, double dt, int episodes, int steps, std::uint64_t seed) {
  const Model model = Model::linear(plant, dt);
  Logs logs{model.columns()};
  Random random(seed);
  for (int e = 0; e < episodes; ++e) {
    const Matrix start =
        shifted(random_matrix(1, model.states(), random), model.nominal().x_equilibrium);
    const Matrix inputs =
        shifted(random_matrix(steps + 1, model.inputs(), random), model.nominal().u_equilibrium);
    Episode& episode = logs.episodes.emplace_back();
    episode.states = stacked({start, model.simulate(start.values(), row_range(inputs, 0, steps))});
    episode.inputs = inputs;
    for (int k = 0; k <= steps; ++k) episode.time.push_back(k * dt);
  }
  return logs;
}

Nominal oscillator() { return {.A = {{0, 1}, {-4, -0.8}}, .B = {{0}, {2}}}; }

}  // namespace keedmd::testing
