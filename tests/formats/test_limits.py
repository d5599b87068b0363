"""Small files that announce or unpack to a great deal."""

import gzip
import subprocess
import sys
import tracemalloc

import pytest

from bundlekit import formats
from tests.support.files import BLOCKS, write

CAPPED = """
import resource, sys
from bundlekit._cli import main
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
sys.exit(main(["solve", sys.argv[1]]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is that of Linux")
@pytest.mark.parametrize(
    ("head", "piece", "count", "cause"),
    [
        (b"10000000 1\n1 1 1\n", b"", 0, "cannot cover 10,000,000 rows"),
        (b"", b"1 ", 100_000_000, "more numbers than the limit"),
        (b"1", b"\n1", 50_000_000, "more lines than the limit"),
        (b'{"a": [', b"[],", 30_000_000, "more values than the limit"),
        (b"", b"1", 2**28 + 1, "larger than the limit"),
    ],
    ids=["rows", "numbers", "lines", "json", "bytes"],
)
def test_refusal_under_a_cap_on_memory(tmp_path, head, piece, count, cause):
    path = write(tmp_path, gzip.compress(head + piece * count, 1))
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert cause in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "cover.txt",
            "200 1000\n" + "1 " * 1000 + ("1000 " + " ".join(map(str, range(1, 1001))) + "\n") * 200,
        ),
        ("pair.mps", "ROWS\n L ONE\n L TWO\n L SHARED\n" + "*\n" * 400_000 + "COLUMNS\n A ONE 1\nENDATA"),
        ("pair.lp", "min\nst\nTWO: B < 1\nSHARED: B < 1\nONE: " + "+ 10 A" * 30_000 + " < 1\nend"),
    ],
    ids=["numbers", "mps", "lp"],
)
def test_memory_is_a_small_multiple_of_the_file(tmp_path, name, content):
    write(tmp_path, BLOCKS, "pair.dec")
    formats.read(path := write(tmp_path, content, name))  # the first reading imports what it needs
    tracemalloc.start()
    try:
        formats.read(path)
        assert tracemalloc.get_traced_memory()[1] < 16 * len(content)
    finally:
        tracemalloc.stop()
