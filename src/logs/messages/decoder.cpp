#include "logs/messages/decoder.hpp"

#include <algorithm>
#include <tuple>

#include "base/text.hpp"
#include "linalg/algebra.hpp"

namespace keedmd::detail {
namespace {

using FieldKind = MessageField::Kind;
using FieldShape = MessageField::Shape;

// `visits` bounds the work, since nested arrays multiply.
void list_paths(const MessageFields& fields, const std::string& prefix, int& visits, Names& paths) {
  constexpr std::uint32_t kOfAnArray = 64;
  constexpr std::uint32_t kOfASequence = 16;
  for (const MessageField& field : fields) {
    if (--visits < 0) return;
    const bool sequence = field.shape == FieldShape::sequence;
    const bool is_blob = sequence && field.scalar.size == 1;  // An image, or a cloud of points.
    const bool number =
        field.kind == FieldKind::number && !is_blob && !field.name.starts_with("_padding");
    if (!number && field.kind != FieldKind::message) continue;
    for (std::uint32_t i = 0;
         i < (sequence ? kOfASequence : std::min(field.length, kOfAnArray)) && --visits > 0; ++i) {
      std::string path = prefix + field.name;
      if (field.shape != FieldShape::single) path += fmt::format("[{}]", i);
      if (number) paths.push_back(path);
      if (!number) list_paths(*field.nested, path + '.', visits, paths);
    }
  }
}

struct Step {
  int field;
  std::uint32_t element;
};

// Takes "name" or "name[3]", and the dot after it, off the front of the path.
std::optional<Step> take_step(const MessageFields& fields, std::string_view& path) {
  const std::string_view step = path.substr(0, path.find('.'));
  path.remove_prefix(std::min(step.size() + 1, path.size()));
  const std::string_view name = step.substr(0, step.find('['));
  auto field = std::find_if(fields.begin(), fields.end(), [&](auto& f) { return f.name == name; });
  if (field == fields.end())
    field = std::find_if(fields.begin(), fields.end(),
                         [&](auto& f) { return lower_case(f.name) == lower_case(name); });
  if (field == fields.end() || (name == step) != (field->shape == FieldShape::single))
    return std::nullopt;
  const auto index = static_cast<int>(field - fields.begin());
  if (name == step) return Step{index, 0};
  const auto element = parse_count(step.substr(name.size() + 1, step.size() - name.size() - 2));
  const std::uint32_t most = field->shape == FieldShape::array ? field->length : ~0U;
  if (!step.ends_with(']') || element.value_or(most) >= most) return std::nullopt;
  return Step{index, static_cast<std::uint32_t>(*element)};
}

// Several publishers may share a topic, each with its own joints or frames.
bool identifies_elements(const MessageField& field) {
  return field.kind == FieldKind::text &&
         (field.name == "name" || field.name == "joint_names" || field.name == "child_frame_id");
}

}  // namespace

Names MessageDecoder::paths() const {
  constexpr int kMostVisits = 4000;  // More paths than anyone would read through.
  int visits = kMostVisits;
  Names paths;
  list_paths(*fields_, "", visits, paths);
  return paths;
}

int MessageDecoder::pick(std::string_view path) {
  std::vector<Step> steps;
  bool indexed = false;
  for (const MessageFields* fields = fields_; fields != nullptr;) {
    const std::optional<Step> step = take_step(*fields, path);
    if (!step) return -1;
    const MessageField& field = (*fields)[step->field];
    if (field.kind != (path.empty() ? FieldKind::number : FieldKind::message)) return -1;
    steps.push_back(*step);
    indexed = indexed || field.shape == FieldShape::sequence;
    fields = field.nested;
  }
  indexed_ = indexed_ || indexed;
  std::vector<Pick>* picks = &picks_;
  for (const Step& step : steps) {
    auto at = std::find_if(picks->begin(), picks->end(), [&](const Pick& pick) {
      return std::tie(pick.field, pick.element) >= std::tie(step.field, step.element);
    });
    if (at == picks->end() || at->field != step.field || at->element != step.element)
      at = picks->insert(at, {step.field, step.element});
    if (&step == &steps.back()) return at->place < 0 ? at->place = picked_++ : at->place;
    picks = &at->within;
  }
  return -1;
}

void MessageDecoder::decode(ByteReader message, std::span<double> numbers) {
  std::fill(numbers.begin(), numbers.end(), kNaN);
  names_.clear();
  read(*fields_, picks_, false, message, numbers);
  if (first_names_.empty()) first_names_ = names_;
  names_changed_ = names_changed_ || (!names_.empty() && names_ != first_names_);
}

void MessageDecoder::read(const MessageFields& fields, const std::vector<Pick>& picks, bool to_end,
                          ByteReader& message, std::span<double> numbers) {
  auto pick = picks.begin();
  for (int f = 0; f < count(fields) && (to_end || pick != picks.end()); ++f) {
    const MessageField& field = fields[f];
    std::uint32_t length = field.length;
    if (field.shape == FieldShape::sequence) {
      message.align(4);
      length = message.get<std::uint32_t>();
    }
    std::uint32_t done = 0;
    for (; indexed_ && !picks.empty() && done < length && identifies_elements(field); ++done) {
      message.align(4);
      names_ += message.counted();
    }
    for (; pick != picks.end() && pick->field == f; ++pick) {
      if (pick->element >= length) continue;
      skip(field, pick->element - done, message);
      done = pick->element + 1;
      if (field.nested != nullptr) {
        read(*field.nested, pick->within, true, message, numbers);
      } else {
        if (aligned_) message.align(field.scalar.size);
        numbers[pick->place] =
            load_scalar(field.scalar, message.take(field.scalar.size).data(), message.order());
      }
    }
    skip(field, length - done, message);
  }
}

void MessageDecoder::skip(const MessageField& field, std::uint32_t elements, ByteReader& message) {
  if (elements == 0) return;  // Nor is there any padding then.
  if (field.kind == FieldKind::number || field.kind == FieldKind::character) {
    if (aligned_) message.align(field.scalar.size);
    message.take(std::uint64_t{elements} * field.scalar.size);
    return;
  }
  for (std::uint32_t i = 0; i < elements; ++i) {
    if (field.nested != nullptr) {
      read(*field.nested, {}, true, message, {});
      continue;
    }
    message.align(4);
    if (!message.counted().empty() && field.kind == FieldKind::wide_text)
      fail("the field \"{}\" is a wstring, whose size depends on the middleware that wrote it",
           excerpt(field.name));
  }
}

}  // namespace keedmd::detail
