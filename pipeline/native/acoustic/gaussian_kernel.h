// The inner loops of Gaussian scoring, built once for each vector width.
#pragma once

#include "base/types.h"

namespace kikitori {

// Gaussians come in codebooks. Each state mixes the Gaussians of one codebook; an untied state has its own.
struct Mixtures {
  std::size_t dimensions, codebooks, states;
  const float* gaussians;       // for each: a constant, then the factors of x and of x squared, giving a log2 density
  const Index* first_gaussian;  // of each codebook, and one past the last
  const Index* first_state;     // likewise
  const float* weights;         // state after state, linear
};

constexpr std::size_t kFramesAtOnce = 64;

// Scores up to kFramesAtOnce frames. `scratch` holds that many times (2 * dimensions + 1 + the largest codebook)
// floats.
template <int Lanes>
void score_frames(const Mixtures& mixtures, const float* features, std::size_t frames, float* scratch, float* scores);

}  // namespace kikitori
