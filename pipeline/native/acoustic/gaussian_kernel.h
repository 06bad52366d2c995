// The inner loops of Gaussian scoring, built once for each vector width.
#pragma once

#include "base/types.h"

namespace kikitori {

// The parameters of a GMM acoustic model. Each state mixes the Gaussians of one codebook. Tied-mixture states share a
// codebook, and any other state has one to itself.
struct Mixtures {
  std::size_t dimensions, codebooks, states;
  const float* gaussians;       // for each: a constant, then the factors of x and of x squared, giving a log2 density
  const Index* first_gaussian;  // for each codebook, and one past the last
  const Index* first_state;     // for each codebook, and one past the last
  const float* weights;         // the linear mixture weights, state after state
};

constexpr std::size_t kFramesPerBatch = 64;

// Writes the log likelihood of every state, for up to kFramesPerBatch frames.
// `scratch` must hold kFramesPerBatch * (2 * dimensions + 1 + the size of the largest codebook) floats.
template <int Lanes>
void score_frames(const Mixtures& mixtures, const float* features, std::size_t frames, float* scratch, float* scores);

}  // namespace kikitori
