"""Drives the app by its keys, and reads its screen as text."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

from textual import events
from textual.keys import _character_to_key, key_to_character

from studies.devices.machine import Gpus
from studies.store.store import Store
from wgeo_tui.app.application import WgeoApp
from wgeo_tui.app.machine_strip import Load

LOAD = Load(37.0, 5 * 2**30, 16 * 2**30, Gpus())
SMALL, LARGE = (80, 24), (200, 50)


class User:
    def __init__(self, pilot):
        self.pilot, self.app = pilot, pilot.app

    @property
    def screen(self):
        strips = self.app.screen._compositor.render_strips()
        return "".join(strip.text.rstrip() + "\n" for strip in strips)

    @property
    def row(self):
        return self.app.main.runs.list.current

    @property
    def words(self):
        """The text of the rightmost panel, unwrapped."""
        inside = (line.split("│")[-2] for line in self.screen.splitlines() if line.count("│") > 1)
        return " ".join(re.sub("[▁-█]$", "", line).strip() for line in inside)

    async def look_at(self, label):
        await self.press("b")
        if self.app.main.runs.detail.shown.label_name != label:
            await self.press("b")

    def titled(self, split, epoch):
        return re.search(f"─ {split} · [^·]+ · {epoch}", self.screen)

    def line(self, text):
        return next(line for line in self.screen.splitlines() if text in line)

    async def press(self, *keys):
        for key in keys:
            self.app.post_message(events.Key(key, key_to_character(key)))
            await self.settle()

    async def type(self, text):
        """All at once, as keys arrive over a slow link."""
        for letter in text:
            self.app.post_message(events.Key(_character_to_key(letter), letter))
        await self.settle()

    async def fill(self, **values):
        for name, text in values.items():
            await self.go_to_field(name)
            await self.press("ctrl+u")
            await self.type(str(text))

    async def go_to_field(self, name):
        form = self.app.screen.form
        form.go_to(name)
        if form.field.name != name:
            form.go_to("more")
            await self.press("enter")
            form.go_to(name)
        assert form.field.name == name

    async def settle(self):
        """Until no worker, message, layout or scroll is left, however slow the machine."""
        calm = 0
        while calm < 3:
            await self.pilot.pause(0.002)
            screen = self.app.screen
            shown = [screen, *screen._compositor.visible_widgets]
            busy = (
                any(not worker.is_finished for worker in self.app.workers)
                or any(node._layout_required or node.message_queue_size for node in shown)
                or screen._scroll_required
                or screen._callbacks
                or self.app.animator._animations
            )
            calm = 0 if busy else calm + 1

    async def until(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"{self.screen}\n{self.notices}"
            await asyncio.sleep(0.03)
        await self.settle()

    async def sees(self, text):
        await self.until(lambda: text in self.screen)

    async def refreshed(self):
        revision = self.app.live.store.revision()
        await self.until(lambda: self.app.live.watcher._revision >= revision)

    @property
    def notices(self):
        return " ".join(notice.message for notice in self.app.notices.shown)

    async def go_to(self, study, run_id=""):
        self.app.main.runs.select((study, run_id))
        await self.settle()


@asynccontextmanager
async def opened(store, size=SMALL, load=LOAD):
    app = WgeoApp(Store(store.path, patience=0.2), lambda: load)
    async with app.run_test(size=size) as pilot:
        user = User(pilot)
        await user.until(lambda: app.screen.focused is not None)
        yield user
