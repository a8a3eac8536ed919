"""`python -m wgeo_tui.app` is `wgeo-tui`."""

from wgeo_tui.app.main import main

main()
