#include "codegen/design_source.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "base/check.hpp"
#include "runtime/response.hpp"

namespace keedmd::detail {
namespace {

class Writer {
 public:
  explicit Writer(bool float32) : float32_(float32) {}

  template <class T>
  void set(std::string_view field, const T& value) {
    source_.fields += fmt::format("  d.{} = {};\n", field, literal(value));
  }

  // An empty array leaves the field null.
  template <class T>
  void array(std::string_view field, const T* values, std::size_t size) {
    if (values == nullptr || size == 0) return;
    std::string name = fmt::format("k_{}", field);
    std::replace(name.begin(), name.end(), '.', '_');
    source_.arrays += fmt::format("constexpr {} {}[] = {{", type_name(values), name);
    for (std::size_t i = 0; i < size; ++i) {
      source_.arrays.append(i % 4 == 0 ? "\n    " : " ").append(literal(values[i])).append(",");
    }
    source_.arrays += "\n};\n";
    source_.fields += fmt::format("  d.{} = {};\n", field, name);
    source_.bytes += size * (std::is_same_v<T, double> && float32_ ? sizeof(float) : sizeof(T));
  }

  DesignSource take() { return std::move(source_); }

 private:
  static const char* type_name(const double* /*values*/) { return "Real"; }
  static const char* type_name(const int* /*values*/) { return "int"; }
  static const char* type_name(const runtime::Product* /*values*/) {
    return "keedmd::runtime::Product";
  }

  static const char* type_name(const runtime::Guard<double>* /*values*/) {
    return "keedmd::runtime::Guard<Real>";
  }

  [[nodiscard]] std::string literal(const runtime::Guard<double>& g) const {
    return fmt::format("{{{}, {}, {}, {}, {}, {}}}", g.state, g.output, g.upper, literal(g.from),
                       literal(g.to), literal(g.limit));
  }

  static std::string literal(bool value) { return value ? "true" : "false"; }
  static std::string literal(int value) { return std::to_string(value); }
  static std::string literal(runtime::Path path) {
    return fmt::format("keedmd::runtime::Path::{}",
                       path == runtime::Path::condensed ? "condensed" : "stagewise");
  }
  static std::string literal(const runtime::Product& p) {
    return fmt::format("{{{}, {}, {}, {}, {}, {}}}", p.a, p.b, p.c, p.d, int{p.sign}, int{p.scale});
  }

  [[nodiscard]] std::string literal(double value) const {
    if (std::isinf(value)) return value > 0 ? "kInfinity" : "-kInfinity";
    if (std::abs(value) <
        (float32_ ? std::numeric_limits<float>::min() : std::numeric_limits<double>::min()))
      return "0";
    if (!float32_) return fmt::format("{:.16e}", value);
    if (std::abs(value) > std::numeric_limits<float>::max()) {
      fail(
          "the controller holds {:g}, which a float cannot; export in double, or use inf for no "
          "bound",
          value);
    }
    return fmt::format("{:.8e}f", static_cast<float>(value));
  }

  bool float32_;
  DesignSource source_;
};

void write_lifting(const runtime::Lifting<double>& lifting, std::size_t weights, Writer& out) {
  const std::size_t n = lifting.states;
  out.set("lifting.states", lifting.states);
  out.set("lifting.extended", lifting.extended);
  out.array("lifting.lower", lifting.lower, n);
  out.array("lifting.upper", lifting.upper, n);
  out.array("lifting.scale", lifting.scale, n);
  out.set("lifting.principal", lifting.principal);
  out.set("lifting.network.hidden_layers", lifting.network.hidden_layers);
  out.set("lifting.network.width", lifting.network.width);
  out.array("lifting.network.weights", lifting.network.weights, weights);
  out.array("lifting.projection", lifting.projection, lifting.principal * n);
  out.set("lifting.angles", lifting.angles);
  out.array("lifting.angle_states", lifting.angle_states, lifting.angles);
  out.set("lifting.radial", lifting.radial);
  out.array("lifting.centres", lifting.centres, lifting.radial * n);
  out.array("lifting.sharpness", lifting.sharpness, lifting.radial > 0 ? n : 0);
  out.set("lifting.products", lifting.products);
  out.array("lifting.product_table", lifting.product_table, lifting.products);
  out.set("lifting.constant", lifting.constant);
}

void write_map(const runtime::NonlinearMap<double>& map, Writer& out) {
  out.set("map.states", map.states);
  out.set("map.inputs", map.inputs);
  out.array("map.lower", map.lower, map.variables());
  out.array("map.upper", map.upper, map.variables());
  out.array("map.centre", map.centre, map.variables());
  out.array("map.gain", map.gain, map.variables());
  out.set("map.angles", map.angles);
  out.array("map.angle_states", map.angle_states, map.angles);
  out.set("map.borrowed", map.borrowed);
  out.array("map.borrowed_features", map.borrowed_features, map.borrowed);
  out.set("map.units", map.units);
  out.array("map.unit_weights", map.unit_weights, (map.arguments() + 1) * map.units);
  out.set("map.products", map.products);
  out.array("map.factors", map.factors, 2 * map.products);
  out.array("map.row_starts", map.row_starts, map.states + 1);
  out.array("map.entries", map.entries, map.row_starts[map.states]);
  out.array("map.reach", map.reach, map.reach[map.states]);
  out.array("map.coefficients", map.coefficients, map.row_starts[map.states]);
}

void write_filter(const runtime::Filter<double>& filter, const runtime::Embedding& e, Writer& out) {
  const int size = e.size() + filter.lasting;
  out.set("filter.lasting", filter.lasting);
  out.array("filter.offset_gain", filter.offset_gain, e.size() * e.measured);
  out.array("filter.rest", filter.rest, 2 * e.size() * (1 + e.measured + e.inputs));
  out.array("filter.directions", filter.directions, e.size() * filter.lasting);
  out.array("filter.process", filter.process, size * size);
  out.array("filter.sensor", filter.sensor, e.measured);
  out.array("filter.first", filter.first, size * size);
}

void write_model(const runtime::Design<double>& d, std::size_t network_weights, Writer& out) {
  out.set("dt", d.dt);
  out.set("embedding.measured", d.embedding.measured);
  out.set("embedding.inputs", d.embedding.inputs);
  out.set("embedding.derive_velocity", d.embedding.derive_velocity);
  out.set("embedding.output_delays", d.embedding.output_delays);
  out.set("embedding.input_delays", d.embedding.input_delays);
  out.set("embedding.hidden", d.embedding.hidden);
  out.set("embedding.disturbances", d.embedding.disturbances);
  out.set("embedding.loads", d.embedding.loads);
  if (d.uses_lifting()) write_lifting(d.lifting, network_weights, out);
  if (d.has_map()) write_map(d.map, out);
  out.set("dynamics.lifted", d.dynamics.lifted);
  out.set("dynamics.inputs", d.dynamics.inputs);
  out.set("dynamics.multipliers", d.dynamics.multipliers);
  out.set("dynamics.past_inputs_at", d.dynamics.past_inputs_at);
  out.array("dynamics.matrix", d.dynamics.matrix,
            static_cast<std::size_t>(d.dynamics.lifted) * d.dynamics.columns());
  out.array("dynamics.panels", d.dynamics.panels,
            static_cast<std::size_t>(d.dynamics.height()) * d.dynamics.columns());
  out.array("observer", d.observer, d.embedding.size() * d.embedding.measured);
  write_filter(d.filter, d.embedding, out);
  out.array("dead_time", d.dead_time, d.embedding.inputs);
  out.set("skipped", d.skipped);
  out.set("longest_dead_time", d.longest_dead_time);
}

void write_problem(const runtime::Design<double>& d, Writer& out) {
  const runtime::Problem<double>& p = d.problem;
  out.set("problem.lifted", p.lifted);
  out.set("problem.states", p.states);
  out.set("problem.inputs", p.inputs);
  out.set("problem.outputs", p.outputs);
  out.set("problem.horizon", p.horizon);
  out.set("problem.control_horizon", p.control_horizon);
  out.set("problem.with_offset", p.with_offset);
  out.set("problem.disturbances", p.disturbances);
  out.array("problem.lags", p.lags, p.inputs);
  out.set("problem.bounded", p.bounded);
  out.array("problem.bounded_signals", p.bounded_signals, p.bounded);
  out.set("path", d.path);
  if (d.path == runtime::Path::condensed &&
      d.is_linear()) {  // The costs are in the condensed problem.
    out.array("gram", d.gram, p.rows() * p.rows());
    out.array("softness", d.softness, p.rows());
    using Response = runtime::Response<double, runtime::CompiledTarget>;
    const int terms = d.pulses == nullptr ? p.parameters() : Response::differences_at(p);
    out.array("response", d.response, terms * p.rows());
    out.array("pulses", d.pulses, p.inputs * (p.inputs + (p.horizon - 1) * p.states));
    return;
  }
  out.array("problem.compliance", p.compliance, p.bounded);
  out.array("problem.output_rows", p.output_rows, p.outputs * p.lifted);
  out.array("problem.output_targets", p.output_targets, p.outputs);
  out.array("problem.weights", p.weights, p.signals() * p.signals());
  out.array("problem.terminal", p.terminal, (d.has_map() ? p.carried() : p.one_at()) * p.carried());
  out.array("problem.feedback", p.feedback, p.inputs * p.one_at());
  out.array("output_features", d.output_features, p.outputs * d.lifting.features());
  if (d.pattern != nullptr) out.array("pattern", d.pattern, d.pattern[p.one_at()]);
  out.set("couples_inputs", d.couples_inputs);
}

}  // namespace

DesignSource design_source(const runtime::Design<double>& d, std::size_t network_weights,
                           bool float32) {
  Writer out(float32);
  const auto& p = d.problem;
  write_model(d, network_weights, out);
  write_problem(d, out);
  out.array("origin", d.origin, p.signals() + p.disturbances);
  out.array("lower", d.lower, p.signals());
  out.array("upper", d.upper, p.signals());
  out.array("margins", d.margins, p.rows());
  out.set("guards", d.guards);
  out.array("guard_table", d.guard_table, d.guards);
  out.array("input_reference", d.input_reference, p.inputs);
  out.array("nominal_gain", d.nominal_gain, p.inputs * p.states);
  out.array("plausible_limit", d.plausible_limit, p.states + p.disturbances);
  out.array("wraps", d.wraps, p.states);
  out.array("range", d.range, 2 * d.embedding.measured);
  out.array("spans", d.spans, p.states + p.inputs + p.outputs);
  out.array("expected_error", d.expected_error, d.embedding.measured);
  out.set("offset_free", d.offset_free);
  out.set("disturbance_gain", d.disturbance_gain);
  out.set("adapt", d.adapt);
  out.set("shortest_turn", d.shortest_turn);
  out.set("max_iterations", d.max_iterations);
  out.set("sqp_iterations", d.sqp_iterations);
  out.set("search_iterations", d.search_iterations);
  out.set("searches_on_need", d.searches_on_need);
  out.set("always_feasible", d.always_feasible);
  return out.take();
}

}  // namespace keedmd::detail
