import numpy as np
from pypower.api import bustypes, case300, ext2int, makeSbus, makeYbus
from pypower.idx_bus import VA, VM
from pypower.idx_gen import GEN_BUS, VG

from scipy_nl_ext import continuation, plots, problems

case = ext2int(case300())
base, bus, gen = case["baseMVA"], case["bus"], case["gen"]
bus[gen[:, GEN_BUS].astype(int), VM] = gen[:, VG]
voltages = bus[:, VM] * np.exp(1j * np.deg2rad(bus[:, VA]))
admittance, (_, pv, pq) = makeYbus(base, bus, case["branch"])[0], bustypes(bus, gen)
grid, unloaded = (
    problems.power_flow(admittance, load * makeSbus(base, bus, gen), voltages, pv, pq)
    for load in (1, 0)
)


def mismatch(x, load):
    """All demand and generation is multiplied by `load`."""
    return load * grid.fun(x) + (1 - load) * unloaded.fun(x)


nose = continuation(mismatch, grid.x0, (1, np.inf), jac=lambda x, load: grid.jac(x))
limit = nose.folds[0]
weakest = np.abs(grid.voltages(nose.last.x)).argmin()

ax = plots.branch(nose, lambda x: abs(grid.voltages(x)[weakest]))
ax.set(xlabel="Load factor", ylabel="Voltage (p.u.)", title=f"The limit is {limit.p:.4f}")
