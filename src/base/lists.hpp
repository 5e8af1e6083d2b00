// Small operations on vectors and other containers.
#pragma once

#include <algorithm>
#include <iterator>
#include <vector>

namespace keedmd::detail {

/// The size of a container, in the type that the library counts with.
template <class Container>
int count(const Container& container) {
  return static_cast<int>(std::size(container));
}

template <class Container, class T>
bool contains(const Container& container, const T& value) {
  return std::find(std::begin(container), std::end(container), value) != std::end(container);
}

/// Adds `more` to the end of `list`.
template <class T, class Container>
void extend(std::vector<T>& list, const Container& more) {
  list.insert(list.end(), std::begin(more), std::end(more));
}

template <class T, class... Containers>
std::vector<T> concatenated(std::vector<T> first, const Containers&... rest) {
  (extend(first, rest), ...);
  return first;
}

/// first, first + 1, … end − 1
inline std::vector<int> index_range(int first, int end) {
  std::vector<int> indices(end - first);
  for (int& index : indices) index = first++;
  return indices;
}

}  // namespace keedmd::detail
