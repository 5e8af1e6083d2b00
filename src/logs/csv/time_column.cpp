#include "logs/csv/time_column.hpp"

namespace keedmd::detail {

Stamp TimeColumn::read() {
  constexpr const char* kUnknown =
      "which is neither a number nor a time like 2024-01-31T09:30:00.25. A date must not leave "
      "open which number is the day.";
  const std::string_view text = cursor_.text(column_);
  if (!cursor_.is_plain_number(column_) &&
      (spelled_ == true || parse_number(text).kind == Number::Kind::text)) {
    if (const std::optional<SpelledTime> time = parse_time(text)) {
      check_spelling(true);
      unclear_ = unclear_ && time->form == SpelledTime::Form::unclear;
      return rollover_(*time);
    }
    if (parse_number(text).kind == Number::Kind::text) cursor_.refuse(column_, kUnknown);
  }
  const double value = cursor_.number(column_);
  const Stamp stamp = exact_stamp(text, value);
  if (std::isnan(value)) return stamp;
  if (std::isnan(stamp.fraction)) cursor_.refuse(column_, "which is too large for a time");
  check_spelling(false);
  return stamp;
}

void TimeColumn::check_spelling(bool spelled) {
  if (spelled_ == !spelled)
    cursor_.refuse(column_, "but earlier rows give the time in another way");
  spelled_ = spelled;
}

void TimeColumn::describe(Clock& clock) const {
  clock.heading = cursor_.heading(column_);
  if (spelled_ != true) return;
  clock.needs_unit = unclear_;
  if (!unclear_) clock.per_second = 1;
}

}  // namespace keedmd::detail
