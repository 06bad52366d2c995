// A sparse matrix in compressed sparse row (CSR) form, read in place. The columns of each row are sorted.
#pragma once

#include <algorithm>

#include "base/types.h"

namespace kikitori {

struct SparseMatrix {
  View<Index> first;  // where each row starts in the next two arrays, and where the last one ends
  View<Index> columns;
  View<double> values;

  Index size() const { return first.size - 1; }

  // Calls visit(column, value) for each stored value of the row.
  template <typename Visit>
  void for_each_in_row(Index row, Visit visit) const {
    for (Index i = first[row]; i < first[row + 1]; ++i) visit(columns[i], values[i]);
  }

  double at(Index row, Index column) const {
    const Index* const end = columns.data + first[row + 1];
    const Index* const found = std::lower_bound(columns.data + first[row], end, column);
    return found != end && *found == column ? values[found - columns.data] : 0;
  }
};

}  // namespace kikitori
