// The `balanced` and `max` methods: all three stages.
#pragma once

#include "network.hpp"
#include "observer.hpp"
#include "wavefront.hpp"

namespace medcodec::engine::ENGINE_BUILD {

inline std::vector<int> widths(const Design& design) {
  std::vector<int> result{Observer::input_count(design)};
  for (int width : design.hidden) result.push_back(width);
  result.push_back(Outputs(design).count());
  const auto too_wide = [](int width) { return width > Network::kMaxWidth || width % 8; };
  const auto too_large = [](const Window& window) {
    return window.inputs > kMaxWindowInputs || window.inputs % 2;
  };
  if (design.windows.size() > kMaxWindows || std::ranges::any_of(design.windows, too_large) ||
      design.orders.size() > kMaxOrders || design.bells > kMaxBells || result.back() > kMaxOutputs ||
      std::ranges::any_of(design.hidden, too_wide))
    throw std::invalid_argument("the design is outside the engine's limits");
  return result;
}

// The network with its mixture.
class Forecaster {
 public:
  Forecaster(const Design& design, const Schedule& schedule, int updates = 0)
      : network(widths(design), schedule, updates), mixture(design) {}

  ENGINE_INLINE void forecast() {
    network.forward(outputs_);
    mixture.shape(network.inputs(), outputs_);
  }

  void learn(const Outcome& outcome) {
    Floats gradient[kMaxOutputs];
    mixture.gradient(network.inputs(), outputs_, outcome, gradient);
    network.learn(gradient);
  }

  Network network;
  Mixture mixture;

 private:
  Floats outputs_[kMaxOutputs];
};

class NeuralModel : public Observer {
 public:
  NeuralModel(const Model& model, const Plane& plane, const Surroundings& around, const PlaneHeader& header)
      : Observer(model.design, plane, around, header), forecaster_(model.design, model.design.schedule) {
    if (model.weights.size() != forecaster_.network.size())
      throw std::invalid_argument("the weights do not fit the design");
    forecaster_.network.load(0, model.weights.data());
  }

  template <class Side>
  Floats code(const Step& step, bool surprised, Side& side) {
    observe(step, surprised, forecaster_.network.inputs());
    forecaster_.forecast();
    forecaster_.mixture.place(frame);
    const Floats values = side.code(step, forecaster_.mixture);
    record(step, values);
    if (forecaster_.network.wants_lesson()) forecaster_.learn(frame.outcome(values, step.live));
    return values;
  }

 private:
  Forecaster forecaster_;
};

// Stands in for the model, and keeps what the network would have learnt from.
class Collector : public Observer {
 public:
  Collector(const Design& design, const Plane& plane, const Surroundings& around, const PlaneHeader& header)
      : Observer(design, plane, around, header), input_count_(input_count(design)), inputs_(input_count_) {
    examples.reserve(size_t(plane.columns + kLag) * round_up(plane.rows, kLanes) *
                     (input_count_ + kOutcomeFields));
  }

  Floats code(const Step& step, bool surprised, const Source& source) {
    const Floats values = source.values(step);
    observe(step, surprised, inputs_);
    record(step, values);
    const Outcome outcome = frame.outcome(values, step.live);
    keep(inputs_, input_count_);
    keep(&outcome, kOutcomeFields);
    return values;
  }

  std::vector<float> examples;

 private:
  void keep(const void* fields, int count) {
    const auto* first = static_cast<const float*>(fields);
    examples.insert(examples.end(), first, first + count * kLanes);
  }

  const int input_count_;
  Buffer<Floats> inputs_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
