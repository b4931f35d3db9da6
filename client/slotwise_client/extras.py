"""The packages that only an extra installs."""

from importlib import import_module

from slotwise_client.sdk.errors import InvalidRequest


class MissingExtra(InvalidRequest, ImportError):
    """A command prints it as one line, like any other refusal."""


def require(package: str, extra: str, purpose: str) -> None:
    """Import the package, or say how to install it."""
    try:
        import_module(package)
    except ImportError as error:
        command = f"pip install 'slotwise[{extra}]'"
        raise MissingExtra(
            f"{purpose} needs {package}. Install it with: {command}", "missing_extra"
        ) from error
