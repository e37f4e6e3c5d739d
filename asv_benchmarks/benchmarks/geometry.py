"""Pose graphs and bundle adjustment, from data or generated in the same shapes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation


class SparseFit(NamedTuple):
    fun: object
    x0: np.ndarray
    jac_sparsity: sparse.csr_array


class Bundle(SparseFit):
    """Its attribute `jac` is the exact Jacobian."""


def pattern(columns_of_rows, size):
    """Each item holds, for a run of rows, the columns of each."""
    lengths = np.concatenate([np.full(len(run), run.shape[1]) for run in columns_of_rows])
    indices = np.concatenate([run.ravel() for run in columns_of_rows])
    return sparse.csr_array(
        (np.ones(indices.size), indices, np.r_[0, lengths.cumsum()]), (lengths.size, size)
    )


def pose_graph(poses, ends, measured, kappa, tau):
    """The residuals of SE-Sync's cost (Rosen, Carlone, Bandeira and Leonard, 2019)."""
    i, j = ends.T
    shift, turn = measured[:, 0] + 1j * measured[:, 1], np.exp(1j * measured[:, 2])

    def fun(x):
        place, heading = x[::3] + 1j * x[1::3], np.exp(1j * x[2::3])
        rotation = np.sqrt(2 * kappa) * (heading[j] - heading[i] * turn)
        translation = np.sqrt(tau) * (place[j] - place[i] - heading[i] * shift)
        return np.concatenate([rotation.real, rotation.imag, translation.real, translation.imag])

    turns = np.column_stack([3 * i + 2, 3 * j + 2])
    moves = [np.column_stack([3 * i + axis, 3 * j + axis, 3 * i + 2]) for axis in (0, 1)]
    return SparseFit(fun, poses.ravel(), pattern([turns, turns, *moves], poses.size))


def bundle_adjustment(x0, cameras, pairs, pixels):
    """The camera model of Bundle Adjustment in the Large (Agarwal and others, 2010)."""
    camera_of, point_of = pairs.T

    def fun(x):
        camera, points = x[: 9 * cameras].reshape(-1, 9), x[9 * cameras :].reshape(-1, 3)
        rotations = Rotation.from_rotvec(camera[:, :3]).as_matrix()
        focal, k1, k2 = camera[camera_of, 6:].T
        q = np.einsum("kij,kj->ki", rotations[camera_of], points[point_of]) + camera[camera_of, 3:6]
        z = -q[:, :2] / q[:, 2:]
        square = z[:, 0] ** 2 + z[:, 1] ** 2
        return ((focal * (1 + square * (k1 + k2 * square)))[:, None] * z - pixels).ravel()

    columns = np.hstack(
        [9 * camera_of[:, None] + np.arange(9), 9 * cameras + 3 * point_of[:, None] + np.arange(3)]
    )
    problem = Bundle(fun, x0, entries := pattern([columns.repeat(2, axis=0)], x0.size))

    def jac(x):
        camera, points = x[: 9 * cameras].reshape(-1, 9), x[9 * cameras :].reshape(-1, 3)
        rotations = Rotation.from_rotvec(camera[:, :3]).as_matrix()[camera_of]
        turned = np.einsum("kij,kj->ki", rotations, points[point_of])
        q, (focal, k1, k2) = turned + camera[camera_of, 3:6], camera[camera_of, 6:].T
        z = -q[:, :2] / q[:, 2:]
        square, slopes = z[:, 0] ** 2 + z[:, 1] ** 2, np.empty((len(z), 2, 12))
        gain, bend = 1 + square * (k1 + k2 * square), 2 * k1 + 4 * k2 * square
        by_z = gain[:, None, None] * np.eye(2) + (bend[:, None] * z)[..., None] * z[:, None]
        by_q = slopes[..., 3:6]
        by_q[..., :2], by_q[..., 2] = by_z, (gain + bend * square)[:, None] * z
        by_q *= (-focal / q[:, 2])[:, None, None]
        slopes[..., :3] = np.cross(turned[:, None], by_q) @ left_jacobians(camera[:, :3])[camera_of]
        slopes[..., 6:9] = z[..., None] * np.c_[gain, focal * square, focal * square**2][:, None]
        slopes[..., 9:] = by_q @ rotations
        return sparse.csr_array((slopes.ravel(), entries.indices, entries.indptr), entries.shape)

    problem.jac = jac
    return problem


def left_jacobians(vectors):
    """How the rotation of each vector turns as the vector changes."""
    angle = np.linalg.norm(vectors, axis=1)[:, None, None]
    cross = np.cross(np.eye(3), vectors[:, None]) / angle
    return (
        np.eye(3)
        + (1 - np.cos(angle)) / angle * cross
        + (1 - np.sin(angle) / angle) * cross @ cross
    )


def generated_pose_graph(side, noise=0.01):
    """A robot mows a square, and sees the lane beside it."""
    rng = np.random.default_rng(0)
    lane, step = np.divmod(np.arange(side * side), side)
    place, angle = np.where(lane % 2, side - 1 - step, step) + 1j * lane, np.pi * (lane % 2)
    later = np.arange(side, side * side)
    i = np.r_[np.arange(side * side - 1), later - 2 * step[later] - 1]
    j = np.r_[np.arange(1, side * side), later]
    shift = (place[j] - place[i]) * np.exp(-1j * angle[i])
    measured = np.column_stack([shift.real, shift.imag, angle[j] - angle[i]])
    poses = np.column_stack([place.real, place.imag, angle])
    weights = np.full(i.size, 1e4)
    return pose_graph(
        rng.normal(poses, 0.3),
        np.column_stack([i, j]),
        rng.normal(measured, noise),
        weights,
        weights,
    )


def generated_bundle(cameras, points, noise=0.5):
    """Cameras in a row look at a cloud; each point is seen by four."""
    rng = np.random.default_rng(0)
    lenses = rng.normal(
        [0, 0, 0, 0, 0, -8, 500, 0, 0], [0.1] * 3 + [1, 1, 0.5, 10, 0.01, 0.001], (cameras, 9)
    )
    truth = np.r_[lenses.ravel(), rng.normal(size=3 * points)]
    views = rng.random((points, cameras)).argsort(axis=1)[:, :4]
    pairs = np.column_stack([views.ravel(), np.arange(points).repeat(4)])
    pixels = bundle_adjustment(truth, cameras, pairs, 0).fun(truth).reshape(-1, 2)
    return bundle_adjustment(
        truth * rng.normal(1, 0.02, truth.size), cameras, pairs, rng.normal(pixels, noise)
    )


def street_scene(cameras=120, points=12_000):
    """The arguments of `bundle_adjustment` for a drive past house fronts, seen five times each."""
    rng = np.random.default_rng(0)
    lenses = rng.normal([0] * 6 + [500, 0, 0], [0.01] * 3 + [0.1] * 3 + [10, 0.01, 0], (cameras, 9))
    places = np.outer(np.arange(cameras), [1, 0, 0]) + lenses[:, 3:6]
    lenses[:, 3:6] = -Rotation.from_rotvec(lenses[:, :3]).apply(places)
    first = rng.integers(cameras - 4, size=points)
    fronts = rng.uniform([-1, -3, -12], [5, 3, -5], (points, 3)) + np.outer(first, [1, 0, 0])
    pairs = np.column_stack([np.add.outer(first, range(5)).ravel(), np.arange(points).repeat(5)])
    truth = np.r_[lenses.ravel(), fronts.ravel()]
    pixels = bundle_adjustment(truth, cameras, pairs, 0).fun(truth).reshape(-1, 2)
    errors = np.r_[np.tile([1e-3] * 3 + [0.05] * 3 + [5, 0, 0], cameras), np.full(3 * points, 0.1)]
    return rng.normal(truth, errors), cameras, pairs, rng.normal(pixels, 0.5)
