// The two ways in which a ROS 2 bag declares a message type, together with all that it uses.
#pragma once

#include <string>
#include <string_view>

#include "logs/messages/message_type.hpp"

namespace keedmd::detail {

/// `encoding` is "ros2msg" or "ros2idl". Declares the types in `text`, and returns the fields of
/// the one called `name`. Throws `Error` if that cannot be done.
const MessageFields& parse_ros_schema(std::string_view name, std::string_view encoding,
                                      std::string_view text, MessageTypes& types);

}  // namespace keedmd::detail
