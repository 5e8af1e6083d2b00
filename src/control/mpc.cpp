#include "keedmd/mpc.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <memory>
#include <variant>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "control/corrected_model.hpp"
#include "control/design.hpp"
#include "control/host_target.hpp"
#include "control/snapshot.hpp"
#include "linalg/algebra.hpp"
#include "runtime/condensed_optimizer.hpp"
#include "runtime/controller.hpp"
#include "runtime/stagewise_optimizer.hpp"

namespace keedmd {

using namespace detail;

namespace {

using CondensedController = runtime::Controller<double, runtime::CondensedOptimizer, HostTarget>;
using StagewiseController = runtime::Controller<double, runtime::StagewiseOptimizer, HostTarget>;
using AnyController = std::variant<CondensedController, StagewiseController>;

AnyController controller_for(const runtime::Design<double>& design, runtime::Arena<double>& arena) {
  if (design.path == runtime::Path::condensed) {
    return AnyController(std::in_place_type<CondensedController>, design, arena);
  }
  return AnyController(std::in_place_type<StagewiseController>, design, arena);
}

using Words = std::array<std::uintptr_t, sizeof(AnyController) / sizeof(std::uintptr_t)>;

Words words_of(const AnyController& controller) {
  Words words;
  std::memcpy(words.data(), static_cast<const void*>(&controller), sizeof(words));
  return words;
}

runtime::Preview<double> preview(std::span<const double> values, int width) {
  if (values.empty()) return {};
  return {values.data(), width > 0 && count(values) % width == 0 ? count(values) / width : -1};
}

}  // namespace

struct Mpc::Impl {
  Impl(const Model& model, Settings settings)
      : design(model, std::move(settings)),
        memory([&](auto& arena) { return controller_for(design.view(), arena); }),
        controller(controller_for(design.view(), memory.arena())) {
    with([](auto& c) { c.start(); });
  }

  template <class Use>
  std::invoke_result_t<Use, CondensedController&> with(const Use& use) {
    return std::visit(use, controller);
  }

  runtime::Bounds<double, HostTarget>& bounds() {
    return *with([](auto& c) { return &c.bounds(); });
  }

  const runtime::Correction<double, HostTarget>& correction() {
    return *with([](auto& c) { return &c.correction(); });
  }

  // The same controller in the same state, with rows for signals that had none.
  [[nodiscard]] std::unique_ptr<Impl> widened(int first, Values min, Values max) {
    Settings settings = design.settings();
    for (int i = 0; i < count(settings.lower); ++i) {
      const bool changed = i >= first && i < first + count(min);
      settings.lower[i] = changed ? min[i - first] : bounds().lower()[i];
      settings.upper[i] = changed ? max[i - first] : bounds().upper()[i];
      if (std::isfinite(settings.lower[i]) || std::isfinite(settings.upper[i])) {
        settings.has_rows[i] = true;
      }
    }
    auto wider = std::make_unique<Impl>(design.model(), std::move(settings));
    std::visit([](auto& to, const auto& from) { to.resume_from(from); }, wider->controller,
               controller);
    wider->status = status;
    return wider;
  }

  static void set_bounds(std::unique_ptr<Impl>& impl, const char* name, int first, int size,
                         Values min, Values max) {
    check_bounds(name, min, max, size);
    if (!impl->bounds().set(first, size, min.data(), max.data())) {
      impl = impl->widened(first, min, max);
    }
  }

  [[nodiscard]] const runtime::Problem<double>& problem() const { return design.view().problem; }

  [[nodiscard]] runtime::Previews<double> previews(Values reference, Values input_reference,
                                                   Values forecast) const {
    return {preview(reference, problem().states), preview(input_reference, problem().inputs),
            preview(forecast, problem().disturbances)};
  }

  Design design;
  Memory memory;
  AnyController controller;
  Words as_constructed = words_of(controller);
  Status status = Status::ok;
};

Mpc::Mpc(const Model& model, const MpcOptions& options)
    : impl_(std::make_unique<Impl>(model, check_settings(model, options))) {}

Mpc::Mpc(Mpc&&) noexcept = default;
Mpc& Mpc::operator=(Mpc&&) noexcept = default;
Mpc::~Mpc() = default;

Status Mpc::step(Values measurement, Values reference, std::span<double> u, Values input_reference,
                 Values forecast) {
  Impl& impl = *impl_;
  const auto& problem = impl.problem();
  check_length("u", u, problem.inputs);
  const int width = impl.design.view().embedding.measured + problem.disturbances;
  const double* y = count(measurement) == width ? measurement.data() : nullptr;
  const runtime::Previews<double> previews = impl.previews(reference, input_reference, forecast);
  return impl.status = impl.with([&](auto& c) { return c.step(y, previews, u.data()); });
}

void Mpc::prepare(Values reference, Values input_reference, Values forecast) {
  impl_->with([&](auto& c) { c.prepare(impl_->previews(reference, input_reference, forecast)); });
}

void Mpc::set_input_bounds(Values min, Values max) {
  Impl::set_bounds(impl_, "u", 0, impl_->problem().inputs, min, max);
}

void Mpc::set_rate_bounds(Values min, Values max) {
  Impl::set_bounds(impl_, "du", impl_->problem().inputs, impl_->problem().inputs, min, max);
}

void Mpc::set_state_bounds(Values min, Values max) {
  Impl::set_bounds(impl_, "x", 2 * impl_->problem().inputs, impl_->problem().states, min, max);
}

void Mpc::set_applied_input(Values u) {
  check_length("the applied input", u, impl_->problem().inputs);
  check_finite("the applied input", u);
  impl_->with([&](auto& c) { c.set_applied_input(u.data()); });
}

void Mpc::set_initial_input(Values u) {
  check_length("the initial input", u, impl_->problem().inputs);
  check_finite("the initial input", u);
  impl_->with([&](auto& c) { c.set_initial_input(u.data()); });
  impl_->status = Status::ok;
}

void Mpc::reset() {
  impl_->with([](auto& c) { c.reset(); });
  impl_->status = Status::ok;
}

Names Mpc::warnings() const { return impl_->design.settings().warnings; }
Status Mpc::status() const { return impl_->status; }

int Mpc::iterations() const {
  return impl_->with([](auto& c) { return c.iterations(); });
}

Monitor Mpc::monitor() const {
  return impl_->with([](auto& c) { return c.monitor(); });
}

Plan Mpc::plan() const {
  const auto& problem = impl_->problem();
  Plan plan{Matrix(problem.horizon + 1, problem.states), Matrix(problem.horizon, problem.inputs)};
  const bool known =
      impl_->with([&](auto& c) { return c.read_plan(plan.states.data(), plan.inputs.data()); });
  return known ? plan : Plan{};
}

Correction Mpc::correction() const {
  const runtime::Correction<double, HostTarget>& c = impl_->correction();
  const int n = impl_->problem().states;
  const int m = impl_->problem().inputs;
  return {Vector(c.gain, c.gain + m), Vector(c.bias, c.bias + m),
          Matrix(n, c.terms, Vector(c.drift, c.drift + n * c.terms))};
}

void Mpc::reset_correction() {
  impl_->with([](auto& c) { c.reset_correction(); });
}

Model Mpc::adapted_model() const {
  return ModelData::wrap(
      corrected_model(ModelData::of(impl_->design.model()), impl_->correction()));
}

Snapshot Snapshot::of(const Mpc& mpc) {
  Mpc::Impl& impl = *mpc.impl_;
  const Settings& settings = impl.design.settings();
  const Words words = words_of(impl.controller);
  Snapshot snapshot{settings.lower,
                    settings.upper,
                    settings.has_rows,
                    {impl.memory.reals().begin(), impl.memory.reals().end()},
                    {impl.memory.integers().begin(), impl.memory.integers().end()},
                    count(words),
                    {},
                    static_cast<int>(impl.status)};
  for (int i = 0; i < count(words); ++i) {
    if (words[i] != impl.as_constructed[i]) snapshot.changed_words[i] = words[i];
  }
  return snapshot;
}

void Snapshot::restore(Mpc& mpc) const {
  const auto expect = [](bool fits) {
    if (!fits) fail("the state is that of another controller, or of another version of keedmd");
  };
  Settings settings = mpc.impl_->design.settings();
  expect(lower.size() == settings.lower.size() && upper.size() == lower.size() &&
         has_rows.size() == lower.size());
  settings.lower = lower;
  settings.upper = upper;
  settings.has_rows = has_rows;
  auto impl = std::make_unique<Mpc::Impl>(mpc.impl_->design.model(), std::move(settings));
  Words state = impl->as_constructed;
  expect(reals.size() == impl->memory.reals().size() &&
         integers.size() == impl->memory.integers().size() && words == count(state));
  std::ranges::copy(reals, impl->memory.reals().begin());
  std::ranges::copy(integers, impl->memory.integers().begin());
  for (const auto& [at, word] : changed_words) state.at(at) = word;
  std::memcpy(static_cast<void*>(&impl->controller), state.data(), sizeof(state));
  impl->status = static_cast<Status>(status);
  mpc.impl_ = std::move(impl);
}

}  // namespace keedmd
