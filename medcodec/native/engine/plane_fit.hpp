// Fits stage 1's linear predictor to a plane. Only the encoder needs this.
#pragma once

#include "predictor.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// Weighted least squares over runs of 16 pixels, spread evenly over the plane.
class PlaneFit {
 public:
  PlaneFit(const uint16_t* values, const Plane& plane, const TapCounts& counts, int most_runs, int seed = 0)
      : values_(values), plane_(plane), counts_(counts), size_(counts.free()), weights_(size_) {
    const auto is_wide = [](int taps) { return taps > 21; };
    const bool wide =
        std::ranges::any_of(counts.references, is_wide) || std::ranges::any_of(counts.residuals, is_wide);
    // How far the taps of a run's neighbours reach.
    const int reach = counts.intra > 24           ? kReach + 1
                      : counts.intra > 12 || wide ? 5
                                                  : 3,
              below = wide ? 5 : 3;
    const int64_t down = plane.rows - reach - below, across = plane.columns - 2 * reach - kLanes + 1;
    if (down < 1 || across < 1) return;
    const int64_t runs = std::min<int64_t>(most_runs, down * ((across + kLanes - 1) / kLanes));
    for (int64_t run = 0; run < runs; run++) {
      const uint64_t turn =
          uint32_t((run + seed * runs) * 0x9E3779B9);  // the golden ratio spreads them along the rows
      places_.push_back((reach + run * down / runs) * plane.columns + reach + (turn * across >> 32));
    }
    for (int tap = 1; tap < counts.intra; tap++)
      inputs_.push_back({values, values, offset(kCausal[tap]), -1});
    for (size_t i = 0; i < counts.references.size(); i++) {
      const uint16_t* reference = plane.references[i];
      for (int tap = 1; tap < counts.references[i]; tap++)
        inputs_.push_back({reference, reference, offset(kAround[tap]), 0});
      if (counts.offsets) inputs_.push_back({reference, values, 0, -1});
    }
    for (size_t i = 0; i < counts.residuals.size(); i++)
      for (int tap = 0; tap < counts.residuals[i]; tap++)
        inputs_.push_back({plane.residuals[i], nullptr, offset(kAround[tap]), 0});
  }

  PlaneHeader header(int rounds) {
    const size_t pixels = size_t(plane_.rows) * plane_.columns;
    PlaneHeader header{counts_, is_padded(),
                       pixels > 100'000  ? 8
                       : pixels > 10'000 ? 7
                                         : 6,
                       std::vector<int>(size_)};
    header.weights[0] = 1 << (header.precision - 1);  // the mean of west and north, until we know better
    for (int round = 0; round < rounds && !places_.empty(); round++) solve(equations(header, round), header);
    return header;
  }

  // Recursive least squares: the planes before count too, and fade.
  void refit(RunningFit& fit, int rounds, float cost) {
    constexpr double kFade = .75;
    PlaneHeader& header = fit.header;
    if (places_.empty()) return;
    header.padded = is_padded();
    const bool is_new = fit.planes++ == 0;
    for (int round = 0; is_new && round + 1 < rounds; round++) solve(equations(header, round), header);
    std::vector<double> sums = equations(header, !is_new || rounds > 1);
    for (size_t i = 0; i < fit.sums.size(); i++) sums[i] += kFade * fit.sums[i];

    PlaneHeader better = header;
    solve(sums, better);
    std::vector<double> change(size_), moved(size_);
    for (int i = 0; i < size_; i++)
      change[i] = double(better.weights[i] - header.weights[i]) / (1 << header.precision);
    for (int i = 0; i < size_; i++)
      for (int j = 0; j < size_; j++) moved[i] += sums[at(std::max(i, j), std::min(i, j))] * change[j];
    double saved = 0;
    for (int i = 0; i < size_; i++) saved += change[i] * (2 * sums[at(size_, i)] - moved[i]);
    // A share s off the squared error saves 0.72 * s bits a pixel.
    const double pixels = samples_ / (kLanes * places_.size()) * plane_.rows * plane_.columns;
    if (is_new || .72 * saved * pixels > cost * sums.back()) {
      header = better;
      for (int i = 0; i < size_; i++) sums[at(size_, i)] -= moved[i];
      sums.back() -= saved;
    }
    fit.sums = std::move(sums);
  }

 private:
  // A pixel less another; or, with no `base`, a value in a map of errors.
  struct Input {
    const uint16_t *plane, *base;
    ptrdiff_t tap, base_tap;
  };

  struct Term {
    const uint16_t* plane;
    ptrdiff_t tap;
    float weight;
  };

  ptrdiff_t offset(Tap tap) const { return tap.right - tap.up * plane_.columns; }
  static int at(int row, int column) { return row * (row + 1) / 2 + column; }

  // Zeros are padding if they come in long runs.
  bool is_padded() const {
    Floats zeros = 0, ends = 0;
    for (ptrdiff_t place : places_) {
      const Mask zero = load_shorts(values_ + place) == 0.f;
      zeros += ones(zero);
      ends += ones(zero & ~(load_shorts(values_ + place + 1) == 0.f));
    }
    return total(zeros) > 25 * total(ends) + double(places_.size()) / 8;
  }

  ENGINE_INLINE Floats error(ptrdiff_t place, Floats* inputs) const {
    Floats sum = load_shorts(values_ + place) - load_shorts(values_ + place - 1);
    for (int i = 0; i < size_; i++) {
      const Input& input = inputs_[i];
      const Floats value = load_shorts(input.plane + (place + input.tap));
      inputs[i] = input.base ? value - load_shorts(input.base + (place + input.base_tap)) : errors_of(value);
      sum -= inputs[i] * weights_[i];
    }
    return sum;
  }

  // The mean size of the errors on four sides of each pixel.
  ENGINE_INLINE Floats errors_around(ptrdiff_t place) const {
    const ptrdiff_t sides[] = {place - 1, place + 1, place - plane_.columns, place + plane_.columns};
    Floats errors[4] = {level_, level_, level_, level_};
    for (const Term& term : terms_)
#pragma GCC unroll 4
      for (int side = 0; side < 4; side++)
        errors[side] += load_shorts(term.plane + (sides[side] + term.tap)) * term.weight;
    return (abs(errors[0]) + abs(errors[1]) + abs(errors[2]) + abs(errors[3])) * .25f;
  }

  // Writes the error as `level_` plus a sum of terms, which reads each pixel just once.
  void gather_terms() {
    terms_ = {{values_, 0, 1}, {values_, -1, -1}}, level_ = 0;
    const auto add = [&](const uint16_t* plane, ptrdiff_t tap, float weight) {
      for (Term& term : terms_)
        if (term.plane == plane && term.tap == tap) return void(term.weight += weight);
      terms_.push_back({plane, tap, weight});
    };
    for (int i = 0; i < size_; i++) {
      const Input& input = inputs_[i];
      const float weight = input.base ? weights_[i] : weights_[i] / kErrorScale;
      add(input.plane, input.tap, -weight);
      input.base ? add(input.base, input.base_tap, weight) : void(level_ += weight * kErrorZero);
    }
  }

  // The normal equations' lower triangle, with the error as the last row. They are for a correction to the
  // header's weights, so each round also repairs the rounding errors of the one before.
  std::vector<double> equations(const PlaneHeader& header, int round) {
    for (int i = 0; i < size_; i++) weights_[i] = float(header.weights[i]) / float(1 << header.precision);
    if (round) gather_terms();
    Floats useful = 0;
    constexpr int kBlock = 4;  // runs added to the sums at once
    const int count = size_ + 1;
    const Buffer<Floats> sums(count * (count + 1) / 2), block(kBlock * count);
    for (size_t first = 0; first < places_.size(); first += kBlock) {
      Floats importance[kBlock];
      for (size_t run = 0; run < kBlock; run++)
        importance[run] = first + run < places_.size()
                              ? sample(places_[first + run], round, header.padded, block + run * count)
                              : 0.f;
      for (const Floats& weight : importance) useful += ones(Floats(0) < weight);
      Floats* sum = sums;
      for (int i = 0; i < count; i++) {
        Floats scaled[kBlock];
        for (int run = 0; run < kBlock; run++) scaled[run] = importance[run] * block[run * count + i];
        for (int j = 0; j <= i; j++, sum++)
          *sum += (scaled[0] * block[j] + scaled[1] * block[count + j]) +
                  (scaled[2] * block[2 * count + j] + scaled[3] * block[3 * count + j]);
      }
    }
    samples_ = total(useful);
    std::vector<double> totals(at(count, 0));
    for (size_t i = 0; i < totals.size(); i++) totals[i] = total(sums[i]);
    return totals;
  }

  // Fills in a run's inputs and error, and returns its weight: one over the local error squared.
  ENGINE_INLINE Floats sample(ptrdiff_t place, int round, bool padded, Floats* inputs) const {
    Floats nearby = round ? errors_around(place) : 0.f;
    const Floats own = inputs[size_] = error(place, inputs);
    const Floats activity = abs(inputs[0]) + abs(inputs[1]) + abs(inputs[2] - inputs[0]) + abs(inputs[3]);
    if (!round) nearby = activity * .25f;
    Mask useful = Floats(0) < activity;
    if (padded) useful = useful & (Floats(0) < load_shorts(values_ + place));
    nearby = nearby + activity * .02f + .5f;
    return only(useful, 1.f / (nearby * nearby + own * own * .3f));
  }

  // Cholesky's method. Each weight is rounded as it is found, and the rest make up for it.
  void solve(const std::vector<double>& sums, PlaneHeader& header) const {
    std::vector<double> factor((size_ + 1) * size_), change(size_);
    for (int i = 0; i <= size_; i++)
      for (int j = 0; j <= i && j < size_; j++) {
        double rest = sums[at(i, j)];
        if (i == j) rest = rest * (1 + 1e-6) + 4;
        for (int k = 0; k < j; k++) rest -= factor[i * size_ + k] * factor[j * size_ + k];
        if (i == j && !(rest > 1e-3)) return;
        factor[i * size_ + j] = i == j ? std::sqrt(rest) : rest / factor[j * size_ + j];
      }
    const double one = 1 << header.precision, most = std::min<double>(kLargestWeight, 16 * one);
    for (int i = size_ - 1; i >= 0; i--) {
      double rest = factor[size_ * size_ + i];
      for (int k = i + 1; k < size_; k++) rest -= factor[k * size_ + i] * change[k];
      const double wanted = (weights_[i] + rest / factor[i * size_ + i]) * one;
      header.weights[i] = int(std::floor(std::clamp(wanted, -most, most) + .5));
      change[i] = header.weights[i] / one - weights_[i];
    }
  }

  const uint16_t* values_;
  const Plane& plane_;
  const TapCounts counts_;
  const int size_;
  double samples_ = 0;  // pixels that counted in the last equations
  std::vector<float> weights_;
  std::vector<ptrdiff_t> places_;
  std::vector<Input> inputs_;
  std::vector<Term> terms_;
  float level_ = 0;
};

}  // namespace medcodec::engine::ENGINE_BUILD
