// Stage 2 of a quick model: a filter on stage 1's errors that adapts at every pixel, by normalised LMS.
//
// Its weights flow in from the west and from the lane above, as a window's sums do in LocalFit. It learns
// from the pixel to the north once more before it predicts, and so comes near least squares with far less
// work.
#pragma once

#include "predictor.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// It reads `Taps` neighbours in the map of errors, and the pixel's own place in `Guides` other maps.
template <int Taps, int Guides = 0>
class LocalFilter {
 public:
  LocalFilter(int columns, const Strip& errors, const Strip* guides)
      : columns_(columns), errors_(errors), guides_(guides), above_(size_t(columns) * kSize, kTrace) {
    for (Floats& weight : weights_) weight = kTrace;
  }

  // `importance` is the map of what `learn` was given.
  ENGINE_INLINE Floats predict(const Step& step, const Strip& importance) {
    const int time = step.time;
    const float* above = &above_[size_t(std::min(time + kSkew - 1, columns_ - 1)) * kSize];
    Floats w[kSize];
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++)
      w[i] = weights_[i] + (shift_in(above[i], weights_[i]) - weights_[i]) * .25f;
    const Floats error = errors_.at(time, kNorth) - apply(w, time, kNorth);
    descend(w, time, kNorth, limit(error * only(step.live, importance.at(time, kNorth) * .008f), 1));
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++) weights_[i] = w[i];
    return apply(w, time, kHere);
  }

  ENGINE_INLINE void learn(int time, const Floats& error, const Floats& importance) {
    Floats w[kSize];
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++) w[i] = weights_[i];
    descend(w, time, kHere, error * importance * .03f);
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++) weights_[i] = limit(w[i], 2);
    if (time < kLag) return;
    float* __restrict above = &above_[size_t(time - kLag) * kSize];
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++) above[i] = weights_[i][kLanes - 1];
  }

 private:
  static constexpr int kSize = Taps + Guides;
  static constexpr float kTrace = 0x1p-40f;  // keeps fading weights out of the slow subnormal range

  ENGINE_INLINE Floats input(int i, int time, Tap place) const {
    if (i >= Taps) return guides_[i - Taps].at(time, place);
    return Floats::load(errors_.cell(time) + Strip::offset(place) + kCausalOffsets[i]);
  }

  // Three sums shorten the wait, and the nearest taps come last.
  ENGINE_INLINE Floats apply(const Floats* w, int time, Tap place) const {
    Floats sums[3];
#pragma GCC unroll 32
    for (int i = kSize - 1; i >= 0; i--) {
      const Floats term = w[i] * input(i, time, place);
      sums[i % 3] = i + 3 < kSize ? sums[i % 3] + term : term;
    }
    return sums[2] + sums[1] + sums[0];
  }

  // Taps that are further away learn more slowly.
  ENGINE_INLINE void descend(Floats* w, int time, Tap place, const Floats& near) const {
    const Floats middle = near * .25f, far = near * .1f, guide = near * .35f;
#pragma GCC unroll 32
    for (int i = 0; i < kSize; i++)
      w[i] += (i >= Taps ? guide : i < 4 ? near : i < 12 ? middle : far) * input(i, time, place);
  }

  const int columns_;
  const Strip& errors_;
  const Strip* guides_;
  Floats weights_[kSize];
  std::vector<float> above_;  // the weights of the last row of the strip before
};

}  // namespace medcodec::engine::ENGINE_BUILD
