#include "identify/state_space/proposers/paths.hpp"

#include <algorithm>
#include <cmath>

#include "base/parallel.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/proposers/pursuit.hpp"
#include "linalg/decompose.hpp"

namespace keedmd::detail {
namespace {

// One output: y = constant + Σ paths + n + direct · u, or the same with the first three summed over
// time. Its noise is n⁺ = lag · n + load + shock. Sizes are logarithms.
struct Channel {
  bool integrates = false;
  std::vector<Path> paths{};
  Vector direct{};
  Vector feedthrough{};
  double constant = 0;
  double lag = 0;
  double decay = 0;
  double shock = 0;
  double drift = 0;
  double sensor = 0;
  double surprise = 0;
  double score = kInfinity;
};

// A long delay is one of many. A gain far beyond the logs' range is an integrator in disguise,
// which other paths would have to cancel.
// A single pole must beat two: short logs cannot tell a quick one from more dead time, and too long
// a dead time misleads a controller more.
double surprise_of(const Path& path) {
  const double gain = path.zeros.back() / path.poles.back() / tuning::kPathPrior;
  return (count(path.poles) == 1 ? 2 : 0) + std::log1p(path.delay) +
         path.delay / tuning::kUsualDeadTime +
         (tuning::kDegreesOfFreedom + 1) / 2 * std::log1p(gain * gain / tuning::kDegreesOfFreedom);
}

// Channels as one model, whose fitted values can be written back.
class Assembly {
 public:
  Assembly(std::span<Channel> channels, const Records& records) {
    const int p = count(channels);
    model = {.outputs = p, .states = p, .stable = true, .family = "separate paths"};
    std::vector<Inlet> inlets(p);
    for (int i = 0; i < p; ++i) inlets[i] = add_channel(i, channels[i]);
    Matrix feedthrough(p, records.inputs());
    Vector sensors;
    for (int i = 0; i < p; ++i) {
      const Variable load = model.add_load(std::exp(channels[i].drift), records.samples());
      bind(channels[i].drift);
      Parameter& decay = model.parameters.end()[-2];
      decay.value = std::min(channels[i].decay, decay.upper);
      bound_.emplace_back(count(model.parameters) - 2, &channels[i].decay);
      model.add_term(inlets[i].row, {load}, inlets[i].factor, Parameter::fixed);
      set_block(feedthrough, i, 0, as_row(channels[i].feedthrough));
      sensors.push_back(std::exp(channels[i].sensor));
    }
    const int first = count(model.parameters);
    add_sensors(model, records, sensors, feedthrough);
    for (int k = first; k < count(model.parameters); ++k) {
      const Parameter& own = model.parameters[k];
      Channel& channel = channels[own.row];
      bound_.emplace_back(
          k, own.role == Parameter::sensor ? &channel.sensor : &channel.feedthrough[own.column]);
    }
  }

  void write_back() const {
    for (const auto& [index, field] : bound_) *field = model.parameters[index].value;
  }

  StateSpace model;

 private:
  // Where an output's load enters.
  struct Inlet {
    int row = 0;
    double factor = 0;
  };

  void bind(double& field) { bound_.emplace_back(count(model.parameters) - 1, &field); }

  Parameter& add(int row, Factors factors, double& field) {
    Parameter& term = model.add_term(row, std::move(factors), field, Parameter::kept);
    term.bounded = true;
    bind(field);
    return term;
  }

  Inlet add_channel(int output, Channel& channel) {
    const auto state = [](int row) { return Factors{{Variable::state, row}}; };
    const bool direct = max_abs(as_row(channel.direct)) > 0;
    const int total = channel.integrates && direct ? model.add_state() : output;
    if (channel.integrates) model.add_term(total, state(total), 1, Parameter::fixed);
    model.integrators += channel.integrates ? 1 : 0;
    Inlet inlet;
    add(total, {}, channel.constant).surprise = channel.surprise;
    for (Path& path : channel.paths) {
      const int head = model.states;
      const int order = count(path.poles);
      for (int i = 0; i < order; ++i) {
        const int row = model.add_state();
        const bool last = i + 1 == order;
        model.add_term(row, state(row), 1, Parameter::fixed);
        if (!last) model.add_term(row, state(row + 1), 1, Parameter::fixed);
        add(row, state(head), path.poles[i]).upper = -std::pow(tuning::kSlowestMode, -i - 1);
        if (!last && !path.has_zero) continue;
        Parameter& zero = add(row, {model.tap({path.input, path.delay})}, path.zeros[i]);
        zero.bounded = last;
        // No path moves its output much further than the logs went, which keeps a weak one weak.
        zero.prior = tuning::kPathPrior * std::abs(path.poles[i]) + tuning::kFinestNoise;
        if (last) zero.surprise = surprise_of(path);
      }
      model.sums.push_back({total, head});
      if (path.loading > 0) inlet = {model.states - 1, path.loading};
    }
    const int noise = model.add_state();
    Parameter& lag = add(noise, state(noise), channel.lag);
    lag.lower = 0;
    lag.upper = 1 - 1 / tuning::kSlowestMode;
    model.add_shock(noise, std::exp(channel.shock));
    bind(channel.shock);
    model.sums.push_back({total, noise});
    if (total != output) model.sums.push_back({output, total});
    for (int j = 0; j < count(channel.direct); ++j) {
      if (channel.direct[j] != 0) add(output, {model.tap({j, 0})}, channel.direct[j]);
    }
    return inlet.factor > 0 ? inlet : Inlet{noise, 1};
  }

  std::vector<std::pair<int, double*>> bound_;
};

// What the evidence charges the fitted terms beyond the score's flat charge: the logarithm of how
// far the logs have narrowed them (MacKay, 1992). Paths that explain a load away seem sharply
// determined, and pay for that. A path that hardly matters costs little.
double occam_excess(const StateSpace& model, const Records& records) {
  if (!std::isfinite(model.score)) return 0;
  const Likelihood likelihood(model, records);
  const Quadratic quadratic = likelihood.linearize(model, likelihood.evaluate(model));
  Vector widths;
  double flat = 0;
  for (const int index : quadratic.free) {
    const Parameter& p = model.parameters[index];
    const bool is_pole = !p.factors.empty() && p.factors[0].kind == Variable::state;
    const bool counts = p.role == Parameter::term && !(is_pole && p.value >= 0);
    widths.push_back(!counts ? 0 : is_pole ? -p.value : std::min(p.prior, 1.0));
    flat += counts ? parameter_charge(records) * (p.bounded ? tuning::kBoundedShare : 1) : 0;
  }
  const Matrix narrowing =
      Matrix::identity(count(widths)) + scaled(widths, quadratic.hessian, widths);
  return std::log(determinant(narrowing)) / 2 - flat;
}

void fit_channel(Channel& channel, const Records& records, const Effort& effort) {
  Assembly assembly({&channel, 1}, records);
  refine(assembly.model, records, effort);
  channel.score = assembly.model.score + occam_excess(assembly.model, records);
  for (const Path& path : channel.paths) channel.score -= surprise_of(path);
  assembly.write_back();
  for (const Path& path : channel.paths) channel.score += surprise_of(path);
  if (!std::isfinite(channel.score)) channel.score = kInfinity;
}

Channel first_channel(Records records, const PursuitOptions& options, Values feedthrough) {
  const Vector direct(feedthrough.begin(), feedthrough.end());
  for (Run& run : records.runs) run.x = run.x - times_transposed(run.u, as_row(direct));
  Pursuit pursuit = pursue_paths(records, options);
  const double error = std::max(pursuit.error, tuning::kFinestNoise);
  const double shock = (1 - options.memory) * error;
  // What the paths leave of the output's mean, or of its slope.
  double constant = options.integrates ? 0 : spread_of(records.runs, &Run::x).mean[0];
  const Vector inputs = spread_of(records.runs, &Run::u).mean;
  for (const Path& path : pursuit.paths)
    constant += inputs[path.input] * path.zeros.back() / path.poles.back();
  const double lasting = 1 - 1 / tuning::kBriefestLoad;
  return {.integrates = options.integrates,
          .paths = std::move(pursuit.paths),
          .direct = direct,
          .feedthrough = direct,
          .constant = constant,
          .lag = options.integrates ? lasting / 2 : lasting,
          .decay = 1 - 0.1 / tuning::kBriefestLoad,
          .shock = std::log(shock / 2),
          .drift = std::log(shock / tuning::kBriefestLoad),
          .sensor = std::log(std::sqrt(options.memory) * error)};
}

// The path with its zero taken for dead time, which an inverse response resembles.
Path without_zero(Path path, int least_delay) {
  const double late = -path.zeros.end()[-2] / path.zeros.back();
  std::fill(path.zeros.begin(), path.zeros.end() - 1, 0.0);
  path.has_zero = false;
  if (std::abs(late) < tuning::kLongestDeadTime)
    path.delay = std::max(least_delay, path.delay + static_cast<int>(std::lround(late)));
  return path;
}

// The path with a further pole, which stands for two samples of its dead time.
Path richer(Path path, int least_delay) {
  constexpr double kRate = 0.5;
  const int order = count(path.poles);
  path.poles.push_back(0);
  for (int i = order; i >= 0; --i) path.poles[i] += kRate * (i > 0 ? path.poles[i - 1] : -1);
  for (double& value : path.zeros) value *= kRate;
  path.loading *= kRate;
  path.zeros.insert(path.zeros.begin(), 0);
  path.delay = std::max(least_delay, path.delay - 2);
  return path;
}

// The channel with each small change to one path.
std::vector<Channel> neighbours(const Channel& channel, int index, int least_delay) {
  const Path& path = channel.paths[index];
  std::vector<Path> changed;
  if (count(path.poles) < tuning::kMostPoles) changed.push_back(richer(path, least_delay));
  const double rate = 1 / tuning::kBriefestLoad;
  if (count(path.poles) > 1) changed.push_back({path.input, path.delay, {-rate}, {0}});
  if (path.has_zero) {
    if (count(path.poles) > 1) changed.push_back(without_zero(path, least_delay));
  } else {
    changed.emplace_back(path).has_zero = true;
  }
  // A path that has strayed gets a fresh start, as two moderate lags with no effect yet.
  changed.push_back({path.input, least_delay, {-3 * rate, -2 * rate * rate}, {0, 0}});
  for (const int step : {-1, 1}) {
    if (path.delay + step >= least_delay) changed.emplace_back(path).delay += step;
  }
  std::vector<Channel> result(changed.size() + 1, channel);
  for (int c = 0; c < count(changed); ++c) result[c].paths[index] = changed[c];
  result.back().paths.erase(result.back().paths.begin() + index);
  if (path.loading == 0) {
    // Most loads disturb a flow or a supply, and so reach the output as an input does.
    Channel& loaded = result.emplace_back(channel);
    for (Path& other : loaded.paths) other.loading = 0;
    loaded.paths[index].loading = -path.poles.back() * tuning::kBriefestLoad;
    loaded.drift = std::max(channel.drift, channel.shock - std::log(tuning::kBriefestLoad));
    loaded.shock -= 1;
    loaded.decay = 1 - 0.1 / tuning::kBriefestLoad;
  }
  return result;
}

// Takes the best change to each path for as long as one improves the score.
void improve_structure(Channel& channel, const Records& records,
                       const std::vector<int>& dead_time) {
  int settled = 0;
  for (int index = 0, moves = 0;
       settled < count(channel.paths) && moves < tuning::kIterations * records.inputs();) {
    index %= count(channel.paths);
    std::vector<Channel> others =
        neighbours(channel, index, dead_time.empty() ? 0 : dead_time[channel.paths[index].input]);
    parallel_for(count(others), [&](int c) {
      fit_channel(others[c], records, {tuning::kIterations / 2, channel.score});
    });
    const Channel& best = *std::ranges::min_element(others, {}, &Channel::score);
    if (best.score < channel.score - 0.5) {
      channel = best;
      settled = 0;
      ++moves;
    } else {
      ++index;
      ++settled;
    }
  }
}

Channel best_channel(const Records& records, const std::vector<int>& dead_time, Values feedthrough,
                     bool feedback) {
  std::vector<PursuitOptions> starts;
  for (const bool integrates : {false, true}) {
    for (const double memory : tuning::kNoiseMemories) {
      // With few moves of the inputs some long delay always seems to fit, so none is tried too.
      for (const int longest : {0, tuning::kLongestDeadTime})
        starts.push_back({integrates, memory, dead_time, longest});
    }
  }
  std::vector<Channel> channels(starts.size());
  parallel_for(count(starts), [&](int s) {
    channels[s] = first_channel(records, starts[s], feedthrough);
    // An integrator that no loop holds drifts out of any range, so one in such logs needs proof.
    if (starts[s].integrates && !feedback) channels[s].surprise = clear_gain(records);
    fit_channel(channels[s], records, {});
  });
  // The best, the next that has found another optimum, and the best of the other kind.
  std::ranges::stable_sort(channels, {}, &Channel::score);
  const std::vector<Channel> all = std::exchange(channels, {channels[0]});
  for (const Channel& other : all) {
    const auto alike = std::ranges::count(channels, other.integrates, &Channel::integrates);
    const bool is_new = alike == 0 || (count(channels) == 1 && other.score > all[0].score + 1);
    if (is_new && other.score < all[0].score + clear_gain(records)) channels.push_back(other);
  }
  parallel_for(count(channels), [&](int c) { improve_structure(channels[c], records, dead_time); });
  return *std::ranges::min_element(channels, {}, &Channel::score);
}

}  // namespace

StateSpace path_model(const Records& records, const std::vector<int>& dead_time,
                      const Matrix& feedthrough, bool feedback) {
  const int p = records.outputs();
  const Matrix direct = feedthrough.empty() ? Matrix(p, records.inputs()) : feedthrough;
  std::vector<Channel> channels(p);
  parallel_for(p, [&](int i) {
    channels[i] = best_channel(records.only(i), dead_time, direct.row(i), feedback);
  });
  StateSpace model = Assembly(channels, records).model;
  // One load may reach several outputs.
  const std::vector<Parameter> separate = model.parameters;
  for (const Parameter& a : separate) {
    for (const Parameter& b : separate) {
      const int loads_at = model.states - model.loads;
      if (a.role == Parameter::shock && b.role == Parameter::shock && a.row < b.row &&
          (a.row >= loads_at) == (b.row >= loads_at)) {
        model.parameters.push_back({.role = Parameter::loading,
                                    .row = b.row,
                                    .freedom = Parameter::optional,
                                    .column = a.column,
                                    .prior = tuning::kVaguePrior});
      }
    }
  }
  refine(model, records);
  prune(model, records);
  return model;
}

}  // namespace keedmd::detail
