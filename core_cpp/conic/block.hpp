// One snapshot's piece of  min c'x  subject to  b - Ax in K,  and the builder that collects it row by row.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "conic/affine.hpp"

namespace essplan::conic {

// A problem's rows come in this order.
enum RowKind : std::uint8_t { zero_row, nonnegative_row, cone_row };
constexpr int row_kinds = 3;
constexpr int cone_size = 4;  // of every second-order cone

// Rows are counted within their kind.
struct Block {
  struct Dependence {
    RowKind kind;
    int row;
    int parameter;
    double factor;
  };

  std::vector<double> c;
  double offset = 0.0;
  std::vector<int> column_start, row;  // A, by compressed columns
  std::vector<RowKind> kind;
  std::vector<double> value;
  std::array<std::vector<double>, row_kinds> b;  // with every parameter at zero
  std::vector<Dependence> dependences;           // of b on the parameters
};

// Expressions are in physical units. The solver sees each variable and row divided by its `unit`.
class BlockBuilder {
 public:
  Affine variable(double unit);
  void zero(const Affine& expression, double unit) { add_row(zero_row, expression, unit); }
  void nonnegative(const Affine& expression, double unit) { add_row(nonnegative_row, expression, unit); }
  // f v >= p^2 + q^2, where v is near one, p and q are near `unit`, and f is near its square.
  void rotated_cone(const Affine& f, const Affine& v, const std::array<Affine, 2>& pq, double unit);
  // Adds a term to one of the next block's zero rows.
  void carry(int row, const Affine& expression, double unit);

  Block finish(const Affine& objective, double unit);

 private:
  struct Entry {
    int column;
    RowKind kind;
    int row;
    double value;
  };

  void add_row(RowKind kind, const Affine& expression, double unit);

  Block block_;
  std::vector<Entry> entries_, carried_;
};

}  // namespace essplan::conic
