// A transformer's layers, each run by the best kernel that the processor has, up to `lanes`.
#pragma once

#include "neural/kernels.h"

namespace kikitori {

int widest_integer_lanes();

void run_linear(const LinearLayer& layer, const float* in, std::size_t rows, bool accumulate, int lanes, float* out);

// `first` is the first head. The others follow it, kHeadSize columns apart.
void run_attention(AttentionHead first, std::size_t heads, int lanes);

}  // namespace kikitori
