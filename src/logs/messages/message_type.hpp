// The layout of a kind of message, as ROS 2 and ULog files declare it.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "logs/binary/bytes.hpp"

namespace keedmd::detail {

struct MessageField {
  enum class Kind { number, character, text, wide_text, message };
  enum class Shape { single, array, sequence };

  std::string name{};
  Kind kind = Kind::message;
  Scalar scalar{};
  Shape shape = Shape::single;
  std::uint32_t length = 1;  ///< Of an array. A sequence has its length in each message.
  std::string type{};        ///< The name of a nested message's type.
  const std::vector<MessageField>* nested = nullptr;  ///< Its fields, once they are linked.
};
using MessageFields = std::vector<MessageField>;

/// A field of the named type: one that ROS 2, IDL or ULog builds in, or else a nested message. The
/// name may end in [], [3] or [<=3]. Throws `Error` if that is malformed.
MessageField field_of_type(std::string_view type, std::string_view name);

class MessageTypes {
 public:
  /// A second declaration of one name is ignored.
  void declare(const std::string& name, MessageFields fields);
  /// The type's fields, with all nested ones linked. They live as long as this. Throws `Error` if a
  /// type is not declared, or if they nest too deeply.
  const MessageFields& linked(const std::string& name);

 private:
  struct Type {
    MessageFields fields;
    int height = 0;  // Of its nesting; zero until it is linked.
  };
  Type& link(const std::string& name, int depth);

  std::map<std::string, Type> types_;
};

}  // namespace keedmd::detail
