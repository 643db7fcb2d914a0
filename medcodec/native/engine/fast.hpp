// The `fast` method: stage 1, and one distribution whose scale follows the errors nearby.
#pragma once

#include "distribution.hpp"
#include "predictor.hpp"
#include "wavefront.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kFastTaps = 12;

struct SingleDistribution {
  Floats mean, scale, inverse;
  Floats rough_mean;  // known sooner than `mean`, so that the search need not wait for that
  float top, slots;

  // The halves come first, so that a value's end and the next one's start round alike and leave no gap.
  ENGINE_INLINE Interval interval(const Floats& values) const {
    return close_range(values, below(values - .5f - mean), below(values + .5f - mean), top);
  }
  ENGINE_INLINE Floats guess(const Ints& slot) const {
    return mean + scale * kHeavy.inverse(to_floats(slot) - rough_mean, slots);
  }
  ENGINE_INLINE Floats spread() const { return scale; }

 private:
  ENGINE_INLINE Ints below(const Floats& distance) const {
    return kHeavy.below(distance * inverse, uint32_t(slots), slots * .5f);
  }
};

class FastModel {
 public:
  FastModel(const Plane& plane, const Neighbourhood& around, const PlaneHeader& header)
      : around_(around),
        predictor_(header),
        sizes_(plane.columns),
        top_(plane.top),
        references_(plane.references.size()) {}

  template <class Side>
  ENGINE_INLINE Floats code(const Step& step, bool, Side& side) {
    const int time = step.time;
    const Strip& pixels = around_.pixels;
    Floats mean = predictor_.intra<kFastTaps>(pixels, time);
    for (int reference = 0; reference < references_; reference++)
      mean += predictor_.inter(around_, time, reference);
    const Floats west = pixels.at(time, kWest), north = pixels.at(time, kNorth),
                 corner = pixels.at(time, kNorthWest);
    const Floats edges = abs(north - pixels.at(time, kNorthEast)) + abs(north - corner) + abs(west - corner);
    const Floats usual = (sizes_.at(time, {1, 2}) + sizes_.at(time, kNorthEast)) * .15625f +
                         sizes_.at(time, kNorth) * .1875f + sizes_.at(time, kWest) * .5f;
    mean = clamp(mean, 0, top_);
    if (!references_) mean = select(edges == 0.f, west, mean);
    const Floats scale = usual + (edges * .03125f + .125f);
    const Floats values =
        side.code(step, SingleDistribution{mean, scale, 1.f / scale, north, top_, float(kSlots) - top_ - 1});
    // The last term keeps sizes that fade in a flat area out of the slow subnormal range.
    sizes_.put(step, (usual + 0x1p-20f + abs(values - mean)) * .5f);
    return values;
  }

  ENGINE_INLINE void pass(const Step& step) { sizes_.put(step, 0); }
  void end_strip(int) { sizes_.scroll(); }

 private:
  const Neighbourhood& around_;
  const Predictor predictor_;
  Strip sizes_;  // a running mean of the errors' sizes
  const float top_;
  const int references_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
