"""Helpers that expose a generator of iterates as a public function with options."""

import inspect
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .forking import cached_property
from .inputs import warn_unknown_options
from .types import Function


def own_options(iterates: Function) -> dict[str, Any]:
    """The options of one method, with their defaults: its keyword-only parameters."""
    parameters = inspect.signature(iterates).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


@dataclass(frozen=True)
class Method:
    """The function that runs a method. Its keyword-only parameters are the method's options."""

    iterates: Function

    @property
    def name(self) -> str:
        """The method's string."""
        return self.iterates.__name__.replace("_", "-")

    @cached_property
    def options(self) -> dict[str, Any]:
        """The options of this method alone, with their defaults."""
        return own_options(self.iterates)


def split_options(
    options: dict[str, Any], shared: frozenset[str], own: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The shared options and the method's own. Any other gets a warning."""
    unknown = [name for name in options if name not in own and name not in shared]
    if unknown:
        warn_unknown_options(unknown, shared.union(own))
    return (
        {name: value for name, value in options.items() if name in shared},
        {name: value for name, value in options.items() if name in own},
    )


def publish(method: Function, source: Function, shared_doc: str, /, **attributes: Any) -> None:
    """Give `method` the name and docstring of `source`, with ``{shared}`` filled in.

    ``{own}`` in `shared_doc` becomes the list of the method's options and their defaults.
    """
    method.__name__ = method.__qualname__ = source.__name__
    method.__module__ = source.__module__
    own = ", ".join(f"``{name}={value!r}``" for name, value in own_options(source).items())
    shared_doc = shared_doc.replace("{own}", f"this method's own: {own}" if own else "no others")
    method.__doc__ = (inspect.getdoc(source) or "").replace("{shared}", shared_doc)
    method.__dict__.update(attributes)
