"""Where eigenvalues cross the imaginary axis within one step: at a Hopf point, or through zero."""

from dataclasses import replace

import numpy as np

from .._core.types import Vector
from .events import Event, Lost, Step
from .paths.branch import Branch
from .paths.corrector import Corrector
from .paths.curve import Arc
from .stability import BLUR, NEUTRAL, Spectrum, Stability, is_complex_pair


class StabilityStep(Step):
    """A step along which stability changes at most once. `spectrum` is that at its start."""

    def __init__(
        self,
        curve: Branch,
        corrector: Corrector,
        arc: Arc,
        wants_null: bool,
        stability: Stability,
        spectrum: Spectrum,
    ) -> None:
        super().__init__(curve, corrector, arc, wants_null)
        self._stability = stability
        #: That at the end, once the step has proved faithful.
        self.spectrum = spectrum

    def is_faithful(self) -> bool:
        return super().is_faithful() and self._has_clear_stability()

    def _has_clear_stability(self) -> bool:
        """Whether at most one event changes the count of unstable eigenvalues, which it locates."""
        stability, before, jacobian = self._stability, self.spectrum, self.arc.end.slopes.jacobian
        is_same = before.values is None and not self.events and stability.has_real_values(jacobian)
        self.spectrum = after = before if is_same else stability(jacobian)
        if self.arc.is_short:
            return True
        if not self.events and before.unstable == after.unstable:
            return not after.has_swapped_since(before)
        if self.events:
            return len(self.events) == 1 and before.oscillating == after.oscillating
        spectra, place = {0.0: before, 1.0: after}, min(before.unstable, after.unstable)

        # Before flutter sets in, the real part is zero all the way.
        margin = NEUTRAL * min(before, after, key=lambda end: end.unstable).is_neutral(place)

        def growth(t: float) -> float:
            """That of the first eigenvalue to cross."""
            if t not in spectra:
                spectra[t] = stability(self._tangent_at(t).slopes.jacobian)
            values = spectra[t].values
            if values is None or values.size <= place:
                return 1.0 if spectra[t].unstable > place else -1.0
            return values[place].real - margin * abs(values[place])

        try:
            t = self._zero(growth, 0.0, 1.0)
        except Lost:
            return False
        if margin:
            t = min((s for s in spectra if growth(s) > 0), key=lambda s: abs(s - t))
        return self._is_one_crossing(t, spectra[t].values, place, after.unstable - before.unstable)

    def _is_one_crossing(self, t: float, values: Vector | None, place: int, change: int) -> bool:
        event = Event(t, self._known[t], self.arc)
        if values is not None and values.size > place:
            value = values[place]
            if is_complex_pair(value) and abs(value.real) <= BLUR * abs(value):
                self.events.append(replace(event, frequency=float(abs(value.imag))))
                crossing = np.abs(values.real) <= BLUR * np.abs(values)
                return bool(np.count_nonzero(crossing) >= abs(change))
            # Otherwise it has passed through infinity, or come into view.
            is_zero = abs(value) < BLUR**2 * np.median(np.abs(values))
            event = replace(event, is_branch_point=bool(is_zero))
        self.events.append(event)
        return True
