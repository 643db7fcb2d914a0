// The entry points of one build. The work is never inlined into them, so that no arithmetic can be moved
// out from under StandardFloatMode.
#pragma once

#include "chain.hpp"
#include "fast.hpp"
#include "neural.hpp"
#include "plane_fit.hpp"

namespace medcodec::engine::ENGINE_BUILD {
namespace {

PlaneHeader choose_header(const uint16_t* values, const Plane& plane, const Design* design) {
  if (!design) return PlaneFit(values, plane, usual_taps(kFastTaps, plane), 256).header(2);
  // Weights cost bits, and fitting them time, so a larger plane affords more of them.
  const int pixels = std::min<size_t>(size_t(plane.rows) * plane.columns, 1 << 20);
  const Effort& effort = design->effort;
  const int steps =
      std::clamp(int(std::sqrt(pixels / effort.pixels_per_step)), 1, int(kCausal.size()) / kTapStep);
  return PlaneFit(values, plane, usual_taps(steps * kTapStep, plane), std::max(effort.runs, pixels / 256))
      .header(effort.rounds);
}

// A quick model learns from about as many steps in any plane, up to a limit, and the payload says how often.
constexpr int kLearningSteps = 2400, kEveryBits = 4;

int choose_every(const Plane& plane, const Design& design) {
  if (!design.quick) return design.schedule.every;
  const int64_t steps = int64_t(plane.columns + kLag) * ((plane.rows + kLanes - 1) / kLanes);
  return int(std::clamp<int64_t>((steps + kLearningSteps / 2) / kLearningSteps, 1, design.schedule.every));
}

template <class Side>
void run(const Link& link, const Model* model, Side& side) {
  if (model) return new_state(*model)->code(link, side);
  Neighbourhood around(link.plane);
  FastModel fast(link.plane, around, link.header);
  walk(link.plane, around, fast, side);
}

[[gnu::noinline]] std::vector<uint8_t> encode(const uint16_t* values, const Plane& plane,
                                              const Model* model) {
  const PlaneHeader header = choose_header(values, plane, model ? &model->design : nullptr);
  const int every = model ? choose_every(plane, model->design) : 0;
  thread_local IntervalStore store;
  RansWriter writer;
  writer.reserve(store, Encoder::most_symbols(plane));
  Encoder encoder(values, plane, writer);
  run({plane, header, every}, model, encoder);
  BitPacker out;
  write_header(header, out);
  if (model && model->design.quick) out.put(every, kEveryBits);
  return encoder.rans.finish(out);
}

[[gnu::noinline]] void decode(std::span<const uint8_t> data, const Plane& plane, const Model* model,
                              uint16_t* values) {
  BitUnpacker in(data);
  const PlaneHeader header = read_header(in, plane, model ? kCausal.size() : kFastTaps);
  const int every = !model ? 0 : model->design.quick ? in.take(kEveryBits) : model->design.schedule.every;
  RansReader reader(in);
  Decoder decoder(reader, plane, values);
  run({plane, header, every}, model, decoder);
}

std::unique_ptr<Chain> chain() { return std::make_unique<PlaneChain>(); }

[[gnu::noinline]] void refit(const uint16_t* values, const Plane& plane, RunningFit& fit, int runs,
                             int rounds, float cost) {
  PlaneFit(values, plane, fit.header.taps, runs, fit.planes).refit(fit, rounds, cost);
}

[[gnu::noinline]] std::vector<float> collect(const uint16_t* values, const Plane& plane,
                                             const Design& design) {
  return new_state(design)->collect({plane, choose_header(values, plane, &design), 0}, values);
}

[[gnu::noinline]] void train(const Design& design, std::span<float> state, std::span<const float> examples,
                             std::span<const uint32_t> order, const Schedule& schedule, int updates_done) {
  MixtureNetwork<Network, DesignCounts> mdn(design, widths(design), schedule, updates_done);
  const size_t size = mdn.network.size(), inputs = input_count(design);
  const size_t stride = (inputs + kTargetFields) * kLanes;
  if (state.size() != 2 * size) throw std::invalid_argument("the state does not fit the design");
  for (int part = 0; part < 2; part++) mdn.network.load(&state[part * size], part);
  for (size_t number : order) {
    if (number >= examples.size() / stride) throw std::invalid_argument("there is no such example");
    const float* example = &examples[number * stride];
    Target target;
    std::memcpy(static_cast<void*>(mdn.network.inputs()), example, inputs * sizeof(Floats));
    std::memcpy(static_cast<void*>(&target), example + inputs * kLanes, sizeof target);
    mdn.predict();
    mdn.learn(target);
  }
  for (int part = 0; part < 2; part++) mdn.network.save(&state[part * size], part);
}

template <auto Kernel, class... Arguments>
auto in_standard_mode(Arguments... arguments) {
  const StandardFloatMode mode;
  return Kernel(arguments...);
}

}  // namespace

extern const Kernels kernels;
constexpr Kernels kernels{ENGINE_TEXT(ENGINE_BUILD), in_standard_mode<encode>,
                          in_standard_mode<decode>,  chain,
                          in_standard_mode<refit>,   widths,
                          in_standard_mode<collect>, in_standard_mode<train>};

}  // namespace medcodec::engine::ENGINE_BUILD
