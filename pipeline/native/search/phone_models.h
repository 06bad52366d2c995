// The topology of an acoustic model, which maps phones in context to HMMs. CTC takes this form too.
// Each HMM state reads one column of the matrix of frame scores: its pdf id, or its CTC label.
#pragma once

#include "base/types.h"

namespace kikitori {

// The HMM of one phone in one context.
struct Unit {
  Index state_count;
  Index first_column;      // in `columns`
  Index first_transition;  // in `transitions`: a square matrix over the entry, the states and the exit
};

struct PhoneModels {
  Index phone_count, column_count;
  Index start_silence, end_silence;
  View<Index> unit_in_context;  // by left context, phone and right context
  View<Unit> units;
  View<Index> columns;
  View<float> transitions;

  // Returns the units of `phone` after `left`, indexed by the right context.
  const Index* units_by_right(Index left, Index phone) const {
    return &unit_in_context[(std::size_t{left} * phone_count + phone) * phone_count];
  }
  // States count from 1. 0 is the entry, and state_count + 1 the exit.
  Index column(const Unit& unit, Index state) const { return columns[unit.first_column + state - 1]; }
  float transition(const Unit& unit, Index from, Index to) const {
    return transitions[unit.first_transition + from * (unit.state_count + 2) + to];
  }
};

}  // namespace kikitori
