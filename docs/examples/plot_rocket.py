import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import Bounds

from scipy_nl_ext import minimize

# Height, speed, mass and thrust at each time, and then the duration. The units are those of COPS.
steps = 400
t = np.linspace(0, 1, steps + 1)


def defects(x):
    """The errors of the trapezoidal rule in the equations of motion."""
    h, v, m, thrust = paths = x[:-1].reshape(4, -1)
    drag = 310 * v**2 * np.exp(500 * (1 - h))
    rates = np.array([v, (thrust - drag) / m - 1 / h**2, -2 * thrust])
    return (np.diff(paths[:3]) - x[-1] / steps * (rates[:, 1:] + rates[:, :-1]) / 2).ravel()


lower, upper = np.multiply.outer([[1, 0, 0.6, 0], [np.inf, np.inf, 1, 3.5]], np.ones(t.size))
lower[:3, 0] = upper[:3, 0] = 1, 0, 1
upper[2, -1] = 0.6
x0 = np.concatenate([np.ones(t.size), t * (1 - t), 1 - 0.4 * t, np.full(t.size, 1.75), [1.0]])
gradient = -1.0 * (np.arange(x0.size) == steps)

result = minimize(
    lambda x: -x[steps],
    x0,
    jac=lambda x: gradient,
    bounds=Bounds(np.append(lower, 0), np.append(upper, np.inf)),
    constraints={"type": "eq", "fun": defects},
)

figure, axes = plt.subplots(2, 2, sharex=True, layout="constrained")
names = "height", "speed", "mass", "thrust"
for ax, path, name in zip(axes.flat, result.x[:-1].reshape(4, -1), names, strict=True):
    ax.plot(result.x[-1] * t, path)
    ax.set_ylabel(name)
figure.supxlabel("time")
figure.suptitle(f"Height {-result.fun:.5f} in {result.nit} iterations, success: {result.success}")
