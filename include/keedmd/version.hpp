#pragma once

namespace keedmd {

/// Such as "0.1.0".
const char* version();

}  // namespace keedmd
