// Prints x and v along one path of the Duffing oscillator: the path of solve(1.0, dt=0.01, seed=1).
#include <array>
#include <cstdint>
#include <cstdio>

#include "duffing.h"

int main() {
    constexpr std::uint64_t seed = 1, path = 0, steps = 100;
    constexpr double dt = 0.01;

    std::array<double, DUFFING_N> x{1.5, 0.0};
    std::array<double, DUFFING_M * DUFFING_MODES> zeta;

    std::printf("%.17g %.17g\n", x[0], x[1]);
    for (std::uint64_t step = 0; step < steps; ++step) {
        // Any independent standard normals would do. These are the ones that `solve` draws.
        duffing_noise(seed, path, step, zeta.data());
        duffing_step(step * dt, dt, duffing_default_params, zeta.data(), x.data());
        std::printf("%.17g %.17g\n", x[0], x[1]);
    }
}
