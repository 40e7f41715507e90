"""The error family. Every message names the cause and the remedy."""


class IrstreamError(Exception):
    """Base of every error that irstream raises."""


class InputError(IrstreamError, ValueError):
    """The data or an option is wrong. Trying again will not help (exit code 2)."""


class NotFoundError(InputError, FileNotFoundError):
    """A path or URL leads nowhere (exit code 2)."""


class NoRowsError(InputError):
    """A table, or one of its files, has no rows to use (exit code 2)."""


class SolverError(IrstreamError, RuntimeError):
    """The convex solver failed (exit code 3)."""


class ClusterError(IrstreamError, RuntimeError):
    """The Dask cluster cannot be reached or cannot finish the work (exit code 3)."""


class StorageError(IrstreamError, OSError):
    """A read or a write failed, and may work later (exit code 3)."""


class PermanentStorageError(StorageError):
    """Access was refused, an object is damaged or the disk is full: never retried (exit code 3)."""


class RefusedError(PermanentStorageError):
    """Access was refused (exit code 3)."""


class DataChangedError(StorageError):
    """Rows were rewritten while a run was reading them (exit code 3)."""
