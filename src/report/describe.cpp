#include "report/describe.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "control/step_cost.hpp"
#include "data/columns.hpp"
#include "formats/json_writer.hpp"
#include "formats/keywords.hpp"
#include "formats/model_fields.hpp"
#include "formats/model_file.hpp"
#include "linalg/algebra.hpp"
#include "model/products.hpp"

namespace keedmd::detail {
namespace {

constexpr int kMostListed = 12;

std::string figure(double value) { return fmt::format("{:.4g}", value); }

std::string figure(Complex value) {
  if (std::abs(value.imag()) <= 1e-9 * std::abs(value)) return figure(value.real());
  return fmt::format("{:.4g} +- {:.4g}i", value.real(), std::abs(value.imag()));
}

Names figures(std::string label, std::span<const double> values) {
  Names row{std::move(label)};
  for (const double value : values) row.push_back(figure(value));
  return row;
}

Names headings(std::string corner, const Names& names) {
  Names row{std::move(corner)};
  for (const std::string& name : names) row.push_back(excerpt(name));
  return row;
}

std::string overview(const Model& model) {
  const Summary& summary = model.summary();
  return fmt::format("Model: {}\n{}, fitted to {} samples\n",
                     summary.description.empty() ? summary.method : summary.description,
                     describe_structure(model), summary.samples);
}

std::string held_out_table(const Model& model) {
  const Summary& summary = model.summary();
  if (summary.held_out.empty()) return "";
  std::vector<Names> rows{headings("", model.columns().measured())};
  rows.front().emplace_back("overall");
  for (const Score& score : summary.held_out) {
    rows.push_back(figures(score.name, score.rmse));
    rows.back().push_back(percent(score.error));
  }
  return fmt::format(
      "\nHeld-out RMSE over {} steps ({:.4g} s), {} rollouts; overall is a share of the data's "
      "spread\n{}",
      summary.horizon, summary.horizon * model.dt(), summary.held_out_windows, aligned(rows));
}

std::string signals_table(const Model& model) {
  const Nominal& nominal = model.nominal();
  const Matrix& range = model.training_range();
  const auto levels = [&](const char* label, Values values) {
    Names row{label};
    for (int i = 0; i < count(values); ++i)
      row.push_back(fmt::format("{:.{}g}", values[i], digits_to_resolve(range(0, i), range(1, i))));
    return row;
  };
  std::vector<Names> rows{
      headings("", model.state_names()), levels("equilibrium", nominal.x_equilibrium),
      levels("training least", range.row(0)), levels("training most", range.row(1))};
  if (!model.summary().noise.empty())
    rows.push_back(figures("sensor noise", model.summary().noise));
  for (int i = 0; i < model.inputs(); ++i) {
    rows.push_back(
        figures(fmt::format("K for {}", excerpt(model.columns().input[i])), nominal.K.row(i)));
  }
  const Names acting = acting_names(model.columns());
  const Matrix& feedthrough = ModelData::of(model).feedthrough;
  Names inputs;
  Names disturbances;
  for (int j = 0; j < count(acting); ++j) {
    const std::string name = excerpt(acting[j]);
    const int late = model.dead_time()[j];
    (j < model.inputs() ? inputs : disturbances)
        .push_back(fmt::format("{} (trim {:.7g}{})", name, nominal.u_equilibrium[j],
                               late == 0 ? ""
                                         : fmt::format(", dead time {} samples or {:.4g} s", late,
                                                       late * model.dt())));
    if (!feedthrough.empty())
      rows.push_back(figures(fmt::format("feedthrough of {}", name), column(feedthrough, j)));
  }
  return fmt::format(
      "\nMeasurements, in order: {}\nInputs: {}\n{}\n{}{}", join(model.columns().measured()),
      inputs.empty() ? "none" : join(inputs),
      disturbances.empty() ? "" : fmt::format("Disturbances: {}\n", join(disturbances)),
      aligned(rows),
      feedthrough.empty() ? ""
                          : "Predictions include the feedthrough. The controller takes each "
                            "measurement as made just before\nits input changes.\n");
}

std::string eigenfunction_table(const Model& model) {
  const Summary& summary = model.summary();
  if (summary.eigenfunctions.empty()) return "";
  std::vector<Names> rows{{"eigenfunction", "eigenvalue (1/s)", "held-out residual"}};
  for (const Eigenfunction& function : summary.eigenfunctions) {
    rows.push_back(
        {term_name({function.powers, Term::Part::whole, {}}, numbered("psi", model.states())),
         figure(function.eigenvalue), figure(function.residual)});
  }
  return fmt::format("\n{}c(x) is locally invertible on {:.1f} % of the data.\n", aligned(rows),
                     100 * summary.invertible_fraction);
}

std::string spectrum(const Model& model) {
  Names values;
  for (const Complex value : model.eigenvalues()) {
    if (value.imag() >= 0 && count(values) < kMostListed) values.push_back(figure(value));
  }
  const char* companion = model.dynamics() != Dynamics::nonlinear
                              ? ""
                              : "A nonlinear map predicts and controls. What follows is of the "
                                "best lifted model beside it.\n";
  return fmt::format("\n{}Largest eigenvalues of A: {}\nLifted state: {}\n", companion,
                     join(values), join(model.lifted_names()));
}

std::string candidates_table(const Summary& summary) {
  if (summary.candidates.size() < 2) return "";
  std::vector<Names> rows{{"candidate", "error in selection"}};
  for (const Score& score : summary.candidates) rows.push_back({score.name, percent(score.error)});
  return fmt::format(
      "\n{}Selection may use cleaned data, other folds and other horizons. Its errors compare with "
      "each other,\nand not with the held-out figure below, which is on the data as they were "
      "measured.\n",
      aligned(rows));
}

void write_by_column(JsonWriter& json, const char* key, const Model& model, const Vector& values) {
  const Names names = model.columns().measured();
  json(key, [&] {
    for (int i = 0; i < count(names); ++i) json(names[i], values[i]);
  });
}

std::optional<StepWork> plain_work(const Model& model) {
  if (model.inputs() == 0 || model.summary().horizon == 0) return std::nullopt;
  return step_work(ModelData::of(model), model.summary().horizon);
}

}  // namespace

std::string aligned(const std::vector<Names>& rows) {
  std::vector<std::size_t> widths;
  for (const Names& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t j = 0; j < row.size(); ++j)
      widths[j] = std::max(widths[j], characters(row[j]));
  }
  std::string text;
  for (const Names& row : rows) {
    for (std::size_t j = 0; j < row.size(); ++j) {
      const std::size_t gap = widths[j] - characters(row[j]);
      text.append(j == 0 ? 2 : 3 + gap, ' ').append(row[j]).append(j == 0 ? gap : 0, ' ');
    }
    text += '\n';
  }
  return text;
}

std::string describe_structure(const Model& model) {
  const ModelData& data = ModelData::of(model);
  const Embedding& embedding = data.embedding;
  Names parts{counted(model.states(), "state")};
  if (embedding.hidden > embedding.loads)
    parts.push_back(counted(embedding.hidden - embedding.loads, "hidden state"));
  if (embedding.loads > 0) parts.push_back(counted(embedding.loads, "load"));
  parts.push_back(counted(model.inputs(), "input"));
  if (model.disturbances() > 0) parts.push_back(counted(model.disturbances(), "disturbance"));
  if (data.nonlinear.empty()) parts.push_back(counted(model.lifted(), "lifted state"));
  parts.push_back(fmt::format("{}, period {} s", to_word(model.dynamics()), model.dt()));
  if (embedding.output_delays + embedding.input_delays > 0) {
    parts.push_back(fmt::format("{} and {}", counted(embedding.output_delays, "past output"),
                                counted(embedding.input_delays, "past input")));
  }
  for (int j = 0; j < count(data.dead_time); ++j) {
    if (data.dead_time[j] == 0) continue;
    parts.push_back(fmt::format("{} acting {} late", excerpt(acting_names(data.columns)[j]),
                                counted(data.dead_time[j], "sample")));
  }
  if (!data.feedthrough.empty()) parts.emplace_back("direct feedthrough");
  return join(parts);
}

std::string describe_fit(const Model& model) { return overview(model) + held_out_table(model); }

std::string describe_model(const Model& model) {
  const Summary& summary = model.summary();
  std::string text = overview(model) + signals_table(model) + spectrum(model) +
                     eigenfunction_table(model) + candidates_table(summary) + held_out_table(model);
  if (const std::optional<StepWork> work = plain_work(model)) {
    text += fmt::format("\nWith bounded inputs and a horizon of {}, a controller does {}.\n",
                        summary.horizon, describe_work(*work));
  }
  if (!summary.notes.empty() || !summary.warnings.empty()) text += '\n';
  for (const std::string& note : summary.notes) text += fmt::format("note: {}\n", note);
  for (const std::string& warning : summary.warnings) text += fmt::format("warning: {}\n", warning);
  return text;
}

std::string describe_model_as_json(const Model& model) {
  return json_object([&](JsonWriter& json) {
    json("version", kModelFormatVersion);
    json("columns", model.columns());
    json("dt", model.dt());
    json("dynamics", to_word(model.dynamics()));
    json("states", model.state_names());
    json("inputs", model.columns().input);
    json("disturbances", model.columns().disturbance);
    json("lifted", model.lifted());
    json("lifted_names", model.lifted_names());
    json("output_delays", ModelData::of(model).embedding.output_delays);
    json("input_delays", ModelData::of(model).embedding.input_delays);
    const int loads = ModelData::of(model).embedding.loads;
    json("hidden_states", ModelData::of(model).embedding.hidden - loads);
    json("loads", loads);
    json("dead_time", model.dead_time());
    json("feedthrough", ModelData::of(model).feedthrough);
    json("eigenvalues", model.eigenvalues());
    json("nominal", model.nominal());
    json("training_range", model.training_range());
    if (const std::optional<StepWork> work = plain_work(model)) {
      json("usual_step_operations", work->usual);
      json("worst_step_operations", work->worst);
    }
    Summary summary = model.summary();
    fields(json, summary);
  });
}

std::string describe_prediction(const Model& model, const Prediction& prediction) {
  return fmt::format(
      "RMSE of {} of {} ({:.4g} s)\n{}", counted(prediction.windows, "rollout"),
      counted(prediction.horizon, "step"), prediction.horizon * model.dt(),
      aligned({headings("", model.columns().measured()), figures("all steps", prediction.rmse),
               figures("first step", prediction.rmse_by_step.row(0)),
               figures("last step", prediction.rmse_by_step.row(prediction.horizon - 1))}));
}

std::string describe_prediction_as_json(const Model& model, const Prediction& prediction) {
  return json_object([&](JsonWriter& json) {
    json("horizon", prediction.horizon);
    json("windows", prediction.windows);
    write_by_column(json, "rmse", model, prediction.rmse);
  });
}

}  // namespace keedmd::detail
