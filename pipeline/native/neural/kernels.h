// The two operations that take nearly all of a transformer's time, built once for each instruction set.
#pragma once

#include "base/types.h"

namespace kikitori {

// Inputs are quantised in blocks of this many, after a Hadamard transform that spreads outliers over the block.
constexpr std::size_t kBlockSize = 64;
constexpr std::size_t kPanelWidth = 16;
constexpr std::size_t kTileRows = 6;
constexpr std::size_t kHeadSize = 64;

// AVX2 is quickest when it sums in 16 bits. Half a block (inputs 0 and 1 of every four, or 2 and 3) goes into one such
// sum. No half block of inputs is longer than this as a vector, and none of weights longer than 130, so by
// Cauchy-Schwarz no sum overflows.
constexpr float kLongestInput = 252;
constexpr int kWeightOffset = 64;

struct LinearLayer {
  std::size_t inputs, outputs;  // multiples of kBlockSize and of 2 * kPanelWidth
  const std::uint8_t* weights;  // [panel][inputs / 4][kPanelWidth][4], from -64 to 64, plus kWeightOffset
  const float *scales, *biases;
  const float* gains;  // if not null, each row of the input is standardised, and then multiplied by these
  bool gelu;
};

// One block of kTileRows rows of the input.
struct alignas(64) QuantisedBlock {
  std::int8_t values[kTileRows][kBlockSize];
  float scales[kTileRows];
  std::int32_t offsets[kTileRows];  // what a sum starts from to undo kWeightOffset, as the kernel wants it
};

// Adds to `out` if `accumulate` is set. `scratch` holds every block of the input, with its rows rounded up to tiles.
template <int Lanes>
void apply_linear(const LinearLayer& layer, const float* in, std::size_t rows, bool accumulate, QuantisedBlock* scratch,
                  float* out);

struct Rows {
  const float* data;
  std::size_t count, stride;
};

struct AttentionHead {
  Rows queries, keys, values;  // of kHeadSize floats each; the queries are already scaled
  const float* bias;           // null, or queries by keys, added to the logits
  float* out;
  std::size_t out_stride;
};

constexpr std::size_t padded_keys(std::size_t count) { return (count + 31) / 32 * 32; }

// `scratch` holds (2 * kHeadSize + kTileRows) * padded_keys(keys) floats.
template <int Lanes>
void attend(const AttentionHead& head, float* scratch);

}  // namespace kikitori
