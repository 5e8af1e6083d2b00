#include "formats/csv_writer.hpp"

#include <charconv>
#include <set>

#include "base/check.hpp"
#include "base/text.hpp"
#include "data/columns.hpp"
#include "formats/output_file.hpp"
#include "keedmd/predict.hpp"
#include "linalg/algebra.hpp"
#include "logs/numbers.hpp"
#include "logs/units.hpp"

namespace keedmd {
namespace detail {
namespace {

// A field that no spreadsheet will run as a formula.
std::string csv_text(std::string_view text) {
  const std::string_view core = trimmed(text);
  const bool formula =
      core.find_first_of("=+-@\r\n") == 0 && parse_number(core).kind != Number::Kind::plain;
  if (!formula && core == text && text.find_first_of(",;\t\"\r\n#%/|") == std::string_view::npos) {
    return std::string(text);
  }
  std::string field = formula ? "\"'" : "\"";
  for (const char c : text) field.append(c == '"' ? 2 : 1, c);
  field.push_back('"');
  return field;
}

class Line {
 public:
  Line& field(std::string_view text) {
    text_.append(text).push_back(',');
    return *this;
  }

  Line& texts(const Names& names) {
    for (const std::string& name : names) field(csv_text(name));
    return *this;
  }

  Line& numbers(Values values) {
    char digits[32];
    for (const double value : values) {
      field({digits, std::to_chars(digits, digits + sizeof(digits), value).ptr});
    }
    return *this;
  }

  void end(const TextSink& sink) {
    text_.back() = '\n';
    sink(text_);
    text_.clear();
  }

 private:
  std::string text_;
};

// Each episode's own label, or else its number; made distinct where two are alike.
Names episode_labels(const Logs& logs) {
  Names labels;
  std::set<std::string> taken;
  for (int e = 0; e < count(logs.episodes); ++e) {
    std::string label = logs.episodes[e].label.empty() ? std::to_string(e) : logs.episodes[e].label;
    while (!taken.insert(label).second) label = fmt::format("{} ({})", label, e);
    labels.push_back(csv_text(label));
  }
  return labels;
}

}  // namespace

void format_logs(const Logs& logs, const TextSink& sink) {
  check_logs(logs);
  const Columns& columns = logs.columns;
  const bool timed = !logs.episodes.front().time.empty();
  Line line;
  line.texts({columns.episode.empty() ? "episode" : columns.episode});
  if (timed) line.texts({columns.time.empty() ? "time" : columns.time});
  line.texts(columns.measured())
      .texts(columns.input)
      .texts(columns.disturbance)
      .texts(columns.reference)
      .end(sink);
  const Names labels = episode_labels(logs);
  const double per_second = time_unit_of(columns.time_unit, {columns.time}).per_second;
  for (int e = 0; e < count(labels); ++e) {
    const Episode& episode = logs.episodes[e];
    if (timed == episode.time.empty())
      fail("episode {} must have times, or none must", timed ? e : 0);
    if (!columns.reference.empty() && episode.references.empty()) {
      fail("episode {} has no references, but the columns name some", e);
    }
    for (int k = 0; k < episode.states.rows(); ++k) {
      line.field(labels[e]);
      if (timed) line.numbers(Vector{episode.time[k] * per_second});
      line.numbers(episode.states.row(k));
      if (!columns.input.empty()) line.numbers(episode.inputs.row(k));
      if (!columns.disturbance.empty()) line.numbers(episode.disturbances.row(k));
      if (!columns.reference.empty()) line.numbers(episode.references.row(k));
      line.end(sink);
    }
  }
}

std::string format_table(const Names& header, const Matrix& rows) {
  std::string text;
  const TextSink sink = [&](std::string_view part) { text += part; };
  Line line;
  line.texts(header).end(sink);
  for (int k = 0; k < rows.rows(); ++k) line.numbers(rows.row(k)).end(sink);
  return text;
}

}  // namespace detail

using namespace detail;

void write_logs(const Logs& logs, const std::filesystem::path& file) {
  OutputFile output(file);
  format_logs(logs, [&](std::string_view text) { output.write(text); });
  output.commit();
}

void write_predictions(const Logs& logs, const Prediction& prediction,
                       const std::filesystem::path& file) {
  if (prediction.rollouts.empty()) fail("the prediction has no rollouts; set keep_rollouts");
  OutputFile output(file);
  const TextSink sink = [&](std::string_view text) { output.write(text); };
  Line line;
  line.texts({"episode", "start", "step"}).texts(logs.columns.measured()).end(sink);
  const Names labels = episode_labels(logs);
  for (const Rollout& window : prediction.rollouts) {
    for (int k = 0; k < window.states.rows(); ++k) {
      line.field(labels.at(window.episode))
          .field(std::to_string(window.start))
          .field(std::to_string(k + 1));
      line.numbers(window.states.row(k)).end(sink);
    }
  }
  output.commit();
}

}  // namespace keedmd
