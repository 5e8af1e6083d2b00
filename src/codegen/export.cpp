#include "codegen/export.hpp"

#include <algorithm>

#include "base/check.hpp"
#include "base/text.hpp"
#include "codegen/design_source.hpp"
#include "control/design.hpp"
#include "formats/embedded.hpp"
#include "keedmd/version.hpp"
#include "model/model_data.hpp"
#include "runtime/condensed_optimizer.hpp"
#include "runtime/controller.hpp"
#include "runtime/stagewise_optimizer.hpp"

namespace keedmd {
namespace detail {
namespace {

// The code and the stack of the modules that a design uses. Measured on a Cortex-M4F with GCC at
// -O2, and rounded up.
Footprint allowance_for(const runtime::Design<double>& d) {
  const bool stagewise = d.path == runtime::Path::stagewise;
  Footprint sum;
  const auto add = [&](bool used, std::size_t kilobytes, std::size_t stack) {
    sum.code += used ? kilobytes << 10 : 0;
    sum.stack += used ? stack : 0;
  };
  add(true, stagewise ? 32 : 15, stagewise ? 4000 : 1700);
  add(d.has_map(), 8, 800);
  add(!d.is_linear() && !d.has_map(), 6, 800);
  add(d.has_map() || d.lifting.features() > 0, 6, 0);  // The mathematical functions.
  add(d.adapt, 6, 200);
  return sum;
}

bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }
bool is_word_character(char c) { return is_letter(c) || is_digit(c) || c == '_'; }

void check_name(const std::string& name) {
  if (name.empty() || name.size() > 40 || !is_letter(name.front()) ||
      !std::all_of(name.begin(), name.end(), is_word_character)) {
    fail(
        "the name is \"{}\", but must be a letter and then at most 39 letters, digits or "
        "underscores",
        name);
  }
}

// Column names reach the source in one comment, and only by characters that cannot end it.
std::string harmless(Names names) {
  for (std::string& name : names) {
    std::replace_if(
        name.begin(), name.end(),
        [](char c) { return !is_word_character(c) && c != '.' && c != '-'; }, '_');
  }
  return join(names);
}

std::string upper_case(std::string name) {
  for (char& c : name) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
  return name;
}

// Changes the settings that a microcontroller with floats could not honour, and returns notes on
// that.
Names suit_single_precision(const Model& model, const MpcOptions& mpc, Settings& settings) {
  // A firmer bound that cannot be met takes multipliers whose rounding would swamp a float.
  constexpr double kLeastCompliance = 1e-3;
  Names notes;
  for (int i = 0; i < count(settings.compliance); ++i) {
    double& compliance = settings.compliance[i];
    if (compliance == 0 || compliance >= kLeastCompliance) continue;
    compliance = kLeastCompliance;
    if (settings.has_rows[i])
      notes = {"In float, soft_weight is capped at 1000, so soft bounds give a little more."};
  }
  // A microcontroller has less time to spare.
  if (model.dynamics() == Dynamics::nonlinear && !mpc.search_iterations) {
    settings.search_iterations = 1;
    notes.emplace_back(
        "In float, search_iterations is 1 unless you set it, so a search for a better plan takes "
        "twice as many steps.");
  }
  return notes;
}

// Counts a controller's buffers, and returns the size of its object in pointers. Where those are
// half as long as here, the integers among them count double.
template <template <class, class> class Optimizer>
std::size_t lay_out(const runtime::Design<double>& design, runtime::Arena<double>& arena) {
  const runtime::Controller<double, Optimizer> counting(design, arena);
  return sizeof(counting) / sizeof(void*) * 3 / 2;
}

}  // namespace

Exported generate_controller(const Model& model, const MpcOptions& mpc,
                             const ExportOptions& options) {
  check_name(options.name);
  const Lifting& lifting = ModelData::of(model).lifting;

  Settings settings = check_settings(model, mpc);
  Names notes = options.float32 ? suit_single_precision(model, mpc, settings) : Names();
  settings.small_tables = true;
  settings.scarce_memory = options.float32;
  const Design design(model, std::move(settings));
  if (!lifting.custom.names.empty() && design.view().uses_lifting())
    fail("a model with custom features cannot be exported: their code is not in it");
  const DesignSource source =
      design_source(design.view(), lifting.network.weights.size(), options.float32);
  const bool condensed = design.view().path == runtime::Path::condensed;
  runtime::Arena<double> arena;
  const std::size_t object = condensed ? lay_out<runtime::CondensedOptimizer>(design.view(), arena)
                                       : lay_out<runtime::StagewiseOptimizer>(design.view(), arena);
  const int drift_terms =
      runtime::Correction<double, runtime::CompiledTarget>::terms_of(design.view());

  const std::map<std::string_view, std::string> values = {
      {"NAME", options.name},
      {"UPPER", upper_case(options.name)},
      {"VERSION", version()},
      {"REAL", options.float32 ? "float" : "double"},
      {"MEASURED_NAMES", harmless(model.columns().measured())},
      {"STATE_NAMES", harmless(model.state_names())},
      {"INPUT_NAMES", harmless(model.columns().input)},
      {"DISTURBANCE_NAMES",
       model.disturbances() > 0 ? harmless(model.columns().disturbance) : "none"},
      {"DISTURBANCES", std::to_string(model.disturbances())},
      {"DRIFT_TERMS", std::to_string(drift_terms)},
      {"OPTIMIZER", condensed ? "CondensedOptimizer" : "StagewiseOptimizer"},
      {"PATH", condensed ? "condensed" : "stagewise"},
      {"MEASURED", std::to_string(model.measured())},
      {"STATES", std::to_string(model.states())},
      {"INPUTS", std::to_string(model.inputs())},
      {"HORIZON", std::to_string(design.settings().horizon)},
      {"PERIOD", fmt::format("{:#}", model.dt())},
      {"OBJECT", std::to_string(object)},
      {"REALS", std::to_string(arena.reals_used())},
      {"INTEGERS", std::to_string(arena.integers_used())},
      {"ARRAYS", source.arrays},
      {"FIELDS", source.fields}};
  Files files{{options.name + ".h", fill_template("controller.h.in", values)},
              {options.name + ".cpp", fill_template("controller.cpp.in", values)},
              {options.name + "_example.c", fill_template("example.c.in", values)}};
  for (const auto& [name, text] : embedded_files()) {
    if (name.starts_with("runtime/")) files.emplace_back(name, text);
  }
  const std::size_t real = options.float32 ? sizeof(float) : sizeof(double);
  const Footprint allowance = allowance_for(design.view());
  return {std::move(files),
          {source.bytes, allowance.code,
           real * arena.reals_used() + 4 * (arena.integers_used() + object + 1), allowance.stack},
          step_work(ModelData::of(model), design.view()),
          std::move(notes),
          design.settings().warnings};
}

std::string describe_export(const Exported& exported, const std::string& directory,
                            const std::string& name) {
  const Footprint& footprint = exported.footprint;
  const auto kilobytes = [](std::size_t bytes) { return static_cast<double>(bytes) / 1024; };
  return fmt::format(
      "Wrote {0}.h, {0}.cpp, {0}_example.c and runtime/ to {1}\n"
      "flash: {2:.1f} KB ({3:.1f} KB of constants, and about {4:.0f} KB of code)\n"
      "RAM:   {5:.1f} KB ({6:.1f} KB for each {0}_state, and about {7:.1f} KB of stack)\n"
      "work:  {8}\n",
      name, directory, kilobytes(footprint.constants + footprint.code),
      kilobytes(footprint.constants), kilobytes(footprint.code),
      kilobytes(footprint.ram + footprint.stack), kilobytes(footprint.ram),
      kilobytes(footprint.stack), describe_work(exported.work));
}

}  // namespace detail

Footprint export_controller(const Model& model, const MpcOptions& mpc,
                            const std::filesystem::path& directory, const ExportOptions& options) {
  const detail::Exported exported = detail::generate_controller(model, mpc, options);
  detail::write_files(directory, exported.files);
  return exported.footprint;
}

}  // namespace keedmd
