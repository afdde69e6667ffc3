"""What tidelog raises. After any error but `StoppedError`, nothing has changed and the engine goes on."""


class _Report:
    """`str` gives the whole report, with the offending line underlined."""

    message: str
    """The cause, in one line."""
    file: str | None = None
    line: int | None = None

    def __init__(self, report: str) -> None:
        self.message = report


class Error(_Report, Exception):
    """The base of tidelog's exceptions. `str` gives the whole report, with the offending line underlined."""


class ParseError(Error):
    """The text is not a program, batch or query."""


class ProgramError(Error):
    """The program would be unsafe, ill-typed or unstratifiable, or names something that does not exist."""


class UnsupportedError(Error):
    """The input asks for a feature that tidelog does not have."""


class DataError(Error, ValueError):
    """A value, table or data file is malformed, or does not fit its relation."""


class FileError(Error):
    """A file or the data folder could not be read or written."""


class LimitError(Error):
    """The work passed a budget, such as `max_memory` or `timeout`, and was undone."""


class UsageError(Error):
    """The call makes no sense, for example because the engine is closed."""


class CancelledError(Error):
    """`Engine.cancel` stopped the work, which was undone."""


class StoppedError(Error):
    """The engine has stopped for good."""


class DatalogWarning(_Report, UserWarning):
    """Something doubtful that did not stop the batch."""


_CLASSES: dict[str, type[Error] | type[DatalogWarning]] = {
    "Syntax": ParseError,
    "Program": ProgramError,
    "Unsupported": UnsupportedError,
    "Data": DataError,
    "Io": FileError,
    "Limit": LimitError,
    "Usage": UsageError,
    "Cancelled": CancelledError,
    "Stopped": StoppedError,
    "Warning": DatalogWarning,
}


def _of_kind(kind: str, report: str, message: str, file: str | None, line: int | None) -> Error | DatalogWarning:
    error = _CLASSES.get(kind, Error)(report.removeprefix("error: ").removeprefix("warning: "))
    error.message, error.file, error.line = message, file, line
    return error
