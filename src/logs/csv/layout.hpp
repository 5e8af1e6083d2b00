// Working out, from a table's first lines, how it is written and where the wanted columns are.
#pragma once

#include <string>
#include <vector>

#include "keedmd/logs.hpp"
#include "logs/units.hpp"

namespace keedmd::detail {

struct WantedColumn {
  std::string name;  ///< Or its number from 1, as "3" or as "column 3".

  bool numeric = true;
};

struct Layout {
  char separator = ',';
  int first_row = 0;  ///< The index of the first line that may hold data.
  /// Fields in a whole row. More are allowed up to `most_width`, or if empty.
  int least_width = 0;
  int most_width = 0;
  std::string header{};             ///< Its line, as written.
  std::vector<int> index{};         ///< Of each wanted column; −1 for one that is absent.
  std::vector<Heading> headings{};  ///< Of each wanted column.
  Names names{};                    ///< Of every column. They are numbers if there is no header.
  Names notes{};
};

/// The lines, with each row whose quotes span several joined on its first and the others left
/// empty.
Names with_quoted_breaks_joined(Names lines);

/// Throws `Error`, naming `file`, if there is no table or a column is ambiguous.
Layout find_layout(const std::string& file, const Names& lines,
                   const std::vector<WantedColumn>& wanted);

}  // namespace keedmd::detail
