#include "report/describe.hpp"

#include <algorithm>
#include <cmath>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "formats/json_writer.hpp"
#include "formats/model_fields.hpp"
#include "formats/model_file.hpp"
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

const char* dynamics_of(const Model& model) {
  return model.dynamics() == Dynamics::bilinear ? "bilinear" : "linear";
}

std::string overview(const Model& model) {
  const Summary& summary = model.summary();
  std::string text =
      fmt::format("Model: {}\n{} states, {} input(s), {} lifted states, {}, period {} s",
                  summary.description.empty() ? summary.method : summary.description,
                  model.states(), model.inputs(), model.lifted(), dynamics_of(model), model.dt());
  const Embedding& embedding = ModelData::of(model).embedding;
  if (embedding.size() > embedding.states()) {
    text += fmt::format(", {} past output(s) and {} past input(s)", embedding.output_delays,
                        embedding.input_delays);
  }
  return text + fmt::format(", fitted to {} samples\n", summary.samples);
}

std::string held_out_table(const Model& model) {
  const Summary& summary = model.summary();
  if (summary.held_out.empty()) return "";
  std::vector<Names> rows{headings("", model.columns().measured())};
  rows.front().emplace_back("overall");
  for (const Score& score : summary.held_out) {
    rows.push_back(figures(score.name, score.rmse));
    rows.back().push_back(fmt::format("{:.3g} %", 100 * score.error));
  }
  return fmt::format(
      "\nHeld-out RMSE over {} steps ({:.4g} s), {} rollouts; overall is a share of the data's "
      "spread\n{}",
      summary.horizon, summary.horizon * model.dt(), summary.held_out_windows, aligned(rows));
}

std::string signals_table(const Model& model) {
  const Nominal& nominal = model.nominal();
  std::vector<Names> rows{headings("", model.state_names()),
                          figures("equilibrium", nominal.x_equilibrium),
                          figures("training least", model.training_range().row(0)),
                          figures("training most", model.training_range().row(1))};
  if (!model.summary().noise.empty())
    rows.push_back(figures("sensor noise", model.summary().noise));
  Names inputs;
  for (int i = 0; i < model.inputs(); ++i) {
    const std::string name = excerpt(model.columns().input[i]);
    rows.push_back(figures(fmt::format("K for {}", name), nominal.K.row(i)));
    inputs.push_back(fmt::format("{} (trim {:.4g})", name, nominal.u_equilibrium[i]));
  }
  return fmt::format("\nMeasurements, in order: {}\nInputs: {}\n\n{}",
                     join(model.columns().measured()), inputs.empty() ? "none" : join(inputs),
                     aligned(rows));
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
  return fmt::format("\nLargest eigenvalues of A: {}\nLifted state: {}\n", join(values),
                     join(model.lifted_names()));
}

std::string candidates_table(const Summary& summary) {
  if (summary.candidates.size() < 2) return "";
  std::vector<Names> rows{{"candidate", "held-out error"}};
  for (const Score& score : summary.candidates)
    rows.push_back({score.name, fmt::format("{:.3g} %", 100 * score.error)});
  return fmt::format("\n{}", aligned(rows));
}

std::size_t characters(std::string_view text) {
  return std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xC0) != 0x80; });
}

void write_by_column(JsonWriter& json, const char* key, const Model& model, const Vector& values) {
  const Names names = model.columns().measured();
  json(key, [&] {
    for (int i = 0; i < count(names); ++i) json(names[i], values[i]);
  });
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

std::string describe_fit(const Model& model) { return overview(model) + held_out_table(model); }

std::string describe_model(const Model& model) {
  const Summary& summary = model.summary();
  std::string text = overview(model) + signals_table(model) + spectrum(model) +
                     eigenfunction_table(model) + candidates_table(summary) + held_out_table(model);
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
    json("dynamics", dynamics_of(model));
    json("states", model.state_names());
    json("inputs", model.columns().input);
    json("lifted", model.lifted());
    json("lifted_names", model.lifted_names());
    json("output_delays", ModelData::of(model).embedding.output_delays);
    json("input_delays", ModelData::of(model).embedding.input_delays);
    json("eigenvalues", model.eigenvalues());
    json("nominal", model.nominal());
    json("training_range", model.training_range());
    Summary summary = model.summary();
    fields(json, summary);
  });
}

std::string describe_prediction(const Model& model, const Prediction& prediction) {
  return fmt::format(
      "RMSE of {} rollouts of {} steps ({:.4g} s)\n{}", prediction.windows, prediction.horizon,
      prediction.horizon * model.dt(),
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
