#include "logs/binary/unpack.hpp"

#include <lz4frame.h>
#include <zstd.h>

#include <memory>
#include <new>

#include "base/check.hpp"
#include "base/text.hpp"

namespace keedmd::detail {
namespace {

[[noreturn]] void refuse_block(const char* reason) {
  fail("it is damaged: a compressed chunk cannot be unpacked ({})", reason);
}

std::size_t unpack_zstd(std::string_view packed, std::span<char> unpacked) {
  const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                     ZSTD_freeDCtx);
  if (!context) throw std::bad_alloc();
  const std::size_t whole = ZSTD_decompressDCtx(context.get(), unpacked.data(), unpacked.size(),
                                                packed.data(), packed.size());
  if (ZSTD_isError(whole) == 0) return whole;
  // Only the slower, streaming call yields the start of a frame that is cut.
  ZSTD_DCtx_reset(context.get(), ZSTD_reset_session_only);
  ZSTD_inBuffer in{packed.data(), packed.size(), 0};
  ZSTD_outBuffer out{unpacked.data(), unpacked.size(), 0};
  while (in.pos < in.size && out.pos < out.size) {
    const std::size_t result = ZSTD_decompressStream(context.get(), &out, &in);
    if (ZSTD_isError(result) != 0) refuse_block(ZSTD_getErrorName(result));
  }
  if (in.pos < in.size) refuse_block(ZSTD_getErrorName(whole));
  return out.pos;
}

std::size_t unpack_lz4(std::string_view packed, std::span<char> unpacked) {
  LZ4F_dctx* created = nullptr;
  if (LZ4F_isError(LZ4F_createDecompressionContext(&created, LZ4F_VERSION)) != 0)
    throw std::bad_alloc();
  const std::unique_ptr<LZ4F_dctx, decltype(&LZ4F_freeDecompressionContext)> context(
      created, LZ4F_freeDecompressionContext);
  std::size_t written = 0;
  while (!packed.empty()) {
    std::size_t out = unpacked.size() - written;
    std::size_t in = packed.size();
    const std::size_t result =
        LZ4F_decompress(created, unpacked.data() + written, &out, packed.data(), &in, nullptr);
    if (LZ4F_isError(result) != 0) refuse_block(LZ4F_getErrorName(result));
    if (in == 0 && out == 0) refuse_block("it holds more than it says");
    written += out;
    packed.remove_prefix(in);
  }
  return written;
}

}  // namespace

std::size_t unpack(std::string_view method, std::string_view packed, std::span<char> unpacked) {
  if (method == "zstd") return unpack_zstd(packed, unpacked);
  if (method == "lz4") return unpack_lz4(packed, unpacked);
  fail("its chunks are compressed with \"{}\", but only zstd and lz4 are known", excerpt(method));
}

}  // namespace keedmd::detail
