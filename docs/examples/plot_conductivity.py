import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

from scipy_nl_ext import Solver, minimize, sensitivity

side = 40
line = sparse.eye_array(side + 1, side) - sparse.eye_array(side + 1, side, k=-1)
one = sparse.eye_array(side)
grad = sparse.vstack([sparse.kron(line, one), sparse.kron(one, line)], "csr")
mean, area = abs(grad) / 2, 1 / (side + 1) ** 2


def heat(u, p):
    """-div(exp(p) ∇u) + u³ = 20, with u = 0 on the sides."""
    return grad.T @ (np.exp(mean @ p) * (grad @ u)) + area * (u**3 - 20)


def jac(u, p):
    conduction = grad.T @ sparse.diags_array(np.exp(mean @ p)) @ grad
    return conduction + sparse.diags_array(3 * area * u**2)


x, y = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j].reshape(2, -1)
truth = np.exp(-40 * ((x - 0.3) ** 2 + (y - 0.65) ** 2))
truth -= np.exp(-60 * ((x - 0.7) ** 2 + (y - 0.3) ** 2))
solver, noise = Solver(heat, jac), 1e-3
measured = np.random.default_rng(0).normal(solver.solve(0 * x, args=(truth,)).x, noise)


def misfit(p):
    """Half of χ², with a penalty on roughness, and its gradient."""
    u = solver.solve(measured, args=(p,)).x
    errors, roughness = (u - measured) / noise, 5 * (grad @ p)
    gradient = sensitivity(heat, u, p, jac=jac, weights=errors / noise)
    return (errors @ errors + roughness @ roughness) / 2, gradient + 5 * (grad.T @ roughness)


fit = minimize(misfit, 0 * x, jac=True, options={"gtol": 10})

figure, axes = plt.subplots(1, 2, figsize=(6.4, 3), layout="constrained")
for ax, field, title in zip(axes, (truth, fit.x), ("True p", "Fitted p"), strict=True):
    image = ax.imshow(field.reshape(side, side).T, "RdBu_r", vmin=-1, vmax=1, origin="lower")
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=axes)
