#include "logs/arrays/npy_header.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "logs/source.hpp"

namespace keedmd::detail {
namespace {

constexpr std::uint64_t kMaxItemBytes = 1 << 24;

class NpyHeaderParser {
 public:
  explicit NpyHeaderParser(std::string_view text) : text_(text) {}

  NpyHeader parse() {
    bool fortran = false;
    int keys = 0;
    need("{");
    for (; !take("}"); take(","), ++keys) {
      const std::string_view key = quoted();
      need(":");
      if (key == "descr") {
        describe("", 0);
      } else if (key == "shape") {
        header_.shape = sizes();
      } else {
        fortran = take("True");
        if (key != "fortran_order" || !(fortran || take("False"))) refuse();
      }
    }
    if (keys != 3) refuse();
    if (!fortran) std::reverse(header_.shape.begin(), header_.shape.end());
    return std::move(header_);
  }

 private:
  [[noreturn]] static void refuse() { fail("it is damaged: an array's header is malformed"); }

  bool take(std::string_view word) {
    text_ = trimmed(text_);
    if (!text_.starts_with(word)) return false;
    text_.remove_prefix(word.size());
    return true;
  }

  void need(std::string_view word) {
    if (!take(word)) refuse();
  }

  std::string_view quoted() {
    const char quote = take("'") ? '\'' : (need("\""), '"');
    const std::string_view word = text_.substr(0, text_.find(quote));
    if (word.size() == text_.size()) refuse();
    text_.remove_prefix(word.size() + 1);
    return word;
  }

  std::vector<std::uint64_t> sizes() {
    std::vector<std::uint64_t> result;
    for (need("("); !take(")"); take("L"), take(",")) {
      const std::string_view digits = text_.substr(0, text_.find_first_not_of("0123456789"));
      if (!parse_count(digits)) refuse();
      result.push_back(*parse_count(digits));
      text_.remove_prefix(digits.size());
    }
    return result;
  }

  void grow_item(double bytes) {
    if (static_cast<double>(header_.item_size) + bytes > kMaxItemBytes)
      fail("an array's item is larger than the limit of {} bytes", kMaxItemBytes);
    header_.item_size += static_cast<std::uint64_t>(bytes);
  }

  // A type such as '<f8', or a list of (name, type) or (name, type, shape).
  void describe(const std::string& name, int depth) {
    if (!take("[")) return add_field(name, quoted());
    if (depth == kMaxNesting)
      fail("an array's fields are nested deeper than the limit of {}", kMaxNesting);
    for (; !take("]"); take(",")) {
      need("(");
      const bool titled = take("(");
      if (titled) quoted(), need(",");
      const std::string field = as_utf8(quoted());
      if (titled) need(")");
      need(",");
      const std::size_t first = header_.fields.size();
      const std::uint64_t start = header_.item_size;
      describe(name.empty() || field.empty() ? field : join({name, field}, "."), depth + 1);
      if (take(",")) repeat(first, start, sizes());
      need(")");
    }
  }

  // The fields from `first` on, which begin at byte `start`, are an array of this shape.
  void repeat(std::size_t first, std::uint64_t start, const std::vector<std::uint64_t>& shape) {
    double length = 1;
    for (const std::uint64_t side : shape)
      length = std::min(length * static_cast<double>(side), 0x1p32);
    const auto once = static_cast<double>(header_.item_size - start);
    header_.item_size = start;
    grow_item(once * length);
    for (std::size_t i = first; i < header_.fields.size(); ++i) {
      NpyField& field = header_.fields[i];
      field.length = static_cast<std::uint64_t>(length);
      if (length == 0 || once != field.scalar.size)
        field.problem = "is an array of records; save each field as an array";
    }
  }

  void add_field(const std::string& name, std::string_view type) {
    if (type.size() < 2 || name.size() > kMaxNameBytes || count(header_.fields) == kMaxColumns)
      refuse();
    NpyField field{
        name, {}, type[0] == '>' ? std::endian::big : std::endian::little, 0, header_.item_size};
    const char kind = type[1];
    const auto [digits, unit] = name_and_unit(type.substr(2));
    const std::uint64_t size = parse_count(digits).value_or(0);
    grow_item(static_cast<double>(size) * (kind == 'U' ? 4 : 1));
    header_.pickled = header_.pickled || kind == 'O';
    const bool dated = kind == 'M' || kind == 'm';
    if (dated) field.per_second = unit_per_second(unit == "m" ? "min" : unit);
    const bool integer =
        kind == 'i' || kind == 'u' || kind == 'b' || (field.per_second > 0 && size == 8);
    if ((integer || (kind == 'f' && size > 1)) &&
        (size == 1 || size == 2 || size == 4 || size == 8)) {
      using Kind = Scalar::Kind;
      field.scalar = {kind == 'f'
                          ? Kind::real
                          : (kind == 'i' || dated ? Kind::signed_integer : Kind::unsigned_integer),
                      static_cast<int>(size)};
    } else {
      field.problem = fmt::format("has the type {}; save it as real numbers", excerpt(type));
    }
    const bool padding = kind == 'V' && name.empty();
    if (!padding) header_.fields.push_back(std::move(field));
  }

  std::string_view text_;
  NpyHeader header_;
};

}  // namespace

NpyHeader parse_npy_header(std::string_view text) { return NpyHeaderParser(text).parse(); }

}  // namespace keedmd::detail
