// Runs a transformer's layers, each with the widest kernel that the processor has, up to `lanes`.
#pragma once

#include "neural/kernels.h"

namespace kikitori {

// Returns the width of the widest 8-bit linear kernel that this processor can run. Unlike the float kernels, that of 16
// lanes needs VNNI as well as AVX-512.
int widest_integer_lanes();

// Applies the layer to each row of `in`. The result replaces `out`, or is added to it if `accumulate` is set.
void run_linear(const LinearLayer& layer, const float* in, std::size_t rows, bool accumulate, int lanes, float* out);

// Computes multi-head attention. `first` describes the first head, and the others follow it, kHeadSize columns apart.
void run_attention(AttentionHead first, std::size_t heads, int lanes);

}  // namespace kikitori
