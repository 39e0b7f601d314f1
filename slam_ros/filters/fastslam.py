"""FastSLAM: particles over the robot's path, each with its own map of point landmarks."""

import math

import numpy as np

from slam_ros.filters import ancestry, fastslam_state, resampling
from slam_ros.filters.ancestry import Ancestry
from slam_ros.filters.estimator import Estimator, Health, State
from slam_ros.filters.fastslam_landmarks import (
    NEW,
    SIGHTINGS,
    XX,
    XY,
    YY,
    Seen,
    X,
    Y,
    update_landmarks,
    usable_points,
)
from slam_ros.filters.fastslam_maps import FREE, ParticleMaps
from slam_ros.filters.fastslam_proposal import draw_poses, propose
from slam_ros.filters.fastslam_view import Doubt, Lookout, agreement, count_misses, find_candidates
from slam_ros.filters.particle_set import ParticleSet
from slam_ros.mapping.maps import LandmarkMap, Map
from slam_ros.numeric import Array, Indices
from slam_ros.observations import Observation
from slam_ros.records import NO_ID, Points
from slam_ros.settings.config import Config
from slam_ros.settings.fastslam import FastSlamSettings
from slam_ros.settings.robot import MotionSettings, TrackingSettings

SETTINGS = (FastSlamSettings, MotionSettings)

MAX_FILTERS = 20_000_000
"""Particles times landmarks; 1.3 GB."""
AT_REST = 0.002
"""Less travel than this, in metres plus radians, is odometry's jitter."""
QUALITY_RATE = 0.3
NEW_VIEWPOINT = 0.05
"""Travel after which missing a landmark again is fresh evidence against it."""


class FastSlam(Estimator):
    def __init__(
        self,
        settings: FastSlamSettings,
        noise: MotionSettings,
        path_length: int,
        rng: np.random.Generator,
    ) -> None:
        self._settings, self._noise, self._rng = settings, noise, rng
        self._limit = min(settings.max_landmarks, MAX_FILTERS // settings.particles)
        self._particles = ParticleSet(np.zeros((settings.particles, 3)))
        self._maps = ParticleMaps(settings.particles, self._limit)
        self._ancestry = Ancestry(path_length)
        self._path_length = path_length
        self._lookout = Lookout()
        self._estimate: tuple[Array, Array] | None = None
        self._travel = self._weighed_at = self._missed_at = 0.0
        self._scans = self._resamplings = 0
        self._quality = 1.0
        self._refused = False

    def update(self, motion: Array, observation: Observation) -> None:
        seen = None if observation.points is None else usable_points(observation.points)
        self._travel += math.hypot(motion[0], motion[1]) + math.fabs(motion[2])
        moved = self._travel - self._weighed_at > AT_REST
        if moved and self._particles.is_degenerate(self._settings.resample_share):
            self._resample()
        self._particles.move(motion, self._noise)
        if seen is not None:
            matches, log_likelihoods = self._draw_poses(seen)
            if moved and len(seen.ids):
                self._particles.weigh(log_likelihoods)
                self._weighed_at = self._travel
            self._update_maps(seen, matches, observation.mount)
        self._ancestry.append(self._particles.poses)
        self._estimate = None

    def _resample(self) -> None:
        wheel = self._settings.resampler == "wheel"
        method = resampling.wheel if wheel else resampling.low_variance
        self._select(method(self._particles.weights, len(self._particles), self._rng))
        self._resamplings += 1

    def _select(self, sources: Indices) -> None:
        self._particles.resample(sources)
        self._maps.resample(sources)
        self._ancestry.resample(sources)

    def _draw_poses(self, seen: Seen) -> tuple[Indices, Array]:
        """Associate in every particle. Noise stays owed until there is something to see."""
        particles, maps, gate = self._particles, self._maps, self._settings.new_landmark_gate
        if not len(seen.ids):
            return np.empty((0, len(particles)), np.int64), np.zeros(len(particles))
        if self._settings.fastslam_version == 1:
            particles.scatter(self._rng)
        owed, poses = particles.owed, particles.poses
        named = np.array([self._slot_of(label) for label in seen.ids.tolist()], np.int64)
        candidates = find_candidates(maps.slots, poses, owed, seen, named, gate)
        maps.catch_up(candidates.slots)
        matches, log_likelihoods, covariances = propose(
            maps.filters, poses, owed, seen, candidates, gate
        )
        normals = self._rng.standard_normal(((len(poses) + 1) // 2, 3))
        particles.owed = draw_poses(poses, covariances, normals, self._settings.drawn_share)
        return matches, log_likelihoods

    def _slot_of(self, detector_id: int) -> int:
        if detector_id == NO_ID:
            return FREE
        known = self._maps.by_detector_id
        return known[detector_id] if detector_id in known else self._add_slot(detector_id)

    def _add_slot(self, detector_id: int) -> int:
        slot = self._maps.add(detector_id)
        self._refused |= slot == FREE
        return slot

    def _update_maps(self, seen: Seen, matches: Indices, mount: Array) -> None:
        """Correct and add the landmarks that are seen, and doubt those that should have been."""
        maps, poses, best = self._maps, self._particles.poses, self._particles.best
        confirm, self._scans = self._settings.confirm_sightings, self._scans + 1
        if (new := matches == NEW).any():
            for j in np.flatnonzero(new.any(axis=1)):
                matches[j, new[j]] = self._add_slot(NO_ID)
        witnesses = update_landmarks(maps.filters, poses, seen, matches, self._scans)

        matched = matches[:, best].copy()
        expected, proven = self._lookout.expect(maps.slots, poses[best], mount, seen, matched)
        maps.catch_up(expected)
        share = agreement(maps.filters, maps.slots, best, matched, expected, confirm)
        if not math.isnan(share):
            self._quality += QUALITY_RATE * (share - self._quality)
        count_misses(maps.filters, maps.slots, expected, proven, witnesses, self._doubt())

        witnesses[expected] = 1
        maps.survey(witnesses.nonzero()[0], self._scans, confirm)
        maps.tidy(self._scans, confirm)

    def _doubt(self) -> Doubt:
        if new_viewpoint := self._travel - self._missed_at > NEW_VIEWPOINT:
            self._missed_at = self._travel
        return Doubt(
            self._scans,
            self._settings.miss_penalty,
            self._settings.confirm_sightings,
            new_viewpoint,
        )

    @property
    def pose(self) -> Array:
        return self._moments()[0].copy()

    @property
    def covariance(self) -> Array:
        return self._moments()[1].copy()

    def _moments(self) -> tuple[Array, Array]:
        self._estimate = self._estimate or self._particles.estimate(self._particles.weights)
        return self._estimate

    @property
    def health(self) -> Health:
        if self._quality < 0.35:
            return Health(self._quality, "lost")
        return Health(self._quality, "ambiguous" if self._quality < 0.55 else "tracking")

    def set_pose(self, pose: Array, covariance: Array) -> None:
        """The pose refers to the published map, so every particle takes over that map."""
        count = len(self._particles)
        self._select(np.full(count, self._particles.best, np.int64))
        self._particles = ParticleSet.around(pose, covariance, count)
        self._weighed_at, self._estimate = -math.inf, None

    def particles(self) -> tuple[Array, Array]:
        return self._particles.poses.copy(), self._particles.weights.copy()

    def landmarks(self) -> LandmarkMap:
        """Return the best particle's map. Its covariances hold given that particle's path."""
        slots, filters = self._maps.of_particle(self._particles.best)
        often = filters[:, SIGHTINGS] >= self._settings.confirm_sightings
        kept = np.flatnonzero(often | (slots["detector_id"] != NO_ID))
        kept = kept[np.argsort(slots["id"][kept])]
        slots, filters = slots[kept], filters[kept]
        covariances = filters[:, [XX, XY, XY, YY]].reshape(-1, 2, 2)
        positions = np.ascontiguousarray(filters[:, [X, Y]])
        return LandmarkMap(
            Points(positions, covariances, slots["radius"].copy(), slots["id"].copy())
        )

    def path(self) -> Array:
        return self._ancestry.path(self._particles.best)

    def report(self) -> dict[str, float | int | str]:
        return {
            "particles": len(self._particles),
            "effective_particles": resampling.effective_sample_size(self._particles.weights),
            "resamplings": self._resamplings,
            "landmarks": len(self.landmarks().points),
        }

    def warnings(self) -> list[str]:
        if not self._refused:
            return []
        by_setting = self._limit == self._settings.max_landmarks
        remedy = "raise max_landmarks" if by_setting else "use fewer particles"
        return [f"the map is full at {self._limit} landmarks and has stopped adding; {remedy}"]

    def state(self) -> State:
        """Return the arrays that `fastslam_state.pack` documents."""
        return fastslam_state.pack(self._particles, self._maps)

    def restore(self, state: State) -> None:
        count = self._settings.particles
        self._particles, self._maps = fastslam_state.unpack(state, count, self._limit, self._rng)
        self._ancestry = Ancestry(self._path_length)
        self._scans, self._quality, self._refused, self._estimate = 0, 1.0, False, None


def create(config: Config, rng: np.random.Generator, known_map: Map | None = None) -> Estimator:
    settings, noise = config.get(FastSlamSettings), config.get(MotionSettings)
    return FastSlam(settings, noise, config.get(TrackingSettings).path_length, rng)


def warm_up() -> None:
    resampling.warm_up()
    ancestry.warm_up()
    slam = create(Config({"particles": 2, "fastslam_version": 1}), np.random.default_rng(0))
    points = Points(np.ones((1, 2)), np.eye(2)[None], np.zeros(1), np.full(1, NO_ID))
    slam.update(np.ones(3), Observation(points))
    slam.set_pose(slam.pose, slam.covariance)
