// How an acoustic model maps phones in context to its columns of scores. HMMs and CTC both take this form.
#pragma once

#include "base/types.h"

namespace kikitori {

struct Unit {
  Index state_count;
  Index first_column;      // in `columns`
  Index first_transition;  // in `transitions`: a square matrix over the entry, the states and the exit
};

struct PhoneModels {
  Index phone_count, column_count;
  Index start_silence, end_silence;
  View<Index> unit_in_context;  // by left neighbour, phone and right neighbour
  View<Unit> units;
  View<Index> columns;
  View<float> transitions;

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
