import csv
import io

import pytest

from trainers.cohorts.load import load_cohort

DATASET = """\
table = "rows.csv"
features = ["x"]
patient = "patient"
split = "split"
{top}
[labels]
ill = {{ column = "ill"{label} }}

[attributes]
age = {{ column = "age", bins = [60] }}
sex = {{ column = "sex" }}
{bottom}
"""


class Sheet:
    """A synthetic table of 120 rows, to be edited and then loaded."""

    def __init__(self, folder):
        self.folder = folder
        self.rows = [
            {
                "patient": f"p{i}",
                "split": ("train", "validation", "test")[i % 3],
                "ill": str(i // 3 % 2),
                "age": str(30 + i % 50),
                "sex": ("Female", "Male")[i // 6 % 2],
                "site": ("Málaga", "Oslo")[i % 4 == 0],
                "x": f"{i / 7:.2f}",
            }
            for i in range(120)
        ]

    def set(self, column, *cells):
        for row, cell in zip(self.rows, cells, strict=False):
            row[column] = cell

    def recode(self, column, codes):
        for row in self.rows:
            row[column] = codes[row[column]]

    def text(self, delimiter=","):
        text = io.StringIO()
        writer = csv.DictWriter(text, self.rows[0], delimiter=delimiter, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        return text.getvalue()

    def write(self, content=None, top="", label="", bottom=""):
        content = self.text() if content is None else content
        (self.folder / "rows.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        path = self.folder / "dataset.toml"
        path.write_text(DATASET.format(top=top, label=label, bottom=bottom), encoding="utf-8")
        return path

    def load(self, content=None, **parts):
        return load_cohort(self.write(content, **parts))


@pytest.fixture
def sheet(tmp_path):
    return Sheet(tmp_path)
