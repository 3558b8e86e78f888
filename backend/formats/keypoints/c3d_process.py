"""Turns a C3D file into an .npz. c3d.py runs this as a script."""

import sys
from contextlib import suppress
from pathlib import Path

_MEMORY_BYTES, _BYTES_A_BYTE = 2**30, 60  # what ezc3d may take: in any case, and by the file's size


def convert(source: str, output: str) -> None:
    import ezc3d
    import numpy as np

    if sys.platform == "linux":
        import resource

        pages = int(Path("/proc/self/statm").read_text().split()[0])
        most = pages * resource.getpagesize() + _MEMORY_BYTES
        most += _BYTES_A_BYTE * Path(source).stat().st_size
        with suppress(ValueError):  # a lower limit holds already
            resource.setrlimit(resource.RLIMIT_AS, (most, most))
    file = ezc3d.c3d(source)
    about = file["parameters"]["POINT"]
    # A parameter holds 255 labels at most.
    keys = ["LABELS", *(f"LABELS{n}" for n in range(2, 6))]
    names = [str(name) for key in keys if key in about for name in about[key]["value"]]
    points = file["data"]["points"][:3].T.copy()
    points[file["data"]["meta_points"]["residuals"][0].T < 0] = np.nan
    unit = "".join(map(str, about["UNITS"]["value"][:1])) if "UNITS" in about else ""
    rate = file["header"]["points"]["frame_rate"]
    np.savez(output, points=points, names=np.array(names, str), unit=unit, rate=rate)


if __name__ == "__main__":
    convert(*sys.argv[1:])
