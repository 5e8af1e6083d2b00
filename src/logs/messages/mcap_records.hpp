// The container of MCAP: records, most of them within compressed chunks (mcap.dev/spec).
#pragma once

#include <cstdint>

#include "logs/binary/binary_file.hpp"
#include "logs/binary/bytes.hpp"

namespace keedmd::detail {

/// Gets the bodies of the records. A schema or a channel may come more than once.
class McapVisitor {
 public:
  virtual ~McapVisitor() = default;
  virtual void schema(ByteReader body) = 0;
  virtual void channel(ByteReader body) = 0;
  virtual void message(ByteReader body) = 0;
  /// Messages of other channels are skipped, and so are whole chunks of them if there is an index.
  [[nodiscard]] virtual bool wants(std::uint16_t channel) const = 0;
};

/// Visits the records in the order of the file. False if it is cut short, in which case it is read
/// up to the cut. Throws `Error` if it is damaged.
bool visit_mcap(BinaryFile& file, McapVisitor& visitor);

}  // namespace keedmd::detail
