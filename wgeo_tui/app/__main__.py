"""`python -m wgeo_tui.app` is `wgeo-tui`."""

from wgeo_tui.starting import start

if __name__ == "__main__":
    start()
    from wgeo_tui.app.main import main

    main()
