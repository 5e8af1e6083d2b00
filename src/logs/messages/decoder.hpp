// Picks a few numbers out of serialised messages.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "keedmd/logs.hpp"
#include "logs/messages/message_type.hpp"

namespace keedmd::detail {

class MessageDecoder {
 public:
  /// In ROS 2's CDR each number is aligned to its size; ULog packs them. `fields` must outlive
  /// this.
  MessageDecoder(const MessageFields& fields, bool aligned) : fields_(&fields), aligned_(aligned) {}

  /// The paths of its numbers, such as pose.position.x and q[0]. Only the start of a long array or
  /// of a sequence is listed, but any element can be picked.
  [[nodiscard]] Names paths() const;

  /// Where `decode` will put the number at this path, or −1 if there is none.
  int pick(std::string_view path);
  [[nodiscard]] int picked() const { return picked_; }

  /// An element beyond the end of its sequence is NaN. Throws `Error` if the message is too short.
  void decode(ByteReader message, std::span<double> numbers);

  /// Whether the names that say what the picked elements are, such as a JointState's, have changed.
  [[nodiscard]] bool names_changed() const { return names_changed_; }

 private:
  struct Pick {
    int field;
    std::uint32_t element;
    int place = -1;
    std::vector<Pick> within{};
  };

  void read(const MessageFields& fields, const std::vector<Pick>& picks, bool to_end,
            ByteReader& message, std::span<double> numbers);
  void skip(const MessageField& field, std::uint32_t elements, ByteReader& message);

  const MessageFields* fields_;
  bool aligned_;
  std::vector<Pick> picks_;  // In the order of the message.
  int picked_ = 0;
  bool indexed_ = false;  // Whether any is in a sequence.
  std::string names_;
  std::string first_names_;
  bool names_changed_ = false;
};

}  // namespace keedmd::detail
