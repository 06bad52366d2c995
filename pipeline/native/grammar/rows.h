// A sparse matrix, read in place, with the columns of each row in order.
#pragma once

#include <algorithm>

#include "base/types.h"

namespace kikitori {

struct Rows {
  View<Index> first;  // for each row, and one past the last: a range of the next two arrays
  View<Index> columns;
  View<double> values;

  Index size() const { return first.size - 1; }

  template <typename Visit>
  void each(Index row, Visit visit) const {
    for (Index i = first[row]; i < first[row + 1]; ++i) visit(columns[i], values[i]);
  }

  double at(Index row, Index column) const {
    const Index* const end = columns.data + first[row + 1];
    const Index* const found = std::lower_bound(columns.data + first[row], end, column);
    return found != end && *found == column ? values[found - columns.data] : 0;
  }
};

}  // namespace kikitori
