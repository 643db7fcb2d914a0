// Codes the planes of a block in sequence, with networks and rANS states that outlive each plane.
#pragma once

#include "neural.hpp"

namespace medcodec::engine::ENGINE_BUILD {

class PlaneChain final : public Chain {
 public:
  void add_network(const Model& model) override { states_.push_back(new_state(model)); }

  void encode(size_t network, const Link& link, const uint16_t* values) override {
    writer_.reserve(store_, Encoder::most_symbols(link.plane));
    Encoder encoder(values, link.plane, writer_);
    const StandardFloatMode mode;
    states_.at(network)->code(link, encoder);
    writer_ = encoder.rans;
  }

  std::vector<uint8_t> flush() override {
    const StandardFloatMode mode;
    return finish();
  }

  std::vector<float> collect(size_t network, const Link& link, const uint16_t* values) override {
    const StandardFloatMode mode;
    return states_.at(network)->collect(link, values);
  }

  int inputs(size_t network) const override { return states_.at(network)->inputs(); }

  void feed(std::span<const uint8_t> code) override {
    BitUnpacker in(code);
    reader_ = std::make_unique<RansReader>(in);
  }

  void decode(size_t network, const Link& link, uint16_t* values) override {
    if (!reader_) throw Damaged("the block is damaged: a plane has no code");
    Decoder decoder(*reader_, link.plane, values);
    const StandardFloatMode mode;
    states_.at(network)->code(link, decoder);
  }

  bool exhausted() const override { return !reader_ || reader_->exhausted(); }

 private:
  // Never inlined, so that no arithmetic can be moved out from under StandardFloatMode.
  [[gnu::noinline]] std::vector<uint8_t> finish() {
    BitPacker out;
    std::vector<uint8_t> code = writer_.finish(out);
    writer_ = {};
    return code;
  }

  std::vector<std::unique_ptr<ModelState>> states_;
  IntervalStore store_;
  RansWriter writer_;
  std::unique_ptr<RansReader> reader_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
