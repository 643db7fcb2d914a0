// A strip of 16 rows with its margins, sheared so that any neighbour of a step's 16 pixels is one load.
#pragma once

#include "lane_moves.hpp"

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kLag = kSkew * (kLanes - 1);  // steps between the first lane and the last

// Where the lanes are: lane l is at column `time - kSkew * l` of row `first_row + l`.
struct Step {
  int first_row, time;
  Mask live, early;  // inside the plane; left of it
  bool inside;       // every lane is live
};

ENGINE_INLINE Floats errors_of(const Floats& words) { return (words - kErrorZero) * (1 / kErrorScale); }
ENGINE_INLINE Floats words_of(const Floats& errors) {
  return limit(errors * kErrorScale, kErrorZero - 1) + (kErrorZero + .5f);
}

class Strip {
 public:
  static constexpr int kHalo = 8, kStride = kLanes + 2 * kHalo;  // rows kept above and below
  static constexpr int kLead =
      kSkew * kHalo + 2 * kReach + 4;  // steps kept before the first and after the last

  explicit Strip(int columns) : columns_(columns), cells_((steps() + 1) * kStride) {}

  static std::vector<Strip> several(int count, int columns) {
    std::vector<Strip> strips;
    strips.reserve(count);
    while (count--) strips.emplace_back(columns);
    return strips;
  }

  static constexpr int offset(Tap tap) { return (tap.right - kSkew * tap.up) * kStride - tap.up; }
  ENGINE_INLINE float* cell(int time) const { return cells_ + (time + kLead) * kStride + kLanes; }
  ENGINE_INLINE Floats at(int time, Tap tap) const { return Floats::load(cell(time) + offset(tap)); }

  // What flows into a running mean from its neighbours. The last term keeps it out of the slow subnormal
  // range.
  ENGINE_INLINE Floats smoothed(int time) const {
    return at(time, {1, 3}) * .25f + at(time, kNorth) * .125f + at(time, kWest) * .625f + 0x1p-20f;
  }

  // Records a step. Lanes outside the plane extend it, so that no model needs a case for edges.
  ENGINE_INLINE void put(const Step& step, const Floats& fresh) const {
    const int time = step.time;
    Floats values = fresh;
    if (!step.inside)
      values = select(step.live, values, select(step.early, at(time, kNorthEast), at(time, kWest)));
    values.store(cell(time));
    if (step.first_row == 0) extend_upwards(time);
  }

  // Makes the last rows of this strip the halo of the next.
  void scroll() const {
    for (int time = -kLead; time < columns_ + kReach; time++)
      std::memcpy(cell(time) - kHalo, cell(time + kSkew * kLanes) + kLanes - kHalo, kHalo * sizeof(float));
  }

 protected:
  int steps() const { return (columns_ + kLag + 2 * kLead + 7) / 8 * 8; }

  const int columns_;

 private:
  void extend_upwards(int time) const {
    const float newest = *cell(time);
    for (int up = 1; up <= kReach; up++)
      for (int right = 0; right <= kReach + 1; right++) cell(time)[offset({up, right})] = newest;
  }

  Buffer<float> cells_;
};

// Moves `Rows` rows of a plane to and from the order of steps.
template <int Rows>
class Shear {
 public:
  explicit Shear(int steps) : steps_((steps + 7) / 8 * 8), by_row_(Rows * steps_), by_step_(Rows * steps_) {}

  uint16_t* row(int number) const { return by_row_ + number * steps_; }
  ENGINE_INLINE uint16_t* step(int number) const { return by_step_ + number * Rows; }

  void rows_to_steps() const {
    for (int time = 0; time < steps_; time += 8)
      for (int first = 0; first < Rows; first += 8)
        transpose(row(first) + time, steps_, step(time) + first, Rows);
  }
  void steps_to_rows() const {
    for (int time = 0; time < steps_; time += 8)
      for (int first = 0; first < Rows; first += 8)
        transpose(step(time) + first, Rows, row(first) + time, steps_);
  }

 private:
  const int steps_;
  Buffer<uint16_t> by_row_, by_step_;
};

// Writes a plane's steps to row-major memory, a strip at a time.
class PlaneWriter {
 public:
  PlaneWriter(uint16_t* values, const Plane& plane)
      : values_(values), rows_(plane.rows), columns_(plane.columns), shear_(columns_ + kLag) {}

  ENGINE_INLINE void put(int time, const Floats& values) const { store_shorts(values, shear_.step(time)); }

  void end_strip(int first_row) const {
    shear_.steps_to_rows();
    for (int lane = 0; lane < std::min(kLanes, rows_ - first_row); lane++)
      std::copy_n(shear_.row(lane) + kSkew * lane, columns_, values_ + size_t(first_row + lane) * columns_);
  }

 private:
  uint16_t* values_;
  const int rows_, columns_;
  Shear<kLanes> shear_;
};

// A strip of a plane that is known already, with its edge pixels repeated outwards.
class ReferenceStrip : public Strip {
 public:
  ReferenceStrip(const uint16_t* values, const Plane& plane)
      : Strip(plane.columns), values_(values), rows_(plane.rows), shear_(steps()) {}

  template <bool AreErrors>
  void load(int first_row) const {
    for (int number = 0; number < kStride; number++) {
      const uint16_t* from =
          values_ + size_t(std::clamp(first_row + number - kHalo, 0, rows_ - 1)) * columns_;
      uint16_t* to = shear_.row(number) + kLead + kSkew * (number - kHalo);
      std::fill_n(to - kReach, kReach, from[0]);
      std::fill_n(std::copy_n(from, columns_, to), kReach, from[columns_ - 1]);
    }
    shear_.rows_to_steps();
    for (int time = 0; time < steps(); time++)
      for (int half : {0, kLanes}) {
        const Floats words = load_shorts(shear_.step(time) + half);
        (AreErrors ? errors_of(words) : words).store(cell(time - kLead) - kHalo + half);
      }
  }

 private:
  const uint16_t* values_;
  const int rows_;
  Shear<kStride> shear_;
};

// The pixels that a model may look at.
struct Neighbourhood {
  Strip pixels;
  std::vector<ReferenceStrip> references, residuals;
  std::optional<ReferenceStrip> magnitudes;

  explicit Neighbourhood(const Plane& plane) : pixels(plane.columns) {
    references.reserve(plane.references.size());
    for (const uint16_t* values : plane.references) references.emplace_back(values, plane);
    residuals.reserve(plane.residuals.size());
    for (const uint16_t* values : plane.residuals) residuals.emplace_back(values, plane);
    if (plane.magnitudes) magnitudes.emplace(plane.magnitudes, plane);
  }

  void load(int first_row) const {
    for (const ReferenceStrip& strip : references) strip.load<false>(first_row);
    for (const ReferenceStrip& strip : residuals) strip.load<true>(first_row);
    if (magnitudes) magnitudes->load<true>(first_row);
  }
};

}  // namespace medcodec::engine::ENGINE_BUILD
