import matplotlib.pyplot as plt
import numpy as np

from scipy_nl_ext import curve_fit_many


def decay(t, height, lifetime):
    return height * np.exp(-t / lifetime)


# A bright spot with a long lifetime, in 100 by 100 pixels of 25 frames each.
t, (y, x) = np.linspace(0, 6, 25), np.mgrid[-1:1:100j, -1:1:100j]
height, lifetime = 0.5 + 5 * np.exp(-3 * (x**2 + y**2)), 1 + (np.hypot(x - 0.2, y) < 0.4)
frames = np.random.default_rng(0).normal(decay(t, height[..., None], lifetime[..., None]), 0.05)
frames[20:24, 20:60] = np.nan

fit = curve_fit_many(decay, t, frames, p0=[1, 1], bounds=(0, np.inf))
maps = {"Lifetime": fit.x[..., 1], "Its standard error": np.sqrt(fit.covariance[..., 1, 1])}

figure, axes = plt.subplots(1, 2, figsize=(6.4, 2.7), layout="constrained")
for ax, (name, values) in zip(axes, maps.items(), strict=True):
    figure.colorbar(ax.imshow(values), ax=ax)
    ax.set(title=name, xticks=[], yticks=[])
