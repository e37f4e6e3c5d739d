import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

from scipy_nl_ext import least_squares

# Twelve cameras look at a knot, and each point is seen by four of them.
rng, cameras, points = np.random.default_rng(0), 12, 1500
t = np.linspace(0, 2 * np.pi, points)
knot = np.array([np.sin(t) + 2 * np.sin(2 * t), np.cos(t) - 2 * np.cos(2 * t), np.sin(3 * t)]).T
poses = rng.normal([0, 0, 0, 0, 0, 12], 0.4, (cameras, 6))
camera_of = rng.random((points, cameras)).argsort(axis=1)[:, :4].ravel()
point_of = np.arange(points).repeat(4)


def pixels(x):
    pose, place = x[: 6 * cameras].reshape(-1, 6), x[6 * cameras :].reshape(-1, 3)
    seen = Rotation.from_rotvec(pose[camera_of, :3]).apply(place[point_of]) + pose[camera_of, 3:]
    return (1000 * seen[:, :2] / seen[:, 2:]).ravel()


measured = rng.normal(pixels(np.r_[poses.ravel(), knot.ravel()]), 0.5)
guess = np.r_[rng.normal(poses, 0.03).ravel(), rng.normal(knot, 0.4).ravel()]
fit = least_squares(lambda x: pixels(x) - measured, guess)

_, axes = plt.subplots(1, 2, figsize=(6.4, 3.2), layout="constrained")
for ax, x, name in zip(axes, (guess, fit.x), ("Guess", "Fit"), strict=True):
    ax.scatter(*x[6 * cameras :].reshape(-1, 3).T[:2], s=2)
    error = np.std(pixels(x) - measured)
    ax.set(title=f"{name}: {error:.2f} pixels", aspect="equal", xticks=[], yticks=[])
