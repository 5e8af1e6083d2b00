#include "identify/state_space/finals.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/parallel.hpp"
#include "identify/state_space/likelihood/refine.hpp"
#include "identify/state_space/standing.hpp"

namespace keedmd::detail {
namespace {

void rank(std::vector<Entry>& entries, const Records& records, const Finals& finals) {
  const bool feedback = finals.feedback;
  std::erase_if(entries, [](const Entry& entry) { return !all_finite(entry.errors.values()); });
  if (entries.empty()) fail("no model fits these logs; check them for wild values");
  std::vector<Standing> standings;
  for (const Entry& entry : entries) {
    const bool unstable = entry.model.is_linear() && entry.model.is_unstable();
    const double charge =
        (unstable ? instability_charge(records, feedback) : 0) +
        (entry.model.hidden() > 0 ? hidden_charge(records, finals.vocabulary.positions) : 0);
    standings.push_back({entry.model.score + charge, entry.errors, entry.model.is_linear()});
  }
  const Vector scores = final_scores(standings, records, feedback);
  for (int e = 0; e < count(entries); ++e) entries[e].score = scores[e];
  std::ranges::stable_sort(entries, {}, &Entry::score);
}

// Fits the entry's rollouts too, if that gains more than chance would. For a model of the right
// kind it does not, and the likelihood alone is then the more precise.
void fit_rollouts(Entry& entry, const Records& records) {
  Entry other{entry.model, {}, entry.model.is_linear() ? rollout_weight(records) : 1};
  refine(other.model, records, {.loss = {.rollouts = other.rollouts}});
  other.errors = rollout_errors(other.model, records);
  const double margin = chance_margin(records, entry.model.is_linear());
  double gain = 0;
  for (int i = 0; i < records.outputs(); ++i) {
    gain +=
        std::max(std::log(entry.errors(0, i) / other.errors(0, i)) - margin,
                 std::log(entry.errors(1, i) / other.errors(1, i)) - margin - tuning::kGrossRatio);
  }
  if (gain > 0) entry = std::move(other);
}

// Units among hidden states converge slowly on one-step errors. Where rollouts are plentiful, the
// leader is also tried with all its units and a long fit to those.
Entry widened(const Entry& leader, const Finals& finals) {
  const LossOptions loss{.rollouts = rollout_weight(finals.all)};
  StateSpace model = leader.model;
  model.stable = false;  // The long rollouts see to that.
  carry_over(model, finals.all, finals.searched);
  model = with_all_units(model, finals.searched, finals.vocabulary, finals.seed);
  refine(model, finals.searched, {.iterations = 6 * tuning::kIterations, .loss = loss});
  carry_over(model, finals.searched, finals.all);
  refine(model, finals.all, {.loss = loss});
  std::vector<Entry> both{leader, {model, rollout_errors(model, finals.all), loss.rollouts}};
  rank(both, finals.all, finals);
  return both[0];
}

}  // namespace

Entry hold_finals(std::vector<Entry> entries, const Finals& finals) {
  const Records& all = finals.all;
  const bool more = all.samples() > finals.searched.samples();
  rank(entries, finals.searched, finals);
  // Among models that leave nothing to gain, the smallest gives the quickest controller.
  for (Entry& entry : entries) {
    const bool as_good =
        is_accurate(entries[0].errors) && is_accurate(entry.errors) && entry.model.is_linear();
    if (as_good && entry.model.states < entries[0].model.states) std::swap(entry, entries[0]);
  }
  entries.resize(is_accurate(entries[0].errors) ? 1 : std::min(tuning::kFinalists, count(entries)));
  const double hopeless = entries[0].score + 5 * clear_gain(finals.searched);
  std::erase_if(entries, [&](const Entry& entry) { return entry.score > hopeless; });
  parallel_for(count(entries), [&](int e) {
    Entry& entry = entries[e];
    if (more) {
      carry_over(entry.model, finals.searched, all);
      refine(entry.model, all, {tuning::kIterations / 4});
      entry.errors = rollout_errors(entry.model, all);
    }
    if (!finals.feedback && !is_accurate(entry.errors)) fit_rollouts(entry, all);
  });
  rank(entries, all, finals);
  Entry& winner = entries[0];
  if (all.samples() > 2 * finals.searched.samples() && !finals.feedback &&
      winner.model.units() > 0 && winner.model.hidden() > 0 && !is_accurate(winner.errors))
    winner = widened(winner, finals);
  refine(winner.model, all,
         {.iterations = 2 * tuning::kIterations, .loss = {.rollouts = winner.rollouts}});
  return winner;
}

}  // namespace keedmd::detail
