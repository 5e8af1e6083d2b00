#include "formats/embedded.hpp"

namespace keedmd::detail {

std::string fill_template(std::string_view name,
                          const std::map<std::string_view, std::string>& values) {
  std::string_view rest = embedded_files().at(name);
  std::string text;
  for (std::size_t at = rest.find('@'); at != std::string_view::npos; at = rest.find('@')) {
    text += rest.substr(0, at);
    rest.remove_prefix(at + 1);
    const auto value = values.find(rest.substr(0, rest.find('@')));
    if (value == values.end()) {
      text += '@';
    } else {
      text += value->second;
      rest.remove_prefix(value->first.size() + 1);
    }
  }
  return text.append(rest);
}

}  // namespace keedmd::detail
