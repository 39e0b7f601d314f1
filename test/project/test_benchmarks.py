import os
import sys
import time

import numpy as np
import pytest

from benchmarks import results
from benchmarks.__main__ import main
from benchmarks.cases import ekf
from benchmarks.measure import measure, measure_command
from benchmarks.table import Table


def test_a_function_runs_in_another_process_on_one_thread():
    assert measure(os.getpid).value != os.getpid()
    assert measure(os.getenv, "OPENBLAS_NUM_THREADS").value == "1"


def test_waiting_is_not_cpu_time():
    assert measure(time.sleep, 0.3).cpu_seconds < 0.15


def test_peak_memory_is_the_childs_own():
    ballast = np.ones(300 * 2**20, np.uint8)
    done = measure_command([sys.executable, "-c", "print(len(b'x' * 100 * 2**20))"])
    assert int(done.value) == len(ballast) // 3
    assert 100 < done.peak_mb < 200
    assert measure(os.getpid).peak_mb < 200


def test_a_failed_command_shows_its_output():
    with pytest.raises(RuntimeError, match="no such map"):
        measure_command(["sh", "-c", "echo no such map >&2; exit 3"])


def test_a_table_rounds_to_three_digits():
    table = Table("Title", ["a", "b", "c", "d"], notes=["A note."])
    table.add(0.0123456, 12345.6, 7, None)
    assert "| 0.0123 | 12,346 | 7   | -   |\n\nA note." in table.markdown()


def test_writing_a_section_keeps_the_others(tmp_path):
    page = tmp_path / "results.md"
    for case, text in [("grid", "## Grid"), ("ekf", "## Old"), ("ekf", "## New")]:
        results.write_section(page, case, text)
    headings = [line for line in page.read_text().splitlines() if line.startswith("#")]
    assert headings == ["# Results", "## New", "## Grid"]


def test_a_case_without_its_logs_is_skipped_with_the_reason(tmp_path, capsys):
    assert main(["ekf", "--data", str(tmp_path)]) == 0
    assert "skipped ekf" in capsys.readouterr().err


@pytest.mark.slow
def test_a_case_prints_ours_beside_a_baseline_that_maps_the_arena(data, capsys, monkeypatch):
    monkeypatch.setattr(ekf, "run", lambda context: [ekf.arena(context)])
    assert main(["ekf", "--quick", "--data", str(data)]) == 0
    printed = capsys.readouterr().out
    assert "| slam_ros" in printed
    row = next(line for line in printed.splitlines() if line.startswith("| Plain EKF"))
    path_error, map_error, landmarks = map(float, row.split("|")[2:5])
    assert path_error < 0.03
    assert map_error < 0.03
    assert landmarks == 6
