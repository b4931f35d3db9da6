#include "fading-trace.h"

#include <array>
#include <cmath>
#include <complex>
#include <fstream>
#include <random>
#include <stdexcept>
#include <vector>

namespace {

struct Tap {
    double delayNs;
    double powerDb;
};

constexpr std::array<Tap, 9> TAPS{
    {{0, -1}, {50, -1}, {120, -1}, {200, 0}, {230, 0}, {500, 0}, {1600, -3}, {2300, -5}, {5000, -7}}};
constexpr int RAYS = 16;
constexpr double PRB_HZ = 180e3;
constexpr double TURN = 2 * M_PI;

using Series = std::vector<std::complex<double>>;

// Rays from all round with random phases, which gives Clarke's Doppler spectrum. The mean power is 1.
Series Rayleigh(double dopplerHz, std::mt19937 &random) {
    const auto uniform = [&random] { return random() / 4294967296.0; };
    Series series(TRACE_SAMPLES);
    for (int ray = 0; ray < RAYS; ++ray) {
        const double shiftHz = dopplerHz * std::cos(TURN * (ray + uniform()) / RAYS);
        const auto step = std::polar(1.0, TURN * shiftHz * 1e-3);
        auto wave = std::polar(1 / std::sqrt(RAYS), TURN * uniform());
        for (auto &sample : series) {
            sample += wave;
            wave *= step;
        }
    }
    return series;
}

} // namespace

void WriteFadingTrace(const std::string &path, int prbs, double dopplerHz, uint32_t seed) {
    std::mt19937 random(seed);
    std::vector<Series> response(prbs, Series(TRACE_SAMPLES));
    double power = 0;
    for (const Tap &tap : TAPS) {
        const Series series = Rayleigh(dopplerHz, random);
        const double gain = std::pow(10, tap.powerDb / 10);
        power += gain;
        for (int prb = 0; prb < prbs; ++prb) {
            const auto turned = std::polar(std::sqrt(gain), -TURN * prb * PRB_HZ * tap.delayNs * 1e-9);
            for (int sample = 0; sample < TRACE_SAMPLES; ++sample)
                response[prb][sample] += turned * series[sample];
        }
    }
    std::ofstream file(path);
    file.precision(4);
    for (const Series &row : response) {
        for (const auto &sample : row)
            file << 10 * std::log10(std::norm(sample) / power) << ' ';
        file << '\n';
    }
    if (!file.flush())
        throw std::runtime_error("cannot write " + path);
}
