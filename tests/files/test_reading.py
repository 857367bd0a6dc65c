import gzip
import sys
import warnings

import pytest

from ratprec.files.reading import reading


def test_reading_leaves_streams_and_warning_filters_alone():
    before = sys.stdout, sys.stderr, list(warnings.filters)
    with reading(__file__):
        assert (sys.stdout, sys.stderr, warnings.filters) == before


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (KeyError(("line", 3)), "not supported$"),
        (IndexError("list index out of range"), "not supported$"),
        (SystemExit(1), "not supported$"),
        (ValueError("could not convert string to float: b'x'"), "not supported$"),
        (UnicodeDecodeError("utf-8", b"\xff", 0, 1, "invalid start byte"), "not supported$"),
        (ModuleNotFoundError("No module named 'netCDF4'", name="netCDF4"), "needs the package netCDF4"),
        (FileNotFoundError(2, "No such file", "mesh.h5"), "No such file: mesh.h5$"),
        (ValueError("line 3\nis short"), ": line 3 is short$"),
        (ValueError("it has 'b' and 'a b', not 'c'"), "not 'c'$"),
        (gzip.BadGzipFile("CRC check failed"), "damaged"),
    ],
)
def test_causes(error, cause):
    with pytest.raises(ValueError, match=cause) as caught, reading(__file__):
        raise error
    assert ("damaged" in str(caught.value)) == (cause == "damaged")
