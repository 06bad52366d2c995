// Log likelihoods of every state of a Gaussian mixture model, with no pruning.
#pragma once

#include "acoustic/gaussian_kernel.h"

namespace kikitori {

// The widest vectors that this processor runs, in floats.
int widest_lanes();

// `features` is frames by dimensions, and `scores` is frames by states.
void score_gaussians(const Mixtures& mixtures, const float* features, std::size_t frames, int lanes, float* scores);

}  // namespace kikitori
