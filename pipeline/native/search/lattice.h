// Builds the word lattice from the trellis, by splitting each junction by LM state and scoring every word exactly.
#pragma once

#include "search/trellis.h"

namespace kikitori {

struct LatticeArc {
  Index source, target;
  WordId word;  // kNone on the arcs into the last node
  Frame start;  // of the word's first phone
  Frame source_frame, target_frame;
  float acoustic, lm_score;
  float score;  // acoustic + lm_weight * lm_score + the word penalty
  float loss;   // how far the best path through this arc is below the best path from its source
  float posterior;
};

// A way to end the utterance: a record, and the score of its path at the last frame.
struct Ending {
  Index record;
  double score;
};

struct LatticeSettings {
  Weights weights;
  float beam;
  float posterior_scale;  // turns scores into the natural logarithms from which posteriors are computed
};

// Returns the arcs within the beam, sorted by source, or none if no path survives.
// Every arc leads to a higher node; node 0 is the start and the highest is the end.
std::vector<LatticeArc> build_lattice(const Trellis& trellis, const std::vector<Ending>& endings, Frame frames,
                                      const LexicalModel& lexical_model, const LatticeSettings& settings);

}  // namespace kikitori
