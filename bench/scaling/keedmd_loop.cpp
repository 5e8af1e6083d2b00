// Runs the chain's closed loop on the public API alone, so that it builds against any release.
//
//   keedmd_loop NUMBERS SECONDS MODEL SETTINGS
//
// It repeats the loop with a new controller until the time is up, and prints a line for each.
#include <cstdio>
#include <exception>
#include <span>
#include <vector>

#include "chain.h"
#include "keedmd/mpc.hpp"

namespace {

template <class Controller>
constexpr bool kPrepares = requires(Controller& mpc, std::span<const double> reference) {
  mpc.prepare(reference);
};

template <class Controller>
void run(const Chain& chain, const keedmd::Model& model, const keedmd::MpcOptions& options,
         bool prepared) {
  std::vector<double> u(chain.inputs);
  Loop loop;
  begin_set_up(&chain, &loop);
  Controller mpc(model, options);
  end_set_up(&loop);
  while (loop.step < chain.steps) {
    const std::span<const double> measurement(loop.x, chain.states);
    const std::span<const double> reference(set_point(&chain, &loop), chain.states);
    if constexpr (kPrepares<Controller>) {
      if (prepared) mpc.prepare(reference);
    }
    const double start = microseconds();
    const keedmd::Status status = mpc.step(measurement, reference, u);
    apply(&chain, u.data(), microseconds() - start, &loop);
    loop.iterations += mpc.iterations();
    loop.failures += status != keedmd::Status::ok;
  }
  print_loop(prepared ? "prepared" : "plain", &loop);
}

}  // namespace

int main(int count, char** words) try {
  if (count != 5) return 2;
  static Chain chain;
  read_chain(words[1], &chain);
  const keedmd::Model model = keedmd::Model::load(words[3]);
  const keedmd::MpcOptions options = keedmd::read_mpc_options(words[4]);
  const double end = microseconds() + 1e6 * std::atof(words[2]);
  do {
    run<keedmd::Mpc>(chain, model, options, false);
    if (kPrepares<keedmd::Mpc>) run<keedmd::Mpc>(chain, model, options, true);
  } while (microseconds() < end);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
