// Viterbi forced alignment: finds the best state sequence through a fixed graph of HMMs, with no pruning.
// Training aligns every clip many times.
#pragma once

#include <vector>

#include "search/phone_models.h"

namespace kikitori {

// An arc from the exit of one node to the entry of another. The index after the last node stands for the start of the
// utterance as a source, and for its end as a target.
struct Link {
  Index source, target;
  float weight;
};

struct StatePath {
  // Two numbers for each frame: the node, and the state of that node's HMM, counted from 0. Empty if there is no path.
  std::vector<Index> alignment;
  double score;
};

// Aligns the frames to the graph, in which each unit of `models` is one node. `scores` is frames by columns.
StatePath best_state_path(const PhoneModels& models, View<Link> links, const float* scores, std::size_t frames);

}  // namespace kikitori
