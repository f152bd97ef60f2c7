"""Errors that a user can act on. Each message is one line: the file, the place and the remedy."""

import difflib
from collections.abc import Iterable
from enum import StrEnum, auto

JOIN_THE_GROUP = "join the mmtbox group and log in again, or use sudo"


class Trouble(StrEnum):
    """The kind of an error. Its message is for a terminal, so the pages choose their own words by this."""

    OTHER = auto()
    NO_LIBRARY = auto()
    # Reaching a box
    NO_SSH = auto()
    NO_SUCH_HOST = auto()
    UNREACHABLE = auto()
    HOST_KEY = auto()
    OTHER_BOX = auto()
    LOGIN = auto()
    SHUT_OUT = auto()
    SILENT = auto()
    BROKEN_OFF = auto()
    # The box itself
    NOT_SET_UP = auto()
    OLD_BOX = auto()
    OLD_LAPTOP = auto()
    STILL_OPEN = auto()
    UNFIT_MODEL = auto()
    OTHER_MODEL = auto()
    # The archive
    CANNOT_WRITE = auto()
    DAMAGED_EXAM = auto()
    CLEARED_ELSEWHERE = auto()
    LOST_ENTRY = auto()
    BAD_TABLE = auto()
    BAD_BOX_LIST = auto()
    BAD_BACKUP = auto()
    UNERASED = auto()
    ERASED_MEANWHILE = auto()
    TOO_FEW = auto()


class MmtError(Exception):
    """The root of every error that bad input raises. Its message names the file and the remedy."""

    trouble = Trouble.OTHER

    def __init__(self, message: str, trouble: Trouble | None = None) -> None:
        super().__init__(message)
        self.trouble = trouble or self.trouble


class ConfigError(MmtError, ValueError):
    """A setting is unknown or out of range."""


class MistakeError(ConfigError):
    """What a person entered in `field` cannot be used. The message names no command, flag or path."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class DataError(MmtError, ValueError):
    """A recording or a table cannot be read."""


class TooFewError(DataError):
    """There are too few exams, people or grades to train on or to compare."""

    trouble = Trouble.TOO_FEW


class NoSamplesError(DataError):
    """A table holds no rows of numbers."""


class UnsteadyError(DataError):
    """A stream's samples do not come at one rate."""


class ModelError(MmtError, ValueError):
    """A model is damaged, or is not one that the box can feed."""

    trouble = Trouble.UNFIT_MODEL


class ExamError(MmtError, ValueError):
    """An exam file cannot be read. `problem` is the message without its remedy."""

    trouble = Trouble.DAMAGED_EXAM

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(f"{problem}; {remedy}" if remedy else problem)
        self.problem = problem


class DamagedExamError(ExamError):
    """An exam file is corrupt, as opposed to missing or too new."""


class CardError(MmtError, OSError):
    """The data folder cannot be written."""


class UnfitCardError(CardError):
    """No exam can start. `obstacle` is "full", "read-only" or "not allowed"."""

    def __init__(self, message: str, obstacle: str) -> None:
        super().__init__(message)
        self.obstacle = obstacle


class TransferError(MmtError):
    """A box cannot be reached, or refuses what is asked of it."""


class HardwareError(MmtError, OSError):
    """A part of the box does not work."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Words a hint for an unknown name: the nearest known one, or else all of them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return "choose from " + ", ".join(by_folded.values())


def append_if(text: str, mark: str, applies: object) -> str:
    return text + mark if applies else text


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
