// Feature extraction: runs stages 1 and 2, and computes the network's inputs for a step.
//
// Nothing here depends on the network, so training collects its examples just once.
#pragma once

#include "error_maps.hpp"
#include "local_fit.hpp"
#include "matches.hpp"
#include "mixture.hpp"
#include "tile_filters.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// What feature extraction keeps from one plane of a chain to the next.
struct Memory {
  Matches matches;
  TileFilters tiles;

  explicit Memory(const Design& design) : matches(design.orders) {}
};

class Features {
 public:
  using Counts = DesignCounts;

  Features(const Design& design, const Link& link, const Neighbourhood& around, Memory& memory)
      : design_(design),
        around_(around),
        predictor_(link.header),
        matches_(memory.matches),
        references_(link.plane.references.size()),
        residuals_(link.plane.residuals.size()),
        offsets_(link.header.taps.offsets),
        all_(feature_count(design)),
        error_maps_(link, around),
        windows_(design.windows.size()),
        candidates_(windows_ > 1 ? windows_ + 1 : 1),
        strips_(Strip::several(kCandidates + candidates_ + 2 * !design.orders.empty(), link.plane.columns)) {
    fits_.reserve(windows_);
    for (const Window& window : design.windows) {
      fits_.emplace_back(window, link.plane.columns);
      regressor_count_ = std::max(regressor_count_, window.inputs);
    }
    context.spike_count = Counts(design).spikes;
    context.floor = link.header.padded;
    context.top = link.plane.top;
    if (design.chained && link.tile_taps.intra)
      (tiles_ = &memory.tiles)->begin_plane(link.plane, link.tile_taps);
  }

  static int input_count(const Design& design) {
    return design.selection.empty() ? feature_count(design) : design.selection.size();
  }

  static int feature_count(const Design& design) {
    const int windows = design.windows.size(), candidates = windows > 1 ? windows + 1 : 1,
              orders = design.orders.size();
    int count = 2 * candidates + design.errors + design.differences + design.magnitudes + 14;
    for (const Window& window : design.windows) count += window.exposed;
    return count + 10 * design.referenced + kChainFeatures * design.chained + (orders ? 12 + 6 * orders : 0);
  }

  void extract(const Step& step, bool looked_flat, Floats* inputs) {
    compute(step, looked_flat, design_.selection.empty() ? inputs : all_);
    for (int feature : design_.selection) *inputs++ = all_[feature];
  }

  // Every feature that the design could select.
  void compute(const Step& step, bool looked_flat, Floats* inputs) {
    const int time = step.time;
    const Strip &pixels = around_.pixels, &errors = strips_[kErrors];
    const Floats near = (size(time, 0) + size(time, 1)) * .3f + (size(time, 2) + size(time, 3)) * .2f;
    Floats middle = 0;
    for (int tap = 4; tap < 12; tap++) middle += size(time, tap);
    middle *= .125f;
    local_ = strips_[kLocal].smoothed(time);
    broad_ = strips_[kBroad].smoothed(time);
    context.unit = near * .35f + middle * .3f + local_ * .35f + Context::kLeast;
    context.inverse = 1.f / context.unit;
    predict(step);
    const Floats west = pixels.at(time, kWest), north = pixels.at(time, kNorth),
                 corner = pixels.at(time, kNorthWest), east = pixels.at(time, kNorthEast);
    for (int i = 0; i < candidates_; i++) *inputs++ = context.distance(predictions_[i]);
    for (int i = 0; i < 4; i++)
      *inputs++ = (lines_[i] = strips_[kColumnMean + i].at(time, i % 2 ? kWest : kNorth)) * 4;
    for (int tap = 0; tap < design_.errors; tap++) *inputs++ = context.relative(neighbour(errors, time, tap));
    for (int i = 0; i < windows_; i++)
      for (int tap = 0; tap < design_.windows[i].exposed; tap++)
        *inputs++ = limit(fits_[i].coefficient(tap) * 8, 8);
    for (int tap = 0; tap < design_.differences; tap++)
      *inputs++ = context.distance(neighbour(pixels, time, tap));
    for (int tap = 0; tap < design_.magnitudes; tap++) *inputs++ = context.ratio(size(time, tap));
    for (int i = 0; i < candidates_; i++) {
      losses_[i] = strips_[kCandidates + i].smoothed(time);
      *inputs++ = limit((losses_[i] - local_) * context.inverse * 4, 4);
    }
    *inputs++ = rough_log2(context.unit) * .5f - 1;
    for (const Floats& level : {near, middle, broad_}) *inputs++ = context.ratio(level);
    *inputs++ = ones(west == corner) + ones(north == corner) + ones(north == east);
    *inputs++ = (ones(west == corner) - ones(north == corner));
    *inputs++ = ones(west == 0.f) + ones(north == 0.f) + ones(east == 0.f);
    *inputs++ = rough_log2(context.centre * context.inverse + 1) * .5f - 2;
    *inputs++ = context.centre * (4 / context.top) - 1;
    *inputs++ = looked_flat ? 2.f : step.first_row ? 0.f : only(lane_numbers() == 0.f, Floats(-2));
    context.spikes[0] = 0, context.spikes[1] = west, context.spikes[2] = north;
    if (design_.referenced) inputs = extract_reference(time, inputs);
    if (!design_.orders.empty()) inputs = extract_matches(time, inputs);
    if (design_.chained) extract_chain(time, inputs);
  }

  void update(const Step& step, const Floats& values) {
    const Floats error = values - context.centre, miss = abs(error);
    const Mask counted = step.live & ~(values < context.floor);
    const Floats importance = only(counted, context.importance(error));
    for (int i = 0; i < windows_; i++)
      fits_[i].learn(step.time, regressors_, values - predictions_[0], importance);
    const Floats own = limit(error * context.inverse, 3);
    strips_[kColumnMean].put(step, lines_[0] + (own - lines_[0]) * .03125f);
    strips_[kRowMean].put(step, lines_[1] + (own - lines_[1]) * .03125f);
    strips_[kColumnSize].put(step, lines_[2] + (abs(own) - .875f - lines_[2]) * .0625f);
    strips_[kRowSize].put(step, lines_[3] + (abs(own) - .875f - lines_[3]) * .0625f);
    if (tiles_) tiles_->learn(error, importance);
    strips_[kFirstErrors].put(step, values - stage_one_);
    strips_[kErrors].put(step, error);
    strips_[kLocal].put(step, local_ + (miss - local_) * .25f);
    strips_[kBroad].put(step, broad_ + (miss - broad_) * .0625f);
    for (int i = 0; i < candidates_; i++)
      strips_[kCandidates + i].put(step, losses_[i] + (abs(values - predictions_[i]) - losses_[i]) * .25f);
    error_maps_.put(step.time, error);
    if (design_.orders.empty()) return;
    matches_.learn(values, step.live);
    const auto& longest = matches_[design_.orders.size() - 1];
    strips_[kCandidates + candidates_].put(step, ones(~(values == best_match_)));
    strips_[kCandidates + candidates_ + 1].put(
        step, novelty_ + (ones((longest.confidence == 0.f) | ~(values == longest.value)) - novelty_) * .25f);
  }

  void pass(const Step& step) {
    for (const Strip& strip : strips_) strip.put(step, 0);
    if (any(step.live)) error_maps_.put(step.time, 0);
  }
  void end_strip(int first_row) {
    if (tiles_) tiles_->update();
    error_maps_.end_strip(first_row);
    for (const Strip& strip : strips_) strip.scroll();
  }

  Context context;

 private:
  enum { kFirstErrors, kErrors, kLocal, kBroad, kColumnMean, kRowMean, kColumnSize, kRowSize, kCandidates };
  static constexpr int kChainFeatures = 8;

  ENGINE_INLINE Floats size(int time, int tap) const { return abs(strips_[kErrors].at(time, kCausal[tap])); }

  ENGINE_INLINE void predict(const Step& step) {
    const int time = step.time;
    Floats first = predictor_.intra(around_.pixels, time);
    int count = 0;
    for (int reference = 0; reference < references_; reference++)
      first += regressors_[count++] = predictor_.inter(around_, time, reference);
    if (offsets_)
      for (int reference = 0; reference < references_; reference++)
        first += predictor_.offset(around_, time, reference);
    for (int map = 0; map < residuals_; map++) first += predictor_.residual(around_, time, map);
    stage_one_ = predictions_[0] = clamp(first, 0, context.top);
    if (tiles_) {
      const Floats correction = tiles_->predict(step, strips_[kFirstErrors], around_);
      predictions_[0] = clamp(stage_one_ + correction, 0, context.top);
      regressors_[count++] = correction;
    }
    if (references_ && !design_.chained) {
      const Strip& reference = around_.references[0];
      regressors_[count++] =
          reference.at(time, kHere) - (reference.at(time, kWest) + reference.at(time, kNorth)) * .5f;
    }
    for (int tap = 0; count < regressor_count_; tap++)
      regressors_[count++] = neighbour(strips_[kFirstErrors], time, tap);
    Floats sum = 0;
    for (int i = 0; i < windows_; i++)
      sum += predictions_[1 + i] =
          clamp(predictions_[0] + fits_[i].predict(time, regressors_), 0, context.top);
    context.centre = sum * (1.f / windows_);
  }

  Floats* extract_reference(int time, Floats* inputs) {
    context.spikes[3] = context.spikes[1];
    if (!references_) {
      for (int i = 0; i < 10; i++) *inputs++ = 0;
      return inputs;
    }
    const Strip &reference = around_.references[0], &pixels = around_.pixels;
    const Floats here = context.spikes[3] = reference.at(time, kHere), west = reference.at(time, kWest),
                 north = reference.at(time, kNorth);
    const Floats bend = abs(here * 2 - west - reference.at(time, {0, 1})) +
                        abs(here * 2 - north - reference.at(time, {-1, 0}));
    *inputs++ = context.relative(regressors_[0]);
    *inputs++ = references_ > 1 ? context.relative(regressors_[1]) : 1.f;
    *inputs++ = context.distance(here);
    *inputs++ = context.distance(here - west + context.spikes[1]);
    *inputs++ = context.distance(here - north + context.spikes[2]);
    *inputs++ = context.ratio(bend * .25f);
    *inputs++ = context.ratio(abs(here - west - north + reference.at(time, kNorthWest)));
    *inputs++ = ones(here == west);
    *inputs++ = ones(here == north);
    *inputs++ = ones(west == context.spikes[1]) + ones(north == context.spikes[2]) +
                ones(reference.at(time, kNorthEast) == pixels.at(time, kNorthEast));
    return inputs;
  }

  Floats* extract_matches(int time, Floats* inputs) {
    const Strip &pixels = around_.pixels, &misses = strips_[kCandidates + candidates_];
    const Floats west = context.spikes[1], north = context.spikes[2];
    matches_.find(around_, time);
    best_match_ = west;
    const int orders = design_.orders.size();
    for (int order = 0; order < orders; order++)
      best_match_ = select(matches_[order].confidence == 0.f, best_match_, matches_[order].value);
    for (int order = 0; order < orders; order++) {
      const auto& [value, confidence] = matches_[order];
      const Mask known = Floats(0) < confidence;
      context.spikes[3 + design_.referenced + order] = value;
      *inputs++ = ones(known);
      *inputs++ = only(known, rough_log2(max(confidence, 1)) * .5f);
      *inputs++ = only(known, abs(context.distance(value)) * .5f);
      *inputs++ = ones(known & (value == west));
      *inputs++ = ones(known & (value == north));
      *inputs++ = ones(known & (value == (order + 1 < orders ? best_match_ : matches_[0].value)));
    }
    for (int tap = 0; tap < 4; tap++) *inputs++ = neighbour(misses, time, tap);
    *inputs++ = (novelty_ = strips_[kCandidates + candidates_ + 1].smoothed(time)) * 2;
    *inputs++ = ones(west == north);
    *inputs++ = ones(north == pixels.at(time, kNorthEast));
    *inputs++ = ones(west == pixels.at(time, {0, -2}));
    *inputs++ = ones(north == pixels.at(time, {2, 0}));
    *inputs++ = ones(pixels.at(time, kNorthEast) == pixels.at(time, {1, 2}));
    *inputs++ = ones(pixels.at(time, kNorthEast) == pixels.at(time, {2, 1}));
    *inputs++ = ones(pixels.at(time, kNorthWest) == pixels.at(time, {1, -2}));
    return inputs;
  }

  void extract_chain(int time, Floats* inputs) const {
    const Floats &west = context.spikes[1], &north = context.spikes[2];
    inputs[0] = context.ratio((abs(west - context.centre) + abs(north - context.centre)) * .5f);
    for (int i = 1; i < kChainFeatures; i++) inputs[i] = 0;
    if (references_) {
      const Strip& reference = around_.references[0];
      const Floats here = reference.at(time, kHere);
      inputs[1] = context.ratio(
          (abs(west - reference.at(time, kWest)) + abs(north - reference.at(time, kNorth))) * .5f);
      inputs[2] = ones(here == 0.f);
      if (references_ > 1) inputs[3] = context.ratio(abs(here - around_.references[1].at(time, kHere)));
    }
    if (residuals_) {
      const Strip& sizes = *around_.magnitudes;
      inputs[4] = context.ratio((sizes.at(time, {0, 1}) + sizes.at(time, {-1, 0})) * .3f +
                                (sizes.at(time, {-1, 1}) + sizes.at(time, {-1, -1})) * .2f);
      Floats behind = 0;
      for (int tap = 4; tap < 10; tap++) behind += neighbour(sizes, time, tap);
      inputs[5] = context.ratio(behind * .15625f);
      inputs[6] = context.ratio(sizes.at(time, kHere));
      inputs[7] = context.ratio(abs(around_.residuals[0].at(time, kHere)));
    }
  }

  const Design& design_;
  const Neighbourhood& around_;
  const Predictor predictor_;
  Matches& matches_;
  TileFilters* tiles_ = nullptr;
  Floats stage_one_;

  const int references_, residuals_;
  const bool offsets_;
  Buffer<Floats> all_;  // every feature, for a design that selects some
  ErrorMaps error_maps_;
  const int windows_, candidates_;  // the network weighs the candidate predictions
  int regressor_count_ = 0;
  std::vector<LocalFit> fits_;
  const std::vector<Strip> strips_;
  Floats regressors_[kMaxWindowInputs], predictions_[1 + kMaxWindows], losses_[1 + kMaxWindows];
  Floats lines_[4], local_, broad_, novelty_, best_match_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
