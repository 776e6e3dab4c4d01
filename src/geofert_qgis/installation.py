"""Which geofert to run: the user's own, or the private one, which is installed only with consent."""

from __future__ import annotations

import configparser
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import qgis.utils
from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import QgsApplication, QgsNetworkAccessManager
from qgis.PyQt.QtCore import QLockFile, Qt, QThread
from qgis.PyQt.QtNetwork import QNetworkProxy
from qgis.PyQt.QtWidgets import QMessageBox

from .environment import Builder, ready_command, was_built
from .errors import Refusal
from .processes import answer_of
from .words import say

SETTING = "GEOFERT_COMMAND"


def home() -> Path:
    """Outside the plugin's folder, which QGIS deletes at each upgrade."""
    return Path(QgsApplication.qgisSettingsDirPath()) / "geofert"


def own_setting() -> str:
    # Windows's "Copy as path" adds quotes.
    return (ProcessingConfig.getSetting(SETTING) or "").strip().strip('"')


def _version(text: str) -> tuple[int, ...]:
    found = re.search(r"^geofert (\d+)\.(\d+)", text, re.MULTILINE)
    return tuple(map(int, found.groups())) if found else ()


def _own_command(path: str) -> list[str]:
    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).with_name("metadata.txt"), encoding="utf-8")
    needed = metadata["general"]["version"]
    command = [path, "-P", "-m", "geofert"] if Path(path).name.lower().startswith("python") else [path]
    version = _version(answer_of([*command, "--version"]) or "")
    if not version:
        raise Refusal(say("own_missing", path=path))
    if version < _version(f"geofert {needed}"):
        raise Refusal(say("own_old", path=path, found=".".join(map(str, version)), needed=needed))
    return command


def consent_if_needed() -> bool:
    """Ask, if there is something to install and someone to ask."""
    is_desktop = qgis.utils.iface is not None
    can_ask = is_desktop and QThread.currentThread() == QgsApplication.instance().thread()
    if not can_ask or own_setting() or ready_command(home()):
        return False
    box = QMessageBox(QgsApplication.activeWindow())
    box.setIcon(QMessageBox.Icon.Question)
    box.setWindowTitle("geofert")
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(say("ask_again" if was_built(home()) else "ask"))
    box.setInformativeText(say("terms", folder=home()))
    accept = box.addButton(say("install"), QMessageBox.ButtonRole.AcceptRole)
    box.addButton(say("not_now"), QMessageBox.ButtonRole.RejectRole)
    box.exec()
    return box.clickedButton() == accept


def install(proxy: Mapping[str, str], feedback: Any) -> list[str]:
    """Build the private environment, one QGIS at a time, and return the command that runs geofert in it."""
    try:
        home().mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Refusal(say("cannot_write", folder=home(), reason=error)) from error
    lock = QLockFile(str(home() / "installing.lock"))
    lock.setStaleLockTime(0)  # stale only once its process has ended
    if not lock.tryLock(0):
        is_held = lock.error() == QLockFile.LockError.LockFailedError
        raise Refusal(say("busy") if is_held else say("cannot_write", folder=home(), reason="lock"))
    try:
        return Builder(home(), proxy, feedback).build()
    finally:
        lock.unlock()


def geofert_command(has_consent: bool, proxy: Mapping[str, str], feedback: Any) -> list[str]:
    """The user's own if one is set, or else the private one, which is first installed if need be."""
    if own_setting():
        return _own_command(own_setting())
    command = ready_command(home())
    if not command and not has_consent:
        raise Refusal(say("not_installed"))
    return command or install(proxy, feedback)


def proxy_variables() -> dict[str, str]:
    """Empty if QGIS has no proxy, which leaves the user's own variables in force."""
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    host = proxy.hostName()
    if not host or proxy.type() == QNetworkProxy.ProxyType.NoProxy:
        return {}
    scheme = "socks5" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    address = f"[{host}]" if ":" in host else host
    url = f"{scheme}://{login}{address}:{proxy.port()}"
    exempt = [urlsplit(prefix).hostname or prefix for prefix in manager.noProxyList() if prefix]
    variables = {"HTTP_PROXY": url, "HTTPS_PROXY": url, "NO_PROXY": ",".join(exempt)}
    return {**variables, **{name.lower(): value for name, value in variables.items()}}
