#include "identify/state_space/records.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "identify/state_space/tuning.hpp"

namespace keedmd::detail {
namespace {

// About zero where the logs surround it, so that a symmetric plant needs half the terms.
void add_scales(const Spread& spread, Records& records) {
  for (int i = 0; i < count(spread.mean); ++i) {
    const double least = spread.least[i];
    const double most = spread.most[i];
    const double centre = std::min(-least, most) > (most - least) / 4 ? 0 : (least + most) / 2;
    records.centre.push_back(centre);
    records.gain.push_back(most > least ? 1 / std::max(most - centre, centre - least) : 1);
  }
}

// A coarse sensor's steps are all whole multiples of the least.
double rounding_noise(const Runs& runs, int i) {
  double quantum = kInfinity;
  for (const Run& run : runs) {
    for (int k = 1; k < run.samples(); ++k) {
      const double step = std::abs(run.x(k, i) - run.x(k - 1, i));
      if (step > 0) quantum = std::min(quantum, step);
    }
  }
  constexpr double kRounding = 0.01;
  for (const Run& run : runs) {
    for (int k = 1; k < run.samples(); ++k) {
      const double steps = (run.x(k, i) - run.x(k - 1, i)) / quantum;
      if (std::abs(steps - std::round(steps)) > kRounding) return 0;
    }
  }
  return std::isfinite(quantum) ? quantum / std::sqrt(12) : 0;
}

// Each output adds to the work for a sample, but also to what it tells.
int affordable(int samples, const Runs& runs) {
  return static_cast<int>(samples / std::sqrt(runs.front().x.cols()));
}

// Pieces of at most this length, in an order of which any leading few are evenly spread.
std::vector<Span> cut_segments(const Runs& runs, int length) {
  std::vector<std::pair<double, Span>> ranked;
  for (int r = 0; r < count(runs); ++r) {
    const std::int64_t samples = runs[r].samples();
    const std::int64_t parts = (samples + length - 1) / length;
    for (std::int64_t part = 0; part < parts; ++part) {
      const auto first = static_cast<int>(part * samples / parts);
      const auto end = static_cast<int>((part + 1) * samples / parts);
      ranked.emplace_back(0, Span{r, first, end - first - 1});
    }
  }
  // By the golden ratio, the places that rank lowest are evenly spread however many are taken.
  for (int i = 0; i < count(ranked); ++i) ranked[i].first = std::fmod(i * std::numbers::phi, 1.0);
  std::ranges::sort(ranked, {}, &std::pair<double, Span>::first);
  std::vector<Span> segments;
  segments.reserve(ranked.size());
  for (const auto& [rank, span] : ranked) segments.push_back(span);
  return segments;
}

void mark_folds(const TrainingSet& set, Records& records) {
  std::vector<Runs> parts{set.measured.held_out};
  extend(parts, deal_folds(set.measured.training, set.horizon));
  records.folds = count(parts);
  for (const Run& run : records.runs) {
    std::vector<int>& marks = records.fold.emplace_back(run.samples(), -1);
    for (int fold = 0; fold < records.folds; ++fold) {
      for (const Run& part : parts[fold]) {
        const int first = std::max(0, part.first - run.first);
        const int end = std::min(run.samples(), part.first + part.samples() - run.first);
        if (part.episode == run.episode && first < end)
          std::fill(marks.begin() + first, marks.begin() + end, fold);
      }
    }
  }
}

}  // namespace

int Records::samples() const {
  int total = 0;
  for (const Span& segment : segments) total += segment.steps + 1;
  return total;
}

Records Records::share(int most) const {
  Records part = *this;
  part.segments.clear();
  const int room = affordable(most, runs);
  // Short logs are followed in whole runs, since each cut loses what the filter knew.
  const int length =
      total_samples(runs) > room ? std::max(room / tuning::kFewestSegments, 4 * horizon) : room;
  for (const Span& segment : cut_segments(runs, length)) {
    if (part.samples() >= room) break;
    part.segments.push_back(segment);
  }
  return part;
}

Records Records::only(int output) const {
  Records part = *this;
  for (Run& run : part.runs) run.x = column_range(run.x, output, 1);
  for (Vector* values : {&part.centre, &part.gain, &part.spread, &part.resolution}) {
    values->front() = (*values)[output];
    values->erase(values->begin() + 1, values->begin() + outputs());
  }
  return part;
}

Records make_records(const TrainingSet& set, const CustomFeatures& custom) {
  const ModelData& shared = set.model_template;
  const int p = shared.embedding.measured;
  Records records;
  records.horizon = set.horizon;
  for (const Run& run : set.logged) {
    if (run.samples() < 2) continue;
    records.runs.push_back({shifted(run.x, Values(shared.nominal.x_equilibrium).first(p), -1),
                            shifted(run.u, shared.nominal.u_equilibrium, -1),
                            {},
                            run.episode,
                            run.first});
  }
  add_scales(spread_of(records.runs, &Run::x), records);
  add_scales(spread_of(records.runs, &Run::u), records);
  const Values centre = records.centre;
  const Values gain = records.gain;
  for (Run& run : records.runs) {
    run.x = scaled({}, shifted(run.x, centre.first(p), -1), gain.first(p));
    run.u = scaled({}, shifted(run.u, centre.subspan(p), -1), gain.subspan(p));
  }
  records.spread = spread_of(records.runs, &Run::x).deviation;
  for (int i = 0; i < p; ++i)
    records.resolution.push_back(std::max(tuning::kFinestNoise, rounding_noise(records.runs, i)));
  records.limits = find_limits(records.runs);
  mark_folds(set, records);
  records.custom = Lifting::identity(p, Vector(p, 1.0));
  // They would read derived velocities, which not every candidate has.
  if (!shared.embedding.derive_velocity) records.custom.custom = custom;
  records.custom.custom_origin = shared.nominal.x_equilibrium;
  return records.share(tuning::kFinalSamples);
}

void add_sensors(StateSpace& model, const Records& records, Values noise,
                 const Matrix& feedthrough) {
  for (int i = 0; i < model.outputs; ++i) {
    // A slow signal's rounding error is not white, so part of it may show as process noise.
    const double least = std::log(std::max(tuning::kFinestNoise, records.resolution[i] / 2));
    model.parameters.push_back({.role = Parameter::sensor,
                                .row = i,
                                .value = std::max(least, std::log(noise[i])),
                                .lower = least});
    for (int j = 0; j < feedthrough.cols(); ++j) {
      if (feedthrough(i, j) == 0) continue;
      model.parameters.push_back(
          {Parameter::feedthrough, i, {}, feedthrough(i, j), Parameter::optional, j});
    }
  }
}

void complete_starts(StateSpace& model, const Records& records) {
  for (int s = count(model.starts); s < count(records.segments); ++s) {
    const Span& segment = records.segments[s];
    const Run& run = records.runs[segment.run];
    Vector start(run.x.row(segment.start).begin(), run.x.row(segment.start).end());
    start.resize(model.states);
    for (int i = 0; i < model.velocities; ++i) {
      start[model.outputs + i] =
          (run.x(segment.start + 1, i) - run.x(segment.start, i)) / model.sums[i].factor;
    }
    model.starts.push_back(joined(start, run.u.row(0)));
  }
}

}  // namespace keedmd::detail
