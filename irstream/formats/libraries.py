"""The libraries that only one format needs."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from irstream.errors import InputError

# For each module: what needs it, its name on PyPI, and our extra that brings it.
_OPTIONAL = {
    "deltalake": ("Delta Lake tables", "deltalake", "delta"),
    "pyiceberg": ("Iceberg tables", "pyiceberg", "iceberg"),
    "h5py": ("netCDF-4 and HDF5 files", "h5py", "netcdf"),
    "netCDF4": ("Outputs in classic netCDF", "netcdf4", "netcdf"),
    "python_calamine": ("Spreadsheets", "python-calamine", "excel"),
    "openpyxl": ("Excel workbooks", "openpyxl", "excel"),
}


def require(module: str) -> Any:
    """An optional library, or a refusal that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        formats, package, extra = _OPTIONAL[module]
        raise InputError(
            f"{formats} need {package}, which cannot be imported ({error}). Run pip install {package}, or "
            f"pip install '.[{extra}]' in irstream's folder. A cluster's workers need it too."
        ) from None
