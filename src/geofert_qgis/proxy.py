"""QGIS's proxy settings, as the variables that pip and uv read."""

from __future__ import annotations

from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy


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
