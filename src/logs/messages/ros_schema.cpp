#include "logs/messages/ros_schema.hpp"

#include <algorithm>
#include <cctype>
#include <utility>

#include "base/text.hpp"

namespace keedmd::detail {
namespace {

// pkg/Type, from pkg/msg/Type, pkg::msg::Type, or Type within the package.
std::string short_name(std::string_view name, std::string_view package = {}) {
  name.remove_prefix(std::min(name.find_first_not_of(':'), name.size()));
  const std::size_t first = name.find_first_of("/:");
  if (first == std::string_view::npos) return fmt::format("{}/{}", package, name);
  return fmt::format("{}/{}", name.substr(0, first), name.substr(name.find_last_of("/:") + 1));
}

std::string_view take_until(std::string_view& text, std::string_view ends) {
  const std::string_view part = text.substr(0, text.find_first_of(ends));
  text.remove_prefix(std::min(part.size() + 1, text.size()));
  return part;
}

// Each line is a field, "type name [default]", or a constant, "type NAME=value". A line "MSG: name"
// starts each further type.
void declare_msg(std::string name, std::string_view text, MessageTypes& types) {
  MessageFields fields;
  while (!text.empty()) {
    std::string_view line = take_until(text, "\r\n");
    line = trimmed(line.substr(0, line.find('#')));
    if (line.empty() || line.starts_with("==") || line.starts_with("---")) continue;
    const std::string_view type = take_until(line, " \t");
    line = trimmed(line);
    if (type == "MSG:") {
      types.declare(std::exchange(name, short_name(line)), std::exchange(fields, {}));
      continue;
    }
    const std::string_view field_name = line.substr(0, line.find_first_of(" \t="));
    if (trimmed(line.substr(field_name.size())).starts_with('=')) continue;
    MessageField& field = fields.emplace_back(field_of_type(type, field_name));
    if (field.kind == MessageField::Kind::character) field.kind = MessageField::Kind::number;
    if (field.type == "Header") field.type = "std_msgs/Header";
    if (field.type == "time") field.type = "builtin_interfaces/Time";
    if (field.type == "duration") field.type = "builtin_interfaces/Duration";
    field.type = short_name(field.type, std::string_view(name).substr(0, name.find('/')));
  }
  types.declare(name, std::move(fields));
}

// The part of OMG IDL that ROS 2 uses: modules, structures, typedefs, constants and annotations.
class IdlParser {
 public:
  IdlParser(std::string_view text, MessageTypes& types) : text_(text), types_(types) { advance(); }

  void parse() {
    int depth = 0;
    while (!token_.empty()) {
      skip_annotations();
      if (take("module")) {
        if (depth++ == 0) package_ = token_;
        advance();
        need("{");
      } else if (take("}")) {
        --depth;
      } else if (take("struct")) {
        parse_structure();
      } else if (take("typedef")) {
        const MessageField field = declarator(type());
        aliases_[short_name(field.name, package_)] = field;
      } else if (take("const")) {
        while (!token_.empty() && token_ != ";") advance();
      } else {
        need(";");
      }
    }
  }

 private:
  void skip_past(std::string_view end) {
    const std::size_t at = text_.find(end);
    text_.remove_prefix(at == std::string_view::npos ? text_.size() : at + end.size());
  }

  void advance() {
    while (true) {
      text_.remove_prefix(std::min(text_.find_first_not_of(" \t\r\n"), text_.size()));
      if (text_.starts_with("/*")) {
        skip_past("*/");
      } else if (text_.starts_with("//") || text_.starts_with('#') || text_.starts_with("===") ||
                 text_.starts_with("IDL: ")) {
        skip_past("\n");
      } else {
        break;
      }
    }
    const auto in_word = [](unsigned char c) {
      return std::isalnum(c) != 0 || c == '_' || c == ':';
    };
    std::size_t size = std::find_if_not(text_.begin(), text_.end(), in_word) - text_.begin();
    if (text_.starts_with('"')) {
      for (size = 1; size < text_.size() && text_[size] != '"';)
        size += text_[size] == '\\' ? 2 : 1;
      ++size;
    }
    token_ = text_.substr(0, std::max<std::size_t>(size, 1));
    text_.remove_prefix(token_.size());
  }

  bool take(std::string_view word) {
    if (token_ != word) return false;
    advance();
    return true;
  }

  void need(std::string_view word) {
    if (!take(word)) fail("its IDL has \"{}\" where \"{}\" is expected", excerpt(token_), word);
  }

  void skip_annotations() {
    while (take("@")) {
      advance();
      for (int open = take("(") ? 1 : 0; open > 0 && !token_.empty(); advance())
        open += static_cast<int>(token_ == "(") - static_cast<int>(token_ == ")");
    }
  }

  MessageField element_type() {
    std::string name(token_);
    advance();
    const bool integer = name == "unsigned" || name == "long";
    for (; integer && (token_ == "long" || token_ == "short"); advance())
      name.append(" ").append(token_);
    if (name.ends_with("string") && take("<")) advance(), need(">");
    MessageField field = field_of_type(name, "");
    field.type = short_name(field.type, package_);
    const auto alias = aliases_.find(field.type);
    return field.kind == MessageField::Kind::message && alias != aliases_.end() ? alias->second
                                                                                : field;
  }

  static void check_single(const MessageField& field) {
    if (field.shape != MessageField::Shape::single) fail("its IDL has an array of arrays");
  }

  MessageField type() {
    if (!take("sequence")) return element_type();
    need("<");
    MessageField field = element_type();
    check_single(field);
    field.shape = MessageField::Shape::sequence;
    if (take(",")) advance();
    need(">");
    return field;
  }

  MessageField declarator(MessageField field) {
    field.name = field_of_type("char", token_).name;
    advance();
    if (!take("[")) return field;
    check_single(field);
    field.shape = MessageField::Shape::array;
    field.length = field_of_type(fmt::format("char[{}]", token_), "").length;
    advance();
    need("]");
    return field;
  }

  void parse_structure() {
    const std::string name = short_name(token_, package_);
    advance();
    need("{");
    MessageFields fields;
    while (!take("}")) {
      skip_annotations();
      const MessageField element = type();
      do fields.push_back(declarator(element));
      while (take(","));
      need(";");
    }
    types_.declare(name, std::move(fields));
  }

  std::string_view text_;
  MessageTypes& types_;
  std::string_view token_;
  std::string_view package_;
  std::map<std::string, MessageField> aliases_;
};

}  // namespace

const MessageFields& parse_ros_schema(std::string_view name, std::string_view encoding,
                                      std::string_view text, MessageTypes& types) {
  if (encoding == "ros2msg") {
    declare_msg(short_name(name), text, types);
  } else if (encoding == "ros2idl") {
    IdlParser(text, types).parse();
  } else {
    fail("its schema is written in \"{}\", but only ros2msg and ros2idl are known",
         excerpt(encoding));
  }
  return types.linked(short_name(name));
}

}  // namespace keedmd::detail
