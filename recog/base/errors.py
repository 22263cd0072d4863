"""The one family of errors that recog raises."""

from os import PathLike


class RecogError(Exception):
    """Something that the user can put right. The message says what was wrong, where, and what to do."""

    def __init__(
        self, problem: str, remedy: str = "", path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(problem, remedy, path, line)
        self.problem, self.remedy, self.path, self.line = problem, remedy, path, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line) if part is not None)
        message = f"{self.problem}. {self.remedy}" if self.remedy else self.problem
        return f"{place}: {message}" if place else message


class InputError(RecogError):
    """Audio or text that is missing, unreadable or malformed."""


class SettingsError(RecogError):
    """A setting or argument that is unknown, out of range or at odds with another."""


class ModelError(RecogError):
    """A saved model, graph or transform that is damaged or comes from a newer format."""


class OutputError(RecogError):
    """A result that could not be written."""


def unreadable(path: str | PathLike[str], error: OSError) -> InputError:
    """The error for a file that the system would not open."""
    if isinstance(error, FileNotFoundError):
        return InputError("no such file", "Check the path.", path)
    if isinstance(error, IsADirectoryError):
        return InputError("this is a folder", "Give the path of a file.", path)
    return InputError(f"cannot be read ({error.strerror or error})", "Check its permissions.", path)
