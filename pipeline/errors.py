"""The error that ends a job, and how any error is put into words."""


class JobError(Exception):
    """The job cannot start or cannot go on. The message names the cause and the way out."""

    status = 2  # the command's exit status


class FileError(JobError):
    """A file named on the command line could not be read, decoded or written."""

    status = 1


def describe(error: BaseException) -> str:
    """An error's cause in a line, without the error number or class name where the message stands on its own."""
    if isinstance(error, ImportError) and "s3fs" in str(error):
        return "S3 needs s3fs: install jirei's `s3` extra"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if type(error).__module__.startswith("jirei."):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
