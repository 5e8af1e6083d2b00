// What each command does, once its arguments are parsed.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "keedmd/predict.hpp"
#include "keedmd/systems.hpp"

namespace keedmd::cli {

/// Each command reads the ones that it has flags for.
struct Arguments {
  std::string system = "cart-pole";
  std::string model;
  Names logs;
  ReadOptions reading;
  std::string output;
  bool json = false;
  std::optional<std::uint64_t> seed;
  std::optional<int> horizon;

  SimulateOptions simulate;

  Columns columns;
  std::string nominal;
  std::string config;
  std::string method;
  std::string recipe;
  std::string dynamics;
  std::optional<double> dt;
  std::optional<int> threads;

  int stride = 1;
  int relift = 0;
  bool free_run = false;
  std::optional<int> skip;

  std::string mpc;
  std::string reference;
  Vector initial_input;
  bool applied_input = false;
  Vector start;
  bool mpc_template = false;
  std::string name = "controller";
  bool float32 = false;
};

void demo(const Arguments& arguments);
void simulate(const Arguments& arguments);
void fit(const Arguments& arguments);
void predict(const Arguments& arguments);
void control(const Arguments& arguments);
void columns(const Arguments& arguments);
void inspect(const Arguments& arguments);
void rehearse(const Arguments& arguments);
void report(const Arguments& arguments);
void export_controller(const Arguments& arguments);

}  // namespace keedmd::cli
