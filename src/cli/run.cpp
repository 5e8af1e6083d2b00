// The command line's grammar and help.
#include "cli/run.hpp"

#include <CLI/CLI.hpp>
#include <algorithm>
#include <charconv>

#include "base/check.hpp"
#include "base/os.hpp"
#include "base/text.hpp"
#include "cli/commands.hpp"
#include "keedmd/version.hpp"
#include "logs/numbers.hpp"

namespace keedmd::cli {
namespace {

using detail::fail;

// CLI11's own conversion would read 010 as octal and wrap -1 round.
template <class T>
T parse(const std::string& flag, const std::string& text) {
  if constexpr (std::is_floating_point_v<T>) {  // libc++ has no from_chars for these.
    const detail::Number number = detail::parse_number(text);
    if (number.kind == detail::Number::Kind::plain) return number.value;
  } else {
    T value{};
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error == std::errc() && end == text.data() + text.size()) return value;
  }
  fail("{} is \"{}\", but must be {}", flag, text,
       std::is_floating_point_v<T> ? "a number" : "a whole number, neither negative nor huge");
}

Names split_list(const std::string& text) {
  Names names;
  for (const std::string& name : CLI::detail::split(text, ','))
    names.emplace_back(detail::trimmed(name));
  return names;
}

class Command {
 public:
  Command(CLI::App& app, Arguments& arguments, const char* name, void (*action)(const Arguments&),
          const char* purpose, const char* example)
      : command_(app.add_subcommand(name, purpose)), arguments_(arguments) {
    command_->footer(example)->callback([action, &arguments] { action(arguments); });
  }

  CLI::Option* text(const char* flag, std::string& value, const char* kind,
                    const std::string& help) {
    return command_->add_option(flag, value, help)->type_name(kind);
  }

  void flag(const char* flag, bool& value, const char* help) {
    command_->add_flag(flag, value, help);
  }

  template <class T, class Target>
  void number(const char* flag, Target& value, const char* kind, const char* help, T least) {
    with(flag, kind, help, [flag, &value, least](const std::string& word) {
      const T parsed = parse<T>(flag, word);
      if (!(parsed >= least)) fail("{} is {}, but must be at least {}", flag, word, least);
      value = parsed;
    });
  }

  // A list may also be given in parts, by repeating its flag.
  void names(const char* flag, Names& value, const char* help) {
    command_->add_option(flag)->description(help)->type_name("NAMES")->take_all()->each(
        [&value](const std::string& word) {
          for (std::string& name : split_list(word)) value.push_back(std::move(name));
        });
  }

  void with(const char* flag, const char* kind, const char* help,
            const std::function<void(const std::string&)>& use) {
    command_->add_option_function<std::string>(flag, use, help)->type_name(kind);
  }

  CLI::Option* system() {
    return text("SYSTEM", arguments_.system, "", detail::join(system_names()));
  }
  void model() { text("MODEL", arguments_.model, "", "A file from keedmd fit")->required(); }
  CLI::Option* log_files(const char* help) {
    return command_->add_option("LOG", arguments_.logs, help)->type_name("")->required();
  }
  void logs() {
    log_files("Text, MAT-files, NumPy arrays, ROS 2 bags or ULogs; each is an episode");
    flag("--join", arguments_.reading.join, "The logs are one episode, and are joined by time");
  }
  void model_and_logs() {
    model();
    logs();
    command_->add_option("--rename")
        ->description("The model's column OLD is called NEW in these logs")
        ->type_name("OLD=NEW,...")
        ->take_all()
        ->each([&pairs = arguments_.reading.rename](const std::string& word) {
          for (const std::string& pair : split_list(word)) {
            const std::size_t at = pair.find('=');
            if (at == 0 || at == std::string::npos || at + 1 == pair.size())
              fail("--rename has \"{}\", but must have pairs such as OLD=NEW", pair);
            const std::string old_name(detail::trimmed(std::string_view(pair).substr(0, at)));
            if (!pairs.emplace(old_name, detail::trimmed(std::string_view(pair).substr(at + 1)))
                     .second)
              fail("--rename has \"{}\" twice", old_name);
          }
        });
  }
  void time() {
    text("--time", arguments_.columns.time, "NAME",
         "The column of times, unless the log has stamps of its own");
    text("--time-unit", arguments_.columns.time_unit, "UNIT", "s, ms, us, ns, min, h or d");
  }
  void values(const char* flag, Vector& values, const char* help, const char* kind = "VALUES") {
    with(flag, kind, help, [flag, &values](const std::string& list) {
      for (const std::string& value : split_list(list))
        values.push_back(parse<double>(flag, value));
    });
  }
  void task() {
    text("--reference", arguments_.reference, "FILE",
         "As for control (steps within the logs' range)");
    values("--start", arguments_.start, "The first measurement (the reference's first row)");
  }
  void mpc() {
    text("--mpc", arguments_.mpc, "FILE", "The horizon, weights and bounds, in TOML")->required();
  }
  void seed() {
    number<std::uint64_t>("--seed", arguments_.seed, "N", "The same seed gives the same result (0)",
                          0);
  }
  void horizon(const char* help) { number<int>("--horizon", arguments_.horizon, "STEPS", help, 1); }
  void json() { flag("--json", arguments_.json, "Print JSON instead of a table"); }
  CLI::Option* output(const char* kind, const char* help) {
    return text("-o,--output", arguments_.output, kind, help)
        ->transform([kind](const std::string& name) {
          if (name != "-") return name;
          if (std::string_view(kind) == "DIR")
            fail("-o must name a directory here, since several files are written");
          return std::string("/dev/stdout");
        });
  }

 private:
  CLI::App* command_;
  Arguments& arguments_;
};

void add_demo(CLI::App& app, Arguments& a) {
  Command c(app, a, "demo", demo, "Learn to control a simulated plant, and compare the methods",
            "Example:\n  keedmd demo cart-pole -o demo");
  c.system();
  c.seed();
  c.output("DIR", "Also write the logs, settings, model and a report here");
  c.json();
}

void add_simulate(CLI::App& app, Arguments& a) {
  Command c(app, a, "simulate", simulate,
            "Write logs of a simulated plant under its noisy nominal law",
            "Example:\n  keedmd simulate cart-pole --episodes 40 -o logs.csv");
  c.system()->required();
  c.number<int>("--episodes", a.simulate.episodes, "N", "How many runs (40)", 1);
  c.seed();
  c.values("--noise", a.simulate.sensor_noise,
           "Standard deviations of sensor noise, one for each state", "LEVELS");
  c.output("FILE", "The CSV file to write")->required();
}

void add_columns(CLI::App& app, Arguments& a) {
  Command c(app, a, "columns", columns,
            "List the columns that a log offers, with units, rates and ranges",
            "Example:\n  keedmd columns flight.ulg");
  c.log_files("A log of any form")->expected(1);
  c.time();
  c.json();
}

void add_fit(CLI::App& app, Arguments& a) {
  Command c(
      app, a, "fit", fit, "Learn a model from logs",
      "NAMES are comma-separated header names, or column numbers counted from 1.\n\nExample:\n"
      "  keedmd fit run*.csv --time t --position x --velocity v --input u -o model.json");
  c.logs();
  c.names("--state", a.columns.state, "The measured states or outputs of a general system");
  c.names("--position", a.columns.position, "Or the positions of a mechanical one");
  c.names("--velocity", a.columns.velocity, "Their rates; if absent, derived from past samples");
  c.names("--input", a.columns.input, "The inputs, each held until the next sample");
  c.names("--disturbance", a.columns.disturbance,
          "Measured signals that act on the plant, and that no controller sets");
  c.names("--reference", a.columns.reference,
          "What a feedback law was tracking, one for each state");
  c.names("--angle", a.columns.angle, "States that are angles in radians, and may wrap");
  c.time();
  c.text("--episode", a.columns.episode, "NAME", "A label that tells runs apart");
  c.text("--nominal", a.nominal, "FILE", "A, B, K and the equilibrium; the rest is estimated");
  c.text("--method", a.method, "WORD", "keedmd (the default), edmd, dmdc or auto");
  c.text("--recipe", a.recipe, "WORD", "default, or paper for the method as published");
  c.text("--dynamics", a.dynamics, "WORD", "linear (the default), bilinear or nonlinear");
  c.number<double>("--dt", a.dt, "SECONDS", "The model's period (that of the slowest log)", 0);
  c.horizon("The length of the rollouts to fit; use the MPC's (40)");
  c.seed();
  c.number<int>("--threads", a.threads, "N", "The most threads to use (all cores)", 1);
  c.text("--mpc", a.mpc, "FILE", "Choose the model for this controller, and take its horizon");
  c.text("--config", a.config, "FILE", "Further settings, in TOML; flags outrank them");
  // A process engineer may well take --output for the plant's.
  c.output("FILE", "The model file to write; measured outputs go under --state")->required();
}

void add_predict(CLI::App& app, Arguments& a) {
  Command c(app, a, "predict", predict, "Measure a model's rollout error on logs",
            "The model remembers its columns.\n\nExample:\n  keedmd predict model.json test.csv "
            "--horizon 40");
  c.model_and_logs();
  c.horizon("The length of a rollout (that of the fit)");
  c.number<int>("--stride", a.stride, "STEPS", "Start a rollout this often (1)", 1);
  c.number<int>("--relift", a.relift, "STEPS", "Lift the predicted state again this often (never)",
                0);
  c.flag("--free-run", a.free_run, "Simulate each episode to its end, from the inputs alone");
  c.number<int>("--skip", a.skip, "SAMPLES", "The measurements that a free run may read first (50)",
                0);
  c.output("FILE", "Also write every rollout, as CSV");
  c.json();
}

void add_control(CLI::App& app, Arguments& a) {
  Command c(app, a, "control", control, "Run MPC over standard input and output",
            "Each line in is one measurement, comma-separated in the model's order, and then any\n"
            "disturbances. Each line out is the inputs and then a status: ok, or what went wrong.\n"
            "The inputs are always within bounds.\n\n"
            "Example:\n  echo 0.1,0,0,0 | keedmd control model.json --mpc mpc.toml");
  c.model();
  c.mpc();
  c.text("--reference", a.reference, "FILE",
         "Row k is for step k, and the last is held (the equilibrium). Columns named as inputs are "
         "their reference, and those named as disturbances their forecast");
  c.values("--initial-input", a.initial_input,
           "What was applied for a long time before the first line");
  c.flag("--applied-input", a.applied_input,
         "Each line ends with what the actuators really did in the last period");
  c.text("--save-adapted", a.output, "FILE",
         "At the end, write the model as adapt has corrected it");
}

void add_inspect(CLI::App& app, Arguments& a) {
  Command c(app, a, "inspect", inspect, "Show what a model holds, and its diagnostics",
            "Example:\n  keedmd inspect model.json");
  c.model();
  c.flag("--mpc-template", a.mpc_template, "Print an mpc.toml to start from instead");
  c.json();
}

void add_rehearse(CLI::App& app, Arguments& a) {
  Command c(
      app, a, "rehearse", rehearse,
      "Try a controller on stand-ins for the plant, before the hardware",
      "The stand-ins are fitted to the logs. The verdict is good, poor or unknown.\n\nExample:\n"
      "  keedmd rehearse model.json run*.csv --mpc mpc.toml");
  c.model_and_logs();
  c.mpc();
  c.task();
  c.seed();
  c.output("FILE", "Also write the closed loops, as CSV");
  c.json();
}

void add_report(CLI::App& app, Arguments& a) {
  Command c(app, a, "report", report, "Write an HTML page that judges a model on logs",
            "Use logs that the fit has not seen.\n\nExample:\n  keedmd report model.json test.csv "
            "-o report.html");
  c.model_and_logs();
  c.horizon("The length of a rollout (that of the fit)");
  c.text("--mpc", a.mpc, "FILE", "Also rehearse this controller, and plot its closed loop");
  c.task();
  c.output("FILE", "The page to write")->required();
}

void add_export(CLI::App& app, Arguments& a) {
  Command c(
      app, a, "export", export_controller,
      "Write a controller as C++17 with a C API, for a microcontroller",
      "Example:\n  keedmd export model.json --mpc mpc.toml --name cart --float32 -o firmware");
  c.model();
  c.mpc();
  c.text("--name", a.name, "PREFIX", "Of the files and the C functions (controller)");
  c.flag("--float32", a.float32, "Compute in single precision");
  c.output("DIR", "The directory to write")->required();
}

int parse_and_run(std::vector<std::string> words) {
  CLI::App app("Learns a model of a machine from its logs, and runs constrained MPC on it.",
               "keedmd");
  app.set_version_flag("--version", std::string("keedmd ") + version());
  app.footer("Start with: keedmd demo cart-pole\nEach command has its own --help.");
  app.get_formatter()->column_width(24);
  app.require_subcommand(1);
  Arguments arguments;
  for (const auto add : {add_demo, add_simulate, add_columns, add_fit, add_predict, add_control,
                         add_inspect, add_rehearse, add_report, add_export}) {
    add(app, arguments);
  }
  Names commands;
  for (const CLI::App* command : app.get_subcommands({})) commands.push_back(command->get_name());
  if (words.empty()) {
    std::fputs(app.help().c_str(), stderr);
    return 2;
  }
  const std::string first = words.front();
  if (!first.starts_with('-') && !detail::contains(commands, first)) {
    fail("there is no command \"{}\"; did you mean \"{}\"?", first,
         detail::nearest(first, commands));
  }
  try {
    std::reverse(words.begin(), words.end());
    app.parse(words);
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return app.exit(error);
    fail("{}\nSee: keedmd {}--help", error.what(), first.starts_with('-') ? "" : first + " ");
  }
  return 0;
}

int complain(const char* message, int status) {
  std::fprintf(stderr, "error: %s\n", message);
  return status;
}

}  // namespace

int run(std::vector<std::string> words) {
  detail::os::survive_file_size_limit();
  try {
    return parse_and_run(std::move(words));
  } catch (const Error& error) {
    return complain(error.what(), 2);
  } catch (const std::bad_alloc&) {
    return complain("out of memory", 1);
  } catch (const std::exception& error) {
    return complain(error.what(), 1);
  }
}

}  // namespace keedmd::cli
