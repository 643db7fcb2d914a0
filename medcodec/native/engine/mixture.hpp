// Stage 3's distribution: a mixture of bells and of spikes at likely values, from the network's outputs.
#pragma once

#include "bell.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kMaxBells = 3, kMaxSpikes = 10, kMaxOutputs = 32;

// Where each quantity lies among the network's outputs. The first bell's share is fixed.
struct Outputs {
  int bells, spikes, gates;

  explicit Outputs(const Design& design)
      : bells(design.bells), spikes(3 + design.referenced + design.orders.size()), gates(design.gates) {}

  int parts() const { return bells + spikes; }
  int centre(int bell) const { return bell; }
  int width(int bell) const { return bells + bell; }
  int share(int part) const { return 2 * bells + part - 1; }
  int gate(int input) const { return share(parts()) + input; }
  int count() const { return (gate(gates) + 3) / 4 * 4; }
};

// What came of a step, in the units of the network: all that it needs to learn.
struct Outcome {
  Floats lower, upper;  // the ends of the pixel's value
  Floats hits;          // bit s is set if it was at spike s
  Floats weight;
};
static_assert(sizeof(Outcome) == kOutcomeFields * sizeof(Floats));

// What the network's inputs were measured against.
struct Frame {
  Floats centre, unit, inverse;
  Floats spikes[kMaxSpikes];
  int spike_count;
  float floor, top;  // the bells give nothing below `floor`

  ENGINE_INLINE Outcome outcome(const Floats& values, const Mask& live) const {
    constexpr float kEnd = 0x1p20f;
    const Floats lower = (values - centre - .5f) * inverse, upper = (values - centre + .5f) * inverse;
    Floats hits = 0;
    for (int s = 0; s < spike_count; s++) hits += only(values == spikes[s], Floats(1 << s));
    return {select(Floats(floor) < values, lower, Floats(-kEnd)),
            select(values < floor, Floats(-kEnd), select(values < top, upper, Floats(kEnd))), hits,
            ones(live)};
  }
};

class Mixture {
 public:
  explicit Mixture(const Design& design) : at_(design) {}

  // Gates let the network choose among predictions: each multiplies one input into every centre.
  ENGINE_INLINE void shape(const Floats* inputs, const Floats* outputs) {
    Floats gated = 0, total = shares_[0] = 1;
    for (int i = 0; i < at_.gates; i++) gated += outputs[at_.gate(i)] * inputs[i];
    for (int k = 0; k < at_.bells; k++) {
      centres_[k] = limit(outputs[at_.centre(k)] + gated, 32);
      sharpness_[k] = rough_exp2(limit(outputs[at_.width(k)], kWidthLimit));
    }
    for (int k = 1; k < at_.parts(); k++)
      total += shares_[k] = rough_exp2(limit(outputs[at_.share(k)], kShareLimit));
    const Floats inverse = 1.f / total;
    for (int k = 0; k < at_.parts(); k++) shares_[k] *= inverse;
  }

  // Turns the shape into slots over the plane's values.
  ENGINE_INLINE void place(const Frame& frame) {
    frame_ = &frame;
    const Floats spare = float(kSlots - 64) - frame.top;  // 64 allows for the rounding of the shares
    for (int k = 0; k < at_.parts(); k++) slots_[k] = truncate(shares_[k] * spare);
    for (int k = 0; k < at_.bells; k++) {
      means_[k] = frame.centre + centres_[k] * frame.unit;
      inverses_[k] = sharpness_[k] * frame.inverse;
      halves_[k] = to_floats(slots_[k]) * .5f;
    }
  }

  ENGINE_INLINE Interval interval(const Floats& values) const {
    Ints start = 0, end = 0;
    const int last = at_.bells - 1;
    for (int k = 0; k < last; k++) add_bell(kNormal, k, values, start, end);
    add_bell(kHeavy, last, values, start, end);
    start = only(Floats(frame_->floor) < values, start);
    end = only(~(values < frame_->floor), end);
    for (int s = 0; s < at_.spikes; s++) {
      start += only(frame_->spikes[s] < values, slots_[at_.bells + s]);
      end += only(~(values < frame_->spikes[s]), slots_[at_.bells + s]);
    }
    return close_range(values, start, end, frame_->top);
  }

  // A first try for the decoder's search: a spike that has most of the slots, or else one bell's answer.
  ENGINE_INLINE Floats guess(const Ints& slot) const {
    Floats mean = 0, scale = 0, total = 0x1p-30f, count = to_floats(slot) * (1.f / kSlots);
    for (int k = 0; k < at_.bells; k++) {
      mean += shares_[k] * means_[k];
      scale += shares_[k] * inverses_[k];
      total += shares_[k];
    }
    for (int s = 0; s < at_.spikes; s++)
      count -= only(frame_->spikes[s] < frame_->centre, shares_[at_.bells + s]);
    constexpr Bell kBetween{.1875f, .1875f, 0};
    Floats value =
        mean / total + total / (scale + 0x1p-30f) * kBetween.inverse(count * 0x1p20f, total * 0x1p20f + 2);
    for (int s = 0; s < at_.spikes; s++)
      value = select(Floats(.4f) < shares_[at_.bells + s], frame_->spikes[s], value);
    return value;
  }
  ENGINE_INLINE Floats spread() const { return frame_->unit; }

  // The gradient of the code length at the outputs, bounded so that no pixel can throw the network far.
  void gradient(const Floats* inputs, const Floats* outputs, const Outcome& outcome, Floats* result) const {
    Floats chances[kMaxBells + kMaxSpikes], chance = 1.f / kSlots;
    for (int k = 0; k < at_.bells; k++) {
      const Bell& bell = k + 1 < at_.bells ? kNormal : kHeavy;
      const End lower = end(bell, k, outcome.lower), upper = end(bell, k, outcome.upper);
      chances[k] = (upper.step - lower.step) + (upper.tail - lower.tail);
      result[at_.centre(k)] = (upper.density - lower.density) * sharpness_[k];
      result[at_.width(k)] = lower.density * lower.z - upper.density * upper.z;
    }
    const Ints hits = truncate(outcome.hits);
    for (int s = 0; s < at_.spikes; s++) chances[at_.bells + s] = to_floats(hits >> s & 1);
    for (int k = 0; k < at_.parts(); k++) chance += shares_[k] * chances[k];

    const Floats surprise = 1.f / chance;
    Floats pull = 0;
    for (int k = 0; k < at_.bells; k++) {
      const Floats credit = shares_[k] * surprise;
      pull += result[at_.centre(k)] = limit(result[at_.centre(k)] * credit, 4) * outcome.weight;
      result[at_.width(k)] =
          within(limit(result[at_.width(k)] * credit, 8), outputs[at_.width(k)], kWidthLimit) *
          outcome.weight;
    }
    for (int k = 1; k < at_.parts(); k++)
      result[at_.share(k)] =
          within(shares_[k] * (1.f - chances[k] * surprise), outputs[at_.share(k)], kShareLimit) *
          outcome.weight;
    for (int i = 0; i < at_.gates; i++) result[at_.gate(i)] = pull * inputs[i];
    for (int i = at_.gate(at_.gates); i < at_.count(); i++) result[i] = 0;
  }

 private:
  static constexpr float kWidthLimit = 10, kShareLimit = 22;

  // A bell at one end of a value. The part of it below there is `step + tail`.
  struct End {
    Floats z, step, tail, density;
  };

  ENGINE_INLINE End end(const Bell& bell, int k, const Floats& place) const {
    const Floats z = limit((place - centres_[k]) * sharpness_[k], kFar), x = abs(z);
    const Floats once = 1.f / bell.curve(x), twice = once * once, tail = twice * twice * .5f;
    return {z, ones(~(z < 0.f)), select(z < 0.f, tail, 0.f - tail), tail * 4 * (bell.slope(x) * once)};
  }

  // An output past its limit is drawn back.
  ENGINE_INLINE static Floats within(const Floats& gradient, const Floats& output, float most) {
    return select(abs(output) < most, gradient, limit(output, 1) * 0x1p-7f);
  }

  ENGINE_INLINE void add_bell(const Bell& bell, int k, const Floats& values, Ints& start, Ints& end) const {
    start += bell.below((values - .5f - means_[k]) * inverses_[k], slots_[k], halves_[k]);
    end += bell.below((values + .5f - means_[k]) * inverses_[k], slots_[k], halves_[k]);
  }

  const Outputs at_;
  const Frame* frame_ = nullptr;
  Floats centres_[kMaxBells], sharpness_[kMaxBells], shares_[kMaxBells + kMaxSpikes];
  Floats means_[kMaxBells], inverses_[kMaxBells], halves_[kMaxBells];
  Ints slots_[kMaxBells + kMaxSpikes];
};

}  // namespace medcodec::engine::ENGINE_BUILD
