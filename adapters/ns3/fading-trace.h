// A fading trace for ns3::TraceFadingLossModel, since packages of ns-3 come without one.
#pragma once

#include <cstdint>
#include <string>

constexpr int TRACE_SAMPLES = 10000; // One a millisecond.

// Write Rayleigh fading with the delay profile "extended typical urban" (TS 36.104 B.2): a row for each
// PRB, in dB, with a mean power of 1.
void WriteFadingTrace(const std::string &path, int prbs, double dopplerHz, uint32_t seed);
