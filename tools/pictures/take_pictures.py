"""Make the manual's pictures of the plugin, in the real QGIS and in both languages.

Usage:
    python tools/pictures/take_pictures.py 2208nsnen.xlsx 2207nsjin.xlsx
"""

import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from importlib.resources import files
from pathlib import Path

from PIL import Image

from geofert.workflow.qgis_plugin import write_plugin

HERE = Path(__file__).resolve().parent
IMAGES = HERE.parents[1] / "docs" / "images"
COLOURS = 96  # enough for a dialog, at a third of the size
# No network, this geofert in place of the download, and the plugin switched on.
SETTINGS = """[app]
plugin_installer/checkOnStart=false
[core]
NewsFeed/httpsfeedqgisorg/disabled=true
[PythonPlugins]
processing=true
geofert_qgis=true
[Processing]
Configuration/GEOFERT_COMMAND={command}
"""


def prepare(home: Path) -> None:
    """A profile with the plugin, and a font with Japanese letters."""
    plugins = home / "profiles/default/python/plugins"
    write_plugin(home / "geofert.zip")
    with zipfile.ZipFile(home / "geofert.zip") as packed:
        packed.extractall(plugins)
    command = home / "geofert-command"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{plugins}/geofert_qgis/program" "$@"\n')
    command.chmod(0o755)
    (home / "settings.ini").write_text(SETTINGS.format(command=command))
    shutil.copytree(str(files("matplotlib_fontja") / "fonts"), home / ".fonts")
    (home / "temporary").mkdir()  # QGIS marks any layer in its temporary folder as one that will be lost


def take(lang: str, tables: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        prepare(home)
        (home / "job.json").write_text(json.dumps({"lang": lang, "tables": tables}))
        command = ["xvfb-run", "-a", "-s", "-screen 0 1400x900x24", "qgis", "--nologo", "--noversioncheck"]
        command += ["--lang", lang, "--profiles-path", folder, "--globalsettingsfile", "settings.ini"]
        variables = {
            "PATH": "/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "HOME": folder,
            "TMPDIR": f"{folder}/temporary",
        }
        subprocess.run(
            [*command, "--code", HERE / "in_qgis.py"], cwd=home, env=variables, check=True, timeout=600
        )
        for path in home.glob("*.png"):
            small = (
                Image.open(path)
                .convert("RGB")
                .quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
            )
            small.save(IMAGES / f"qgis-{path.stem}-{lang}.png", optimize=True)


if __name__ == "__main__":
    for language in ("en", "ja"):
        take(language, [str(Path(name).resolve()) for name in sys.argv[1:]])
