"""The top of the screen: the tabs, the queue, and what the machine is doing."""

from collections.abc import Callable, Sequence

from msgspec import Struct
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from studies.devices.machine import Gpu, Gpus, read_gpus
from studies.queue.progress import Tally, duration
from studies.store.records import Run
from wgeo_tui.app.background import in_background
from wgeo_tui.app.snapshot import Snapshot
from wgeo_tui.app.widgets.lettering import beside, fit, meter, plain
from wgeo_tui.app.widgets.page import Drawing

READ_SECONDS = 5.0
_GPU_WIDTH = 39
_GIB = 2**30


class Load(Struct, frozen=True):
    cpu: float
    """Percent of all cores."""
    used: int
    total: int
    gpus: Gpus


def read_load() -> Load:
    import psutil

    memory = psutil.virtual_memory()
    # psutil keeps its last sample for each thread, and workers change threads.
    cpu = psutil.cpu_percent(interval=0.25)
    return Load(cpu, memory.total - memory.available, memory.total, read_gpus())


class MachineStrip(Vertical):
    def __init__(self, tabs: Sequence[str], read: Callable[[], Load]) -> None:
        super().__init__()
        self._tabs, self._read = tabs, read
        self._load: Load | None = None
        self._reading = False
        self._snapshot = Snapshot()

    def compose(self) -> ComposeResult:
        with Horizontal():
            yield Drawing(id="tabs")
            yield Drawing(id="queue")
            yield Drawing(id="processor")
        yield Drawing(id="gpus")

    def start(self) -> None:
        self._measure()
        self.set_interval(READ_SECONDS, self._measure)

    def show_tab(self, current: str) -> None:
        line = Text()
        for number, name in enumerate(self._tabs, 1):
            style = "bold reverse blue" if name == current else ""
            tab = Text.assemble((f" {number} ", style or "dim"), (f"{name.title()} ", style))
            tab.apply_meta({"@click": f"app.tab({name!r})"})
            line += tab
        self.query_one("#tabs", Drawing).show(lambda _w, _h: [line])

    def show(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.query_one("#queue", Drawing).show(lambda w, _: [_queue(snapshot.queue, w)])
        self._draw_gpus()

    def on_resize(self) -> None:
        self._draw_load(self._load)

    def _measure(self) -> None:
        # A hung driver must not use up a thread every few seconds.
        if not self._reading:
            self._reading = True
            in_background(self, self._read, self._measured, failed=lambda _: self._measured(None))

    def _measured(self, load: Load | None) -> None:
        self._reading = False
        self._draw_load(load)

    def _draw_load(self, load: Load | None) -> None:
        self._load = load
        if load:
            line, panel = _processor(load, self.size.width), self.query_one("#processor", Drawing)
            panel.styles.width = line.cell_len
            panel.show(lambda _w, _h: [line])
            self._draw_gpus()

    def _draw_gpus(self) -> None:
        gpus = self._load.gpus.found if self._load else ()
        if not gpus:
            return
        busy = (group for group in self._snapshot.groups.values() if group.active)
        runs = {e.run.id: e.run for group in busy for e in group.entries if e.run.slot}.values()
        cells = [[_gpu(gpu, [run for run in runs if run.slot == gpu.slot])] for gpu in gpus]
        across = max(min(self.size.width // _GPU_WIDTH, len(cells)), 1)
        rows = [cells[start : start + across] for start in range(0, len(cells), across)]
        lines = [beside(row, [self.size.width // across] * len(row), gap=0)[0] for row in rows]
        panel = self.query_one("#gpus", Drawing)
        panel.styles.height = len(lines)
        panel.show(lambda _w, _h: lines)


def _queue(queue: Tally, width: int) -> Text:
    running, waiting = queue.counts["running"], queue.counts["queued"] + queue.counts["interrupted"]
    if not running and not waiting:
        return fit(plain("idle", "dim"), width, "right")
    left = f" ~{duration(queue.seconds_left)}" if queue.seconds_left is not None else ""
    line = plain(f"{running} running", "cyan") + f"  {waiting:,} queued {left}".rstrip()
    if line.cell_len > width:
        line = plain(f"●{running}", "cyan") + f" ·{waiting}{left}"
    return fit(line, width, "right")


def _memory(used: int, total: int) -> str:
    return f"{used / _GIB:.{int(total < 100 * _GIB)}f}/{total / _GIB:.0f}G"


def _processor(load: Load, width: int) -> Text:
    wide = width >= 120
    line = plain("  cpu ", "dim") + (meter(load.cpu / 100, 8) + " " if wide else "")
    line += f"{load.cpu:{3 if wide else 2}.0f}% " + ("mem " * wide) + _memory(load.used, load.total)
    if not load.gpus.found:
        why = f" ({load.gpus.problem})" if load.gpus.problem and width >= 160 else ""
        line += plain(f" no {'NVML' if load.gpus.problem and not why else 'GPU'}{why}", "dim")
    return line + " "


def _gpu(gpu: Gpu, runs: Sequence[Run]) -> Text:
    load = "  –" if gpu.load is None else f"{gpu.load:3}%"
    memory = _memory(gpu.used, gpu.total) if gpu.used is not None and gpu.total else "–"
    names = ", ".join(f"{run.config.method} s{run.config.seed}" for run in runs)
    line = plain(f" gpu{gpu.index} ", "dim") + meter((gpu.load or 0) / 100, 5)
    return line + f"{load} {memory} " + plain(names, "cyan")
