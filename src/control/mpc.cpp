#include "keedmd/mpc.hpp"

#include <cmath>
#include <memory>

#include "base/check.hpp"
#include "base/memory.hpp"
#include "base/vectorize.hpp"
#include "control/design.hpp"
#include "linalg/algebra.hpp"
#include "runtime/controller.hpp"

namespace keedmd {

using namespace detail;

namespace {

runtime::Preview<double> preview(std::span<const double> values, int width) {
  return {values.data(), count(values) % width == 0 ? count(values) / width : -1};
}

}  // namespace

struct Mpc::Impl {
  Impl(const Model& model, Settings settings)
      : design(model, std::move(settings)),
        memory([&](auto& arena) { return runtime::Controller<double>(design.view(), arena); }),
        controller(design.view(), memory.arena()) {
    controller.start();
  }

  // The same controller in the same state, with rows for signals that had none.
  [[nodiscard]] std::unique_ptr<Impl> widened(int first, Values min, Values max) const {
    Settings settings = design.settings();
    for (int i = 0; i < count(settings.lower); ++i) {
      const bool changed = i >= first && i < first + count(min);
      settings.lower[i] = changed ? min[i - first] : controller.bounds().lower()[i];
      settings.upper[i] = changed ? max[i - first] : controller.bounds().upper()[i];
      if (std::isfinite(settings.lower[i]) || std::isfinite(settings.upper[i])) {
        settings.has_rows[i] = true;
      }
    }
    auto wider = std::make_unique<Impl>(design.model(), std::move(settings));
    wider->controller.resume_from(controller);
    wider->status = status;
    return wider;
  }

  static void set_bounds(std::unique_ptr<Impl>& impl, const char* name, int first, int size,
                         Values min, Values max) {
    check_bounds(name, min, max, size);
    if (!impl->controller.bounds().set(first, size, min.data(), max.data())) {
      impl = impl->widened(first, min, max);
    }
  }

  [[nodiscard]] const runtime::Problem<double>& problem() const { return design.view().problem; }

  Design design;
  Memory memory;
  runtime::Controller<double> controller;
  Status status = Status::ok;
};

Mpc::Mpc(const Model& model, const MpcOptions& options)
    : impl_(std::make_unique<Impl>(model, check_settings(model, options))) {}

Mpc::Mpc(Mpc&&) noexcept = default;
Mpc& Mpc::operator=(Mpc&&) noexcept = default;
Mpc::~Mpc() = default;

Status Mpc::step(Values measurement, Values reference, std::span<double> u,
                 Values input_reference) {
  Impl& impl = *impl_;
  const auto& problem = impl.problem();
  check_length("u", u, problem.inputs);
  const double* y =
      count(measurement) == impl.design.view().embedding.measured ? measurement.data() : nullptr;
  vectorized([&](auto) {
    impl.status = impl.controller.step(y, preview(reference, problem.states),
                                       preview(input_reference, problem.inputs), u.data());
  });
  return impl.status;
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
  if (!impl_->controller.set_applied_input(u.data())) check_finite("the applied input", u);
}

void Mpc::reset() {
  impl_->controller.reset();
  impl_->status = Status::ok;
}

Names Mpc::warnings() const { return impl_->design.settings().warnings; }
Status Mpc::status() const { return impl_->status; }
int Mpc::iterations() const { return impl_->controller.iterations(); }

Plan Mpc::plan() const {
  const auto& problem = impl_->problem();
  Plan plan{Matrix(problem.horizon + 1, problem.states), Matrix(problem.horizon, problem.inputs)};
  Vector scratch(2 * problem.lifted);
  const bool known =
      impl_->controller.read_plan(plan.states.data(), plan.inputs.data(), scratch.data());
  return known ? plan : Plan{};
}

}  // namespace keedmd
