// Block 2's subproblem as one sparse conic problem, and its solution read back in physical units:
//
//   minimise cost_unit (c'x + offset)  subject to  b - Ax in {0} x nonnegative x second-order cones of 4.
//
// Each shape of snapshot is modelled once and then copied along the diagonal.
#pragma once

#include <array>
#include <cstddef>
#include <map>
#include <vector>

#include "conic/problem.hpp"
#include "conic/snapshot.hpp"

namespace essplan::conic {

struct Sizes {
  std::size_t columns = 0;
  std::size_t entries = 0;
  std::array<std::size_t, row_kinds> rows{};  // by RowKind

  std::size_t all_rows() const { return rows[zero_row] + rows[nonnegative_row] + rows[cone_row]; }
};

// The caller's memory, of the lengths that Sizes gives. A is stored by compressed columns.
struct Matrices {
  double* c;
  int* column_start;  // one more than there are columns
  int* row;
  double* value;
  double* b;
};

// Each array starts with [scenario][step]. Pairs are the active side, then the reactive.
struct Reading {
  std::vector<double> losses_kw, shunt_kw;
  std::vector<double> target_slope;                // of the cost, per kW
  std::vector<double> v;                           // [node]
  std::array<std::vector<double>, 2> storage;      // [battery]
  std::array<std::vector<double>, 2> unserved;     // [node]
  std::array<std::vector<double>, 2> consumption;  // [node], with storage and unserved load
  std::array<std::vector<double>, 2> price;        // [node]: what one more kW or kvar of storage would cost
};

class Assembly {
 public:
  // The arrays that `days` points to must outlive the assembly.
  // Throws std::length_error if the problem is too large for 32-bit indices.
  explicit Assembly(Problem days);
  Assembly(const Assembly&) = delete;
  Assembly& operator=(const Assembly&) = delete;

  const Problem& days() const { return days_; }
  const Units& units() const { return units_; }
  const Sizes& sizes() const { return sizes_; }
  double offset() const { return offset_; }

  void write(const Matrices& out) const;

  // From a primal solution x and a dual solution z, with A'z + c = 0 and z in the dual cone.
  Reading read(const double* x, const double* z) const;

 private:
  // Calls visit(index, snapshot, start), where `start` holds the snapshot's first column, entry and rows.
  template <class Visit>
  void for_each_snapshot(Visit visit) const;

  Problem days_;
  Units units_;
  std::map<Shape, Snapshot> models_;
  std::vector<const Snapshot*> model_of_;  // [scenario][step]
  Sizes sizes_;
  double offset_ = 0.0;
};

}  // namespace essplan::conic
