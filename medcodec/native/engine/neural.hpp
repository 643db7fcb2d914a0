// The `balanced` and `max` methods: all three stages.
#pragma once

#include "features.hpp"
#include "network.hpp"
#include "quick_features.hpp"
#include "quick_network.hpp"
#include "wavefront.hpp"

namespace medcodec::engine::ENGINE_BUILD {

inline int input_count(const Design& design) {
  if (!design.quick) return Features::input_count(design);
  return design.referenced ? QuickFeatures<true>::kInputs : QuickFeatures<false>::kInputs;
}

inline std::vector<int> widths(const Design& design) {
  std::vector<int> result{input_count(design)};
  for (int width : design.hidden) result.push_back(width);
  result.push_back(Outputs<>(design).count());
  const auto too_wide = [](int width) { return width > Network::kMaxWidth || width % 8; };
  const auto too_large = [](const Window& window) {
    return window.inputs > kMaxWindowInputs || window.inputs % 2;
  };
  const auto unknown = [&](int feature) { return feature < 0 || feature >= Features::feature_count(design); };
  if (design.windows.size() > kMaxWindows || std::ranges::any_of(design.selection, unknown) ||
      design.gates > result[0] || std::ranges::any_of(design.windows, too_large) ||
      design.orders.size() > kMaxOrders || design.components > kMaxComponents ||
      result.back() > kMaxOutputs || std::ranges::any_of(design.hidden, too_wide))
    throw std::invalid_argument("the design is outside the engine's limits");
  return result;
}

// A mixture density network: its outputs are the parameters of the mixture.
template <class Net, class Counts>
class MixtureNetwork {
 public:
  template <class... Arguments>
  explicit MixtureNetwork(const Design& design, const Arguments&... of_network)
      : network(of_network...), mixture(design) {}

  ENGINE_INLINE void predict() {
    network.forward(outputs_);
    mixture.shape(network.inputs(), outputs_);
  }

  [[gnu::noinline]] void learn(const Target& target) {
    Floats gradient[kMaxOutputs];
    mixture.gradient(network.inputs(), outputs_, target, gradient);
    network.learn(gradient);
  }

  Net network;
  Mixture<Counts> mixture;

 private:
  Floats outputs_[kMaxOutputs];
};

// A model, with what it has learnt while it coded. A stream starts each plane with a new one, and a chain
// keeps it. The work is never inlined, so that no arithmetic can be moved out from under StandardFloatMode.
class ModelState {
 public:
  virtual ~ModelState() = default;
  virtual int inputs() const = 0;
  virtual void load(std::span<const float> weights) = 0;
  virtual void code(const Link&, Encoder&) = 0;
  virtual void code(const Link&, Decoder&) = 0;
  // For training: the examples that coding the plane would learn from. It needs no weights.
  virtual std::vector<float> collect(const Link&, const uint16_t* values) = 0;
};

template <class Extractor, class Net>
class StateOf final : public ModelState {
 public:
  explicit StateOf(const Design& design)
      : design_(design), mdn_(design, widths(design), design.schedule), memory_(design) {}

  int inputs() const override { return input_count(design_); }
  void load(std::span<const float> weights) override {
    if (weights.size() != mdn_.network.size())
      throw std::invalid_argument("the weights do not fit the design");
    mdn_.network.load(weights.data());
  }
  [[gnu::noinline]] void code(const Link& link, Encoder& encoder) override { run(link, encoder); }
  [[gnu::noinline]] void code(const Link& link, Decoder& decoder) override { run(link, decoder); }

  [[gnu::noinline]] std::vector<float> collect(const Link& link, const uint16_t* values) override {
    Neighbourhood around(link.plane);
    Collector collector(*this, link, around);
    Source source(values, link.plane);
    walk(link.plane, around, collector, source);
    return std::move(collector.examples);
  }

 private:
  class Coder : public Extractor {
   public:
    Coder(StateOf& state, const Link& link, const Neighbourhood& around)
        : Extractor(state.design_, link, around, state.memory_),
          state_(state),
          every_(link.every),
          wait_(every_ ? (every_ - state.steps_ % every_) % every_ : -1) {}

    template <class Side>
    Floats code(const Step& step, bool looked_flat, Side& side) {
      auto& mdn = state_.mdn_;
      this->extract(step, looked_flat, mdn.network.inputs());
      mdn.predict();
      mdn.mixture.place(this->context);
      const Floats values = side.code(step, mdn.mixture);
      this->update(step, values);
      state_.steps_ += every_ > 0;
      if (wait_-- == 0) wait_ = every_ - 1, mdn.learn(this->context.target(values, step.live));
      return values;
    }

   private:
    StateOf& state_;
    const int every_;
    int64_t wait_;  // coded steps until the next one that the network learns from
  };

  // Takes the place of the coder.
  class Collector : public Extractor {
   public:
    Collector(StateOf& state, const Link& link, const Neighbourhood& around)
        : Extractor(state.design_, link, around, state.memory_), count_(state.inputs()), inputs_(count_) {
      examples.reserve(size_t(link.plane.columns + kLag) * round_up(link.plane.rows, kLanes) *
                       (count_ + kTargetFields));
    }

    Floats code(const Step& step, bool looked_flat, const Source& source) {
      const Floats values = source.values(step);
      this->extract(step, looked_flat, inputs_);
      this->update(step, values);
      const Target target = this->context.target(values, step.live);
      keep(inputs_, count_);
      keep(&target, kTargetFields);
      return values;
    }

    std::vector<float> examples;

   private:
    void keep(const void* fields, int count) {
      const auto* first = static_cast<const float*>(fields);
      examples.insert(examples.end(), first, first + count * kLanes);
    }

    const int count_;
    Buffer<Floats> inputs_;
  };

  template <class Side>
  void run(const Link& link, Side& side) {
    Neighbourhood around(link.plane);
    Coder coder(*this, link, around);
    walk(link.plane, around, coder, side);
  }

  const Design& design_;
  MixtureNetwork<Net, typename Extractor::Counts> mdn_;
  Memory memory_;
  int steps_ = 0;  // coded ones, in planes where the network learns
};

template <class Extractor>
using QuickState =
    StateOf<Extractor, QuickNetwork<Extractor::kInputs, Outputs<typename Extractor::Counts>().count()>>;

inline std::unique_ptr<ModelState> new_state(const Design& design) {
  if (!design.quick) return std::make_unique<StateOf<Features, Network>>(design);
  if (design.referenced) return std::make_unique<QuickState<QuickFeatures<true>>>(design);
  return std::make_unique<QuickState<QuickFeatures<false>>>(design);
}

inline std::unique_ptr<ModelState> new_state(const Model& model) {
  auto state = new_state(model.design);
  state->load(model.weights);
  return state;
}

}  // namespace medcodec::engine::ENGINE_BUILD
