"""Every way in which pricing can fail, each with a stable code."""

from typing import Any


class HHWError(Exception):
    """Base of all errors raised by hhw."""

    code = "internal_error"


class InputError(HHWError, ValueError):
    """An input breaks a rule. `field` is its path in a request, such as `model.heston.sigma`."""

    code = "invalid_input"

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field
        self.message = message

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.field, self.message)


class UnsupportedError(InputError):
    """The method or mesh that was named can't price the request."""

    code = "unsupported"


class LimitError(InputError):
    """The request is past a stated limit."""

    code = "limit_exceeded"


class NumericalError(HHWError):
    """The solve gave no usable number."""

    code = "numerical_failure"


class BackendUnavailableError(HHWError):
    """The back end that was named is absent or has failed."""

    code = "backend_unavailable"


class DeadlineError(HHWError):
    """The deadline passed before there was any price."""

    code = "deadline_exceeded"


class CancelledError(HHWError):
    """The caller no longer wants the answer."""

    code = "cancelled"
