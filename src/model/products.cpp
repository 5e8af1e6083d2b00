#include "model/products.hpp"

#include <algorithm>
#include <functional>
#include <map>
#include <set>

#include "base/check.hpp"

namespace keedmd::detail {
namespace {

using Powers = std::vector<int>;
using PowerSet = std::set<Powers, std::greater<>>;

// A complex product is function `real` + i · sign · function `imaginary`; sign 0 if it is real.
struct Parts {
  int real = 0;
  int imaginary = 0;
  int sign = 0;
};

class ProductBuilder {
 public:
  ProductBuilder(const Modes& modes, const ProductLimits& limits, std::vector<int> pool, int next)
      : modes_(modes), limits_(limits), pool_(std::move(pool)), next_(next) {}

  Products build() {
    std::vector<Powers> level;
    for (int j = 0; j < modes_.size(); ++j) {
      level.emplace_back(modes_.size());
      level.back()[j] = 1;
      add(level.back());
    }
    for (int degree = 1; degree < limits_.degree && !full_ && !level.empty(); ++degree) {
      level = extend(level);
    }
    fill_generator();
    return std::move(result_);
  }

 private:
  [[nodiscard]] Powers conjugate(const Powers& powers) const {
    Powers result(powers.size());
    for (int j = 0; j < count(powers); ++j) result[modes_.conjugate[j]] = powers[j];
    return result;
  }

  [[nodiscard]] Powers group_degrees(const Powers& powers) const {
    Powers degrees(powers.size());
    for (int j = 0; j < count(powers); ++j) degrees[modes_.group[j]] += powers[j];
    return degrees;
  }

  [[nodiscard]] Complex eigenvalue(const Powers& powers) const {
    Complex sum = 0;
    for (int j = 0; j < count(powers); ++j) sum += 1.0 * powers[j] * modes_.generator[j][j];
    return sum;
  }

  // Adds the products of the next degree. Those with the same degree in every group mix as they
  // evolve, so such a family is taken whole, with its conjugate, or not at all.
  std::vector<Powers> extend(const std::vector<Powers>& level) {
    std::map<Powers, PowerSet, std::greater<>> families;
    for (Powers powers : level) {
      for (int j = 0; j < modes_.size(); ++j) {
        ++powers[j];
        const Powers degrees = group_degrees(powers);
        if (degrees[modes_.group[j]] <= limits_.power) {
          families[std::max(degrees, group_degrees(conjugate(powers)))].insert(powers);
        }
        --powers[j];
      }
    }
    std::vector<const PowerSet*> order;
    order.reserve(families.size());
    for (const auto& [degrees, family] : families) order.push_back(&family);
    std::stable_sort(order.begin(), order.end(), [&](const PowerSet* a, const PowerSet* b) {
      return eigenvalue(*a->begin()).real() > eigenvalue(*b->begin()).real();
    });
    std::vector<Powers> next;
    for (const PowerSet* family : order) {
      if (count(result_.terms) + count(*family) > limits_.budget) {
        full_ = true;
        break;
      }
      for (const Powers& powers : *family) {
        add(powers);
        next.push_back(powers);
      }
    }
    return next;
  }

  void add(const Powers& powers) {
    if (parts_.contains(powers)) return;
    const int index = count(result_.terms);
    const Powers mirrored = conjugate(powers);
    const bool real = mirrored == powers;
    parts_[mirrored] = {index, real ? index : index + 1, real ? 0 : -1};
    parts_[powers] = {index, real ? index : index + 1, real ? 0 : 1};
    result_.terms.push_back(
        {powers, real ? Term::Part::whole : Term::Part::real, eigenvalue(powers)});
    if (!real) result_.terms.push_back({powers, Term::Part::imaginary, eigenvalue(powers)});
    if (index >= modes_.size()) add_recipe(powers, real);
  }

  [[nodiscard]] short place(int function) const {
    return static_cast<short>(function < modes_.size() ? pool_[function]
                                                       : next_ + function - modes_.size());
  }

  // Writes the product as an earlier one times a coordinate.
  void add_recipe(Powers powers, bool real) {
    Powers single(powers.size());
    const auto j = std::find_if(powers.begin(), powers.end(), [](int p) { return p > 0; });
    single[j - powers.begin()] = 1;
    --*j;
    const Parts p = parts_.at(powers);
    const Parts f = parts_.at(single);
    const auto both = static_cast<signed char>(p.sign * f.sign);
    result_.table.push_back({place(p.real), place(f.real), place(p.imaginary), place(f.imaginary),
                             static_cast<signed char>(-both), 1});
    if (real) return;
    const Parts& complex = f.sign != 0 ? f : p;
    const Parts& other = f.sign != 0 ? p : f;
    result_.table.push_back({place(other.real), place(complex.imaginary), place(other.imaginary),
                             place(complex.real), both, static_cast<signed char>(complex.sign)});
  }

  // The product rule: d/dt Π ψ^m = Σ_j m_j Σ_l T_jl ψ^(m − e_j + e_l).
  void fill_generator() {
    result_.generator = Matrix(count(result_.terms), count(result_.terms));
    for (int row = 0; row < count(result_.terms); ++row) {
      const Term& term = result_.terms[row];
      const Complex turn = term.part == Term::Part::imaginary ? Complex(0, -1) : 1.0;
      for (int j = 0; j < modes_.size(); ++j) {
        for (int l = 0; l < modes_.size() && term.powers[j] > 0; ++l) {
          if (modes_.group[l] != modes_.group[j]) continue;
          Powers powers = term.powers;
          --powers[j];
          ++powers[l];
          const Complex factor = 1.0 * term.powers[j] * turn * modes_.generator[j][l];
          const Parts to = parts_.at(powers);
          result_.generator(row, to.real) += factor.real();
          result_.generator(row, to.imaginary) -= to.sign * factor.imag();
        }
      }
    }
  }

  const Modes& modes_;
  ProductLimits limits_;
  std::vector<int> pool_;
  int next_;
  std::map<Powers, Parts> parts_;
  Products result_;
  bool full_ = false;  // The budget has turned a product away.
};

}  // namespace

Products build_products(const Modes& modes, const ProductLimits& limits,
                        const std::vector<int>& pool, int next) {
  return ProductBuilder(modes, limits, pool, next).build();
}

std::string term_name(const Term& term, const Names& coordinates) {
  Names factors;
  for (int j = 0; j < count(term.powers); ++j) {
    if (term.powers[j] == 1) factors.push_back(coordinates[j]);
    if (term.powers[j] > 1) factors.push_back(fmt::format("{}^{}", coordinates[j], term.powers[j]));
  }
  if (term.part == Term::Part::whole) return join(factors, "*");
  return fmt::format("{}({})", term.part == Term::Part::real ? "Re" : "Im", join(factors, "*"));
}

double monomial_count(int n, int degree) {
  double total = 1;
  for (int d = 1; d <= degree; ++d) total = total * (n + d) / d;
  return total - 1;
}

}  // namespace keedmd::detail
