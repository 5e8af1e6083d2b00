#include "keedmd/model.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "data/columns.hpp"
#include "linalg/algebra.hpp"
#include "model/model_data.hpp"
#include "model/modes.hpp"
#include "model/observer.hpp"
#include "model/rollout.hpp"

namespace keedmd {

using namespace detail;

namespace {

// Extended states for a machine that has been at each row of x, under the trim input.
Matrix at_rest(const ModelData& model, const Matrix& x) {
  const Embedding& embedding = model.embedding;
  const int n = embedding.states();
  if (x.cols() != n) {
    fail("a state has {} entries here, but the model's has {}: {}", x.cols(), n,
         join(state_names(model.columns)));
  }
  Matrix extended(x.rows(), embedding.size());
  set_block(extended, 0, 0, shifted(x, model.nominal.x_equilibrium, -1));
  const Matrix output = column_range(extended, n - embedding.measured, embedding.measured);
  for (int d = 0; d < embedding.output_delays; ++d) {
    set_block(extended, 0, n + d * embedding.measured, output);
  }
  return extended;
}

}  // namespace

Model::Model(std::shared_ptr<const ModelData> data) : data_(std::move(data)) {}

Model Model::linear(const Nominal& nominal, double dt, const Columns& columns) {
  check_positive("dt", dt);
  if (nominal.A.empty()) fail("a linear model needs the nominal A");
  Columns named = columns;
  if (named.measured().empty()) {
    named.state = numbered("x", nominal.A.rows(), 0);
    named.input = numbered("u", nominal.B.cols(), 0);
  }
  check_columns(named);
  const int n = plain_embedding(named).states();
  const int m = plain_embedding(named).inputs;
  check_nominal(nominal, n, m);
  if (nominal.B.empty() && m > 0) fail("a linear model with inputs needs the nominal B");
  Nominal complete = nominal;
  if (complete.B.empty()) complete.B = Matrix(n, m);
  if (complete.K.empty()) complete.K = Matrix(m, n);
  complete.x_equilibrium.resize(n);
  complete.u_equilibrium.resize(m);
  return ModelData::wrap(nominal_model(complete, dt, named));
}

double Model::dt() const { return data_->dt; }
const Columns& Model::columns() const { return data_->columns; }
int Model::measured() const { return data_->embedding.measured; }
int Model::states() const { return data_->embedding.states(); }
int Model::inputs() const { return data_->embedding.controls(); }
int Model::disturbances() const { return data_->embedding.disturbances; }
Dynamics Model::dynamics() const { return data_->kind(); }

std::vector<int> Model::dead_time() const {
  return data_->dead_time.empty() ? std::vector<int>(data_->embedding.inputs) : data_->dead_time;
}

int Model::warm_up() const {
  int longest = 0;
  for (const int samples : data_->dead_time) longest = std::max(longest, samples);
  return longest +
         std::max(data_->embedding.warm_up(), data_->embedding.hidden > 0 ? kObserverWarmUp : 0);
}

int Model::lifted() const { return data_->transition.rows(); }

Names Model::state_names() const { return detail::state_names(columns()); }
const Nominal& Model::nominal() const { return data_->nominal; }
const Summary& Model::summary() const { return data_->summary; }
const Matrix& Model::training_range() const { return data_->range; }

Names Model::lifted_names() const {
  Names names = state_names();
  const Names outputs(names.end() - measured(), names.end());
  const auto add_past = [&](const Names& signals, int delays) {
    for (int d = 1; d <= delays; ++d) {
      for (const std::string& signal : signals) names.push_back(fmt::format("{}[-{}]", signal, d));
    }
  };
  add_past(outputs, data_->embedding.output_delays);
  add_past(acting_names(columns()), data_->embedding.input_delays);
  return concatenated(names, numbered("hidden", data_->embedding.hidden),
                      data_->lifting.feature_names);
}

Matrix Model::A() const { return column_range(data_->transition, 0, lifted()); }
Matrix Model::B() const {
  return column_range(data_->transition, lifted(), data_->embedding.inputs);
}
Matrix Model::C() const {
  return side_by_side(Matrix::identity(states()), Matrix(states(), lifted() - states()));
}

std::vector<Matrix> Model::N() const {
  std::vector<Matrix> couplings;
  for (int at = lifted() + data_->embedding.inputs; at < data_->transition.cols(); at += lifted()) {
    couplings.push_back(column_range(data_->transition, at, lifted()));
  }
  return couplings;
}

std::vector<Complex> Model::eigenvalues() const {
  std::vector<Complex> values = detail::eigenvalues(A());
  std::sort(values.begin(), values.end(), [](Complex a, Complex b) {
    return std::pair(std::abs(a), a.imag()) > std::pair(std::abs(b), b.imag());
  });
  return values;
}

Matrix Model::lift(const Matrix& x) const {
  Matrix s = at_rest(*data_, x);
  Observer observer(*data_);
  const Vector trim(data_->embedding.inputs);
  for (int k = 0; k < s.rows(); ++k) observer.settle(s.row(k), trim);
  return lift_rows(data_->lifting, s);
}

Matrix Model::eigenfunctions(const Matrix& x) const {
  const Lifting& own = data_->lifting;
  Lifting principal = Lifting::identity(own.extended, own.scale);
  principal.network = own.network;
  principal.projection = principal_modes(closed_loop(nominal(), own.scale)).projection;
  return column_range(lift_rows(principal, at_rest(*data_, x)), own.extended, states());
}

Matrix Model::simulate(std::span<const double> x, const Matrix& inputs) const {
  check_matrix("inputs (steps x inputs)", inputs, inputs.rows(), data_->embedding.inputs);
  check_finite("the starting state", x);
  const Matrix start = at_rest(*data_, as_row(x));
  const int steps = inputs.rows();
  Matrix result(steps, states());
  if (steps == 0) return result;
  // The last input is held, so that the last state has a row.
  const Matrix u =
      shifted(stacked({inputs, row_range(inputs, steps - 1, 1)}), nominal().u_equilibrium, -1);
  Runs runs = acting_runs({{Matrix(steps + 1, start.cols()), u, {}}}, data_->dead_time, {});
  Run& run = runs.front();
  set_block(run.x, 0, 0, start);
  Observer(*data_).settle(run.x.row(0), run.u.row(0));
  squared_errors(*data_, runs, runs, {{0, 0, steps}}, 0, [&](int, int step, const Matrix& z) {
    std::copy_n(z.data(), states(), result.row(step - 1).data());
    const Vector direct = feedthrough_at(data_->feedthrough, run.u, step);
    runtime::add_scaled(1.0, direct.data(), count(direct), result.row(step - 1).data());
  });
  return shifted(std::move(result), nominal().x_equilibrium);
}

}  // namespace keedmd
