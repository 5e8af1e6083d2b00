#include "formats/keywords.hpp"

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

Names dynamics_words() { return {"linear", "bilinear", "nonlinear"}; }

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
  return parse<Dynamics>("dynamics", word, dynamics_words());
}

std::string to_word(Dynamics dynamics) { return dynamics_words()[static_cast<int>(dynamics)]; }

Regression parse_regression(std::string_view word) {
  return parse<Regression>("regression", word, {"least_squares", "elastic_net"});
}

}  // namespace keedmd::detail
