// Python bindings of the engine.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/unique_ptr.h>
#include <nanobind/stl/vector.h>

#include "binding.hpp"
#include "engine/engine.hpp"
#include "engine/taps.hpp"

namespace medcodec {
namespace {

using namespace engine;
using Values = Array<const uint16_t, 2>;
using Weights = Array<const float, 1>;

using Maps = Array<uint16_t, 3>;  // the residuals, then the magnitudes

const uint16_t* data_of(const Values& values, const Plane& plane) {
  if (values.shape(0) != size_t(plane.rows) || values.shape(1) != size_t(plane.columns))
    throw nb::value_error("the planes differ in shape");
  return values.data();
}

Plane plane_of(size_t rows, size_t columns, int top, const std::vector<Values>& references) {
  if (rows < 1 || rows > 1 << 24 || columns < 1 || columns > kMaxColumns || top < 1 || top > 0xFFFF ||
      references.size() > kMaxReferences)
    throw nb::value_error("the plane is outside the engine's limits");
  Plane plane{int(rows), int(columns), top, {}};
  for (const Values& reference : references) plane.references.push_back(data_of(reference, plane));
  return plane;
}

// A plane of a chain, as Python gives it: its top value, references, residual maps and map of magnitudes.
using Sources = std::tuple<int, std::vector<Values>, std::vector<Values>, std::optional<Values>>;

Plane plane_of(size_t rows, size_t columns, const Sources& sources, const TapCounts& taps) {
  const auto& [top, references, residuals, magnitudes] = sources;
  if (residuals.empty() == magnitudes.has_value() || references.size() != taps.references.size() ||
      residuals.size() != taps.residuals.size())
    throw nb::value_error("the predictor does not fit the references");
  Plane plane = plane_of(rows, columns, top, references);
  for (const Values& map : residuals) plane.residuals.push_back(data_of(map, plane));
  if (magnitudes) plane.magnitudes = data_of(*magnitudes, plane);
  return plane;
}

// How a plane is coded: its network, how often that learns, and the two counts of tile taps.
using Settings = std::tuple<size_t, int, int, int>;

Link link_of(const Settings& settings, const RunningFit& predictor, const Sources& sources,
             const Maps& maps) {
  const auto [network, every, intra, inter] = settings;
  const auto is_odd = [](int taps) { return taps < 0 || taps > kMaxTileTaps || taps % 4; };
  if (maps.shape(0) != 2 || every < 0 || is_odd(intra) || is_odd(inter))
    throw nb::value_error("the link is outside the engine's limits");
  return {plane_of(maps.shape(1), maps.shape(2), sources, predictor.header.taps),
          predictor.header,
          every,
          {intra, inter},
          maps.data(),
          maps.data() + maps.size() / 2};
}

void make_predictor(RunningFit* fit, int intra, const std::vector<int>& references,
                    const std::vector<int>& residuals, int precision) {
  const auto is_odd = [](int taps) { return taps < 1 || taps > int(kAround.size()); };
  if (intra < kTapStep || intra > int(kCausal.size()) || intra % kTapStep ||
      references.size() > kMaxReferences || residuals.size() > kMaxResiduals ||
      std::ranges::any_of(references, is_odd) || std::ranges::any_of(residuals, is_odd) || precision < 4 ||
      precision > 11)
    throw nb::value_error("the predictor is outside the engine's limits");
  const TapCounts taps{intra, references, residuals, true};
  new (fit) RunningFit{{taps, false, precision, std::vector<int>(taps.free())}};
}

void set_weights(RunningFit& fit, const std::vector<int>& weights) {
  const auto is_odd = [](int weight) { return weight < -kLargestWeight || weight > kLargestWeight; };
  if (weights.size() != fit.header.weights.size() || std::ranges::any_of(weights, is_odd))
    throw nb::value_error("the weights do not fit the predictor");
  fit.header.weights = weights;
}

void refit(const Kernels& kernels, RunningFit& fit, const Sources& sources, Values values, int runs,
           int rounds, float cost) {
  const Plane plane = plane_of(values.shape(0), values.shape(1), sources, fit.header.taps);
  nb::gil_scoped_release unlocked;
  kernels.refit(values.data(), plane, fit, runs, rounds, cost);
}

void encode_link(Chain& chain, const Settings& settings, const RunningFit& predictor, const Sources& sources,
                 Values values, Maps maps) {
  const Link link = link_of(settings, predictor, sources, maps);
  const uint16_t* data = data_of(values, link.plane);
  nb::gil_scoped_release unlocked;
  chain.encode(std::get<0>(settings), link, data);
}

auto decode_link(Chain& chain, const Settings& settings, const RunningFit& predictor, const Sources& sources,
                 Maps maps) {
  const Link link = link_of(settings, predictor, sources, maps);
  auto values = new_array<uint16_t>({maps.shape(1), maps.shape(2)});
  nb::gil_scoped_release unlocked;
  chain.decode(std::get<0>(settings), link, values.data());
  return values;
}

std::optional<Model> model_of(const Design* design, const std::optional<Weights>& weights) {
  if (!design) return {};
  return Model{*design, span(weights.value())};
}

nb::bytes encode(const Kernels& kernels, Values values, int top, const std::vector<Values>& references,
                 const Design* design, const std::optional<Weights>& weights) {
  const Plane plane = plane_of(values.shape(0), values.shape(1), top, references);
  const auto model = model_of(design, weights);
  std::vector<uint8_t> data;
  {
    nb::gil_scoped_release unlocked;
    data = kernels.encode(values.data(), plane, model ? &*model : nullptr);
  }
  return to_bytes(data);
}

auto decode(const Kernels& kernels, Bytes data, size_t rows, size_t columns, int top,
            const std::vector<Values>& references, const Design* design,
            const std::optional<Weights>& weights) {
  const Plane plane = plane_of(rows, columns, top, references);
  const auto model = model_of(design, weights);
  auto values = new_array<uint16_t>({rows, columns});
  nb::gil_scoped_release unlocked;
  kernels.decode(span(data), plane, model ? &*model : nullptr, values.data());
  return values;
}

template <class Collect>
auto examples_of(size_t inputs, Collect collect) {
  const size_t fields = inputs + kTargetFields;
  auto* examples = new std::vector<float>;
  nb::capsule owner(examples, [](void* owned) noexcept { delete static_cast<std::vector<float>*>(owned); });
  {
    nb::gil_scoped_release unlocked;
    *examples = collect();
  }
  return nb::ndarray<nb::numpy, float>(examples->data(), {examples->size() / fields / kLanes, fields, kLanes},
                                       owner);
}

auto collect(const Kernels& kernels, Values values, int top, const std::vector<Values>& references,
             const Design& design) {
  const Plane plane = plane_of(values.shape(0), values.shape(1), top, references);
  return examples_of(kernels.widths(design)[0],
                     [&] { return kernels.collect(values.data(), plane, design); });
}

auto collect_link(Chain& chain, const Settings& settings, const RunningFit& predictor, const Sources& sources,
                  Values values, Maps maps) {
  const Link link = link_of(settings, predictor, sources, maps);
  const uint16_t* data = data_of(values, link.plane);
  const size_t network = std::get<0>(settings);
  return examples_of(chain.inputs(network), [&] { return chain.collect(network, link, data); });
}

void train(const Kernels& kernels, const Design& design, Array<float, 2> state,
           Array<const float, 3> examples, Array<const uint32_t, 1> order, int batch, float rate,
           int updates_done) {
  nb::gil_scoped_release unlocked;
  kernels.train(design, span(state), span(examples), span(order), {1, batch, rate, 0}, updates_done);
}

void make_design(Design* design, std::tuple<int, int, int> effort,
                 const std::vector<std::tuple<int, float, float, float, int, int>>& windows, int errors,
                 int differences, int magnitudes, bool referenced, const std::vector<int>& orders,
                 const std::vector<int>& hidden, int components, int gates, int every, int batch, float rate,
                 bool chained, const std::vector<int>& selection, bool quick) {
  const auto [pixels_per_step, runs, rounds] = effort;
  new (design) Design{{pixels_per_step, runs, rounds},
                      {},
                      errors,
                      differences,
                      magnitudes,
                      referenced,
                      orders,
                      hidden,
                      components,
                      gates,
                      {every, batch, rate},
                      chained,
                      selection,
                      quick};
  for (const auto& [inputs, west, north_east, ridge, sweeps, exposed] : windows)
    design->windows.push_back({inputs, west, north_east, ridge, sweeps, exposed});
}

}  // namespace

void bind_engine(nb::module_ module) {
  using namespace nb::literals;
  nb::class_<Design>(module, "Design")
      .def("__init__", make_design, "effort"_a, "windows"_a, "errors"_a, "differences"_a, "magnitudes"_a,
           "referenced"_a, "orders"_a, "hidden"_a, "components"_a, "gates"_a, "every"_a, "batch"_a, "rate"_a,
           "chained"_a, "selection"_a, "quick"_a);
  nb::class_<RunningFit>(module, "Predictor")
      .def("__init__", make_predictor)
      .def_prop_rw(
          "weights", [](const RunningFit& fit) { return fit.header.weights; }, set_weights)
      .def_prop_rw(
          "padded", [](const RunningFit& fit) { return fit.header.padded; },
          [](RunningFit& fit, bool padded) { fit.header.padded = padded; });
  nb::class_<Chain>(module, "Chain")
      .def(
          "add_network",
          [](Chain& chain, const Design& design, Weights weights) {
            chain.add_network({design, span(weights)});
          },
          nb::keep_alive<1, 2>())
      .def("encode", encode_link)
      .def("collect", collect_link)
      .def("flush", [](Chain& chain) { return to_bytes(chain.flush()); })
      .def("feed", [](Chain& chain, Bytes code) { chain.feed(span(code)); })
      .def("decode", decode_link)
      .def("exhausted", &Chain::exhausted);
  nb::class_<Kernels>(module, "Kernels")
      .def_ro("name", &Kernels::name)
      .def("encode", encode, "values"_a, "top"_a, "references"_a, "design"_a = nb::none(),
           "weights"_a = nb::none())
      .def("decode", decode, "data"_a, "rows"_a, "columns"_a, "top"_a, "references"_a,
           "design"_a = nb::none(), "weights"_a = nb::none())
      .def("widths", [](const Kernels& kernels, const Design& design) { return kernels.widths(design); })
      .def("chain", [](const Kernels& kernels) { return kernels.chain(); })
      .def("refit", refit)
      .def("collect", collect)

      .def("train", train);
  module.def("available", available, nb::rv_policy::reference);
}

}  // namespace medcodec
