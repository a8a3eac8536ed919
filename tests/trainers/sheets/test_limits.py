"""Under a 2 GB cap, a table beyond a stated limit is refused by name and at once."""

import gzip
import resource
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="needs rlimits")]
HEADER, ROW = b"y,p,sex\n", b"1,0.5,F\n"
WIDE = b"y,p,sex," + b",".join(b"c%d" % column for column in range(20_000)) + b"\n"


@pytest.mark.parametrize(
    ("name", "start", "piece", "megabytes", "limit"),
    [
        ("t.csv.gz", HEADER + ROW, b"1,", 1500, "1,000,000 characters"),
        ("t.csv.gz", b"", b"y", 1500, "1,000,000 characters"),
        ("t.jsonl.gz", b'{"y": "', b"y", 1500, "1,000,000 characters"),
        ("t.csv.gz", HEADER + b'1,0.5,"', b"F\n", 1500, "131,072"),
        ("t.csv.gz", HEADER, ROW, 400, "5,000,000"),
        ("t.csv.gz", WIDE, b"1," * 20_002 + b"1\n", 1, "20,000"),
    ],
    ids=["a line", "a header", "a record", "a cell", "rows", "columns"],
)
def test_each_limit_is_named(lab, name, start, piece, megabytes, limit):
    megabyte = gzip.compress(piece * (2**20 // len(piece)))
    (lab.folder / name).write_bytes(gzip.compress(start) + megabyte * megabytes)
    process = lab.start("audit", name, "--label", "y", "--score", "p", "--attribute", "sex")
    resource.prlimit(process.pid, resource.RLIMIT_AS, (2**31, 2**31))
    message = " ".join(process.communicate(timeout=300)[1].split())
    assert process.returncode == 2, message
    assert limit in message
