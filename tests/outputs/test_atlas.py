import os
import re
import subprocess


def test_the_report_is_offline_and_plain_spoken(demo):
    page = demo.with_suffix(".html").read_text(encoding="utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert all("(simulated)" in title for title in re.findall(r'<img alt="([^"]*)"', page))
    assert "Neighbouring areas resemble each other" in page


def test_the_reports_search_works_in_a_browser(demo, chromium, tmp_path):
    typing = """<script>
      search.value = "ＮＡＨＡ city"; search.dispatchEvent(new Event("input"));
      addEventListener("load", () => {
        const drawn = [...document.images].every(image => image.naturalWidth > 0);
        const shown = document.querySelectorAll("#areas tbody tr:not([hidden])");
        document.body.textContent = `RESULT ${drawn} ${shown.length} ${shown[0].innerText}`;
      });
    </script>"""
    page = tmp_path / "report.html"
    page.write_text(demo.with_suffix(".html").read_text(encoding="utf-8") + typing, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [
        chromium,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert re.search(r"RESULT true 1 47201\s+那覇市.*\(\d\.\d\d–\d\.\d\d\)", shown)
