// Model files, settings files, and writing.
#include <cmath>

#include "formats/model_file.hpp"
#include "formats/output_file.hpp"
#include "model/model_data.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

std::string replaced(std::string text, const std::string& from, const std::string& to) {
  return text.replace(text.find(from), from.size(), to);
}

// The states after 20 steps from (0.5, −0.3) under u = sin k, as each model gave them when saved.
TEST(ModelFile, VersionOneModelsStillPredictAsTheyDid) {
  const std::vector<Vector> expected = {
      {0.493184178383, 0.196939899725}, {0.529993572286, 0.576205398514},
      {0.526424610347, 0.535692605161}, {0.528051703493, 0.513265770105},
      {0.523589491153, 0.501114721593},
  };
  Matrix inputs(20, 1);
  for (int k = 0; k < 20; ++k) inputs(k, 0) = std::sin(k);
  for (int i = 0; i < count(expected); ++i) {
    EXPECT_TRUE(near(fixture(fixture_names()[i]).simulate(Vector{0.5, -0.3}, inputs).row(19),
                     expected[i], 1e-10));
  }
}

TEST(ModelFile, RoundTripsBitForBit) {
  const Folder folder;
  std::vector<Model> models{
      Model::linear({.A = {{-1.0 / 3}}}, 0.1),
      Model::linear(oscillator(), 0.1, {.state = {"a\"</b>", "é\n"}, .input = {"\\"}})};
  for (const std::string& name : fixture_names()) models.push_back(fixture(name));
  for (const Model& model : models) {
    model.save(folder.path() / "m.json");
    const Model again = Model::load(folder.path() / "m.json");
    EXPECT_EQ(format_model(again), format_model(model));
    EXPECT_EQ(again.A(), model.A());
    EXPECT_EQ(again.state_names(), model.state_names());
    Random random(1);
    const Matrix x = random_matrix(5, model.states(), random);
    EXPECT_EQ(again.lift(x), model.lift(x));
  }
}

TEST(ModelFile, CustomFeaturesMustBeSuppliedAgain) {
  const CustomFeatures cube{{"cube"},
                            [](Values x, std::span<double> out) { out[0] = x[0] * x[0] * x[0]; }};
  Nominal plant = oscillator();
  plant.x_equilibrium = {1, 0};
  const Model model = fit(linear_logs(plant, 0.1, 5, 50),
                          quickly({.method = Method::edmd, .nominal = plant, .custom = cube}))
                          .model;
  EXPECT_REFUSED(parse_model(format_model(model), "m", {}), "custom features (cube)");
  EXPECT_TRUE(near(parse_model(format_model(model), "m", cube).lift({{2, 3}}), {{1, 3, 8}}, 1e-12));
  EXPECT_REFUSED(export_controller(model, {.Q = Matrix::identity(2), .R = {{1}}}, "unused"),
                 "cannot be exported");
}

TEST(ModelFile, DamageIsRefusedByName) {
  const std::string text = format_model(fixture("keedmd"));
  const auto parse = [](const std::string& damaged) { parse_model(damaged, "m.json", {}); };
  for (std::size_t size = 1; size + 2 < text.size(); size += 997) {
    EXPECT_REFUSED(parse(text.substr(0, size)), "m.json: the file is truncated") << size;
  }
  EXPECT_REFUSED(parse(replaced(text, "\"version\": 3", "\"version\": 4")), "newer");
  EXPECT_REFUSED(parse(replaced(text, "\"dt\"", "\"period\"")), "\"dt\" is missing");
  EXPECT_REFUSED(parse(replaced(text, "\"width\": 12", "\"width\": 13")),
                 "lifting.network.weights has");
  EXPECT_REFUSED(parse(replaced(text, "[2, 2, 2, 2, 0, 1]", "[2, 99, 2, 2, 0, 1]")),
                 "earlier features only");
  EXPECT_REFUSED(parse(replaced(text, "\"input_delays\": 0", "\"input_delays\": 9999999999")),
                 "within its range");
  EXPECT_REFUSED(parse("{\"a\": 1}"), "not a keedmd model");
  EXPECT_REFUSED(parse("t,x\n0,1\n"), "not a model file");
  EXPECT_REFUSED(parse(std::string(100000, '[')), "nested deeper");
}

TEST(ModelFile, DamagedNoiseAndLoadsAreRefusedByName) {
  for (const char* name : {"kalman", "extended"}) {
    const auto reread = [&](const std::function<void(ModelData&)>& damage) {
      const Model good = fixture(name);
      ModelData data = ModelData::of(good);
      damage(data);
      parse_model(format_model(ModelData::wrap(std::move(data))), "m.json", {});
    };
    EXPECT_REFUSED(reread([](ModelData& m) { m.process_noise = {{1}}; }), "process_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.process_noise = {}; }), "process_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.process_noise(0, 0) = -1; }), "process_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.process_noise(0, 1) = kNaN; }), "process_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.process_noise(0, 1) = m.process_noise(1, 0) = 9; }),
                   "process_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.sensor_noise.pop_back(); }), "sensor_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.sensor_noise = {}; }), "sensor_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.sensor_noise[0] = 0; }), "sensor_noise");
    EXPECT_REFUSED(reread([](ModelData& m) { m.embedding.loads = -1; }), "loads");
    EXPECT_REFUSED(reread([](ModelData& m) { m.embedding.loads = m.embedding.hidden + 1; }),
                   "loads");
  }
}

TEST(Settings, EveryKeyOfMpcTomlIsRead) {
  Folder folder;
  const MpcOptions o = read_mpc_options(folder.write(
      "mpc.toml",
      "\xEF\xBB\xBF# H\xF6he\r\nhorizon = 12\r\nQ = [1, 2.5]\nR = 3\nu_min = [-4]\nu_max = "
      "[5]\nx_min = [-inf, -6]\nx_max = [7, inf]\n"
      "x_hard = true\nsoft_weight = 8\nQ_terminal = [[9, 1], [1, 10]]\nriccati_terminal = "
      "true\nR_rate = [11]\n"
      "du_min = [-13]\ndu_max = [14]\nu_reference = [15]\ncontrol_horizon = 6\noffset_free = true\n"
      "disturbance_gain = 0.5\nmax_iterations = 16\n[[outputs]]\nterms = {\"c1^2\" = 2}\nweight = "
      "17\ntarget = 18\n"
      "[[outputs]]\nrow = [0, 1]\nmin = -19\nmax = 20\nhard = true\n"));
  EXPECT_EQ(o.Q, Matrix::diagonal({1, 2.5}));
  EXPECT_EQ(o.Q_terminal, (Matrix{{9, 1}, {1, 10}}));
  EXPECT_TRUE(o.x_hard && o.riccati_terminal && o.offset_free && o.outputs.at(1).hard &&
              std::isinf(o.x_min[0]));
  EXPECT_EQ((Vector{1.0 * o.horizon,
                    o.R(0, 0),
                    o.u_min[0],
                    o.u_max[0],
                    o.x_min[1],
                    o.x_max[0],
                    o.soft_weight,
                    o.R_rate(0, 0),
                    o.du_min[0],
                    o.du_max[0],
                    o.u_reference[0],
                    1.0 * o.control_horizon,
                    o.disturbance_gain,
                    1.0 * o.max_iterations,
                    o.outputs[0].terms.at("c1^2"),
                    o.outputs[0].weight,
                    o.outputs[0].target,
                    o.outputs[1].row[1],
                    o.outputs[1].min,
                    o.outputs[1].max}),
            (Vector{12, 3, -4, 5, -6, 7, 8, 11, -13, 14, 15, 6, 0.5, 16, 2, 17, 18, 1, -19, 20}));
}

TEST(Settings, FitTomlLeavesTheRestUnset) {
  Folder folder;
  const FitOptions o = read_fit_options(
      folder.write("fit.toml",
                   "method = \"auto\"\ndegree = 4\nrollout = false\n[network]\npenalty = "
                   "0\n[nominal]\nB = [0, 1]\nK = [-2, -3]\n"));
  EXPECT_TRUE(o.method == Method::automatic && o.degree == 4 && o.rollout == false &&
              o.network.penalty == 0.0);
  EXPECT_FALSE(o.ridge || o.dynamics || o.smooth);
  EXPECT_EQ(o.nominal.B, (Matrix{{0}, {1}}));
  EXPECT_EQ(o.nominal.K, (Matrix{{-2, -3}}));
}

TEST(Settings, MistakesAreRefusedByName) {
  Folder folder;
  const auto mpc = [&](const std::string& text) {
    read_mpc_options(folder.write("mpc.toml", text));
  };
  EXPECT_REFUSED(mpc("Q = [1]\nhorizn = 4"),
                 "mpc.toml:2: unknown key \"horizn\"; did you mean \"horizon\"?");
  EXPECT_REFUSED(mpc("q = [1]"), "did you mean \"Q\"?");
  EXPECT_REFUSED(mpc("horizon = 2.5"), "horizon must be a whole number");
  EXPECT_REFUSED(mpc("Q = [[1, 0],\n[2]]"), "mpc.toml:2: Q must be");
  EXPECT_REFUSED(mpc("u_min = [\"low\"]"), "u_min must be a list of numbers");
  EXPECT_REFUSED(mpc("Q = [1"), "mpc.toml:1:");
  EXPECT_REFUSED(mpc(std::string("Q = ").append(5000, '[')), "nested deeper");
  EXPECT_REFUSED(mpc("Q = [1]\nθ = 4"), "mpc.toml:2: a character beyond ASCII");
  EXPECT_REFUSED(mpc("a = \"\"\"\\\n θ\"\"\""), "unknown key \"a\"");
  EXPECT_REFUSED(mpc("\"é\" = 1"), "unknown key \"é\"");
  EXPECT_REFUSED(mpc("Q = [1]\n'θ€' ! 1"), "mpc.toml:2:6:");
  EXPECT_REFUSED(mpc("Q = [-i=\"œ\"]"), "mpc.toml:1:");
  const auto named = folder.write("named.toml", "[[outputs]]\nterms = {'θ' = 1, \"débit\" = 2}");
  EXPECT_EQ(read_mpc_options(named).outputs.at(0).terms,
            (std::map<std::string, double>{{"θ", 1}, {"débit", 2}}));
  EXPECT_REFUSED(mpc("\xEF\xBB\xBF# θ\na = ['θ', \"\\\"θ\", '''\nθ'''']"), "unknown key \"a\"");
  EXPECT_REFUSED(read_fit_options(folder.write("fit.toml", "method = \"best\"")),
                 "fit.toml:1: method is \"best\"");
}

TEST(Output, AppearsWholeOrNotAtAll) {
  Folder folder;
  const auto path = folder.write("kept", "old");
  {
    OutputFile abandoned(path);
    abandoned.write(std::string(1 << 20, 'x'));
  }
  EXPECT_EQ(folder.read("kept"), "old");
  EXPECT_REFUSED(write_files(folder.path(), {{"new/a", "1"}, {"kept/b", "2"}}),
                 "cannot create the directory");
  EXPECT_EQ(folder.entries(), 1);
  write_file(path, "new");
  EXPECT_EQ(folder.read("kept"), "new");
  EXPECT_THROW(write_file("/dev/full", "x"), std::system_error);
}

}  // namespace
}  // namespace keedmd::testing
