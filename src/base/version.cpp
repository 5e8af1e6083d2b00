#include "keedmd/version.hpp"

namespace keedmd {

const char* version() { return KEEDMD_VERSION; }

}  // namespace keedmd
