"""Takes the manual's pictures from the real app, as it runs the synthetic demo.

    python assets/make_pictures.py

It needs Debian's librsvg2-bin and fonts-dejavu-core.
"""

import asyncio
import os
import re
import subprocess
import tempfile
from pathlib import Path

from studies.processes.spawning import has_work
from studies.queue.demo import queue_demo
from studies.store.store import Store
from wgeo_tui.app.application import WgeoApp

SIZE = (132, 38)


def save(app: WgeoApp, name: str) -> None:
    svg = app.export_screenshot(title="wgeo-tui").replace("Fira Code", "DejaVu Sans Mono")
    # librsvg ignores textLength, so each character is put in its own cell.
    svg = re.sub(r'<text ([^>]*?) x="([\d.]+)"([^>]*)>(.*?)</text>', _by_cell, svg)
    target = Path(__file__).with_name(f"{name}.png")
    subprocess.run(["rsvg-convert", "--output", target], input=svg.encode(), check=True)


def _by_cell(match: re.Match[str]) -> str:
    before, left, after, text = match.groups()
    if "title" in before:
        return match[0]
    return "".join(
        f'<text {before} x="{float(left) + 12.2 * cell:.1f}"{after}>{character}</text>'
        for cell, character in enumerate(re.findall(r"&[^;]+;|.", text))
        if character != "&#160;"
    )


async def photograph(store: Store) -> None:
    run = next(m.run for m in store.study("demo").members if (m.arm, m.seed) == ("wgeo", 1))
    app = WgeoApp(store)
    async with app.run_test(size=SIZE) as pilot:
        while store.run(run).epoch < 2:
            await asyncio.sleep(0.1)
        app.main.runs.select(("demo", run))
        await pilot.pause(0.7)
        save(app, "runs")
        while has_work(store):
            await asyncio.sleep(1)
        await app.action_tab("results", ("demo-all", ""))
        await pilot.pause(15)
        save(app, "results")
        for key in ("enter", "enter"):
            await pilot.press(key)
            await pilot.pause(3)
        save(app, "patients")


if __name__ == "__main__":
    os.environ["COLORTERM"] = "truecolor"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        demo = Store(Path(folder) / "store")
        queue_demo(demo)
        asyncio.run(photograph(demo))
