"""Systems from other fields that no rule was fitted to. Keep it so: they measure the unseen call.

Builders are as in `published`. The definitions are from memory, and the sizes, steps and starts are
our choice.
"""

import numpy as np
import scipy.sparse as sp

from .further import faces
from .published import assembled, operators


def _gradients(read, index):
    """The two differences on each right triangle of a grid, whose cells are cut in half."""
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    return [read([b, d]) - read([a, c]), read([c, d]) - read([a, b])]


def _weak_form(reads):
    return [each[:, :-1].T.tocsr() for each in reads]


def richards(m=160, dt=120.0):
    """A step of infiltration into Celia, Bouloutas and Zarba's dry soil (1990), from a strip."""
    read, write = operators(m * m)
    grid, h = np.arange(m * m).reshape(m, m), 100 / m
    index = np.vstack([np.full(m, -1), grid]).ravel()
    top = np.r_[np.where(np.arange(m) < m / 3, -75.0, -1000.0), np.zeros(m * m)]
    a, b = faces(np.arange(index.size).reshape(m + 1, m))
    depth = np.add.outer(np.arange(m) * h, np.maximum(np.arange(m) * h - 100 / 3, 0))
    old = (-1000 + 925 / (1 + np.exp((depth - 15) / 1.5))).ravel()

    def saturation(head):
        return (1 + (0.0335 * head) ** 2) ** -0.5

    def conductivity(head):
        s = saturation(head)
        return 0.00922 * np.sqrt(s) * (1 - np.sqrt(1 - s * s)) ** 2

    def flux(here, there):
        mean = (conductivity(here) + conductivity(there)) / 2
        return [dt / h**2 * mean * (here - there + h * (b - a == m))]

    def storage(head):
        return [(0.368 - 0.102) * (saturation(head) - saturation(old))]

    sides = [read(index[side], top[side]) for side in (a, b)]
    flow = flux, sides, [write(index[a]) - write(index[b])]
    return assembled(old, 1e-10, None, (storage, [read(grid)], [write(grid)]), flow)


def poisson_boltzmann(m=36):
    """The potential of a charged molecule in a salt solution (Holst and Saied, 1995), from zero."""
    read, write = operators(m**3)
    grid, h = np.arange(m**3).reshape(m, m, m), 36 / (m + 1)
    index, s = np.pad(grid, 1, constant_values=-1), np.linspace(-18, 18, m + 2)
    outside = np.add.outer(np.add.outer(s * s, s * s), s * s) > 7**2
    charge = np.zeros(m**3)
    for place, valence in ((0.5, 0.5, 0.6), 3), ((0.42, 0.5, 0.45), -1), ((0.55, 0.42, 0.5), 2):
        charge[grid[tuple(int(each * m) for each in place)]] += 7046.5 * valence / h
    linear = read(np.full(m**3, -1), -charge)
    for axis in range(3):
        cells, resistance = (np.moveaxis(each, axis, 0) for each in (index, 1 / (2 + 78 * outside)))
        rise = read(cells[1:]) - read(cells[:-1])
        linear += rise[:, :-1].T @ sp.diags(2 / (resistance[1:] + resistance[:-1]).ravel()) @ rise
    solvent = grid[outside[1:-1, 1:-1, 1:-1]]

    def ions(u):
        return [0.85 * h * h * (np.exp(u) - np.exp(-u)) / 2]

    return assembled(np.zeros(m**3), 1e-6, linear, (ions, [read(solvent)], [write(solvent)]))


def ice_stream(m=110, length=40e3):
    """MacAyeal's shelfy stream (1989) on the periodic bed of ISMIP-HOM's experiment C, at rest."""
    read, write = operators(2 * m * m)
    u, h = 2 * np.arange(m * m).reshape(m, m), length / m
    wrapped, wave = np.pad(u, (0, 1), "wrap"), np.sin(2 * np.pi * np.arange(m) / m)
    (ux, uy), (vx, vy) = (_gradients(read, wrapped + k) for k in (0, 1))
    friction = sp.diags(np.repeat(1000 + 1000 * np.outer(wave, wave), 2))
    driving = 910 * 9.81 * 1000 * np.sin(np.radians(0.1))
    linear = friction @ read(np.arange(2 * m * m)) - write(u) @ read(0 * u - 1, driving)

    def stresses(xx, yy, xy):
        squared = xx * xx + yy * yy + xx * yy + xy * xy / 4 + 1e-10
        viscosity = 1000 * 1e-16 ** (-1 / 3) * squared ** (-1 / 3) / 4
        return viscosity * (4 * xx + 2 * yy), viscosity * (4 * yy + 2 * xx), viscosity * xy

    rates = [ux / h, vy / h, (uy + vx) / h]
    term = stresses, rates, _weak_form(rates)
    return assembled(np.zeros(2 * m * m), 1e-7 * driving, linear, term)


def gas_bearing(m=180, number=100.0):
    """Reynolds' equation for a square, inclined slider on a gas film (DiPrima, 1969), upwind."""
    read, write = operators(m * m)
    index = np.pad(np.arange(m * m).reshape(m, m), 1, constant_values=-1).ravel()
    (a, b), h = faces(np.arange(index.size).reshape(m + 2, m + 2)), 1 / (m + 1)
    film = 3 - h * (a % (m + 2) + b % (m + 2))

    def flux(here, there):
        sliding = number * h * film * (b - a == 1) * here
        return [film**3 * (here * here - there * there) / 2 + sliding]

    sides = [read(index[side], index[side] < 0) for side in (a, b)]
    return assembled(np.ones(m * m), 1e-9, None, (flux, sides, [write(index[a]) - write(index[b])]))


def total_variation(m=170, weight=0.3, smoothing=0.03):
    """Vogel and Oman's denoising by total variation (1996), from the noisy picture."""
    read, _ = operators(m * m)
    grid, s = np.arange(m * m).reshape(m, m), np.linspace(-1, 1, m)
    picture = (np.add.outer(s * s, s * s) < 0.5) - 0.5 * np.outer(abs(s) < 0.3, abs(s - 0.1) < 0.2)
    picture += 0.1 * np.random.default_rng(0).standard_normal((m, m))

    def normal(x, y):
        length = 2 / weight * np.sqrt(x * x + y * y + smoothing**2)
        return x / length, y / length

    slopes = _gradients(read, grid)
    return assembled(picture, 1e-8, read(grid, -picture), (normal, slopes, _weak_form(slopes)))


def saturated_core(m=180, current=3e5):
    """The field of a coil on an iron frame with an air gap, with Brauer's reluctivity (1975)."""
    read, _ = operators(m * m)
    grid, h = np.arange(m * m).reshape(m, m), 0.4 / (m + 1)
    x, y = np.meshgrid(*[np.linspace(-0.2 + h / 2, 0.2 - h / 2, m + 1)] * 2)
    ring = np.maximum(abs(x), abs(y))
    iron = np.tile(((ring > 0.06) & (ring < 0.1) & ~((x > 0) & (abs(y) < h))).ravel(), 2)
    coil = (abs(y) < 0.05) * (1.0 * (abs(x + 0.04) < 0.015) - (abs(x + 0.12) < 0.015))

    def field(bx, by):
        steel = 3.8 * np.exp(2.17 * iron * (bx * bx + by * by)) + 396.2
        reluctivity = iron * steel + ~iron / (4e-7 * np.pi)
        return reluctivity * bx / 2, reluctivity * by / 2

    flux = [each / h for each in _gradients(read, np.pad(grid, 1, constant_values=-1))]
    source = read(0 * grid - 1, -10 * current * coil[1:, 1:])
    return assembled(np.zeros(m * m), 1e-6 * current, source, (field, flux, _weak_form(flux)))


def cardiac_tissue(m=150, dt=0.25):
    """An implicit step of Aliev and Panfilov's excitation (1996), from a broken wave."""
    read, write = operators(2 * m * m)
    u, v = np.arange(2 * m * m).reshape(m, m, 2).transpose(2, 0, 1)
    s, (a, b) = np.linspace(-25, 25, m), faces(u)
    excited, resting = 1 / (1 + np.exp(2 * s)), 1 + np.tanh(s / 3)
    x0 = np.stack([np.outer(1 - resting / 2, excited), np.outer(resting, np.ones(m))], axis=-1)
    linear = read(np.arange(x0.size), -x0.ravel())
    linear += dt * (m / 50) ** 2 * (write(a) - write(b)) @ (read(a) - read(b))

    def currents(u, v):
        rate = 0.002 + 0.2 * v / (u + 0.3)
        return dt * u * (8 * (u - 0.15) * (u - 1) + v), dt * rate * (v + 8 * u * (u - 1.15))

    return assembled(x0, 1e-9, linear, (currents, [read(u), read(v)], [write(u), write(v)]))


def epidemic(n=60_000, rate=0.15):
    """The endemic state of Van Mieghem, Omic and Kooij's model (2009), on a scale-free graph."""
    read, write = operators(n)
    nodes, weights = np.arange(n), np.arange(1, n + 1) ** -0.6
    a, b = np.random.default_rng(0).choice(n, (2, 4 * n), p=weights / weights.sum())
    a, b = a[a != b], b[a != b]

    def balance(infected, neighbours):
        return [infected - rate * (1 - infected) * neighbours]

    term = balance, [read(nodes), write(a) @ read(b) + write(b) @ read(a)], [write(nodes)]
    return assembled(np.ones(n), 1e-9, None, term)


#: Each builder, with its first argument at full size and at a modest one.
UNTUNED = {
    "richards": (richards, 160, 40),
    "poisson-boltzmann": (poisson_boltzmann, 36, 12),
    "ice-stream": (ice_stream, 110, 24),
    "gas-bearing": (gas_bearing, 180, 40),
    "total-variation": (total_variation, 170, 40),
    "saturated-core": (saturated_core, 180, 40),
    "cardiac-tissue": (cardiac_tissue, 150, 32),
    "epidemic": (epidemic, 60_000, 2000),
}
