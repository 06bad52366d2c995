// The word lattice: the trellis, with its junctions split by language model state and every word scored exactly.
#pragma once

#include "search/trellis.h"

namespace kikitori {

struct LatticeArc {
  Index source, target;
  WordId word;  // kNone on the arcs into the last node
  Frame start;
  Frame source_frame, target_frame;
  float acoustic, language;
  float score;  // those two, weighed
  float loss;   // the best path on from the source, less the best that takes this arc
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
  float posterior_scale;  // natural log units for each unit of score
};

// Arcs sorted by source. Every arc leads to a higher node; node 0 is the start and the highest is the end.
std::vector<LatticeArc> build_lattice(const Trellis& trellis, const std::vector<Ending>& endings, Frame frames,
                                      const Language& language, const LatticeSettings& settings);

}  // namespace kikitori
