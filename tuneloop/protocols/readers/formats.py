"""Tells a file's format from its first bytes, and how to get CSV out of one that is not read."""

import codecs
from pathlib import Path
from typing import Literal

from tuneloop.errors import BadInput

Format = Literal["hdf5", "netcdf3", "npz", "text"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZIP = b"PK\x03\x04"
_AS_CSV = "Export the sweep as CSV"
_UNPACK = "Unpack it, and give the folder or the CSV file inside"
_FROM_NUMPY = f"{_AS_CSV} with numpy.savetxt(name, table, delimiter=',', header='delay,signal')"
_FROM_SHEET = f"{_AS_CSV} with File > Save As"
_FROM_PICKLE = (
    "Loading one can run any code, so it is never opened. If you trust it, load it yourself and "
    "export the sweep as CSV, as with pandas.DataFrame(data).to_csv(name)"
)
_NO_DATA = "It holds no numbers to fit. Export the sweep as CSV from the program that measured it"
_SIGNATURES: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {
    b"SQLite format 3": (
        "an SQLite database, as QCoDeS keeps",
        "Export one run as CSV or netCDF with load_by_id(number).export('netcdf', path='.')",
    ),
    b"MATLAB ": ("a MATLAB file", f"{_AS_CSV} with writetable(table, 'sweep.csv')"),
    b"\x93NUMPY": ("a NumPy array", _FROM_NUMPY),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): ("a Python pickle", _FROM_PICKLE),
    b"PAR1": ("a Parquet table", f"{_AS_CSV} with pandas.read_parquet(file).to_csv(name)"),
    b"ARROW1": ("a Feather table", f"{_AS_CSV} with pandas.read_feather(file).to_csv(name)"),
    b"TDSm": ("a LabVIEW TDMS file", f"{_AS_CSV} from LabVIEW, or with the npTDMS package"),
    b"\xd0\xcf\x11\xe0": ("an Excel or other Office file", _FROM_SHEET),
    b"CPYA ": ("an Origin project", f"{_AS_CSV} with File > Export > ASCII"),
    b"CDF\x05": ("a CDF-5 netCDF file", f"{_AS_CSV}, or convert it with nccopy -k nc4"),
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    b"\x89PNG": ("a PNG image", _NO_DATA),
    b"\xff\xd8\xff": ("a JPEG image", _NO_DATA),
    b"%PDF-": ("a PDF document", _NO_DATA),
}
_BY_SUFFIX = {
    (".xlsx", ".xlsm", ".ods"): ("a spreadsheet", _FROM_SHEET),
    (".pkl", ".pickle", ".joblib"): ("a Python pickle", _FROM_PICKLE),
}


def identify_format(path: Path) -> Format:
    """The format of a file that can be read. Any other raises `BadInput`, with what it is."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if start.startswith(_HDF5):
        return "hdf5"
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return "netcdf3"
    if start.startswith(_ZIP) and path.suffix.casefold() == ".npz":
        return "npz"
    if (described := _describe_binary(start, path.suffix.casefold())) is not None:
        raise BadInput(f"{path} is {described[0]}, which cannot be fitted. {described[1]}.")
    return "text"


def _describe_binary(start: bytes, suffix: str) -> tuple[str, str] | None:
    for signature, described in _SIGNATURES.items():
        if start.startswith(signature):
            return described
    for suffixes, described in _BY_SUFFIX.items():
        if suffix in suffixes:
            return described
    if start.startswith(_ZIP):
        return "a ZIP archive", _UNPACK
    if start[257:262] == b"ustar":
        return "a tar archive", _UNPACK
    if _has_control_characters(start):
        return "a binary file of an unknown format", f"{_AS_CSV} from the program that wrote it"
    return None


def _has_control_characters(start: bytes) -> bool:
    """Text in UTF-16 or UTF-32 has zero bytes too, so it is decoded first."""
    encoding = "latin-1"
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return any(character < "\t" for character in start.decode(encoding, errors="replace"))
