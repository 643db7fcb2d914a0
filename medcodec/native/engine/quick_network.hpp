// The network of a quick model: one hidden layer, run in 16-bit integers. Its weights are kept as floats too,
// so that online learning can move them by less than one integer step.
#pragma once

#include "network.hpp"
#include "pairs.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// Inputs, hidden units and weights are in units of 2^-kPoint.
constexpr int kPoint = 11;
// Learning takes inputs and gradients in other units, so that the sum of their products has room.
constexpr int kInputPoint = 8, kGradientPoint = 12;

ENGINE_INLINE Ints fixed(const Floats& values, int point = kPoint) {
  return truncate(values * float(1 << point));
}

template <int Inputs, int Outputs>
class QuickLayer {
 public:
  static_assert(Inputs % 2 == 0 && Outputs <= kLanes);
  static constexpr int kSize = (Inputs + 1) * Outputs;

  void load(const float* from) {
    for (int i = 0; i <= Inputs; i++) {
      float row[kLanes] = {};
      std::copy_n(from + i * Outputs, Outputs, row);
      weights_[i] = Floats::load(row), powers_[i] = 0;
    }
    round_weights();
  }

  // The sums are in units of 2^-(2 * kPoint).
  ENGINE_INLINE void forward(const Ints* __restrict pairs, Ints* __restrict out) const {
    constexpr int kBlock = kWidth == 16 ? Outputs : kWidth / 2;  // sums held in registers at once
#pragma GCC unroll 2
    for (int first = 0; first < Outputs; first += kBlock) {
      Ints sums[kBlock];
#pragma GCC unroll 16
      for (int o = 0; o < kBlock; o++) sums[o] = biases_[first + o];
#pragma GCC unroll 1
      for (int i = 0; i < Inputs / 2; i++)
#pragma GCC unroll 16
        for (int o = 0; o < kBlock; o++) sums[o] += dot(pairs[i], pairs_[i][first + o]);
#pragma GCC unroll 16
      for (int o = 0; o < kBlock; o++) out[first + o] = sums[o];
    }
  }

  ENGINE_INLINE Floats backward(int input, const Floats* gradient) const {
    Floats sum = 0;
#pragma GCC unroll 16
    for (int o = 0; o < Outputs; o++) sum += gradient[o] * weights_[input][o];
    return sum;
  }

  // RMSProp, as in Layer::update. A batch is two steps, one in each half of a pair. `inputs` are in units of
  // 2^-kInputPoint.
  void update(const Ints (&inputs)[2][Inputs], const Floats (&gradients)[2][Outputs], float rate,
              float memory) {
    Floats by_output[kLanes], by_lane[kLanes];
    for (int o = 0; o < Outputs; o++)
      by_output[o] =
          from_bits(pair(fixed(gradients[0][o], kGradientPoint), fixed(gradients[1][o], kGradientPoint)));
    transpose(by_output, Outputs, by_lane, 1);
    Ints seen[Inputs + 1];
    for (int i = 0; i < Inputs; i++) seen[i] = pair(inputs[0][i], inputs[1][i]);
    seen[Inputs] = 0x10001 << kInputPoint;
    for (int i = 0; i <= Inputs; i++) {
      Ints sum = 0;
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; lane++) sum += dot(bits_of(by_lane[lane]), seen[i][lane]);
      const Floats gradient = to_floats(sum) * (1.f / (1 << (kInputPoint + kGradientPoint)));
      powers_[i] += (gradient * gradient + 0x1p-10f - powers_[i]) * memory;
      weights_[i] = limit(weights_[i] - gradient * rate * rough_inverse_sqrt(powers_[i]), 8);
    }
    round_weights();
  }

 private:
  ENGINE_INLINE void round_weights() {
    for (int i = 0; i < Inputs / 2; i++) pairs_[i] = pair(fixed(weights_[2 * i]), fixed(weights_[2 * i + 1]));
    biases_ = fixed(weights_[Inputs], 2 * kPoint);
  }

  // In all of these the outputs lie across the lanes.
  Floats weights_[Inputs + 1], powers_[Inputs + 1];
  Ints pairs_[Inputs / 2], biases_;
};

template <int Inputs, int Outputs>
class QuickNetwork {
 public:
  static constexpr int kHidden = 16;

  QuickNetwork(const std::vector<int>& widths, const Schedule& schedule) : schedule_(schedule) {
    if (widths != std::vector{Inputs, kHidden, Outputs} || schedule.batch != 2)
      throw std::invalid_argument("the design is not that of a quick model");
  }

  size_t size() const { return first_.kSize + last_.kSize; }
  void load(const float* from) { first_.load(from), last_.load(from + first_.kSize); }

  Floats* inputs() { return inputs_; }

  ENGINE_INLINE void forward(Floats* outputs) {
    Ints pairs[std::max(Inputs, kHidden) / 2], sums[Outputs];
#pragma GCC unroll 16
    for (int i = 0; i < Inputs / 2; i++) pairs[i] = pair(fixed(inputs_[2 * i]), fixed(inputs_[2 * i + 1]));
    first_.forward(pairs, hidden_);
#pragma GCC unroll 8
    for (int i = 0; i < kHidden / 2; i++)
      pairs[i] =
          rectify(pair(signed_shift(hidden_[2 * i], kPoint), signed_shift(hidden_[2 * i + 1], kPoint)));
    last_.forward(pairs, sums);
#pragma GCC unroll 16
    for (int o = 0; o < Outputs; o++) outputs[o] = to_floats(sums[o]) * (1.f / (1 << 2 * kPoint));
  }

  // Learns from the gradient of the code length at the outputs of the last `forward`.
  void learn(const Floats* gradient) {
    for (int i = 0; i < Inputs; i++) first_inputs_[slot_][i] = fixed(inputs_[i], kInputPoint);
    for (int o = 0; o < Outputs; o++) last_gradients_[slot_][o] = gradient[o];
    for (int i = 0; i < kHidden; i++) {
      const Mask active = Ints(0) < hidden_[i];
      last_inputs_[slot_][i] = only(active, hidden_[i] >> (2 * kPoint - kInputPoint));
      first_gradients_[slot_][i] = only(active, last_.backward(i, gradient));
    }
    if ((slot_ ^= 1)) return;
    const Pace pace(schedule_, ++updates_);
    first_.update(first_inputs_, first_gradients_, pace.rate * 2, pace.memory);
    last_.update(last_inputs_, last_gradients_, pace.rate, pace.memory);
  }

 private:
  const Schedule schedule_;
  int slot_ = 0, updates_ = 0;
  QuickLayer<Inputs, kHidden> first_;
  QuickLayer<kHidden, Outputs> last_;
  Floats inputs_[Inputs];
  Ints hidden_[kHidden];  // before they are scaled and rectified
  Ints first_inputs_[2][Inputs], last_inputs_[2][kHidden];
  Floats first_gradients_[2][kHidden], last_gradients_[2][Outputs];
};

}  // namespace medcodec::engine::ENGINE_BUILD
