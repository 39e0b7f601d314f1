import json

import numpy as np
import pytest

from slam_ros.cli.main import main
from slam_ros.cli.results import write_tum
from slam_ros.models import se2


@pytest.fixture
def evaluate(capsys):
    def call(*words):
        capsys.readouterr()
        assert main(["evaluate", *map(str, words)]) == 0
        return json.loads(capsys.readouterr().out)

    return call


@pytest.mark.parametrize("align", ["rigid", "scale", "none"])
def test_evo_reads_our_trajectories_and_agrees(align, evaluate, tmp_path):
    pytest.importorskip("evo", reason="evo is not installed; scripts/test provides it")
    from evo.core import metrics, sync
    from evo.tools import file_interface

    rng = np.random.default_rng(0)
    stamps = 1_700_000_000 * 10**9 + np.arange(200) * 10**8
    truth = np.cumsum(rng.normal(0.02, 0.1, (200, 3)), axis=0)
    estimate = se2.compose(np.array([2, -1, 0.7]), 1.1 * truth + rng.normal(0, 0.05, (200, 3)))
    files = tmp_path / "truth.tum", tmp_path / "estimate.tum"
    write_tum(files[0], stamps, truth)
    write_tum(files[1], stamps, estimate)

    reference, ours = sync.associate_trajectories(
        *map(file_interface.read_tum_trajectory_file, files)
    )
    assert ours.check()[0]
    if align != "none":
        ours.align(reference, correct_scale=align == "scale")
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((reference, ours))
    figures = evaluate(files[1], "--reference", files[0], "--align", align)
    assert figures["ate"] == pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse), abs=1e-5)


def test_the_scorer_agrees_on_the_arena(data, score, evaluate, tmp_path):
    arena = data / "arena"
    assert main(["run", str(arena), "--algorithm", "ekf_slam", "--out", str(tmp_path)]) == 0
    expected = score("arena", tmp_path / "trajectory.tum", arena, tmp_path / "landmarks.csv")
    truth = ("--reference", arena / "robot4_reference.txt", "--offset", 0.03, 0, "--align", "scale")
    figures = evaluate(tmp_path, *truth, "--landmarks", arena / "robot_arena_landmarks.txt")
    assert figures["ate"] == pytest.approx(expected["ate_scaled"], abs=0.002)
    assert figures["landmark_rmse"] == pytest.approx(expected["landmark_rmse_scaled"], abs=1e-4)
    assert (figures["landmarks_missed"], figures["landmarks_false"]) == (0, 0)


@pytest.mark.slow
def test_raw_odometry_has_the_known_error_on_the_relations(data, evaluate, tmp_path):
    intel = data / "carmen" / "intel"
    log = str(intel / "intel.clf.bz2")
    assert main(["run", log, "--algorithm", "odometry", "--out", str(tmp_path)]) == 0
    figures = evaluate(tmp_path, "--relations", intel / "intel.relations")
    assert (figures["translation"], figures["rotation"]) == pytest.approx((7.370, 39.17), abs=0.005)


def test_paths_on_different_clocks_are_refused(tmp_path, capsys):
    for name, start in (("a.tum", 0), ("b.tum", 10**12)):
        write_tum(tmp_path / name, start + np.arange(3), np.eye(3))
    assert main(["evaluate", str(tmp_path / "a.tum"), "--reference", str(tmp_path / "b.tum")]) == 2
    assert "one clock" in capsys.readouterr().err
