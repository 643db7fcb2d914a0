// One segment of a DICOM RLE frame (PS3.5 G.3): packets of a control byte and then data.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "damaged.hpp"

namespace medcodec::standard {

struct Packet {
  size_t covers, data_bytes;
  bool repeats;

  // A last packet may run past the `room` left in the plane; only the part inside counts.
  Packet(uint8_t control, size_t room)
      : covers(std::min<size_t>(control < 128   ? control + 1
                                : control > 128 ? 257 - control
                                                : 0,
                                room)),
        data_bytes(control > 128 ? 1 : covers),
        repeats(control > 128) {}
};

// A rule for choosing packets. Bit 0 of its number keeps rows apart; bit 1 makes a run need three
// bytes, not two; bit 2 makes a literal go on until a run of three, not two.
class Habit {
 public:
  Habit(std::span<const uint8_t> plane, size_t columns, int number)
      : plane_(plane),
        stretch_(number & 1 ? columns : plane.size()),
        least_run_(number & 2 ? 3 : 2),
        breaking_run_(number & 4 ? 3 : 2) {}

  uint8_t control(size_t at) const {
    const size_t end = at - at % stretch_ + stretch_;
    if (const size_t length = run(at, end, 128); length >= least_run_)
      return static_cast<uint8_t>(257 - length);
    size_t length = 1;
    while (length < 128 && at + length < end && run(at + length, end, breaking_run_) < breaking_run_)
      ++length;
    return static_cast<uint8_t>(length - 1);
  }

 private:
  size_t run(size_t at, size_t end, size_t most) const {
    size_t length = 1;
    while (length < most && at + length < end && plane_[at + length] == plane_[at]) ++length;
    return length;
  }

  std::span<const uint8_t> plane_;
  size_t stretch_, least_run_, breaking_run_;
};

// Calls visit(control, packet, its data, place in the plane), and returns the bytes of the segment used.
template <class Visit>
size_t walk_rle(std::span<const uint8_t> segment, size_t plane_size, Visit visit) {
  size_t next = 0;
  for (size_t at = 0; at < plane_size;) {
    if (next == segment.size()) throw Damaged("an RLE segment is cut short");
    const uint8_t control = segment[next++];
    const Packet packet(control, plane_size - at);
    if (packet.data_bytes > segment.size() - next) throw Damaged("an RLE segment is cut short");
    visit(control, packet, segment.data() + next, at);
    next += packet.data_bytes;
    at += packet.covers;
  }
  return next;
}

inline void decode_rle(std::span<const uint8_t> segment, std::span<uint8_t> plane) {
  walk_rle(segment, plane.size(), [&](uint8_t, Packet packet, const uint8_t* data, size_t at) {
    if (packet.repeats) {
      std::fill_n(plane.data() + at, packet.covers, *data);
    } else {
      std::copy_n(data, packet.covers, plane.data() + at);
    }
  });
}

// An exception is two bytes: how many packets follow the habit, then the control byte of the next.
// The largest count stands alone, with no control byte, so that counts can add up.
inline constexpr int kMostUsual = 255;

// Lists the exceptions to the habit, and returns the bytes of the segment used.
inline size_t trace_rle(std::span<const uint8_t> segment, size_t plane_size, const Habit& habit,
                        std::vector<uint8_t>& exceptions) {
  size_t usual = 0;
  return walk_rle(segment, plane_size, [&](uint8_t control, Packet, const uint8_t*, size_t at) {
    if (control == habit.control(at)) {
      ++usual;
      return;
    }
    for (; usual >= kMostUsual; usual -= kMostUsual) exceptions.push_back(kMostUsual);
    exceptions.push_back(static_cast<uint8_t>(usual));
    exceptions.push_back(control);
    usual = 0;
  });
}

inline std::vector<uint8_t> encode_rle(std::span<const uint8_t> plane, const Habit& habit,
                                       std::span<const uint8_t> exceptions) {
  std::vector<uint8_t> out;
  size_t at = 0;
  const auto put = [&](uint8_t control) {
    const Packet packet(control, plane.size() - at);
    out.push_back(control);
    out.insert(out.end(), plane.data() + at, plane.data() + at + packet.data_bytes);
    at += packet.covers;
  };
  for (size_t next = 0; next < exceptions.size();) {
    const int usual = exceptions[next++];
    for (int i = 0; i < usual && at < plane.size(); ++i) put(habit.control(at));
    if (at == plane.size() || next == exceptions.size())
      throw Damaged("an RLE recipe does not fit its frame");
    if (usual < kMostUsual) put(exceptions[next++]);
  }
  while (at < plane.size()) put(habit.control(at));
  return out;
}

}  // namespace medcodec::standard
