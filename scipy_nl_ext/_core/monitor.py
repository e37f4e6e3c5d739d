"""What a person watching a solve sees."""

from scipy.optimize import OptimizeResult

from .space import Space
from .types import Vector


class Monitor:
    """Prints a table of the iterations."""

    def __init__(self, space: Space, disp: bool = False) -> None:
        self.space = space
        self.disp = disp
        self.active = bool(disp)
        self._last_x: Vector | None = None

    def record(self, x: Vector, nit: int, nfev: int, njev: int, **measures: float) -> None:
        """Add the row of one iterate."""
        step = 0.0 if self._last_x is None else self.space.max_abs(x - self._last_x)
        self._last_x = x
        row = {"nit": nit, **measures, "step": step, "nfev": nfev, "njev": njev}
        widths = [6 if isinstance(value, int) else 12 for value in row.values()]
        if nit == 0:
            print(*(name.rjust(width) for name, width in zip(row, widths, strict=True)))
        print(*(f"{v:6d}" if isinstance(v, int) else f"{v:12.4e}" for v in row.values()))

    def close(self) -> None:
        """Let go of what the solve needed."""
        self._last_x = None

    def finish(self, result: OptimizeResult) -> OptimizeResult:
        """Say why the solve ended."""
        if self.disp:
            print(result.message)
        return result
