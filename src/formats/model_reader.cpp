#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/check.hpp"
#include "base/text.hpp"
#include "formats/json_writer.hpp"
#include "formats/model_fields.hpp"
#include "formats/model_file.hpp"
#include "linalg/algebra.hpp"
#include "logs/input_file.hpp"
#include "model/consistency.hpp"

namespace keedmd {
namespace detail {
namespace {

using Json = nlohmann::json;

constexpr int kMostNesting = 16;
constexpr std::size_t kMostBytes = std::size_t{1} << 30;

class JsonReader {
 public:
  JsonReader(const Json& json, std::string path) : json_(json), path_(std::move(path)) {}

  template <class T>
  void operator()(const char* key, T& item) const {
    member(key).read(item);
  }

  template <class Members>
  void object(const char* key, const Members& members) const {
    JsonReader part = member(key);
    members(part);
  }

 private:
  void expect(bool holds, const char* what) const {
    if (!holds) fail("\"{}\" must be {}", path_, what);
  }

  [[nodiscard]] JsonReader member(const char* key) const {
    expect(json_.is_object(), "an object");
    std::string path = path_.empty() ? key : fmt::format("{}.{}", path_, key);
    if (!json_.contains(key)) fail("\"{}\" is missing", path);
    return {json_.at(key), std::move(path)};
  }

  void read(bool& flag) const {
    expect(json_.is_boolean(), "true or false");
    flag = json_.get<bool>();
  }

  void read(std::string& text) const {
    expect(json_.is_string(), "text");
    text = json_.get<std::string>();
  }

  void read(double& number) const {
    if (json_.is_number()) {
      number = json_.get<double>();
    } else if (json_ == "nan") {
      number = kNaN;
    } else {
      expect(json_ == "inf" || json_ == "-inf", "made of numbers");
      number = json_ == "inf" ? kInfinity : -kInfinity;
    }
  }

  template <std::integral T>
  void read(T& number) const {
    expect(json_.is_number_unsigned()
               ? std::in_range<T>(json_.get<std::uint64_t>())
               : json_.is_number_integer() && std::in_range<T>(json_.get<std::int64_t>()),
           "a whole number within its range");
    number = json_.get<T>();
  }

  void read(std::complex<double>& number) const {
    Vector parts;
    read(parts);
    expect(parts.size() == 2, "a real and an imaginary part");
    number = {parts[0], parts[1]};
  }

  void read(Matrix& matrix) const {
    std::vector<Vector> rows;
    read(rows);
    Vector values;
    for (const Vector& row : rows) {
      expect(row.size() == rows.front().size(), "rows of equal length");
      extend(values, row);
    }
    matrix = Matrix(count(rows), rows.empty() ? 0 : count(rows.front()), std::move(values));
  }

  template <class T>
  void read(std::vector<T>& items) const {
    expect(json_.is_array(), "a list");
    for (const Json& entry : json_) JsonReader(entry, path_).read(items.emplace_back());
  }

  template <class T>
  requires requires(JsonReader& reader, T& item) { fields(reader, item); }
  void read(T& item) const {
    JsonReader reader = *this;
    fields(reader, item);
  }

  const Json& json_;
  std::string path_;
};

Json parse_json(const std::string& text) {
  if (text.find_first_not_of(" \t\n") == std::string::npos) fail("the file is empty");
  try {
    return Json::parse(text, [](int depth, Json::parse_event_t, Json&) {
      if (depth > kMostNesting) fail("it is nested deeper than the limit of {}", kMostNesting);
      return true;
    });
  } catch (const Json::parse_error& error) {
    if (error.byte > text.size()) fail("the file is truncated; copy it again, or fit again");
    const auto line =
        1 +
        std::count(text.begin(), text.begin() + static_cast<std::ptrdiff_t>(error.byte) - 1, '\n');
    fail("this is not a model file: line {} is not valid JSON", line);
  } catch (const Json::out_of_range&) {
    fail("it holds a number that is too large");
  }
}

// Each version only added keys, and in an older model they are all empty.
void migrate(Json& json, int version) {
  if (version == kModelFormatVersion) return;
  const Json blank = Json::parse(json_object([](JsonWriter& writer) {
    StoredModel stored;
    fields(writer, stored);
  }));
  for (const char* key : {"feedback", "loads", "process_noise", "sensor_noise"})
    json[key] = blank.at(key);
  if (version == 2) return;
  for (const char* key : {"riccati_transition", "input_range", "hidden_states", "dead_time",
                          "feedthrough", "observer", "error_by_step", "frontiers", "nonlinear"}) {
    json[key] = blank.at(key);
  }
  if (json.contains("columns") && json["columns"].is_object())
    json["columns"]["disturbance"] = Json::array();
}

int checked_version(const Json& json) {
  if (!json.is_object() || !json.contains("format") || json.at("format") != kModelFormatName) {
    fail("this is JSON, but not a keedmd model");
  }
  int version = 0;
  JsonReader(json, "")("version", version);
  if (version > kModelFormatVersion) {
    fail(
        "it has format version {}, which is newer than the {} that this keedmd reads; upgrade "
        "keedmd",
        version, kModelFormatVersion);
  }
  check_range("version", version, 1, kModelFormatVersion);
  return version;
}

ModelData assemble(StoredModel stored, const CustomFeatures& custom) {
  ModelData& data = stored.data;
  Lifting& lifting = data.lifting;
  for (const std::vector<int>& p : stored.products) {
    if (p.size() != 6) fail("a row of lifting.products must have 6 entries");
    for (int i = 0; i < 6; ++i)
      check_range("an entry of lifting.products", p[i], i < 4 ? 0 : -1, i < 4 ? 2 * kMaxLifted : 1);
    const auto place = [&](int i) { return static_cast<short>(p[i]); };
    lifting.products.push_back({place(0), place(1), place(2), place(3),
                                static_cast<signed char>(p[4]), static_cast<signed char>(p[5])});
  }
  if (!lifting.custom.names.empty()) {
    if (custom.names != lifting.custom.names || !custom.evaluate) {
      fail(
          "it has custom features ({}), so only a program that supplies them to Model::load can "
          "use it",
          excerpt(join(lifting.custom.names)));
    }
    lifting.custom = custom;
    lifting.custom_origin = data.nominal.x_equilibrium;
  }
  const Embedding plain = plain_embedding(data.columns);
  data.embedding = {plain.measured,
                    plain.inputs,
                    plain.derive_velocity,
                    data.embedding.output_delays,
                    data.embedding.input_delays,
                    data.embedding.hidden,
                    plain.disturbances,
                    data.embedding.loads};
  if (data.nominal.K.rows() == 0) data.nominal.K = Matrix(0, plain.states());
  check_description(data);

  lifting.extended = data.embedding.size();
  check_lifting(lifting, plain.states());
  check_nonlinear_map(data);
  const int lifted = lifting.size();
  check_matrix("A", stored.A, lifted, lifted);
  check_matrix("B", stored.B, lifted, plain.inputs);
  data.set_lifted_dynamics(stored.N.empty() ? Dynamics::linear : Dynamics::bilinear);
  if (count(stored.N) != data.multipliers)
    fail("N must have one matrix for each input and past input");
  data.transition = Matrix(lifted, data.lifted_dynamics().columns());
  set_block(data.transition, 0, 0, side_by_side(stored.A, stored.B));
  for (int j = 0; j < count(stored.N); ++j) {
    check_matrix("N", stored.N[j], lifted, lifted);
    set_block(data.transition, 0, plain.inputs + (j + 1) * lifted, stored.N[j]);
  }
  if (!data.riccati_transition.empty())
    check_matrix("riccati_transition", data.riccati_transition, lifted, data.transition.cols());
  return std::move(data);
}

}  // namespace

Model parse_model(const std::string& text, const std::string& source,
                  const CustomFeatures& custom) {
  try {
    Json json = parse_json(text);
    migrate(json, checked_version(json));
    StoredModel stored;
    JsonReader reader(json, "");
    fields(reader, stored);
    return ModelData::wrap(assemble(std::move(stored), custom));
  } catch (const Error& error) {
    fail("{}: {}", source, error.what());
  }
}

}  // namespace detail

Model Model::load(const std::filesystem::path& file, const CustomFeatures& custom) {
  detail::InputFile input(file);
  return detail::parse_model(input.whole(detail::kMostBytes), input.name(), custom);
}

}  // namespace keedmd
