// Computes the log likelihood of every state of a Gaussian mixture model, with no Gaussian pruning.
#pragma once

#include "acoustic/gaussian_kernel.h"

namespace kikitori {

// Returns the width, in floats, of the widest float kernel that this processor can run: 16 with AVX-512, 8 with AVX2
// and FMA, and otherwise 4. It can run the narrower ones too.
int widest_lanes();

// Scores every state on every frame, with the widest kernel that the processor has, up to `lanes`.
// `features` is frames by dimensions, and `scores` is frames by states.
void score_gaussians(const Mixtures& mixtures, const float* features, std::size_t frames, int lanes, float* scores);

}  // namespace kikitori
