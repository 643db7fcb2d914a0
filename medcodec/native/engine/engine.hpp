// The wavefront engine as its callers see it. It knows nothing of Python, and docs/format.md specifies it.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

namespace medcodec::engine {

constexpr int kLanes = 16;
constexpr int kMaxColumns = 4096;
constexpr int kMaxReferences = 3, kMaxResiduals = 2;
constexpr int kTapStep = 12;  // a predictor has a multiple of this many taps in its own plane
constexpr int kMaxTileTaps = 48;
constexpr int kLargestWeight = 1 << 14;

// A map of errors holds kErrorZero + kErrorScale * error.
constexpr float kErrorZero = 32768, kErrorScale = 8;

// What both sides know of a plane. It and its references are row-major, with no value above `top`.
struct Plane {
  int rows, columns, top;
  std::vector<const uint16_t*> references;
  // Only in a chain: the prediction errors of earlier planes, and a running mean of their sizes.
  std::vector<const uint16_t*> residuals = {};
  const uint16_t* magnitudes = nullptr;
};

// How many pixels stage 1 reads from the plane, from each reference and from each residual map.
struct TapCounts {
  int intra = 0;
  std::vector<int> references, residuals;
  bool offsets = false;  // each reference has one more weight, for its difference in level from the plane

  // The weights that are sent. The plane's sum to one and a reference's to zero, which implies one of each.
  int free() const {
    int count = intra - 1;
    for (int taps : references) count += taps - 1 + offsets;
    for (int taps : residuals) count += taps;
    return count;
  }
};

// Stage 1's linear predictor, as the encoder fitted it.
struct PlaneHeader {
  TapCounts taps;
  bool padded = false;  // zero is a background that the image does not fade into
  int precision = 0;    // weights are in units of 2^-precision
  std::vector<int> weights;
};

// A predictor that is fitted to one plane after another. Only the encoder has one.
struct RunningFit {
  PlaneHeader header;
  std::vector<double> sums = {};  // the normal equations of the planes so far, at the header's weights

  int planes = 0;
};

// One per-pixel least-squares fit of stage 2.
struct Window {
  int inputs;
  float west, north_east;  // the shares of the sums that flow in
  float ridge;
  int sweeps;
  int exposed;  // coefficients that the network sees
};

// How a network learns: from every n-th coded step, in batches of steps.
struct Schedule {
  int every, batch;
  float rate;
  float boost = 2;  // the rate starts 1 + boost times as high
};

// How hard the encoder works on stage 1. It is no part of the format.
struct Effort {
  int pixels_per_step;  // n * n times this many pixels get 12 * n taps
  int runs, rounds;
};

// The sizes of a model. medcodec/methods/neural/models.py holds the ones in use.
struct Design {
  Effort effort;
  std::vector<Window> windows;
  int errors, differences, magnitudes;  // neighbours that the network sees in each form
  bool referenced;
  std::vector<int> orders;  // neighbours in each exact-match context
  std::vector<int> hidden;
  int components, gates;
  Schedule schedule;
  bool chained = false;             // it uses a chain's residuals and magnitudes
  std::vector<int> selection = {};  // the features that the network gets, if not all of them in order
  bool quick = false;               // it has the fixed stages and features of quick_features.hpp
};

struct Model {
  const Design& design;
  std::span<const float> weights;
};

// How many taps the tile filters have in the plane's own errors and in its first residual map: multiples
// of 4.
struct TileTaps {
  int intra = 0, inter = 0;
};

// A plane and how it is coded. In a chain, also where to put the maps of its errors.
struct Link {
  Plane plane;
  const PlaneHeader& header;
  int every;  // the network learns at every n-th coded step, or never if it is 0
  TileTaps tile_taps = {};
  uint16_t *residuals = nullptr, *magnitudes = nullptr;
};

// Codes a block's planes one after another. The networks and the rANS states carry over between them.
class Chain {
 public:
  virtual ~Chain() = default;
  // Starts a network from its model's weights. Networks are numbered from 0, and the design must outlive it.
  virtual void add_network(const Model&) = 0;

  virtual void encode(size_t network, const Link&, const uint16_t* values) = 0;
  virtual std::vector<uint8_t> flush() = 0;  // the code of the planes since the last flush

  // For training: the examples that encoding the plane would learn from.
  virtual std::vector<float> collect(size_t network, const Link&, const uint16_t* values) = 0;

  virtual int inputs(size_t network) const = 0;

  virtual void feed(std::span<const uint8_t> code) = 0;
  virtual void decode(size_t network, const Link&, uint16_t* values) = 0;
  virtual bool exhausted() const = 0;  // the last code, if any, was used up exactly
};

// The engine, built for one instruction set. Every build gives the same bytes.
struct Kernels {
  std::string_view name;
  // Without a model these are the `fast` method.
  std::vector<uint8_t> (*encode)(const uint16_t* values, const Plane&, const Model*);
  void (*decode)(std::span<const uint8_t> data, const Plane&, const Model*, uint16_t* values);

  std::unique_ptr<Chain> (*chain)();
  // Adds `runs` runs of a plane to the fit. Its weights change only if that saves more than `cost` bits.
  void (*refit)(const uint16_t* values, const Plane&, RunningFit&, int runs, int rounds, float cost);

  // For training: the width of each layer, inputs first; the examples in a plane, as (steps, fields, lanes);
  // and learning from the examples in `order`. `state` is the weights, then one more value for each.
  std::vector<int> (*widths)(const Design&);
  std::vector<float> (*collect)(const uint16_t* values, const Plane&, const Design&);

  void (*train)(const Design&, std::span<float> state, std::span<const float> examples,
                std::span<const uint32_t> order, const Schedule&, int updates_done);
};

constexpr int kTargetFields = 4;  // in an example, after the network's inputs

// The builds that this processor can run, quickest first.
std::vector<const Kernels*> available();

}  // namespace medcodec::engine
