// Least squares on past samples: the ARX regressions that reveal a process's structure.
#pragma once

#include <vector>

#include "data/runs.hpp"

namespace keedmd::detail {

/// Column `column` of a run's outputs or inputs, `lag` samples ago.
struct Lag {
  Matrix Run::*signal;
  int column;
  int lag;
};

/// The lags from `first` to before `end` of the first `columns` columns, newest first.
std::vector<Lag> lag_range(Matrix Run::*signal, int columns, int first, int end);

/// How many lags of each signal a short ARX model of these runs can afford.
int arx_depth(const Runs& runs);

/// What a useless regressor hardly ever takes from the logarithm of the error of so many samples.
double chance_gain(int samples);

/// A row of these lags for each sample. Beyond a run's ends, its samples there are held.
Matrix lag_rows(const Runs& runs, const std::vector<Span>& samples, const std::vector<Lag>& lags);

/// At most `most` samples that have `past` samples before them, spread evenly.
std::vector<Span> samples_with_past(const Runs& runs, int past, int most);

/// The covariance of the columns of `rows`, after the best linear prediction from its first `given`
/// columns and a constant. Those columns are left out of the result.
Matrix partial_covariance(const Matrix& rows, int given);

template <class T>
std::vector<T> operator+(std::vector<T> a, const std::vector<T>& b) {
  a.insert(a.end(), b.begin(), b.end());
  return a;
}

}  // namespace keedmd::detail
