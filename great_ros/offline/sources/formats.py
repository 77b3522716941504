"""Tell a file's format from its content, and say how to convert those that are not read."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from great_ros.errors import FileError

_SPREADSHEET = "save the sheet as CSV"
_TO_CSV = "convert it to CSV, as with"
_PANDAS = _TO_CSV + " pandas.{}.to_csv('log.csv', index=False)"
_HDF5 = b"\x89HDF\r\n\x1a\n"
# Offset, magic bytes, what it is, and what to do.
_FOREIGN = (
    (0, b"MATLAB 7.3", "a MATLAB v7.3 file, which is HDF5", "save it with save('log.mat', '-v7')"),
    *(
        (offset, _HDF5, "an HDF5 file", f"{_TO_CSV} h5py and numpy.savetxt")
        for offset in (0, 512, 1024, 2048)
    ),
    (0, b"WPILOG", "a WPILib data log (wpilog)", "export CSV from AdvantageScope or DataLogTool"),
    (0, b"PAR1\x15", "a Parquet file", _PANDAS.format("read_parquet(FILE)")),
    (0, b"ARROW1\0", "an Arrow file", _PANDAS.format("read_feather(FILE)")),
    (0, b"\xd0\xcf\x11\xe0", "an Excel workbook (xls) or another Office file", _SPREADSHEET),
    (0, b"\x93NUMPY", "a NumPy array", f"{_TO_CSV} numpy.savetxt"),
    (0, b"\xa3\x95\x80", "an ArduPilot log", f"{_TO_CSV} mavlogdump.py --format csv --types TYPE"),
    (0, b"\x1f\x8b", "a gzip file", "unpack it with gunzip"),
)
# A member that gives a zip archive's format away.
_ZIPPED = (
    ("xl/workbook.xml", "an Excel workbook (xlsx)", _SPREADSHEET),
    ("content.xml", "an OpenDocument file (ods)", _SPREADSHEET),
    (".npy", "a NumPy archive (npz)", f"{_TO_CSV} numpy.savetxt"),
)


def table_format(path: Path) -> Literal["ulog", "matlab", "text"]:
    """Raise FileError for a binary format that is known but not read."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    for offset, magic, kind, advice in _FOREIGN:
        if start.startswith(magic, offset):
            raise refusal(path, kind, advice)
    if start.startswith(b"PK\x03\x04"):
        raise refusal(path, *_zip_format(path))
    if start.startswith(b"ULog\x01\x12\x35"):
        return "ulog"
    # Version 4 has no magic bytes, and text files are called .mat as well.
    version_4 = path.suffix.lower() == ".mat" and b"\0\0" in start[:4]
    return "matlab" if version_4 or start[124:128] in (b"\0\1IM", b"\1\0MI") else "text"


def _zip_format(path: Path) -> tuple[str, str]:
    with suppress(zipfile.BadZipFile, NotImplementedError), zipfile.ZipFile(path) as archive:
        for ending, kind, advice in _ZIPPED:
            if any(name.endswith(ending) for name in archive.namelist()):
                return kind, advice
    return "a zip archive or a damaged xlsx workbook", "unpack it, or save the sheet as CSV"


def refusal(path: Path, kind: str, advice: str) -> FileError:
    return FileError(f"{path} is {kind}, which great does not read; {advice}")
