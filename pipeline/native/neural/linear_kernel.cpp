// Computes a linear layer in 8-bit integers, quantising its input on the way. With 16 lanes it uses AVX-512 VNNI, with
// 8 AVX2, and with 4 portable vector code.
#include "base/vectors.h"
#include "neural/kernels.h"

#if LANES > 4
#include <immintrin.h>
#endif

namespace kikitori {
namespace {

constexpr std::size_t kVectorsInBlock = kBlockSize / LANES, kSteps = kBlockSize / 4, kStepBytes = 4 * kPanelWidth;
// Typedefs, for the reason given in base/vectors.h.
typedef std::int32_t Quad __attribute__((may_alias));
typedef std::int8_t Bytes __attribute__((vector_size(LANES), aligned(1), may_alias));
static_assert(alignof(Bytes) == 1, "the compiler ignored the alignment of the vector type");

// Returns `set` in the lanes whose index has the bit `Bit`, and `clear` in the others.
template <int Bit>
Vector select_by_lane_bit(float set, float clear) {
  Vector v{};
  for (int lane = 0; lane < LANES; ++lane) v[lane] = lane & Bit ? set : clear;
  return v;
}

template <int Distance = LANES / 2>
Vector hadamard_of_lanes(Vector v) {
  if constexpr (Distance == 0)
    return v;
  else
    return hadamard_of_lanes<Distance / 2>(v * select_by_lane_bit<Distance>(-1, 1) + swap_lanes<Distance>(v));
}

// Applies the Walsh-Hadamard transform to one block, in place and without normalising it.
inline void hadamard(Vector* block) {
#pragma GCC unroll 16
  for (std::size_t i = 0; i < kVectorsInBlock; ++i) block[i] = hadamard_of_lanes(block[i]);
#pragma GCC unroll 4
  for (std::size_t distance = 1; distance < kVectorsInBlock; distance *= 2)
#pragma GCC unroll 16
    for (std::size_t i = 0; i < kVectorsInBlock; ++i)
      if (!(i & distance)) {
        const Vector a = block[i], b = block[i + distance];
        block[i] = a + b;
        block[i + distance] = a - b;
      }
}

// Narrows one block of 32-bit integers to bytes.
inline void store_bytes(const Bits* quantised, std::int8_t* out) {
#if LANES == 8  // for AVX2, compilers would convert one byte at a time
  for (std::size_t i = 0; i < kVectorsInBlock; i += 4) {
    const auto pair = [&](std::size_t j) {
      return _mm256_packs_epi32(__m256i(quantised[j]), __m256i(quantised[j + 1]));
    };
    const __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out + i * LANES),
                        _mm256_permutevar8x32_epi32(_mm256_packs_epi16(pair(i), pair(i + 2)), order));
  }
#else
  for (std::size_t i = 0; i < kVectorsInBlock; ++i)
    reinterpret_cast<Bytes*>(out)[i] = __builtin_convertvector(quantised[i], Bytes);
#endif
}

// Quantises one block to 8 bits, with the smallest scale that keeps each value within 127 and the norm of each half
// within kMaxInputNorm.
inline void quantise_block(const Vector* block, std::size_t row, QuantisedBlock& out) {
  Vector squares{}, peaks{};
#pragma GCC unroll 16
  for (std::size_t i = 0; i < kVectorsInBlock; ++i) {
    squares += block[i] * block[i];
    peaks = maximum(peaks, block[i] * block[i]);
  }
  const Vector first_half = select_by_lane_bit<2>(0, 1), second_half = select_by_lane_bit<2>(1, 0);
  constexpr float kMaxNorm = kMaxInputNorm - 3;  // rounding 32 values can add sqrt(8) to their norm
  const Vector squared_norms =
      maximum(broadcast(sum_of_lanes(squares * first_half)), broadcast(sum_of_lanes(squares * second_half)));
  const float scale = __builtin_sqrtf(
      1e-30f + max_of_lanes(maximum(peaks * (1.f / (127 * 127)), squared_norms * (1 / (kMaxNorm * kMaxNorm)))));

  // Adding this rounds a float, and leaves the integer plus 128 in its lowest byte. Only that byte is kept, so even a
  // NaN cannot overflow the sums.
  constexpr float kRounder = 1.5f * (1 << 23) + 128;
  const float inverse = 1 / scale;
  Bits quantised[kVectorsInBlock];
  Vector sums{};
#pragma GCC unroll 16
  for (std::size_t i = 0; i < kVectorsInBlock; ++i) {
    const Vector shifted = block[i] * inverse + kRounder;
    quantised[i] = (reinterpret_cast<Bits>(shifted) & 0xFF) - 128;
    sums += __builtin_convertvector(quantised[i], Vector);
  }
  store_bytes(quantised, out.values[row]);
  const std::int32_t first = -kWeightOffset * static_cast<int>(sum_of_lanes(sums * first_half)),
                     second = -kWeightOffset * static_cast<int>(sum_of_lanes(sums * second_half));
  out.scales[row] = scale;
  out.offsets[row] = LANES == 8 ? (first & 0xFFFF) | static_cast<std::uint32_t>(second) << 16 : first + second;
}

// Prepares one row of the input: the layer norm if there is one, then the Hadamard transform, then quantisation.
void quantise_row(const LinearLayer& layer, const float* row, std::size_t row_in_tile, QuantisedBlock* blocks) {
  const Vector *const in = reinterpret_cast<const Vector*>(row), *gains = reinterpret_cast<const Vector*>(layer.gains);
  const std::size_t vectors = layer.inputs / LANES;
  float mean = 0, inverse_deviation = 1;
  if (gains) {
    Vector sums{}, squares{};
    for (std::size_t i = 0; i < vectors; ++i) sums += in[i];
    mean = sum_of_lanes(sums) / layer.inputs;
    for (std::size_t i = 0; i < vectors; ++i) squares += (in[i] - mean) * (in[i] - mean);
    inverse_deviation = 1 / __builtin_sqrtf(sum_of_lanes(squares) / layer.inputs + 1e-5f);
  }
  for (std::size_t first = 0; first < vectors; first += kVectorsInBlock) {
    Vector block[kVectorsInBlock];
#pragma GCC unroll 16
    for (std::size_t i = 0; i < kVectorsInBlock; ++i)
      block[i] = gains ? (in[first + i] - mean) * inverse_deviation * gains[first + i] : in[first + i];
    hadamard(block);
    quantise_block(block, row_in_tile, *blocks++);
  }
}

// Adds to each lane of `sum` the dot product of that lane's four unsigned weights and four signed inputs.
// With AVX2 a lane holds two 16-bit sums, which `to_floats` adds together.
inline Bits add_products(Bits sum, Bits weights, Bits inputs) {
#if LANES == 16
  return Bits(_mm512_dpbusd_epi32(__m512i(sum), __m512i(weights), __m512i(inputs)));
#elif LANES == 8
  __m256i halves = _mm256_add_epi16(__m256i(sum), _mm256_maddubs_epi16(__m256i(weights), __m256i(inputs)));
  asm("" : "+x"(halves));  // stops the compiler from reordering the sums, which would spill registers
  return Bits(halves);
#else
  // Widen the even and the odd bytes to 16 bits, which every processor multiplies quickly.
  using Unsigned = std::uint16_t __attribute__((vector_size(LANES * 4)));
  using Signed = std::int16_t __attribute__((vector_size(LANES * 4)));
  using Wide = std::uint32_t __attribute__((vector_size(LANES * 4)));
  const Unsigned w = Unsigned(weights);
  const Bits pairs =
      Bits(Signed(w & 0xFF) * (Signed(Unsigned(inputs) << 8) >> 8) + Signed(w >> 8) * (Signed(inputs) >> 8));
  return sum + (pairs >> 16) + (Bits(Wide(pairs) << 16) >> 16);
#endif
}

inline Vector to_floats(Bits sum) {
#if LANES == 8
  sum = Bits(_mm256_madd_epi16(__m256i(sum), _mm256_set1_epi16(1)));
#endif
  return __builtin_convertvector(sum, Vector);
}

// Approximates GELU, to within 0.0005, as x times the logistic function of a cubic.
inline Vector gelu(Vector x) {
  const Vector exponent = x * (2.302208f + 0.1029432f * x * x);
  const Vector small = power_of_two(-maximum(exponent, -exponent));
  return x * (x > 0 ? broadcast(1) : small) / (1.f + small);
}

struct Tile {
  Vector values[kTileRows][2];
};

// Multiplies kTileRows quantised rows by the weights of two vectors of outputs, `low` and `high`, and adds to `tile`.
// The weights do not fit in the cache, so for each block it also fetches two cache lines from `prefetch` on.
void multiply_tile(const QuantisedBlock* blocks, std::size_t count, const std::uint8_t* low, const std::uint8_t* high,
                   const std::uint8_t* prefetch, Tile& tile) {
  for (const QuantisedBlock* block = blocks; block < blocks + count; ++block) {
    Bits sums[kTileRows][2];
#pragma GCC unroll 6
    for (std::size_t r = 0; r < kTileRows; ++r) sums[r][0] = sums[r][1] = block->offsets[r] + Bits{};
    __builtin_prefetch(prefetch, 0, 2);
    __builtin_prefetch(prefetch + 64, 0, 2);
    prefetch += 128;
#pragma GCC unroll 16
    for (std::size_t step = 0; step < kSteps; ++step, low += kStepBytes, high += kStepBytes) {
      const Bits low_weights = *reinterpret_cast<const Bits*>(low), high_weights = *reinterpret_cast<const Bits*>(high);
#pragma GCC unroll 6
      for (std::size_t r = 0; r < kTileRows; ++r) {
        const Bits inputs = reinterpret_cast<const Quad*>(block->values[r])[step] + Bits{};
        sums[r][0] = add_products(sums[r][0], low_weights, inputs);
        sums[r][1] = add_products(sums[r][1], high_weights, inputs);
      }
    }
#pragma GCC unroll 6
    for (std::size_t r = 0; r < kTileRows; ++r)
      for (int h = 0; h < 2; ++h) tile.values[r][h] += to_floats(sums[r][h]) * block->scales[r];
#if LANES == 8
    asm("" : : "r"(&tile) : "memory");  // the sums need every register, so the tile stays in memory
#endif
  }
}

}  // namespace

template <>
void apply_linear<LANES>(const LinearLayer& layer, const float* in, std::size_t rows, bool accumulate,
                         QuantisedBlock* scratch, float* out) {
  const std::size_t blocks = layer.inputs / kBlockSize, tiles = (rows + kTileRows - 1) / kTileRows;
  for (std::size_t row = 0; row < tiles * kTileRows; ++row)
    quantise_row(layer, in + (row < rows ? row : 0) * layer.inputs, row % kTileRows,
                 scratch + row / kTileRows * blocks);

  const auto weights_of = [&](std::size_t column) {
    return layer.weights + column / kPanelWidth * kPanelWidth * layer.inputs + column % kPanelWidth * 4;
  };
  for (std::size_t column = 0; column < layer.outputs; column += 2 * LANES) {
    const Vector *const scales = reinterpret_cast<const Vector*>(layer.scales + column),
                        *const biases = reinterpret_cast<const Vector*>(layer.biases + column);
    const std::uint8_t* const next = weights_of(column + 4 * LANES <= layer.outputs ? column + 2 * LANES : 0);
    for (std::size_t t = 0; t < tiles; ++t) {
      const std::size_t first_row = t * kTileRows, count = rows - first_row < kTileRows ? rows - first_row : kTileRows;
      float* const tile_out = out + first_row * layer.outputs + column;
      for (std::size_t r = 0; r < count; ++r) __builtin_prefetch(tile_out + r * layer.outputs, 1);
      Tile tile{};
      multiply_tile(scratch + t * blocks, blocks, weights_of(column), weights_of(column + LANES),
                    next + t % LANES * 2 * layer.inputs, tile);
      for (std::size_t r = 0; r < count; ++r)
        for (int h = 0; h < 2; ++h) {
          Vector& target = reinterpret_cast<Vector*>(tile_out + r * layer.outputs)[h];
          Vector value = tile.values[r][h] * scales[h] + biases[h];
          if (layer.gelu) value = gelu(value);
          target = accumulate ? target + value : value;
        }
    }
  }
}

}  // namespace kikitori
