// What a log offers, as a table and as JSON.
#pragma once

#include <string>

#include "keedmd/logs.hpp"

namespace keedmd {

template <class Archive>
void fields(Archive& field, ColumnSummary& column) {
  field("name", column.name);
  field("unit", column.unit);
  field("samples", column.samples);
  field("rate", column.rate);
  field("least", column.least);
  field("most", column.most);
}

namespace detail {

std::string describe_columns(const ColumnList& list);
std::string describe_columns_as_json(const ColumnList& list);

}  // namespace detail
}  // namespace keedmd
