// fmt::format and fmt::print, from the lightest header that declares them.
#pragma once

#include <fmt/core.h>

#if FMT_VERSION >= 110000  // Where fmt::format moved.
#include <fmt/format.h>
#endif
