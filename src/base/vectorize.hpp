// One binary for every x86-64 machine, which still uses the vector units that it finds.
#pragma once

#include <type_traits>

namespace keedmd::detail {

template <int Bytes>
using VectorBytes = std::integral_constant<int, Bytes>;

#if defined(__x86_64__)

/// 64 with AVX-512, 32 with AVX2 and FMA, else 16. KEEDMD_VECTOR_BYTES in the environment caps it.
int vector_bytes();

// `flatten` pulls the whole call tree into a function that is compiled for the wider unit. Nothing
// so compiled can leak to the linker and be chosen for a machine that lacks the unit.
template <class Body>
[[gnu::target("avx2,fma"), gnu::flatten]] void with_avx2(const Body& body) {
  body(VectorBytes<32>{});
}

template <class Body>
[[gnu::target("avx512f,avx512vl,avx512dq,avx2,fma"), gnu::flatten]] void with_avx512(
    const Body& body) {
  body(VectorBytes<64>{});
}

#endif

/// While it lives, this thread takes subnormal numbers for zero. A response that decays passes
/// through them, and each costs some processors a hundred cycles.
class FlushSubnormals {
 public:
  FlushSubnormals();
  ~FlushSubnormals();
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;

 private:
  [[maybe_unused]] unsigned before_ = 0;
};

/// Runs `body(VectorBytes<n>)`, compiled for the widest vectors of at most `MaxBytes` at hand.
/// Short loops do best with 32.
template <int MaxBytes = 32, class Body>
void vectorized(const Body& body) {
#if defined(__x86_64__)
  if constexpr (MaxBytes >= 64) {
    if (vector_bytes() >= 64) return with_avx512(body);
  }
  if (vector_bytes() >= 32) return with_avx2(body);
#endif
  body(VectorBytes<16>{});
}

}  // namespace keedmd::detail
