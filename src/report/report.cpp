#include "report/report.hpp"

#include "formats/embedded.hpp"
#include "formats/keywords.hpp"
#include "formats/output_file.hpp"
#include "keedmd/predict.hpp"
#include "keedmd/version.hpp"
#include "report/comparison_fields.hpp"
#include "report/describe.hpp"

namespace keedmd {
namespace detail {

std::string format_report(const Model& model, const Logs& logs, int horizon,
                          const std::function<void(JsonWriter&)>& extra) {
  Comparison comparison = compare(model, logs, horizon);
  const std::string data = json_object([&](JsonWriter& json) {
    json("columns", model.columns().measured());
    json("dt", model.dt());
    json("structure", describe_structure(model));
    json("dynamics", to_word(model.dynamics()));
    json("training_range", model.training_range());
    json("eigenvalues", model.eigenvalues());
    json("summary", model.summary());
    fields(json, comparison);
    if (extra) extra(json);
  });
  const auto& files = embedded_files();
  return fill_template("report.html", {{"VERDICT", verdict(model, comparison)},
                                       {"VERSION", version()},
                                       {"DATA", data},
                                       {"STYLE", std::string(files.at("report.css"))},
                                       {"CHART_JS", std::string(files.at("chart.js"))},
                                       {"SCRIPT", std::string(files.at("report.js"))}});
}

}  // namespace detail

void write_report(const Model& model, const Logs& logs, const std::filesystem::path& file,
                  int horizon) {
  detail::write_file(file, detail::format_report(model, logs, horizon));
}

}  // namespace keedmd
