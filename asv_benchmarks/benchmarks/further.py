"""Further systems, from fields that `published` does not cover.

Builders are as in `published`. The definitions are from memory, and the sizes, steps and starts are
our choice.
"""

import numpy as np
import scipy.sparse as sp

from .published import assembled, collocation, conditions, laplacian, operators, shifted


def _torus(read, field):
    return lambda i=0, j=0: read(np.roll(field, (i, j), (0, 1)))


def faces(field):
    """The cells on the two sides of each inner face."""
    pairs = (field[:, :-1], field[:-1]), (field[:, 1:], field[1:])
    return [np.concatenate([part.ravel() for part in side]) for side in pairs]


def cahn_hilliard(m=128, dt=2e-4, width=0.02):
    """An implicit step of spinodal decomposition (Cahn and Hilliard, 1958), in mixed form."""
    read, write = operators(2 * m * m)
    c, mu = np.arange(2 * m * m).reshape(m, m, 2).transpose(2, 0, 1)
    s = 2 * np.pi * np.arange(m) / m
    old = 0.4 * np.outer(np.sin(3 * s), np.cos(4 * s)) + 0.2 * np.sin(np.add.outer(5 * s, 2 * s))
    linear = write(c) @ (read(c, -old) - dt * m * m * laplacian(_torus(read, mu)))
    linear += write(mu) @ (read(mu) + (width * m) ** 2 * laplacian(_torus(read, c)))
    x0 = np.stack([old, 0 * old], axis=-1)
    return assembled(x0, 1e-8, linear, (lambda c: [c - c**3], [read(c)], [write(mu)]))


def keller_segel(m=130, dt=2e-4):
    """An implicit upwind step of Keller and Segel's chemotaxis (1970), from a dense colony."""
    read, write = operators(2 * m * m)
    u, v = np.arange(2 * m * m).reshape(m, m, 2).transpose(2, 0, 1)
    r2 = np.add.outer(*[np.linspace(-0.5, 0.5, m) ** 2] * 2)
    cells, signal, (a, b) = 840 * np.exp(-84 * r2), 420 * np.exp(-42 * r2), faces(u)
    linear = write(u) @ read(u, -cells) + write(v) @ (read(v, -signal) + dt * (read(v) - read(u)))
    for k in 0, 1:
        linear += dt * m * m * (write(a + k) - write(b + k)) @ (read(a + k) - read(b + k))

    def drift(rise, here, there):
        return [dt * m * m * (np.maximum(rise, 0.0) * here + np.minimum(rise, 0.0) * there)]

    term = drift, [read(b + 1) - read(a + 1), read(a), read(b)], [write(a) - write(b)]
    return assembled(np.stack([cells, signal], axis=-1), 1e-5, linear, term)


def monge_ampere(m=160):
    """The smooth example of Benamou, Froese and Oberman (2010), from a paraboloid."""
    read, write = operators(m * m)
    grid, h = np.arange(m * m).reshape(m, m), 2 / (m + 1)
    r2 = np.add.outer(*[np.linspace(-1, 1, m + 2) ** 2] * 2)
    index = np.pad(grid, 1, constant_values=-1)
    edge, load = np.where(index < 0, np.exp(r2 / 2), 0), shifted((1 + r2) * np.exp(r2)).ravel()

    def at(i, j):
        return read(shifted(index, i, j), shifted(edge, i, j)) / h**2

    def law(xx, yy, xy):
        return [h * h * (np.sqrt((xx - yy) ** 2 + 4 * xy * xy + 4 * load) - xx - yy)]

    mixed = (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4
    reads = [at(1, 0) + at(-1, 0) - 2 * at(0, 0), at(0, 1) + at(0, -1) - 2 * at(0, 0), mixed]
    return assembled(shifted(0.8 + r2), 1e-8 * h, None, (law, reads, [write(grid)]))


def gross_pitaevskii(m=170, strength=200.0):
    """The ground state of a trapped condensate (Bao and Du, 2004), from Thomas and Fermi's."""
    n, h = m * m + 1, 16 / (m + 1)
    read, write = operators(n)
    grid, last = np.arange(m * m).reshape(m, m), np.full(m * m, m * m)
    index, s = np.pad(grid, 1, constant_values=-1), np.linspace(-8 + h, 8 - h, m)
    trap = np.add.outer(s * s, 4 * s * s).ravel() / 2
    linear = -write(grid) @ laplacian(lambda i, j: read(shifted(index, i, j))) / (2 * h * h)
    linear += write([n - 1]) @ read([-1], -1.0)

    def law(u, mu):
        return (trap + strength * u * u - mu) * u, h * h * u * u

    mu = np.sqrt(2 * strength / np.pi)
    x0 = np.append(np.sqrt(np.maximum(mu - trap, 0) / strength), mu)
    return assembled(x0, 1e-8, linear, (law, [read(grid), read(last)], [write(grid), write(last)]))


def porous_medium(m=180, dt=2e-3):
    """An implicit step of ``u' = Δu³`` from Barenblatt's profile (1952), whose front moves."""
    read, write = operators(m * m)
    grid, (a, b) = np.arange(m * m), faces(np.arange(m * m).reshape(m, m))
    old = np.sqrt(np.maximum(1 - 16 * np.add.outer(*[np.linspace(-1, 1, m) ** 2] * 2), 0)).ravel()

    def flux(here, there):
        return [dt * m * m / 4 * (here**3 - there**3)]

    return assembled(old, 1e-8, read(grid, -old), (flux, [read(a), read(b)], [write(a) - write(b)]))


def radiation_diffusion(m=110, dt=0.02):
    """A step of Mousseau, Knoll and Rider's two-temperature problem (2000), with two obstacles."""
    read, write = operators(2 * m * m)
    e, t = np.arange(2 * m * m).reshape(m, m, 2).transpose(2, 0, 1)
    s, (a, b) = (np.arange(m) + 0.5) / m, faces(e)
    boxes = [np.outer(*[abs(s - centre) < 1 / 8] * 2) for centre in (5 / 16, 11 / 16)]
    cubes = np.where(boxes[0] | boxes[1], 1000.0, 1.0).ravel()
    energy = 1e-3 + 100 * np.exp(-100 * np.add.outer(s * s, s * s))
    x0, opacity = np.stack([energy, energy**0.25], axis=-1), (cubes[a // 2] + cubes[b // 2]) / 2

    def exchange(e, t):
        rate = dt * cubes * (t - e / t**3)
        return -rate, rate

    def fluxes(e0, e1, t0, t1):
        mean = dt ** (1 / 3) * (t0 + t1) / 2
        heat = 0.01 * dt * ((t0 + t1) / 2) ** 2.5 * (t0 - t1)
        return m * m * mean**3 / (3 * opacity) * (e0 - e1), m * m * heat

    sides = [read(a), read(b), read(a + 1), read(b + 1)]
    flow = fluxes, sides, [write(a + k) - write(b + k) for k in (0, 1)]
    terms = (exchange, [read(e), read(t)], [write(e), write(t)]), flow
    return assembled(x0, 1e-7, read(np.arange(x0.size), -x0.ravel()), *terms)


def swirling_flow(intervals=2500, viscosity=1e-3):
    """Flow between two rotating disks, MINPACK-2's dsfdfj, from rigid shear."""
    n, at, d, first, writes, joins = collocation(intervals, [4, 2], 3)
    ends = [at(e, k, t)[i] for t, i in ((0.0, 0), (1.0, -1)) for e, k in ((0, 0), (0, 1), (1, 0))]
    linear = joins + conditions(n, [0, 1, 2, -3, -2, -1], ends, [0, 0, -1, 0, 0, 1])
    linear += viscosity * (writes[0] @ d(0, 4) + writes[1] @ d(1, 2))
    x0 = np.zeros(n)
    x0[first[1]], x0[first[1] + 1] = 2 * np.arange(intervals) / intervals - 1, 2

    def law(f, f1, f3, g, g1):
        return f * f3 + g * g1, f * g1 - f1 * g

    return assembled(x0, 1e-8, linear, (law, [d(0, 0), d(0, 1), d(0, 3), d(1, 0), d(1, 1)], writes))


def uncertain_volatility(nodes=400, steps=100):
    """The butterfly of Pooley, Forsyth and Vetzal (2003), with all its time steps at once."""
    n, dt, s = nodes * steps, 0.25 / steps, np.linspace(0, 200, nodes + 2)[1:-1]
    (read, write), h = operators(n), s[1] - s[0]
    grid, payoff = np.arange(n).reshape(steps, nodes), np.maximum(10 - abs(s - 100), 0)
    index = np.pad(grid, 1, constant_values=-1)
    down, up, price = read(shifted(index, 0, -1)), read(shifted(index, 0, 1)), np.tile(s, steps)
    earlier = read(shifted(index, -1, 0), np.outer(np.arange(steps) == 0, payoff))
    linear = (
        (1 + 0.1 * dt) * read(grid) - earlier - sp.diags(0.1 * dt * price / h) @ (up - read(grid))
    )

    def law(gamma):
        worst = 0.15**2 * np.maximum(gamma, 0.0) + 0.25**2 * np.minimum(gamma, 0.0)
        return [-dt / 2 * price**2 * worst]

    term = law, [(up + down - 2 * read(grid)) / h**2], [write(grid)]
    return assembled(np.tile(payoff, steps), 1e-8, linear, term)


#: Each builder, with its first argument at full size and at a modest one.
FURTHER = {
    "cahn-hilliard": (cahn_hilliard, 128, 32),
    "keller-segel": (keller_segel, 130, 32),
    "monge-ampere": (monge_ampere, 160, 40),
    "gross-pitaevskii": (gross_pitaevskii, 170, 48),
    "porous-medium": (porous_medium, 180, 48),
    "radiation-diffusion": (radiation_diffusion, 110, 32),
    "swirling-flow": (swirling_flow, 2500, 200),
    "uncertain-volatility": (uncertain_volatility, 400, 50),
}
