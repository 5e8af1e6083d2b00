// Files that the build puts inside the library, so that an installed program needs nothing beside
// it.
#pragma once

#include <map>
#include <string>
#include <string_view>

namespace keedmd::detail {

/// By name. cmake/embed.cmake generates the definition.
const std::map<std::string_view, std::string_view>& embedded_files();

/// An embedded file with each @KEY@ replaced. What is put in is not searched again.
std::string fill_template(std::string_view name,
                          const std::map<std::string_view, std::string>& values);

}  // namespace keedmd::detail
