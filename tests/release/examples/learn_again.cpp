// Fit, run MPC, add those runs to the logs, and fit again. Logs made under any controller are
// valid.
#include <cstdio>
#include <keedmd/keedmd.hpp>

int main() {
  const keedmd::System machine = keedmd::built_in_system("cart-pole");
  // The first logs are timid: they stay within half a metre, where the plant is nearly linear.
  keedmd::System timid = machine;
  timid.start_range = {0.5, 0.1, 0.05, 0.05};
  keedmd::Logs logs = keedmd::simulate(timid, {.episodes = 20});

  // The jobs to practise on, and another to be judged by.
  const keedmd::Logs jobs = keedmd::simulate(machine, {.episodes = 30, .seed = 1});
  const keedmd::Matrix task = machine.reference_from(machine.task_start).value();

  keedmd::Vector costs;
  for (int round = 0; round < 2; ++round) {
    const keedmd::Model model = keedmd::fit(logs, {.horizon = 40}).model;
    keedmd::Mpc mpc(model, machine.controller);
    costs.push_back(keedmd::track(machine, task, mpc).cost);
    std::printf("fitted to %zu runs: the task costs %.0f\n", logs.episodes.size(), costs.back());

    for (const keedmd::Episode& job : jobs.episodes) {
      const keedmd::ClosedLoop run = keedmd::track(machine, job.references, mpc);
      // A run in which the pole fell is of another regime, and would only mislead the fit.
      if (run.cost < 1e5) logs.episodes.push_back(run.episode);
    }
  }
  return costs[1] < costs[0] ? 0 : 1;
}
