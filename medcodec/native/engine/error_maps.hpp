// Writes the two maps of errors that a plane of a chain leaves for later planes.
#pragma once

#include "strip.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// It does nothing for a plane of a stream.
class ErrorMaps {
 public:
  ErrorMaps(const Link& link, const Neighbourhood& around) : around_(around) {
    if (link.residuals)
      residuals_.emplace(link.residuals, link.plane), magnitudes_.emplace(link.magnitudes, link.plane);
  }

  ENGINE_INLINE void put(int time, const Floats& error) const {
    if (!residuals_) return;
    Floats magnitude = abs(error);
    if (around_.magnitudes) magnitude = magnitude * .25f + around_.magnitudes->at(time, kHere) * .75f;
    residuals_->put(time, words_of(error));
    magnitudes_->put(time, words_of(magnitude));
  }

  void end_strip(int first_row) const {
    if (residuals_) residuals_->end_strip(first_row), magnitudes_->end_strip(first_row);
  }

 private:
  const Neighbourhood& around_;
  std::optional<PlaneWriter> residuals_, magnitudes_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
