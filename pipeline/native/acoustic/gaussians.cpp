#include "acoustic/gaussians.h"

#include <algorithm>
#include <memory>
#include <vector>

namespace kikitori {

int widest_lanes() {
#ifdef KIKITORI_X86
  if (__builtin_cpu_supports("avx512f")) return 16;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 8;
#endif
  return 4;
}

void score_gaussians(const Mixtures& mixtures, const float* features, std::size_t frames, [[maybe_unused]] int lanes,
                     float* scores) {
  auto kernel = score_frames<4>;
#ifdef KIKITORI_X86
  lanes = std::min(lanes, widest_lanes());
  if (lanes >= 8) kernel = score_frames<8>;
  if (lanes >= 16) kernel = score_frames<16>;
#endif
  std::size_t largest = 0;
  for (std::size_t book = 0; book < mixtures.codebooks; ++book)
    largest = std::max<std::size_t>(largest, mixtures.first_gaussian[book + 1] - mixtures.first_gaussian[book]);

  // A vector that straddles two cache lines loads at half the speed.
  constexpr std::size_t kCacheLine = 64;
  std::vector<float> storage((2 * mixtures.dimensions + 1 + largest) * kFramesAtOnce + kCacheLine);
  void* scratch = storage.data();
  std::size_t room = storage.size() * sizeof(float);
  std::align(kCacheLine, 1, scratch, room);

  for (std::size_t t = 0; t < frames; t += kFramesAtOnce)
    kernel(mixtures, features + t * mixtures.dimensions, std::min(kFramesAtOnce, frames - t),
           static_cast<float*>(scratch), scores + t * mixtures.states);
}

}  // namespace kikitori
