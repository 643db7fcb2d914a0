// Stage 1: one linear predictor for a plane, sent in its header.
#pragma once

#include "strip.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kMaxTaps = kCausal.size() + 2 * kAround.size();

// How many pixels a predictor reads from the plane and from each reference.
struct TapCounts {
  int own, borrowed, references;

  TapCounts(int taps, const Plane& plane)
      : own(taps), borrowed(taps <= 12 ? 9 : taps <= 32 ? 13 : 21), references(plane.references.size()) {}

  // The nearest tap of each plane is implied: own weights sum to one, and a reference's to zero.
  int free() const { return own - 1 + references * (borrowed - 1); }
};

// What the encoder found out about a plane.
struct PlaneHeader {
  static constexpr int kLargest = 1 << 14;

  bool padded = false;  // zero is a background that the image does not fade into
  int precision = 0;    // weights are in units of 2^-precision
  std::vector<int> weights;

  void write(BitPacker& out) const {
    out.put(padded, 1);
    out.put(precision - 4, 3);
    NumberCode code;
    for (int weight : weights) code.put(out, weight < 0 ? -2 * weight - 1 : 2 * weight);
  }

  static PlaneHeader read(BitUnpacker& in, const TapCounts& counts) {
    PlaneHeader header;
    header.padded = in.take(1);
    header.precision = 4 + in.take(3);
    NumberCode code;
    for (int i = 0; i < counts.free(); i++) {
      const uint64_t folded = code.take(in);
      if (folded > 2 * kLargest) throw Damaged("the stream is damaged: a predictor's weight is out of range");
      header.weights.push_back(int(folded >> 1) ^ -int(folded & 1));
    }
    return header;
  }
};

class Predictor {
 public:
  Predictor(const PlaneHeader& header, const TapCounts& counts) : counts_(counts) {
    const int* sent = header.weights.data();
    const int one = 1 << header.precision;
    for (int plane = 0; plane <= counts.references; plane++) {
      int implied = plane ? 0 : one;
      for (int tap = 1; tap < (plane ? counts.borrowed : counts.own); tap++) {
        implied -= *sent;
        weights_[plane][tap] = float(*sent++) / float(one);
      }
      weights_[plane][0] = float(implied) / float(one);
    }
  }

  // The nearest pixels come last, as the decoder has only just found them. Two sums halve the wait.
  ENGINE_INLINE Floats own(const Strip& pixels, int time, int taps) const {
    Floats even = 0, odd = 0;
    for (int tap = taps - 2; tap >= 0; tap -= 2) {
      odd += Floats::load(pixels.cell(time) + kOffsets[tap + 1]) * weights_[0][tap + 1];
      even += Floats::load(pixels.cell(time) + kOffsets[tap]) * weights_[0][tap];
    }
    return odd + even;
  }

  ENGINE_INLINE Floats borrowed(const Surroundings& around, int time, int reference) const {
    Floats sum = 0;
    for (int tap = 0; tap < counts_.borrowed; tap++)
      sum += around.references[reference].at(time, kAround[tap]) * weights_[1 + reference][tap];
    return sum;
  }

  static constexpr auto kOffsets = [] {
    std::array<int, kCausal.size()> offsets{};
    for (size_t tap = 0; tap < offsets.size(); tap++) offsets[tap] = Strip::offset(kCausal[tap]);
    return offsets;
  }();

 private:
  const TapCounts counts_;
  float weights_[3][kCausal.size()];
};

// The `tap`-th nearest neighbour that is already coded.
ENGINE_INLINE Floats neighbour(const Strip& strip, int time, int tap) {
  return Floats::load(strip.cell(time) + Predictor::kOffsets[tap]);
}

}  // namespace medcodec::engine::ENGINE_BUILD
