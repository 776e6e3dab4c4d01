"""A PDF file that does not fit on the disk."""

import subprocess
import sys

import pytest

from geofert.simulation import grid, simulate

resource = pytest.importorskip("resource")


@pytest.mark.slow
@pytest.mark.parametrize("command", [["profile", "--area", "A00"], ["map"]])
def test_a_full_disk_is_a_refusal(tmp_path, command):
    simulate(grid(16)).fertility.indirect_tfr("JP").fertility.to_geopackage(tmp_path / "towns.gpkg")
    run = subprocess.run(
        [sys.executable, "-B", "-m", "geofert", *command, "towns.gpkg", "-o", "x.pdf"],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2 and "x.pdf could not be written" in run.stderr, run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["towns.gpkg"]
