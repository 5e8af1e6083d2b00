#include "base/vectorize.hpp"

#include <algorithm>
#include <cstdlib>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

namespace keedmd::detail {

#if defined(__x86_64__)

int vector_bytes() {
  static const int bytes = [] {
    int found = 16;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
      found = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") ? 64 : 32;
    }
    const char* cap = std::getenv("KEEDMD_VECTOR_BYTES");
    return cap == nullptr ? found : static_cast<int>(std::min<long>(found, std::atol(cap)));
  }();
  return bytes;
}

FlushSubnormals::FlushSubnormals() : before_(_mm_getcsr()) {
  _mm_setcsr(before_ | _MM_FLUSH_ZERO_ON);
}
FlushSubnormals::~FlushSubnormals() { _mm_setcsr(before_); }

#else

FlushSubnormals::FlushSubnormals() = default;
FlushSubnormals::~FlushSubnormals() = default;

#endif

}  // namespace keedmd::detail
