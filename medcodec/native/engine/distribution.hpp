// Symmetric distributions with a cheap CDF: the tail beyond x is 1 / (2 * curve(x)^4).
//
// Every coefficient is positive, so the tail never rises with x however it is rounded. That is what
// guarantees each value an interval of its own.
#pragma once

#include "rans.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr float kFar = 64;  // no distance counts as more

struct Distribution {
  float linear, square, fourth;

  ENGINE_INLINE Floats curve(const Floats& x) const {
    const Floats squared = x * x;
    if (fourth == 0) return (x * linear + 1) + squared * square;
    return (x * linear + 1) + squared * (squared * fourth + square);
  }
  ENGINE_INLINE Floats slope(const Floats& x) const {
    return x * (x * x * (4 * fourth) + 2 * square) + linear;
  }

  // How many of `slots` lie below z; `half` is half their number.
  ENGINE_INLINE Ints below(const Floats& z, const Ints& slots, const Floats& half) const {
    const Floats once = curve(min(abs(z), kFar)), twice = once * once;
    const Ints tail = truncate(half / (twice * twice));
    return select(z < 0.f, tail, slots - tail);
  }

  // About the z below which `count` of `slots` lie. Only for curves with no fourth power.
  ENGINE_INLINE Floats inverse(const Floats& count, const Floats& slots) const {
    const Floats half = slots * .5f, tail = max(min(count, slots - count), .5f);
    const float shift = linear / (2 * square);
    const Floats squared_curve = guessed_inverse_sqrt(tail) * (sqrt(half) * (1 / (square * square)));
    const Floats x = guessed_sqrt(guessed_sqrt(squared_curve) + (shift * shift - 1 / square)) - shift;
    return select(count < half, 0.f - x, x);
  }
};

constexpr Distribution kNormal{.1875f, .125f, .015625f}, kHeavy{.1875f, .125f, 0};

// Gives every value one slot of its own, and the ends of the range all that lies beyond them.
ENGINE_INLINE Interval close_range(const Floats& values, const Ints& start, const Ints& end, float top) {
  const Ints own = truncate(values);
  const Ints first = only(Floats(0) < values, start + own),
             last = select(values < top, end + own + 1, Ints(kSlots));
  return {first, last - first};
}

}  // namespace medcodec::engine::ENGINE_BUILD
