import shlex

from typer.testing import CliRunner

from wgeo_tui.cli.main import app

USUAL = "--label ill --score p --attribute sex --attribute age:60 --patient id"


def invoke(path, flags):
    words = ["audit", str(path), *shlex.split(flags)]
    return CliRunner().invoke(app, words, catch_exceptions=False)
