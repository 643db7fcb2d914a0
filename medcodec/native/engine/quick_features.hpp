// What Features is to the other models, for a quick one: fewer inputs, and every size known to the compiler.
#pragma once

#include "features.hpp"
#include "local_filter.hpp"

namespace medcodec::engine::ENGINE_BUILD {

template <bool Referenced>
class QuickFeatures {
 public:
  static constexpr int kInputs = Referenced ? 26 : 18;
  struct Counts {
    static constexpr int components = 2, spikes = 3 + Referenced, gates = Referenced ? 7 : 4;
    Counts() = default;
    explicit Counts(const Design&) {}
  };

  QuickFeatures(const Design&, const Link& link, const Neighbourhood& around, Memory& memory)
      : around_(around),
        predictor_(link.header),
        maps_(Strip::several(kMaps, link.plane.columns)),
        filter_(link.plane.columns, maps_[kFirstErrors], Referenced ? &maps_[kGuides] : nullptr),
        error_maps_(link, around),
        offsets_(link.header.taps.offsets) {
    context.spike_count = Counts::spikes;
    context.floor = link.header.padded;
    context.top = link.plane.top;
    if (Referenced && link.tile_taps.intra) (tiles_ = &memory.tiles)->begin_plane(link.plane, link.tile_taps);
  }

  ENGINE_INLINE void extract(const Step& step, bool looked_flat, Floats* __restrict inputs) {
    const int time = step.time;
    const Strip &pixels = around_.pixels, &errors = maps_[kErrors];
    const auto size = [&](int tap)
                          __attribute__((always_inline)) { return abs(neighbour(errors, time, tap)); };
    const Floats along = size(0) + size(4), down = size(1) + size(5);
    local_ = maps_[kLocal].smoothed(time);
    broad_ = maps_[kBroad].smoothed(time);
    context.unit = (along + down + size(2) + size(3)) * .04f + local_ * .6f + Context::kLeast;
    context.inverse = 1.f / context.unit;
    predict(step);

    const Floats west = pixels.at(time, kWest), north = pixels.at(time, kNorth),
                 corner = pixels.at(time, kNorthWest), east = pixels.at(time, kNorthEast);
    context.spikes[0] = 0, context.spikes[1] = west, context.spikes[2] = north;
    *inputs++ = context.distance(west);
    *inputs++ = context.distance(north);
    *inputs++ = context.distance(east);
    *inputs++ = context.relative(correction_ * 2);
    if constexpr (Referenced) inputs = extract_reference(time, inputs);
    *inputs++ = context.relative(errors.at(time, kWest));
    *inputs++ = context.relative(errors.at(time, kNorth));
    *inputs++ = column_mean_ = maps_[kColumnMean].at(time, kNorth);
    *inputs++ = row_mean_ = maps_[kRowMean].at(time, kWest);
    *inputs++ = rough_log2(context.unit) * .5f - 1;
    *inputs++ = context.loose_ratio(along * .5f);
    *inputs++ = context.loose_ratio(down * .5f);
    *inputs++ = context.loose_ratio(maps_[kLocal].at(time, {1, 3}));
    *inputs++ = context.loose_ratio(broad_);
    *inputs++ = context.loose_ratio((abs(west - corner) + abs(north - corner) + abs(north - east)) * .25f);
    *inputs++ =
        context.loose_ratio((abs(pixels.at(time, {1, 2}) - east) + abs(pixels.at(time, {2, 1}) - east) +
                             abs(pixels.at(time, {2, 0}) - north) + abs(pixels.at(time, {0, -2}) - west)) *
                            .25f);
    *inputs++ = ones(west == 0.f) + ones(north == 0.f) + ones(east == 0.f);
    *inputs++ = rough_log2(context.centre * context.inverse + 1) * .5f - 2;
    *inputs++ = looked_flat ? 2.f : step.first_row ? 0.f : only(lane_numbers() == 0.f, Floats(-2));
  }

  ENGINE_INLINE void update(const Step& step, const Floats& values) {
    const Floats error = values - context.centre, miss = abs(error);
    const Mask counted = step.live & ~(values < context.floor);
    const Floats importance = only(counted, 1.f / (power_ + error * error * .03f));
    filter_.learn(step.time, error, importance);
    if constexpr (Referenced) {
      if (tiles_ && step.time % 2 == 0) tiles_->learn(error, only(counted, context.importance(error)));
      maps_[kStageOneErrors].put(step, values - stage_one_);
    }
    const Floats own = limit(error * context.inverse, 3) * .125f;
    maps_[kFirstErrors].put(step, values - first_);
    maps_[kErrors].put(step, error);
    maps_[kImportance].put(step, importance);
    maps_[kLocal].put(step, local_ + (miss - local_) * .25f);
    maps_[kBroad].put(step, broad_ + (miss - broad_) * .09375f);
    maps_[kColumnMean].put(step, column_mean_ * .96875f + own + 0x1p-40f);
    maps_[kRowMean].put(step, row_mean_ * .953125f + own + 0x1p-40f);
    error_maps_.put(step.time, error);
  }

  void pass(const Step& step) {
    for (const Strip& map : maps_) map.put(step, 0);
    if (any(step.live)) error_maps_.put(step.time, 0);
  }
  void end_strip(int first_row) {
    if (tiles_) tiles_->update();
    error_maps_.end_strip(first_row);
    for (const Strip& map : maps_) map.scroll();
  }

  Context context;

 private:
  // Guides are two parts of stage 1's prediction, which the filter may weigh afresh.
  enum {
    kFirstErrors,
    kErrors,
    kImportance,
    kLocal,
    kBroad,
    kColumnMean,
    kRowMean,
    kStageOneErrors,
    kGuides
  };
  static constexpr int kGuideCount = Referenced ? 2 : 0,
                       kMaps = Referenced ? kGuides + kGuideCount : kStageOneErrors;

  ENGINE_INLINE void predict(const Step& step) {
    const int time = step.time;
    Floats first = predictor_.intra(around_.pixels, time);
    if constexpr (Referenced) {
      const int references = around_.references.size(), residuals = around_.residuals.size();
      Floats inter = 0;
      for (int reference = 0; reference < references; reference++) {
        inter += predictor_.inter(around_, time, reference);
        if (offsets_) first += predictor_.offset(around_, time, reference);
      }
      for (int map = 0; map < residuals; map++) inter += predictor_.residual(around_, time, map);
      first = stage_one_ = clamp(first + inter, 0, context.top);
      const Floats tiled = tiles_ ? tiles_->predict(step, maps_[kStageOneErrors], around_) : 0.f;
      first += tiled;
      const Floats most = context.unit * 4;
      maps_[kGuides].put(step, clamp(inter, 0.f - most, most));
      maps_[kGuides + 1].put(step, clamp(tiled, 0.f - most, most));
      inter_ = inter;
    }
    first_ = clamp(first, 0, context.top);
    correction_ = filter_.predict(step, maps_[kImportance]);
    context.centre = clamp(first_ + correction_, 0, context.top);
    Floats power = 0;  // of the filter's inputs, roughly, by which its steps are normalised
#pragma GCC unroll 4
    for (int tap = 0; tap < 4; tap++) {
      const Floats input = neighbour(maps_[kFirstErrors], time, tap);
      power = tap ? power + input * input : input * input;
    }
    power_ = context.unit * context.unit + power * .048f + .33f;
  }

  ENGINE_INLINE Floats* extract_reference(int time, Floats* inputs) {
    const Floats &west = context.spikes[1], &north = context.spikes[2];
    context.spikes[3] = west;
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++) inputs[i] = 0;
    inputs[0] = context.relative(inter_);
    if (!around_.references.empty()) {
      const Strip& reference = around_.references[0];
      const Floats here = context.spikes[3] = reference.at(time, kHere), before = reference.at(time, kWest),
                   above = reference.at(time, kNorth);
      inputs[1] = context.distance(here);
      inputs[2] = context.distance(here + ((west - before) + (north - above)) * .5f);
      inputs[3] = context.loose_ratio((abs(west - before) + abs(north - above)) * .5f);
      inputs[4] = ones(here == 0.f) * 2 - ones(here == before) - ones(here == above);
      inputs[5] = context.loose_ratio((abs(here * 2 - before - reference.at(time, {0, 1})) +
                                       abs(here * 2 - above - reference.at(time, {-1, 0}))) *
                                      .25f);
    }
    if (around_.magnitudes) {
      const Strip& sizes = *around_.magnitudes;
      inputs[6] = context.loose_ratio(sizes.at(time, kHere) * .5f +
                                      (sizes.at(time, {0, 1}) + sizes.at(time, {-1, 0})) * .25f);
      inputs[7] = context.loose_ratio((sizes.at(time, kWest) + sizes.at(time, kNorth) +
                                       sizes.at(time, kNorthWest) + sizes.at(time, kNorthEast)) *
                                      .25f);
    }
    return inputs + 8;
  }

  const Neighbourhood& around_;
  const Predictor predictor_;
  const std::vector<Strip> maps_;
  LocalFilter<Referenced ? 12 : 18, kGuideCount> filter_;
  ErrorMaps error_maps_;
  TileFilters* tiles_ = nullptr;
  const bool offsets_;
  Floats stage_one_, inter_, first_, correction_, power_, local_, broad_, column_mean_, row_mean_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
