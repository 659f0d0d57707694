"""Check the path that a user gives for a store."""

import os
import re
from pathlib import Path
from typing import Any

from dsr_dask._errors import StoreError, warn

# What Path leaves of "s3://", "simplecache::s3://" or "me@host:/". One letter is a drive.
_SCHEME = re.compile(r"(\w+::)*[A-Za-z][\w+.@-]+:")
_OTHER_FORMATS = re.compile(
    r"\.(csv|tsv|txt|dat|xls[xm]?|ods|json|toml|ya?ml|xml|html?|nc4?|cdf|netcdf|h5|hdf5?|np[yz]|mat"
    r"|jld2|rds|fits|parquet|feather|arrow|pkl|pickle|db|sqlite3?|zip|tar|t?gz|png|jpe?g|pdf|svg)",
    re.IGNORECASE,
)


def _was_a_url(path: Path) -> bool:
    """Recognise a URL that went through `Path`.

    A folder that really has such a name is accepted, unless it leads a new store's path.
    """
    return not os.path.exists(path) and any(
        _SCHEME.fullmatch(folder.name) and (len(folder.parts) == 1 or not os.path.isdir(folder))
        for folder in path.parents
    )


def as_path(store: Any, name: str = "store") -> Path:
    """Return the real, absolute path of a store, and refuse URLs and anything that is no path."""
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"{name} must be a path, not {store!r}")
    text = os.fsdecode(store)
    if (
        not text.strip()
        or "://" in text
        or "\0" in text
        or _was_a_url(Path(os.path.expanduser(text)))
    ):
        raise StoreError(f"{name} must be a path on a mounted file system, not {text!r}")
    return Path(os.path.realpath(os.path.expanduser(text)))


def warn_of_misleading_suffix(store: Path) -> None:
    """Warn if a new store is named like a file of another format, such as CSV."""
    if _OTHER_FORMATS.fullmatch(store.suffix):
        warn(
            f"store {store} will be a Zarr folder, not a {store.suffix} file. Name a store "
            f"like {store.stem}.zarr; dsr-dask export writes a table from it."
        )
