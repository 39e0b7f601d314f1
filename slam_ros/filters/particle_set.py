"""Weighted poses, as arrays: what FastSLAM and the particle localiser have in common."""

import math

import numpy as np

from slam_ros.filters import resampling
from slam_ros.models.motion import motion_covariance
from slam_ros.numeric import Array, Indices, kernel
from slam_ros.settings.robot import MotionSettings

Triple = tuple[float, float, float]
Symmetric3 = tuple[float, float, float, float, float, float]
"""A covariance of (x, y, yaw) as (xx, xy, xt, yy, yt, tt)."""


class ParticleSet:
    """Particles follow odometry exactly; its noise is owed to them until a correction needs it.

    All particles make the same motion, so in their own frames they are owed the same noise.
    """

    def __init__(self, poses: Array) -> None:
        self.poses = poses
        self.weights = np.full(len(poses), 1 / len(poses))
        self.owed = np.zeros((3, 3))
        """The covariance of the noise not yet drawn, in each particle's own frame."""

    @classmethod
    def around(cls, pose: Array, covariance: Array, count: int) -> "ParticleSet":
        particles = cls(np.tile(np.asarray(pose, np.float64), (count, 1)))
        particles.owed = rotated(covariance, -pose[2])
        return particles

    def __len__(self) -> int:
        return len(self.poses)

    @property
    def best(self) -> int:
        return int(self.weights.argmax())

    def move(self, motion: Array, noise: MotionSettings) -> None:
        x, y, turn = (float(part) for part in motion)
        if x or y or turn:
            _move(self.poses, x, y, turn)
            carry = np.array([[1, 0, -y], [0, 1, x], [0, 0, 1]])
            self.owed = rotated(
                carry @ self.owed @ carry.T + motion_covariance(motion, noise), -turn
            )

    def scatter(self, rng: np.random.Generator) -> None:
        """Draw the noise that is owed."""
        _scatter(self.poses, self.collect(), rng.standard_normal(self.poses.shape))

    def collect(self) -> Symmetric3:
        """Return the noise that is owed, which the caller must now draw."""
        (xx, xy, xt), (_, yy, yt), (_, _, tt) = self.owed.tolist()
        self.owed = np.zeros((3, 3))
        return xx, xy, xt, yy, yt, tt

    def weigh(self, log_likelihoods: Array) -> None:
        log_weights = np.log(np.maximum(self.weights, 1e-300)) + log_likelihoods
        self.weights = resampling.normalize(log_weights)

    def is_degenerate(self, share: float) -> bool:
        return resampling.effective_sample_size(self.weights) < share * len(self)

    def resample(self, sources: Indices) -> None:
        self.poses = self.poses.take(sources, axis=0)
        self.weights = np.full(len(sources), 1 / len(sources))

    def estimate(self, weights: Array) -> tuple[Array, Array]:
        """Return the mean, circular in yaw, and the covariance, with the noise that is owed."""
        mean, covariance = _moments(self.poses, weights)
        return mean, covariance + rotated(self.owed, mean[2])


def rotated(covariance: Array, yaw: float) -> Array:
    cos, sin = math.cos(yaw), math.sin(yaw)
    rotation = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    return rotation @ covariance @ rotation.T


@kernel
def wrap_angle(angle: float) -> float:
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@kernel
def draw(covariance: Symmetric3, normals: Triple) -> Triple:
    """Shape three standard normal numbers by the Cholesky factor. It may be singular."""
    xx, xy, xt, yy, yt, tt = covariance
    a = math.sqrt(max(xx, 1e-18))
    b, c = xy / a, xt / a
    d = math.sqrt(max(yy - b * b, 1e-12 * yy, 1e-18))
    e = (yt - b * c) / d
    f = math.sqrt(max(tt - c * c - e * e, 0.0))
    u, v, w = normals
    return a * u, b * u + d * v, c * u + e * v + f * w


@kernel
def _shift(poses: Array, i: int, x: float, y: float, turn: float) -> None:
    cos, sin = math.cos(poses[i, 2]), math.sin(poses[i, 2])
    poses[i, 0] += cos * x - sin * y
    poses[i, 1] += sin * x + cos * y
    poses[i, 2] = wrap_angle(poses[i, 2] + turn)


@kernel
def _move(poses: Array, x: float, y: float, turn: float) -> None:
    for i in range(len(poses)):
        _shift(poses, i, x, y, turn)


@kernel
def _scatter(poses: Array, covariance: Symmetric3, normals: Array) -> None:
    for i in range(len(poses)):
        x, y, turn = draw(covariance, (normals[i, 0], normals[i, 1], normals[i, 2]))
        _shift(poses, i, x, y, turn)


@kernel
def _moments(poses: Array, weights: Array) -> tuple[Array, Array]:
    """The weights need not sum to one."""
    total = x = y = cos = sin = 0.0
    for i in range(len(poses)):
        weight = weights[i]
        if weight > 0:
            total, x, y = total + weight, x + weight * poses[i, 0], y + weight * poses[i, 1]
            cos, sin = cos + weight * math.cos(poses[i, 2]), sin + weight * math.sin(poses[i, 2])
    mean, covariance = np.zeros(3), np.zeros((3, 3))
    mean[0], mean[1], mean[2] = x / total, y / total, math.atan2(sin, cos)
    for i in range(len(poses)):
        offset = poses[i, 0] - mean[0], poses[i, 1] - mean[1], wrap_angle(poses[i, 2] - mean[2])
        for row in range(3):
            for column in range(3):
                covariance[row, column] += weights[i] / total * offset[row] * offset[column]
    return mean, covariance
