#include "logs/messages/message_type.hpp"

#include "base/text.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {
namespace {

void set_element_type(std::string_view type, MessageField& field) {
  using enum Scalar::Kind;
  constexpr std::pair<std::string_view, Scalar> kNumbers[] = {
      {",bool,boolean,byte,octet,uint8,uint8_t,", {unsigned_integer, 1}},
      {",int8,int8_t,", {signed_integer, 1}},
      {",uint16,uint16_t,unsigned short,", {unsigned_integer, 2}},
      {",int16,int16_t,short,", {signed_integer, 2}},
      {",uint32,uint32_t,unsigned long,", {unsigned_integer, 4}},
      {",int32,int32_t,long,", {signed_integer, 4}},
      {",uint64,uint64_t,unsigned long long,", {unsigned_integer, 8}},
      {",int64,int64_t,long long,", {signed_integer, 8}},
      {",float32,float,", {real, 4}},
      {",float64,double,", {real, 8}}};
  using Kind = MessageField::Kind;
  const std::string word = fmt::format(",{},", type);
  for (const auto& [spellings, scalar] : kNumbers) {
    if (spellings.find(word) == std::string_view::npos) continue;
    field.kind = Kind::number;
    field.scalar = scalar;
  }
  if (type == "char") field = {field.name, Kind::character, {unsigned_integer, 1}};
  const std::string_view unbounded = type.substr(0, type.find('<'));
  if (unbounded == "string") field.kind = Kind::text;
  if (unbounded == "wstring") field.kind = Kind::wide_text;
  if (field.kind == Kind::message) field.type = type;
}

}  // namespace

MessageField field_of_type(std::string_view type, std::string_view name) {
  if (name.size() > kMaxNameBytes)
    fail("a field's name is longer than the limit of {} bytes", kMaxNameBytes);
  MessageField field{as_utf8(name)};
  const std::size_t open = type.find('[');
  set_element_type(type.substr(0, open), field);
  if (open == std::string_view::npos) return field;
  const std::string_view bound = type.substr(open + 1, type.size() - open - 2);
  const bool sequence = bound.empty() || bound.starts_with("<=");
  const std::uint64_t length = sequence ? 1 : parse_count(bound).value_or(0);
  if (!type.ends_with(']') || length == 0 || length > std::numeric_limits<std::int32_t>::max())
    fail("the type \"{}\" is malformed", excerpt(type));
  field.shape = sequence ? MessageField::Shape::sequence : MessageField::Shape::array;
  field.length = static_cast<std::uint32_t>(length);
  return field;
}

void MessageTypes::declare(const std::string& name, MessageFields fields) {
  // A message with no field takes one byte in ROS 2. So no message is empty, and a false length of
  // a sequence soon runs into the end of the data.
  if (fields.empty()) fields.push_back(field_of_type("char", ""));
  types_.try_emplace(name, Type{std::move(fields)});
}

const MessageFields& MessageTypes::linked(const std::string& name) { return link(name, 0).fields; }

MessageTypes::Type& MessageTypes::link(const std::string& name, int depth) {
  const auto found = types_.find(name);
  if (found == types_.end()) fail("the type \"{}\" is not declared", excerpt(name));
  Type& type = found->second;
  if (depth + std::max(type.height, 1) > kMaxNesting)
    fail("types are nested deeper than the limit of {}", kMaxNesting);
  if (type.height > 0) return type;
  int height = 1;
  for (MessageField& field : type.fields) {
    if (field.kind != MessageField::Kind::message) continue;
    const Type& nested = link(field.type, depth + 1);
    field.nested = &nested.fields;
    height = std::max(height, nested.height + 1);
  }
  type.height = height;
  return type;
}

}  // namespace keedmd::detail
