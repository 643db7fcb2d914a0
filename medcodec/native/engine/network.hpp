// Stage 3's network: a multilayer perceptron with ReLU units, trained online as it codes.
#pragma once

#include "lane_moves.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int round_up(int count, int multiple) { return (count + multiple - 1) / multiple * multiple; }

// The step size of an update, and how quickly the running means of squared gradients forget.
struct Pace {
  float rate, memory;

  Pace(const Schedule& schedule, float update)
      : rate(schedule.rate * (1 + schedule.boost / (1 + update * 0x1p-7f)) * std::min(1.f, update * .25f)),
        memory(std::max(1 / update, 0x1p-9f)) {}
};

class Layer {
 public:
  // Weights come as (inputs + 1, outputs), the biases last. Inside, rows are padded to whole lanes.
  Layer(int inputs, int outputs, int batch)
      : inputs(inputs),
        outputs(outputs),
        pitch_(round_up(outputs, kLanes)),
        rows_(round_up(inputs + 1, kBlock)),
        state_(2 * rows_ * pitch_),
        activations_(batch * rows_),
        gradients_(batch * kLanes * pitch_ / kLanes) {
    for (int slot = 0; slot < batch; slot++) input(slot)[inputs] = 1;
  }

  size_t size() const { return size_t(inputs + 1) * outputs; }
  // Part 0 is the weights, and part 1 the running means of their squared gradients.
  void load(int part, const float* from) {
    for (int i = 0; i <= inputs; i++) std::copy_n(from + i * outputs, outputs, row(part, i));
  }
  void save(int part, float* to) const {
    for (int i = 0; i <= inputs; i++) std::copy_n(row(part, i), outputs, to + i * outputs);
  }

  Floats* input(int slot) const { return activations_ + slot * rows_; }

  template <bool Rectify>
  void forward(int slot, Floats* __restrict out) const {
    int first = 0;
    for (; first + kBlock <= outputs; first += kBlock)
      forward_block<kBlock, Rectify>(input(slot), first, out);
    if constexpr (kBlock > 4)
      if (first < outputs) forward_block<4, Rectify>(input(slot), first, out);
  }

  // From the gradient at the outputs to the gradient at the inputs, which were rectified.
  void backward(int slot, const Floats* gradient, Floats* __restrict result) const {
    for (int first = 0; first < inputs; first += kBlock) {
      Floats sums[kBlock];
      for (Floats& sum : sums) sum = 0;
      const float* weights = row(0, first);
      for (int o = 0; o < outputs; o++)
#pragma GCC unroll 8
        for (int i = 0; i < kBlock; i++) sums[i] += gradient[o] * weights[i * pitch_ + o];
#pragma GCC unroll 8
      for (int i = 0; i < kBlock; i++) result[first + i] = only(Floats(0) < input(slot)[first + i], sums[i]);
    }
  }

  // Keeps the gradient for `update`, turned so that the outputs lie across the lanes.
  void keep_gradient(int slot, const Floats* gradient) {
    const int groups = pitch_ / kLanes;
    for (int group = 0; group < groups; group++)
      transpose(gradient + group * kLanes, outputs - group * kLanes, gradients_ + slot * pitch_ + group,
                groups);
  }

  // RMSProp, with every weight held within bounds so that no input can lead to an overflow.
  void update(int batch, float rate, float memory) {
    const int groups = pitch_ / kLanes;
    for (int group = 0; group < groups; group++)
      for (int first = 0; first <= inputs; first += kBlock) {
        Floats sums[kBlock];
        for (Floats& sum : sums) sum = 0x1p-40f;  // not zero, or idle units would fade into subnormals
        for (int slot = 0; slot < batch; slot++)
          for (int lane = 0; lane < kLanes; lane++) {
            const Floats gradient = gradients_[(slot * kLanes + lane) * groups + group];
#pragma GCC unroll 8
            for (int i = 0; i < kBlock; i++) sums[i] += gradient * input(slot)[first + i][lane];
          }
#pragma GCC unroll 8
        for (int i = 0; i < kBlock; i++) {
          float *weight = row(0, first + i) + group * kLanes, *power = weight + rows_ * pitch_;
          const Floats mean = Floats::load(power) + (sums[i] * sums[i] - Floats::load(power)) * memory;
          mean.store(power);
          limit(Floats::load(weight) - sums[i] * rate / sqrt(mean + 0x1p-10f), 8).store(weight);
        }
      }
  }

  const int inputs, outputs;

 private:
  static constexpr int kBlock = kWidth / 2;  // sums held in registers at once

  float* row(int part, int i) const { return state_ + (part * rows_ + i) * pitch_; }

  template <int Count, bool Rectify>
  ENGINE_INLINE void forward_block(const Floats* in, int first, Floats* out) const {
    Floats sums[Count];
    for (int o = 0; o < Count; o++) sums[o] = row(0, inputs)[first + o];
    const float* weights = row(0, 0) + first;
    for (int i = 0; i < inputs; i++, weights += pitch_)
#pragma GCC unroll 16
      for (int o = 0; o < Count; o++) sums[o] += in[i] * weights[o];
#pragma GCC unroll 16
    for (int o = 0; o < Count; o++) out[first + o] = Rectify ? max(sums[o], 0) : sums[o];
  }

  const int pitch_, rows_;
  Buffer<float> state_;
  Buffer<Floats> activations_, gradients_;
};

class Network {
 public:
  static constexpr int kMaxWidth = 64;

  // Every width but the first is a multiple of 8, or of 4 for the last.
  Network(const std::vector<int>& widths, const Schedule& schedule, int updates = 0)
      : schedule_(schedule), updates_(updates) {
    layers_.reserve(widths.size());
    for (size_t i = 1; i < widths.size(); i++) layers_.emplace_back(widths[i - 1], widths[i], schedule.batch);
  }

  size_t size() const {
    size_t sum = 0;
    for (const Layer& layer : layers_) sum += layer.size();
    return sum;
  }
  void load(const float* from, int part = 0) {
    for (Layer& layer : layers_) layer.load(part, from), from += layer.size();
  }
  void save(float* to, int part) const {
    for (const Layer& layer : layers_) layer.save(part, to), to += layer.size();
  }

  Floats* inputs() const { return layers_[0].input(slot_); }

  void forward(Floats* outputs) const {
    for (size_t i = 0; i + 1 < layers_.size(); i++)
      layers_[i].forward<true>(slot_, layers_[i + 1].input(slot_));
    layers_.back().forward<false>(slot_, outputs);
  }

  // Learns from the gradient of the code length at the outputs of the last `forward`.
  void learn(const Floats* gradient) {
    Floats passed[2][kMaxWidth];
    for (size_t i = layers_.size(); i-- > 0; gradient = passed[i % 2]) {
      layers_[i].keep_gradient(slot_, gradient);
      if (i) layers_[i].backward(slot_, gradient, passed[i % 2]);
    }
    if (++slot_ < schedule_.batch) return;
    slot_ = 0;
    const Pace pace(schedule_, ++updates_);
    for (Layer& layer : layers_) layer.update(schedule_.batch, pace.rate, pace.memory);
  }

 private:
  const Schedule schedule_;
  std::vector<Layer> layers_;
  int slot_ = 0, updates_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
