"""FastSLAM: particles over the robot's path, each with its own map of point landmarks."""

import math

import numpy as np

from slam_ros.errors import SlamError
from slam_ros.filters import ancestry, fastslam_state, resampling
from slam_ros.filters.ancestry import Ancestry
from slam_ros.filters.estimator import Estimator, Health, State
from slam_ros.filters.fastslam_landmarks import (
    EVIDENCE,
    NEW,
    SEEN_AT,
    SIGHTINGS,
    XX,
    XY,
    YY,
    Seen,
    X,
    Y,
    update_landmarks,
)
from slam_ros.filters.fastslam_maps import FREE, ParticleMaps, Slots
from slam_ros.filters.fastslam_proposal import propose
from slam_ros.filters.fastslam_view import Lookout, count_misses, find_candidates
from slam_ros.filters.particle_set import ParticleSet
from slam_ros.limits import MAX_DETECTIONS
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
NEW_VIEWPOINT = 0.05
"""Travel after which missing a landmark again is fresh evidence against it."""
WELL_SEEN = 3
"""With this many times the sightings that confirm it, a landmark may hide behind walls."""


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
        seen = None if observation.points is None else _usable(observation.points)
        self._travel += math.hypot(motion[0], motion[1]) + abs(motion[2])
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
            return np.empty((len(particles), 0), np.int64), np.zeros(len(particles))
        if self._settings.fastslam_version == 1:
            particles.scatter(self._rng)
        owed, poses = particles.collect(), particles.poses
        named = np.array([self._slot_of(label) for label in seen.ids.tolist()], np.int64)
        candidates = find_candidates(maps.slots, poses, owed, seen, named, gate)
        maps.catch_up(candidates.slots)
        normals = self._rng.standard_normal(poses.shape)
        return propose(maps.filters, poses, owed, seen, candidates, gate, normals)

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
        self._scans += 1
        new = matches == NEW
        for j in np.flatnonzero(new.any(axis=0)) if new.any() else ():
            matches[new[:, j], j] = self._add_slot(NO_ID)
        touched = update_landmarks(maps.filters, poses, seen, matches, self._scans)
        expected, proven = self._lookout.expect(maps.slots, poses[best], mount, seen, matches[best])
        maps.catch_up(expected)
        self._judge(matches[best], expected)
        self._doubt(expected, proven)
        touched[expected] = True
        if len(touched):
            touched[self._scans % len(touched)] = True  # in turn, even slots far behind are tidied
        maps.survey(np.flatnonzero(touched), self._scans, self._settings.confirm_sightings)

    def _doubt(self, expected: Indices, proven: np.ndarray) -> None:
        """An unconfirmed landmark suffers from every miss, others only from a new viewpoint."""
        confirm = float(self._settings.confirm_sightings)
        spared = np.full(len(expected), confirm)
        if self._travel - self._missed_at > NEW_VIEWPOINT:
            self._missed_at = self._travel
            spared = np.where(proven, np.inf, WELL_SEEN * confirm)
        spared[self._maps.slots["detector_id"][expected] != NO_ID] = 0
        count_misses(self._maps.filters, expected, spared, self._settings.miss_penalty, self._scans)

    def _judge(self, matched: Indices, expected: Indices) -> None:
        """A scan contradicts the map where it both misses a landmark and shows a strange one.

        Either alone is what occlusion or exploring looks like.
        """
        slots, filters = self._maps.slots, self._maps.filters[:, self._particles.best]
        used = matched[matched >= 0]
        explained = np.count_nonzero(self._confirmed(slots[used], filters[used]))
        unseen = expected[filters[expected, SEEN_AT] != self._scans]
        missed = np.count_nonzero(self._confirmed(slots[unseen], filters[unseen]))
        if tested := explained + min(missed, len(matched) - explained):
            self._quality += 0.3 * (float(explained / tested) - self._quality)

    def _confirmed(self, slots: Slots, filters: Array) -> np.ndarray:
        often = filters[:, SIGHTINGS] >= self._settings.confirm_sightings
        return (filters[:, EVIDENCE] > 0) & (often | (slots["detector_id"] != NO_ID))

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
        kept = np.flatnonzero(self._confirmed(slots, filters))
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


def _usable(points: Points) -> Seen:
    """Return the finite detections with a positive covariance, the nearest first."""
    if len(points) > MAX_DETECTIONS:
        raise SlamError(f"a scan has {len(points)} detections; give at most {MAX_DETECTIONS}")
    (xx, xy), (_, yy) = points.covariances.transpose(1, 2, 0)
    ranges, determinants = np.hypot(*points.positions.T), xx * yy - xy * xy
    kept = np.flatnonzero(np.isfinite(ranges + determinants) & (xx > 0) & (determinants > 0))
    kept = kept[np.argsort(ranges[kept])]
    radii = np.fmax(points.radii[kept], 0.0)
    return Seen(points.positions[kept], points.covariances[kept], radii, points.ids[kept])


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
