import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.visuals.matplotlib import plot3

from scipy_nl_ext import root

basis = skfem.Basis(skfem.MeshTri.init_circle(5), skfem.ElementTriP1())
rim = basis.get_dofs().flatten()
free = basis.complement_dofs(rim)
x, y = basis.doflocs
wire = 0.4 * np.cos(3 * np.arctan2(y, x)) * np.hypot(x, y) ** 3


@skfem.LinearForm
def residual(v, w):
    return dot(grad(w.u), grad(v)) / np.sqrt(1 + dot(grad(w.u), grad(w.u)))


@skfem.BilinearForm
def tangent(du, v, w):
    slope = grad(w.u)
    area = np.sqrt(1 + dot(slope, slope))
    return dot(grad(du), grad(v)) / area - dot(slope, grad(du)) * dot(slope, grad(v)) / area**3


def film(inside):
    u = wire.copy()
    u[free] = inside
    return u


result = root(
    lambda inside: residual.assemble(basis, u=film(inside))[free],
    np.zeros(free.size),
    jac=lambda inside: tangent.assemble(basis, u=film(inside))[free][:, free],
)

ax = plot3(basis, film(result.x))
ax.set_title(f"{free.size} unknowns, {result.njev} Jacobians, success: {result.success}")
