// Conversions between `Matrix` and the one Eigen type that the decompositions are compiled for.
#pragma once

#include <Eigen/Core>

#include "keedmd/matrix.hpp"

namespace keedmd::detail {

using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline Eigen::MatrixXd to_eigen(const Matrix& a) {
  return Eigen::Map<const RowMajor>(a.data(), a.rows(), a.cols());
}

inline Matrix from_eigen(const Eigen::MatrixXd& a) { return a; }

}  // namespace keedmd::detail
