"""The generator: known answers, an independent version, and statistical tests."""

import itertools
import os
import shutil
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sdesmith
from support import model, shell

# (counter, key, output) of Philox4x32-10, from the kat_vectors of D. E. Shaw Research's Random123.
KNOWN_ANSWERS = [
    ([0, 0, 0, 0], [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
DRIVER = r"""
#include <stdio.h>
#include <stdlib.h>
#include "sds_normals.h"
int main(int count, char **words) {
    uint64_t w[6];
    vec low[SDS_BATCH], high[SDS_BATCH];
    for (int i = 1; i < count; i++) w[i - 1] = strtoull(words[i], NULL, 10);
    for (int i = 0; i < SDS_BATCH; i++) {
        low[i] = sds_from_bits(sds_splat_bits(w[0] | w[1] << 32));
        high[i] = sds_from_bits(sds_splat_bits(w[2] | w[3] << 32));
    }
    const sds_keys keys = sds_keys_of(w[4] | w[5] << 32);
    sds_philox(&keys, low, high, SDS_BATCH);
    uint64_t a = SDS_LANE(sds_bits(low[1]), SDS_LANES - 1), b = SDS_LANE(sds_bits(high[1]), SDS_LANES - 1);
    printf("%u %u %u %u", (unsigned)a, (unsigned)(a >> 32), (unsigned)b, (unsigned)(b >> 32));
}
"""


def stepper():
    return sdesmith.compile(model("lorenz"), 0.5)


def philox(c, k):
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c[0], 0xCD9E8D57 * c[2]
        c = [p1 >> 32 ^ c[1] ^ k[0], p1 % 2**32, p0 >> 32 ^ c[3] ^ k[1], p0 % 2**32]
        k = [(k[0] + 0x9E3779B9) % 2**32, (k[1] + 0xBB67AE85) % 2**32]
    return c


@pytest.mark.parametrize("flag", ["-march=native", "-O1", "-DSDS_SCALAR"])
def test_philox_gives_its_published_answers(flag, tmp_path):
    (tmp_path / "main.c").write_text(DRIVER)
    compiler = os.environ.get("CC") or shutil.which("cc")
    shell(
        compiler,
        "-O2",
        flag,
        "-I",
        files("sdesmith.engine").joinpath("sds_vec.h").parent,
        "main.c",
        "-o",
        "main",
        "-lm",
        cwd=tmp_path,
    )
    for counter, key, expected in KNOWN_ANSWERS:
        assert list(map(int, shell(tmp_path / "main", *counter, *key).split())) == expected == philox(counter, key)


@given(st.integers(0, 2**64 - 1), st.integers(0, 2**45 - 1), st.integers(0, 40), st.integers(0, 2), st.integers(0, 40))
def test_the_documented_recipe_gives_each_normal(seed, path, step, noise, mode):
    pair = path // 2
    c = philox([pair % 2**32, step, pair >> 32 << 20 | mode, noise], [seed % 2**32, seed >> 32])
    low, high = c[0] | c[1] << 32, c[2] | c[3] << 32
    radius = np.sqrt(-2 * np.log((low % 2**52 + 0.5) / 2**52))
    angle = high % 2**52 / 2**52 * np.pi / 2
    expected = radius * (np.sin(angle) * (-1) ** (high >> 62 & 1) if path % 2 else np.cos(angle) * (-1) ** (high >> 63))
    found = stepper().noise(seed=seed, paths=1, first_path=path, steps=step + 1, modes=mode + 1)[0, step, noise, mode]
    assert found == pytest.approx(expected, abs=5e-15)


def test_distribution_and_tails():
    zeta = stepper().noise(seed=1, paths=5000, steps=200, modes=7).ravel()
    assert stats.kstest(zeta[:2_000_000], "norm").pvalue > 1e-3
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs((zeta**power).mean() - mean) < 4 * np.sqrt(variance / zeta.size)
    for level, sign in itertools.product((2, 3, 4, 4.5, 5), (1, -1)):
        assert stats.binomtest(int((sign * zeta > level).sum()), zeta.size, stats.norm.sf(level)).pvalue > 1e-4


def test_independence_along_every_axis():
    zeta = np.stack([stepper().noise(seed=seed, paths=200, steps=100, modes=8) for seed in range(6)])
    for axis, lag in itertools.product(range(5), (1, 2)):
        along = np.moveaxis(zeta, axis, 0)
        a, b = along[lag:].ravel(), along[:-lag].ravel()
        for first, second in ((a, b), (a**2, b**2), (a, b**2)):
            assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(a.size), (axis, lag)
    even, odd = (stats.norm.cdf(zeta[:, start::2]).ravel() for start in (0, 1))
    assert stats.chisquare(np.histogram2d(even, odd, 40, [[0, 1]] * 2)[0].ravel()).pvalue > 1e-3


def test_far_paths_have_their_own_noise_and_solve_uses_it():
    starts = [0, 2**32, 2**33, 2**45 - 7, 2**45 + 2**32, 2**46, 2**63]
    draws = [stepper().noise(seed=1, paths=20, steps=3, first_path=start) for start in starts]
    assert np.unique(draws).size == np.size(draws)
    for start, noise in zip(starts, draws, strict=True):
        by_seed = stepper().solve(0.03, 0.01, paths=20, seed=1, first_path=start)
        assert np.array_equal(by_seed.x, stepper().solve(0.03, noise=noise).x)


@given(st.integers(1, 12), st.integers(1, 9))
def test_coarsening_is_projection_of_the_same_path(factor, modes):
    noise = np.random.default_rng(factor).standard_normal((2, 2 * factor, 3, modes))
    nodes, weights = np.polynomial.legendre.leggauss(modes)

    def basis(points):
        return np.polynomial.legendre.legvander(points, modes - 1) * np.sqrt(2 * np.arange(modes) + 1)

    parts = noise.reshape(2, 2, factor, 3, modes)
    on_long_step = [basis((nodes + 2 * part + 1) / factor - 1) for part in range(factor)]
    expected = np.einsum("pskmi,qi,q,kqj->psmj", parts, basis(nodes), weights / 2, on_long_step) / np.sqrt(factor)
    np.testing.assert_allclose(sdesmith.coarsen(noise, factor), expected, 0, 1e-12)


def test_coarsening_stays_orthogonal_with_many_modes():
    matrix = sdesmith.coarsen(np.eye(1200).reshape(1200, 2, 1, 600), 2).reshape(1200, 600)
    np.testing.assert_allclose(matrix.T @ matrix, np.eye(600), 0, 1e-11)


def test_coarsening_refuses_what_does_not_divide():
    with pytest.raises(sdesmith.InputError, match="3 does not divide the 8"):
        sdesmith.coarsen(np.zeros((1, 8, 1, 2)), 3)
