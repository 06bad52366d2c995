// The best path through a fixed graph of HMMs, state by state. Training needs that of every clip, many times over.
#pragma once

#include <vector>

#include "search/phone_models.h"

namespace kikitori {

// From the exit of one node to the entry of another. The node after the last stands for both ends of the utterance.
struct Link {
  Index source, target;
  float weight;
};

struct StatePath {
  std::vector<Index> places;  // for each frame, its node and its state there, counted from 0. Empty if there is no path
  double score;
};

// Each unit of `models` is one node. `scores` is frames by the models' columns.
StatePath best_state_path(const PhoneModels& models, View<Link> links, const float* scores, std::size_t frames);

}  // namespace kikitori
