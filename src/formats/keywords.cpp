#include "formats/keywords.hpp"

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

// `words` are in the order of the enumerators.
template <class Enum>
Enum parse(const char* option, std::string_view word, const Names& words) {
  for (int i = 0; i < count(words); ++i) {
    if (lower_case(trimmed(word)) == words[i]) return static_cast<Enum>(i);
  }
  fail("{} is \"{}\", but must be one of {}", option, excerpt(word), join(words));
}

}  // namespace

Method parse_method(std::string_view word) {
  return parse<Method>("method", word, {"keedmd", "edmd", "dmdc", "auto"});
}

Recipe parse_recipe(std::string_view word) {
  return parse<Recipe>("recipe", word, {"default", "paper"});
}

Dynamics parse_dynamics(std::string_view word) {
  return parse<Dynamics>("dynamics", word, {"linear", "bilinear", "nonlinear"});
}

Regression parse_regression(std::string_view word) {
  return parse<Regression>("regression", word, {"least_squares", "elastic_net"});
}

}  // namespace keedmd::detail
