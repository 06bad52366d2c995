#include "neural/layers.h"

#include <algorithm>

#include "acoustic/gaussians.h"
#include "base/huge_pages.h"

namespace kikitori {

int widest_integer_lanes() {
#ifdef KIKITORI_X86
  if (!__builtin_cpu_supports("avx512vnni")) return std::min(widest_lanes(), 8);
#endif
  return widest_lanes();
}

void run_linear(const LinearLayer& layer, const float* in, std::size_t rows, bool accumulate,
                [[maybe_unused]] int lanes, float* out) {
  auto kernel = apply_linear<4>;
#ifdef KIKITORI_X86
  lanes = std::min(lanes, widest_integer_lanes());
  if (lanes >= 8) kernel = apply_linear<8>;
  if (lanes >= 16) kernel = apply_linear<16>;
#endif
  // Each panel of weights reads all the rows of a pass, so a pass takes only as many rows as fit in the L2 cache.
  constexpr std::size_t kScratchBytes = 384 << 10;
  const std::size_t blocks = layer.inputs / kBlockSize, tiles = (rows + kTileRows - 1) / kTileRows;
  const std::size_t passes = 1 + tiles * blocks * sizeof(QuantisedBlock) / kScratchBytes;
  const std::size_t tiles_per_pass = (tiles + passes - 1) / passes, rows_per_pass = tiles_per_pass * kTileRows;
  thread_local std::vector<QuantisedBlock> scratch;
  scratch.resize(std::max(scratch.size(), tiles_per_pass * blocks));
  for (std::size_t row = 0; row < rows; row += rows_per_pass)
    kernel(layer, in + row * layer.inputs, std::min(rows_per_pass, rows - row), accumulate, scratch.data(),
           out + row * layer.outputs);
}

void run_attention(AttentionHead head, std::size_t heads, [[maybe_unused]] int lanes) {
  auto kernel = attend<4>;
#ifdef KIKITORI_X86
  lanes = std::min(lanes, widest_lanes());
  if (lanes >= 8) kernel = attend<8>;
  if (lanes >= 16) kernel = attend<16>;
#endif
  LargeVector<float> scratch((2 * kHeadSize + kTileRows) * padded_keys(head.keys.count));
  for (std::size_t h = 0; h < heads; ++h) {
    kernel(head, scratch.data());
    for (Rows* rows : {&head.queries, &head.keys, &head.values}) rows->data += kHeadSize;
    head.out += kHeadSize;
  }
}

}  // namespace kikitori
