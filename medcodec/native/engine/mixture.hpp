// Stage 3's distribution: a mixture of continuous components and spikes (point masses), from the network's
// outputs.
#pragma once

#include "distribution.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kMaxComponents = 3, kMaxSpikes = 10, kMaxOutputs = 32;

// The sizes of a mixture. A quick model has them as constants instead.
struct DesignCounts {
  int components, spikes, gates;

  explicit DesignCounts(const Design& design)
      : components(design.components),
        spikes(3 + design.referenced + design.orders.size()),
        gates(design.gates) {}
};

// Where each quantity lies among the network's outputs. The first component's share is fixed.
template <class Counts = DesignCounts>
struct Outputs : Counts {
  using Counts::components, Counts::spikes, Counts::gates, Counts::Counts;

  constexpr int parts() const { return components + spikes; }
  constexpr int centre(int component) const { return component; }
  constexpr int width(int component) const { return components + component; }
  constexpr int share(int part) const { return 2 * components + part - 1; }
  constexpr int gate(int input) const { return share(parts()) + input; }
  constexpr int count() const { return (gate(gates) + 3) / 4 * 4; }
};

// A step's pixels in the network's units: the training target.
struct Target {
  Floats lower, upper;  // the ends of the pixel's value
  Floats hits;          // bit s is set if it was at spike s
  Floats weight;
};
static_assert(sizeof(Target) == kTargetFields * sizeof(Floats));

// The prediction and scale that the network's inputs and outputs are relative to.
struct Context {
  static constexpr float kLeast = .125f;  // the smallest unit

  Floats centre, unit, inverse;
  Floats spikes[kMaxSpikes];
  int spike_count;
  float floor, top;  // the components give nothing below `floor`

  // Three forms of input: a change, a pixel value and the size of an error, each in units.
  ENGINE_INLINE Floats relative(const Floats& change) const { return limit(change * inverse, 6); }
  ENGINE_INLINE Floats distance(const Floats& value) const {
    const Floats z = (value - centre) * inverse;
    return z / (abs(z) * .25f + 1);
  }
  ENGINE_INLINE Floats ratio(const Floats& level) const { return limit(loose_ratio(level), 6); }
  ENGINE_INLINE Floats loose_ratio(const Floats& level) const {
    return rough_log2((level + kLeast) * inverse);
  }

  // How much a pixel counts in least squares and in the tile filters: less where errors are large.
  ENGINE_INLINE Floats importance(const Floats& error) const {
    return 1.f / (unit * unit + error * error * .125f + .25f);
  }

  ENGINE_INLINE Target target(const Floats& values, const Mask& live) const {
    constexpr float kEnd = 0x1p20f;
    const Floats lower = (values - centre - .5f) * inverse, upper = (values - centre + .5f) * inverse;
    Floats hits = 0;
    for (int s = 0; s < spike_count; s++) hits += only(values == spikes[s], Floats(1 << s));
    return {select(Floats(floor) < values, lower, Floats(-kEnd)),
            select(values < floor, Floats(-kEnd), select(values < top, upper, Floats(kEnd))), hits,
            ones(live)};
  }
};

template <class Counts>
class Mixture {
 public:
  explicit Mixture(const Design& design) : at_(design) {}

  // Gates let the network choose among predictions: each multiplies one input into every centre.
  ENGINE_INLINE void shape(const Floats* inputs, const Floats* outputs) {
    Floats gated = 0, total = shares_[0] = 1;
    for (int i = 0; i < at_.gates; i++) gated += outputs[at_.gate(i)] * inputs[i];
    for (int k = 0; k < at_.components; k++) {
      centres_[k] = limit(outputs[at_.centre(k)] + gated, 32);
      sharpness_[k] = rough_exp2(limit(outputs[at_.width(k)], kWidthLimit));
    }
    for (int k = 1; k < at_.parts(); k++)
      total += shares_[k] = rough_exp2(limit(outputs[at_.share(k)], kShareLimit));
    const Floats inverse = 1.f / total;
    for (int k = 0; k < at_.parts(); k++) shares_[k] *= inverse;
  }

  // Turns the shape into slots over the plane's values.
  ENGINE_INLINE void place(const Context& context) {
    context_ = &context;
    const Floats spare = float(kSlots - 64) - context.top;  // 64 allows for the rounding of the shares
    for (int k = 0; k < at_.parts(); k++) slots_[k] = truncate(shares_[k] * spare);
    for (int k = 0; k < at_.components; k++) {
      means_[k] = context.centre + centres_[k] * context.unit;
      inverses_[k] = sharpness_[k] * context.inverse;
      halves_[k] = to_floats(slots_[k]) * .5f;
    }
  }

  ENGINE_INLINE Interval interval(const Floats& values) const {
    Ints start = 0, end = 0;
    const int last = at_.components - 1;
    for (int k = 0; k < last; k++) add_component(kNormal, k, values, start, end);
    add_component(kHeavy, last, values, start, end);
    start = only(Floats(context_->floor) < values, start);
    end = only(~(values < context_->floor), end);
    for (int s = 0; s < at_.spikes; s++) {
      start += only(context_->spikes[s] < values, slots_[at_.components + s]);
      end += only(~(values < context_->spikes[s]), slots_[at_.components + s]);
    }
    return close_range(values, start, end, context_->top);
  }

  // A first try for the decoder's search: a spike that has most of the slots, or else one component's answer.
  ENGINE_INLINE Floats guess(const Ints& slot) const {
    Floats mean = 0, sharpness = 0x1p-60f, total = 0x1p-30f, at_zero = 0, lower = 0;
    for (int k = 0; k < at_.components; k++) {
      const Floats density = shares_[k] * inverses_[k];
      mean += density * means_[k];
      sharpness += density;
      total += shares_[k];
    }
    for (int s = 0; s < at_.spikes; s++) {
      at_zero += only(context_->spikes[s] == 0.f, shares_[at_.components + s]);
      lower += only(context_->spikes[s] < context_->centre, shares_[at_.components + s]);
    }
    // The slot may be a spike's, and must not then be taken for one far out in a tail.
    const Floats count = to_floats(slot) * (1.f / kSlots), margin = min(1.f - total - at_zero, total) * .5f;
    const Floats from_low = clamp(count - lower, margin, total - margin);
    constexpr Distribution kBetween{.15f, .17f, 0};
    Floats value =
        (mean + total * kBetween.inverse(from_low * 0x1p20f, total * 0x1p20f + 2)) * (1.f / sharpness);
    for (int s = 1; s < at_.spikes; s++)
      value = select((Floats(.4f) < shares_[at_.components + s]) & (Floats(0) < context_->spikes[s]),
                     context_->spikes[s], value);
    return only(at_zero < count, value);
  }
  ENGINE_INLINE Floats spread() const { return context_->unit; }

  // The gradient of the code length at the outputs, bounded so that no pixel can throw the network far.
  void gradient(const Floats* inputs, const Floats* outputs, const Target& target, Floats* result) const {
    Floats likelihoods[kMaxComponents + kMaxSpikes], likelihood = 1.f / kSlots;
    for (int k = 0; k < at_.components; k++) {
      const Distribution& component = k + 1 < at_.components ? kNormal : kHeavy;
      const End lower = end(component, k, target.lower), upper = end(component, k, target.upper);
      likelihoods[k] = (upper.step - lower.step) + (upper.tail - lower.tail);
      result[at_.centre(k)] = (upper.density - lower.density) * sharpness_[k];
      result[at_.width(k)] = lower.density * lower.z - upper.density * upper.z;
    }
    const Ints hits = truncate(target.hits);
    for (int s = 0; s < at_.spikes; s++) likelihoods[at_.components + s] = to_floats(hits >> s & 1);
    for (int k = 0; k < at_.parts(); k++) likelihood += shares_[k] * likelihoods[k];

    const Floats inverse_likelihood = 1.f / likelihood;
    Floats shift_gradient = 0;
    for (int k = 0; k < at_.components; k++) {
      const Floats responsibility = shares_[k] * inverse_likelihood;
      shift_gradient += result[at_.centre(k)] =
          limit(result[at_.centre(k)] * responsibility, 4) * target.weight;
      result[at_.width(k)] =
          within(limit(result[at_.width(k)] * responsibility, 8), outputs[at_.width(k)], kWidthLimit) *
          target.weight;
    }
    for (int k = 1; k < at_.parts(); k++)
      result[at_.share(k)] = within(shares_[k] * (1.f - likelihoods[k] * inverse_likelihood),
                                    outputs[at_.share(k)], kShareLimit) *
                             target.weight;
    for (int i = 0; i < at_.gates; i++) result[at_.gate(i)] = shift_gradient * inputs[i];
    for (int i = at_.gate(at_.gates); i < at_.count(); i++) result[i] = 0;
  }

 private:
  static constexpr float kWidthLimit = 10, kShareLimit = 22;

  // A component at one end of a value. The part of it below there is `step + tail`.
  struct End {
    Floats z, step, tail, density;
  };

  ENGINE_INLINE End end(const Distribution& component, int k, const Floats& place) const {
    const Floats z = limit((place - centres_[k]) * sharpness_[k], kFar), x = abs(z);
    const Floats once = 1.f / component.curve(x), twice = once * once, tail = twice * twice * .5f;
    return {z, ones(~(z < 0.f)), select(z < 0.f, tail, 0.f - tail), tail * 4 * (component.slope(x) * once)};
  }

  // An output past its limit is drawn back.
  ENGINE_INLINE static Floats within(const Floats& gradient, const Floats& output, float most) {
    return select(abs(output) < most, gradient, limit(output, 1) * 0x1p-7f);
  }

  ENGINE_INLINE void add_component(const Distribution& component, int k, const Floats& values, Ints& start,
                                   Ints& end) const {
    start += component.below((values - .5f - means_[k]) * inverses_[k], slots_[k], halves_[k]);
    end += component.below((values + .5f - means_[k]) * inverses_[k], slots_[k], halves_[k]);
  }

  const Outputs<Counts> at_;
  const Context* context_ = nullptr;
  Floats centres_[kMaxComponents], sharpness_[kMaxComponents], shares_[kMaxComponents + kMaxSpikes];
  Floats means_[kMaxComponents], inverses_[kMaxComponents], halves_[kMaxComponents];
  Ints slots_[kMaxComponents + kMaxSpikes];
};

}  // namespace medcodec::engine::ENGINE_BUILD
