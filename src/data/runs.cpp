#include "data/runs.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

// In [0, 1), and in step with no period. A fixed spacing could pick the same moment of every run.
double dither(int i) { return std::fmod(i * std::numbers::phi, 1.0); }

Run embed_one(const Run& run, const Embedding& embedding, double dt, const Vector& x_equilibrium,
              const Vector& u_equilibrium) {
  Memory memory([&](auto& arena) { return runtime::History<double>(embedding, dt, arena); });
  runtime::History<double> history(embedding, dt, memory.arena());
  history.reset();

  const Values origin = Values(x_equilibrium).first(embedding.measured);
  Vector y(embedding.measured);
  const auto measure = [&](Values row) {
    for (int i = 0; i < count(y); ++i) y[i] = row[i] - origin[i];
    history.measure(y.data());
  };
  Run result{Matrix(run.samples(), embedding.size()), shifted(run.u, u_equilibrium, -1), Matrix(),
             run.episode, run.first};
  for (int k = 0; k < run.samples(); ++k) {
    measure(run.x.row(k));
    std::copy_n(history.state(), embedding.size(), result.x.row(k).data());
    history.apply(result.u.row(k).data());
  }
  if (run.reference.empty()) return result;

  result.reference = Matrix(run.samples(), embedding.states());
  history.reset();
  for (int k = 0; k < run.samples(); ++k) {
    measure(run.reference.row(k));
    std::copy_n(history.state(), embedding.states(), result.reference.row(k).data());
  }
  return result;
}

}  // namespace

Run slice(const Run& run, int first, int samples) {
  return {row_range(run.x, first, samples), row_range(run.u, first, samples),
          run.reference.empty() ? Matrix() : row_range(run.reference, first, samples), run.episode,
          run.first + first};
}

int longest_run(const Runs& runs) {
  int longest = 0;
  for (const Run& run : runs) longest = std::max(longest, run.samples());
  return longest;
}

std::int64_t total_samples(const Runs& runs) {
  std::int64_t total = 0;
  for (const Run& run : runs) total += run.samples();
  return total;
}

Runs embed(const Runs& runs, const Embedding& embedding, double dt, const Vector& x_equilibrium,
           const Vector& u_equilibrium, int skip) {
  Runs result;
  for (const Run& run : runs) {
    if (run.samples() < skip + 2) continue;
    Run embedded = embed_one(run, embedding, dt, x_equilibrium, u_equilibrium);
    result.push_back(skip == 0 ? std::move(embedded) : slice(embedded, skip, run.samples() - skip));
  }
  return result;
}

std::vector<Span> windows(const Runs& runs, int horizon, int stride) {
  std::vector<Span> result;
  for (int r = 0; r < count(runs); ++r) {
    const std::int64_t first = (stride - runs[r].first % stride) % stride;
    for (std::int64_t k = first; k + horizon < runs[r].samples(); k += stride) {
      result.push_back({r, static_cast<int>(k), horizon});
    }
  }
  return result;
}

std::vector<Span> some_windows(const Runs& runs, int horizon, int most) {
  const auto starts = [&](const Run& run) { return std::max(0, run.samples() - horizon); };
  std::int64_t total = 0;
  for (const Run& run : runs) total += starts(run);
  const std::int64_t parts = std::min<std::int64_t>(total, most);
  std::vector<Span> result;
  int run = 0;
  std::int64_t passed = 0;
  for (int i = 0; i < parts; ++i) {
    const std::int64_t first = i * total / parts;
    const std::int64_t width = (i + 1) * total / parts - first;
    const auto at = first + static_cast<std::int64_t>(dither(i) * static_cast<double>(width));
    while (at >= passed + starts(runs[run])) passed += starts(runs[run++]);
    result.push_back({run, static_cast<int>(at - passed), horizon});
  }
  return result;
}

std::vector<Span> chunks(const Runs& runs) {
  constexpr int kSteps = 288;
  std::vector<Span> result;
  for (int r = 0; r < count(runs); ++r) {
    const int steps = runs[r].samples() - 1;
    for (int k = 0; k < steps; k += kSteps) result.push_back({r, k, std::min(kSteps, steps - k)});
  }
  return result;
}

Runs thinned(const Runs& runs, std::int64_t most, int horizon) {
  const double share = static_cast<double>(most) / static_cast<double>(total_samples(runs));
  if (share >= 1) return runs;
  const int length = std::max(500, 10 * horizon);
  Runs result;
  double owed = 0;
  for (const Run& run : runs) {
    for (int k = 0; k < run.samples(); k += length) {
      const int samples = std::min(length, run.samples() - k);
      owed += share * samples;
      if (owed <= dither(count(result)) * samples || samples < 2) continue;
      result.push_back(slice(run, k, samples));
      owed -= samples;
    }
  }
  return result;
}

Spread spread_of(const Runs& runs, Matrix Run::*field) {
  const int n = (runs.front().*field).cols();
  Spread spread{Vector(n), Vector(n), Vector(n, kInfinity), Vector(n, -kInfinity)};
  const auto for_each_value = [&](const auto& visit) {
    for (const Run& run : runs) {
      for (int k = 0; k < run.samples(); ++k) {
        for (int i = 0; i < n; ++i) visit(i, (run.*field)(k, i));
      }
    }
  };
  const double weight = 1 / static_cast<double>(total_samples(runs));
  for_each_value([&](int i, double value) {
    spread.mean[i] += weight * value;
    spread.least[i] = std::min(spread.least[i], value);
    spread.most[i] = std::max(spread.most[i], value);
  });
  for_each_value([&](int i, double value) {
    spread.deviation[i] += weight * (value - spread.mean[i]) * (value - spread.mean[i]);
  });
  for (double& value : spread.deviation) value = std::sqrt(value);
  return spread;
}

}  // namespace keedmd::detail
