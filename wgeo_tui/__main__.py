"""The installed commands. `python -m wgeo_tui` is `wgeo`."""

from wgeo_tui.starting import start


def main() -> None:
    start()
    from wgeo_tui.cli.main import main

    main()


def tui() -> None:
    start()
    from wgeo_tui.app.main import main

    main()


if __name__ == "__main__":
    main()
