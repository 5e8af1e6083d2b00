#include "formats/json_writer.hpp"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.hpp"

namespace keedmd::detail {
namespace {

using Node = nlohmann::ordered_json;

// As `dump(2)`, but that would give each entry of a matrix a line of its own.
void lay_out(const Node& node, const std::string& indent, std::string& text) {
  if (node.is_primitive() || node.empty()) {
    text += node.dump();
    return;
  }
  const bool row = node.is_array() && std::any_of(node.begin(), node.end(), [](const Node& entry) {
                     return entry.is_number();
                   });
  const std::string deeper = indent + "  ";
  text += node.is_array() ? '[' : '{';
  for (auto entry = node.begin(); entry != node.end(); ++entry) {
    if (entry != node.begin()) text += row ? ", " : ",";
    if (!row) text += deeper;
    if (node.is_object()) text += Node(entry.key()).dump() + ": ";
    lay_out(*entry, deeper, text);
  }
  if (!row) text += indent;
  text += node.is_array() ? ']' : '}';
}

}  // namespace

struct JsonWriter::Document {
  Node* add(const std::string& key, Node node) {
    if (open.empty()) return &(root = std::move(node));
    Node& parent = *open.back();
    return &((parent.is_array() ? parent[parent.size()] : parent[as_utf8(key)]) = std::move(node));
  }

  Node root = Node::object();
  std::vector<Node*> open;  // The objects and arrays being filled, outermost first.
};

JsonWriter::JsonWriter() : document_(std::make_unique<Document>()) {}
JsonWriter::~JsonWriter() = default;

void JsonWriter::value(bool flag) { document_->add(key_, flag); }
void JsonWriter::value(std::int64_t number) { document_->add(key_, number); }
void JsonWriter::value(std::uint64_t number) { document_->add(key_, number); }
void JsonWriter::value(std::string_view text) { document_->add(key_, as_utf8(text)); }

void JsonWriter::value(double number) {
  if (std::isnan(number)) return value("nan");
  if (std::isinf(number)) return value(number > 0 ? "inf" : "-inf");
  // Whole numbers go without ".0", as indices that are held in doubles must.
  const bool whole = number == std::trunc(number) && std::abs(number) < 1e15;
  if (whole && !(number == 0 && std::signbit(number)))
    return value(static_cast<std::int64_t>(number));
  document_->add(key_, number);
}

void JsonWriter::value(const Matrix& matrix) {
  open_array();
  for (int i = 0; i < matrix.rows(); ++i) value(Vector(matrix.row(i).begin(), matrix.row(i).end()));
  close();
}

void JsonWriter::open_object() { document_->open.push_back(document_->add(key_, Node::object())); }
void JsonWriter::open_array() { document_->open.push_back(document_->add(key_, Node::array())); }
void JsonWriter::close() { document_->open.pop_back(); }

std::string JsonWriter::text() const {
  std::string plain;
  lay_out(document_->root, "\n", plain);
  std::string escaped;
  for (const char& c : plain) escaped += c == '<' ? "\\u003c" : std::string_view(&c, 1);
  return escaped + '\n';
}

}  // namespace keedmd::detail
