// The recursion against the same problem written out in full, and solved by elimination.
#include "runtime/riccati.hpp"

#include "base/memory.hpp"
#include "linalg/decompose.hpp"
#include "support.hpp"

namespace keedmd::testing {
namespace {

using runtime::StageShape;
using runtime::Tie;

class RandomStages {
 public:
  explicit RandomStages(Random& random)
      : s_(random_shape(random)),
        memory_([&](auto& arena) { return runtime::Riccati<double>(s_, arena); }),
        riccati_(s_, memory_.arena()),
        gradients_(s_.horizon + 1, s_.stride()) {
    riccati_.start();
    for (int k = 0; k < s_.horizon; ++k) {
      tangents_.push_back((1.1 / std::sqrt(s_.states)) *
                          random_matrix(s_.states, s_.width(), random));
      for (int at = 0; at < count(kept_.values()); ++at)
        tangents_[k].data()[at] *= kept_.data()[at];
      gaps_.push_back(random_matrix(1, s_.states, random));
      write_rows(tangents_[k], riccati_.tangent(k));
      write_rows(gaps_[k], riccati_.gap(k));
      for (int i = 0; i < s_.inputs; ++i) {
        const int draw = random.below(6);
        ties_.push_back(draw == 0 ? Tie::zero : draw == 1 && s_.remembers ? Tie::held : Tie::free);
        riccati_.tie(k, i, ties_.back());
      }
    }
    costs_.resize(s_.horizon + 1);
    draw_costs(s_.horizon, random);
  }

  [[nodiscard]] int horizon() const { return s_.horizon; }

  void draw_costs(int last, Random& random) {
    for (int k = 0; k <= last; ++k) {
      const int size = s_.size() + (k < s_.horizon ? s_.inputs : 0);
      const Matrix root = random_matrix(size + 1, size, random);
      costs_[k] = Matrix(s_.size() + s_.inputs, s_.size() + s_.inputs);
      set_block(costs_[k], 0, 0, transposed_times(root, root));
      set_block(gradients_, k, 0,
                random_matrix(1, k < s_.horizon ? s_.width() : s_.states, random));
    }
  }

  // The points, one in each row.
  template <int Lanes>
  Matrix solve_by_recursion(int from) {
    Vector blocks(runtime::Hessian<double>::memory_size(s_));
    runtime::specialized<Lanes>(s_, [&](const auto s) {
      const auto hessian_of = [&](int k) {
        const runtime::Hessian<double> hessian(s, blocks.data());
        write_rows(column_range(costs_[k], 0, s.size()), hessian.xx);
        std::ranges::copy(block(costs_[k], s.size(), s.size(), s.inputs, s.inputs).values(),
                          hessian.uu);
        for (int i = 0; i < s.inputs; ++i) hessian.changes[i] = change_weight(k, i);
        return hessian;
      };
      EXPECT_TRUE(riccati_.sweep_back<Lanes>(s, from, hessian_of, from, gradients_.data(), true));
      riccati_.sweep_forward<Lanes>(s, [](int, int, double u, double) { return u; });
    });
    const Matrix points(s_.horizon + 1, s_.stride(),
                        Vector(riccati_.points(), riccati_.points() + count(gradients_.values())));
    Matrix result = column_range(points, 0, s_.width());
    set_block(result, s_.horizon, s_.states, Matrix(1, s_.inputs));
    return result;
  }

  template <int Lanes>
  Matrix last_covariance() {
    Matrix last;
    riccati_.propagate_covariance<Lanes>([&](int /*k*/, const double* rows) {
      last = Matrix(s_.states, s_.stride(), Vector(rows, rows + s_.states * s_.stride()));
    });
    return column_range(last, 0, s_.states);
  }

  // The points, and how a pull on the last state moves that, from the KKT system.
  [[nodiscard]] std::pair<Matrix, Matrix> solve_densely() const {
    const int width = s_.width();
    const int variables = (s_.horizon + 1) * width;
    const auto entries = [&](int k, int first, int size) {
      Matrix picked(size, variables);
      if (k >= 0) set_block(picked, 0, k * width + first, Matrix::identity(size));
      return picked;
    };
    Matrix hessian(variables, variables);
    std::vector<Matrix> rows{entries(0, 0, s_.states), entries(s_.horizon, s_.states, s_.inputs)};
    Vector targets(width);
    for (int k = 0; k <= s_.horizon; ++k) {
      const Matrix node =
          stacked({entries(k, 0, s_.states), entries(k - 1, s_.states, s_.size() - s_.states),
                   entries(k, s_.states, s_.inputs)});
      hessian += transposed_times(node, costs_[k] * node);
      if (k == s_.horizon) break;
      for (int i = 0; i < s_.inputs; ++i) {
        const Matrix change = entries(k, s_.states + i, 1) - entries(k - 1, s_.states + i, 1);
        hessian += change_weight(k, i) * transposed_times(change, change);
      }
      rows.push_back(entries(k + 1, 0, s_.states) - tangents_[k] * entries(k, 0, width));
      targets = joined(targets, gaps_[k].values());
      for (int i = 0; i < s_.inputs; ++i) {
        const Tie tie = ties_[k * s_.inputs + i];
        if (tie == Tie::free) continue;
        rows.push_back(entries(k, s_.states + i, 1) -
                       entries(tie == Tie::held ? k - 1 : -1, s_.states + i, 1));
        targets.push_back(0);
      }
    }
    const Matrix C = stacked(rows);
    const Matrix kkt =
        stacked({side_by_side(hessian, transpose(C)), side_by_side(C, Matrix(C.rows(), C.rows()))});
    Matrix sides(kkt.rows(), 1 + s_.states);
    set_block(
        sides, 0, 0,
        transpose(as_row(joined((-1.0 * column_range(gradients_, 0, width)).values(), targets))));
    set_block(sides, s_.horizon * width, 1, Matrix::identity(s_.states));
    const Matrix answers = solve(kkt, sides);
    return {Matrix(s_.horizon + 1, width, column(row_range(answers, 0, variables), 0)),
            block(answers, s_.horizon * width, 1, s_.states, s_.states)};
  }

 private:
  // A third have a pattern, with a third of the entries.
  StageShape random_shape(Random& random) {
    StageShape s{1 + random.below(8), 1 + random.below(random.below(2) == 0 ? 6 : 22),
                 1 + random.below(4), random.below(2) == 0, true};
    kept_ = Matrix(s.states, s.width());
    const bool sparse = random.below(3) == 0;
    pattern_.resize(s.width() + 1);
    for (int j = 0; j < s.width(); ++j) {
      pattern_[j] = count(pattern_);
      for (int i = 0; i < s.states; ++i) {
        kept_(i, j) = sparse && random.below(3) > 0 ? 0 : 1;
        if (kept_(i, j) != 0) pattern_.push_back(i);
      }
    }
    pattern_[s.width()] = count(pattern_);
    if (sparse) s.pattern = pattern_.data();
    return s;
  }

  [[nodiscard]] double change_weight(int k, int i) const {
    const bool free = k < s_.horizon && ties_[k * s_.inputs + i] == Tie::free;
    return s_.remembers && free && (k + i) % 2 == 0 ? 50 : 0;
  }

  void write_rows(const Matrix& matrix, double* to) const {
    for (int i = 0; i < matrix.rows(); ++i) std::ranges::copy(matrix.row(i), to + i * s_.stride());
  }

  std::vector<int> pattern_;
  Matrix kept_;
  StageShape s_;
  Memory memory_;
  runtime::Riccati<double> riccati_;
  Matrix gradients_;
  std::vector<Matrix> tangents_;
  std::vector<Matrix> gaps_;
  std::vector<Matrix> costs_;
  std::vector<Tie> ties_;
};

template <int Lanes>
void expect_dense_answers() {
  for (int seed = 0; seed < 24; ++seed) {
    SCOPED_TRACE(seed);
    Random random(seed, Lanes);
    RandomStages stages(random);
    for (const int from : {stages.horizon(), random.below(stages.horizon() + 1)}) {
      stages.draw_costs(from, random);
      const auto [points, covariance] = stages.solve_densely();
      EXPECT_TRUE(near(stages.solve_by_recursion<Lanes>(from), points, 1e-8));
      EXPECT_TRUE(near(stages.last_covariance<Lanes>(), covariance, 1e-8));
    }
  }
}

TEST(RiccatiRecursion, SolvesTheKktSystemAfreshAndFromAnyNodeOnEveryVectorWidth) {
  expect_dense_answers<1>();
  expect_dense_answers<2>();
  expect_dense_answers<4>();
  expect_dense_answers<8>();
}

}  // namespace
}  // namespace keedmd::testing
