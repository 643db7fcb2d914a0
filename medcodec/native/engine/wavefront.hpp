// The wavefront scan of a plane, strip by strip and step by step, shared by the encoder and the decoder.
#pragma once

#include "rans.hpp"
#include "strip.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// The probability that a step with flat surroundings is flat too. The first lane's coder takes the answer.
class FlatProbability {
 public:
  uint32_t slots() const { return slots_[context_]; }

  ENGINE_INLINE Interval interval(bool flat) const {
    const Interval chosen = flat ? Interval{0, slots()} : Interval{slots(), kSlots - slots()};
    return chosen.in(lane_numbers() == 0.f);
  }

  void learn(bool flat) {
    const int32_t goal = flat ? kSlots - 1024 : 1024;
    slots_[context_] += (goal - slots_[context_]) / (counts_[context_] + 2);
    counts_[context_] += counts_[context_] < 254;
    context_ = flat ? std::min(context_ + 1, 2) : 0;
  }
  void interrupt() { context_ = 0; }

 private:
  int32_t slots_[3] = {kSlots / 2, kSlots / 2, kSlots / 2}, counts_[3] = {};
  int context_ = 0;  // flat steps just before this one
};

// The side that knows the pixels.
class Source {
 public:
  Source(const uint16_t* values, const Plane& plane)
      : values_(values), plane_(plane), shear_(plane.columns + kLag) {}

  void begin_strip(int first_row) {
    for (int lane = 0; lane < std::min(kLanes, plane_.rows - first_row); lane++)
      std::copy_n(values_ + size_t(first_row + lane) * plane_.columns, plane_.columns,
                  shear_.row(lane) + kSkew * lane);
    shear_.rows_to_steps();
  }
  void end_strip(int, const Strip&) {}

  ENGINE_INLINE Floats values(const Step& step) const { return load_shorts(shear_.step(step.time)); }
  ENGINE_INLINE bool code_flat(const Step& step, const Floats& west, const FlatProbability&) const {
    return !any(step.live & ~(values(step) == west));
  }

 private:
  const uint16_t* values_;
  const Plane& plane_;
  Shear<kLanes> shear_;
};

class Encoder : public Source {
 public:
  Encoder(const uint16_t* values, const Plane& plane, const RansWriter& writer)
      : Source(values, plane), rans(writer) {}

  // A step has at most two symbols: whether it is flat, and its pixels.
  static size_t most_symbols(const Plane& plane) {
    return 2 * size_t(plane.columns + kLag) * ((plane.rows + kLanes - 1) / kLanes);
  }

  ENGINE_INLINE bool code_flat(const Step& step, const Floats& west,
                               const FlatProbability& flat_probability) {
    const bool flat = Source::code_flat(step, west, flat_probability);
    rans.put(flat_probability.interval(flat));
    return flat;
  }

  template <class Pmf>
  ENGINE_INLINE Floats code(const Step& step, const Pmf& distribution) {
    const Floats known = values(step);
    rans.put(distribution.interval(known).in(step.live));
    return known;
  }

  RansWriter rans;
};

class Decoder {
 public:
  Decoder(RansReader& reader, const Plane& plane, uint16_t* values)
      : rans_(reader), plane_(plane), writer_(values, plane) {}

  void begin_strip(int) {}
  void end_strip(int first_row, const Strip& pixels) {
    for (int time = 0; time < plane_.columns + kLag; time++) writer_.put(time, pixels.at(time, kHere));
    writer_.end_strip(first_row);
  }

  ENGINE_INLINE bool code_flat(const Step&, const Floats&, const FlatProbability& flat_probability) {
    const bool flat = rans_.slots()[0] < flat_probability.slots();
    rans_.take(flat_probability.interval(flat));
    return flat;
  }

  // Finds the value whose interval holds each slot. How it searches is no part of the format.
  template <class Pmf>
  ENGINE_INLINE Floats code(const Step& step, const Pmf& distribution) {
    const Ints slots = rans_.slots();
    Floats low = 0, high = float(plane_.top), stride = 0;
    Floats values = (clamp(distribution.guess(slots), low, high) + 0x1p23f) - 0x1p23f;  // which rounds it
    for (int round = 0;; round++) {
      const Interval interval = distribution.interval(values);
      const Ints beyond = slots - interval.start;
      const Mask lower = step.live & (beyond < Ints(0)), higher = step.live & ~(beyond < interval.size);
      if (!any(lower | higher)) {
        rans_.take(interval.in(step.live));
        return values;
      }
      low = select(higher, values + 1, low);
      high = select(lower, values - 1, high);
      // Newton's step on the log odds, which bend far less than the CDF; bisection when it goes astray.
      const Floats size = to_floats(interval.size), wanted = to_floats(slots) + .5f,
                   middle = to_floats(interval.start) + size * .5f;
      const Floats bend = guessed_inverse_sqrt(wanted * (kSlots + 2.f - wanted)) *
                          guessed_sqrt(middle * (kSlots + 2.f - middle));
      stride = round ? stride * 8 : distribution.spread() * 3 + 1;
      Floats next = values + .5f + clamp((wanted - middle) / size * bend, 0.f - stride, stride);
      next = select(higher, max(next, low), min(next, high));
      const Mask astray = (next < low) | ~(next < high + 1) | (Floats(8) < Floats(round));
      values = select(lower | higher, whole(select(astray, (low + high) * .5f, next)), values);
    }
  }

 private:
  ENGINE_INLINE static Floats whole(const Floats& values) { return to_floats(truncate(values)); }

  RansReader& rans_;
  const Plane& plane_;
  PlaneWriter writer_;
};

ENGINE_INLINE bool looks_flat(const Neighbourhood& around, const Step& step, const Floats& west) {
  const int time = step.time;
  Mask same = around.pixels.at(time, kNorth) == west;
  if (any(step.live & ~same)) return false;
  for (Tap tap : {kNorthWest, kNorthEast, Tap{0, -2}, Tap{2, 0}, Tap{1, 2}})
    same = same & (around.pixels.at(time, tap) == west);
  for (const Strip& reference : around.references)
    same = same & (reference.at(time, kHere) == reference.at(time, kWest));
  return !any(step.live & ~same);
}

// `model.code` codes a step through `side` and returns its pixels; `model.pass` is told of the other steps.
template <class Model, class Side>
void walk(const Plane& plane, Neighbourhood& around, Model& model, Side& side) {
  FlatProbability flat_probability;
  const Floats behind = lane_numbers() * float(kSkew), columns = float(plane.columns);
  for (int first_row = 0; first_row < plane.rows; first_row += kLanes) {
    around.load(first_row);
    side.begin_strip(first_row);
    const Mask present = lane_numbers() < float(plane.rows - first_row);
    for (int time = -kReach; time < plane.columns + kLag + kReach; time++) {
      const Floats column = float(time) - behind;
      const Mask early = column < 0.f, live = present & ~early & (column < columns);
      const Step step{first_row, time, live, early, bits_of(live) == 0xFFFF};
      Floats values = around.pixels.at(time, kWest);
      bool skipped = !any(live), looked_flat = false;
      if (!skipped && looks_flat(around, step, values)) {
        skipped = side.code_flat(step, values, flat_probability);
        looked_flat = !skipped;
        flat_probability.learn(skipped);
      } else if (!skipped) {
        flat_probability.interrupt();
      }
      if (skipped)
        model.pass(step);
      else
        values = model.code(step, looked_flat, side);
      around.pixels.put(step, values);
    }
    side.end_strip(first_row, around.pixels);
    around.pixels.scroll();
    model.end_strip(first_row);
  }
}

}  // namespace medcodec::engine::ENGINE_BUILD
