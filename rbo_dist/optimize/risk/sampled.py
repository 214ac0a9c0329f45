"""The reliability near a design, from one fixed weighted sample."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from scipy import special

from rbo_dist.arrays import Floats
from rbo_dist.errors import EvaluationError
from rbo_dist.optimize.risk.reading import Reading
from rbo_dist.optimize.risk.smoothing import (
    Sensitive,
    bandwidth,
    local_scale,
    smoothed_index,
    superquantile,
)
from rbo_dist.problem.target import TargetKind
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.stages import stages_of

_FAR = 1e30  # stands for an infinite limit state
_FOR_SCALES = 2**15  # drawn samples; a scale need only be of the right size
_NO_PART = 1e-6  # of the largest derivative by a sample; lesser ones are not worth a gradient
_PROBE = 0.02  # of each variable's magnitude: the step of differences
_MOVE, _SHORTENINGS = 0.3, 3  # standard deviations; it is shortened while it moves a mode further
_COMPARED = 512  # samples that show how far
# Gradients miss a jump if they mispredict a probe by this share of its terms, and so much index.
_MISPREDICTED, _NOISE = 0.3, 0.02
_UNDEFINED_SHARE = 0.01  # of pf; a mode may be undefined where that is less likely


class SampledRisk:
    """For the samples `u`, (random, samples), whose failing `weights` add up to pf.

    Each mode is divided by its scale at the design `x`, so that one bandwidth suits them all.
    """

    def __init__(self, evaluator: Evaluator, x: Floats, u: Floats, weights: Floats) -> None:
        self._evaluator, self._u, self._weights = evaluator, u, weights
        self._is_buffered = evaluator.problem.target_kind == TargetKind.BUFFERED_PF
        with self._smooth() as smooth:
            self._problem = problem = smooth.problem
        nodes, formulas = stages_of(problem).columns, problem.formulas
        self._columns = formulas.values(nodes, formulas.at_point(x, u), u.shape[1]).T
        modes, some = self._modes(x), slice(None if problem.has_data else _FOR_SCALES)
        self._scales = np.array([local_scale(mode[some], weights[some]) for mode in modes])
        events = self._events(modes / self._scales[:, None])
        self._width = bandwidth(events.max(axis=0), weights, len(x))
        self._widths = [self._width]
        if len(events) > 1:
            self._widths = [bandwidth(z, weights, len(x) // len(events)) for z in events]
        if self._is_buffered:  # in the modes' own units, on which it depends
            self._widths = [local_scale(g[some], weights[some]) for g in self._events(modes)]
        self.by_differences, self._probe = False, _PROBE

    def at(self, x: Floats) -> Reading:
        if self.by_differences:
            return Reading(self._values(x), self._differences(x))
        modes = self._modes(x)
        found = list(self._indices(modes))
        values = np.array([index.value for index, _, _ in found])
        calls = self._evaluator.calls
        widening = calls.widening if calls else 1.0
        try:
            gradients = self._gradients(x, modes, found)
        except EvaluationError:
            if calls is None:
                raise
            # The model's own differences have met a jump, and widened their step in vain.
            self.by_differences, calls.widening = True, widening
            return self.at(x)
        return Reading(np.append(values[0], values), np.vstack([gradients[0], gradients]))

    def look_for_jumps(self, x: Floats, here: Reading, signs: Floats) -> bool:
        """Turns to differences if the gradients miss a change, as where a limit state jumps."""
        for _ in range(_SHORTENINGS):
            ends = self._ends(x, signs)
            modes = [self._modes(end) for end in ends]
            # A jump moves few samples. If most move far, curvature would pass for one.
            moves = (
                np.abs(modes[0][:, :_COMPARED] - modes[1][:, :_COMPARED]) / self._scales[:, None]
            )
            if (move := np.median(moves, axis=1).max()) < _MOVE:
                break
            self._probe *= max(_MOVE / move / 2, 1e-3)
        ahead, behind = (next(self._indices(own))[0].value for own in modes)
        terms = here.gradients[0] * (ends[0] - ends[1])
        missed = ahead - behind - terms.sum()
        self.by_differences |= abs(missed) > _MISPREDICTED * np.abs(terms).sum() + _NOISE
        return self.by_differences

    def probabilities(self, x: Floats) -> Floats:
        """Without smoothing, (1 + events,): the system's pf, and then each event's."""
        fails = self._events(self._modes(x)) > 0
        chances = np.append(fails.any(axis=0) @ self._weights, fails @ self._weights)
        return np.where(chances > 0.5, 1 - (self._weights.sum() - chances).clip(0, 0.5), chances)

    def require_defined(self, x: Floats, pf: float) -> None:
        """Raises, naming a sample, if a mode has no value at likely ones."""
        modes = self._evaluator.limit_states(x, self._u, strict=False)
        undefined = np.isnan(modes[self._evaluator.problem.counted_modes]).any(axis=0)
        if self._weights @ undefined > _UNDEFINED_SHARE * pf:
            self._evaluator.limit_states(x, self._u[:, [np.argmax(self._weights * undefined)]])

    def _smooth(self) -> AbstractContextManager[Evaluator]:
        return nullcontext(self._evaluator) if self._is_buffered else self._evaluator.on_branches()

    def _modes(self, x: Floats) -> Floats:
        """(modes, samples). An undefined one counts as safe, until `require_defined` is asked."""
        with self._smooth() as smooth:
            if self._problem.model:
                modes = smooth.limit_states(x, self._u, strict=False)
            else:
                modes = smooth.revisit(x, self._columns)
        return np.fmin(np.fmax(modes, -_FAR, out=modes), _FAR, out=modes)

    def _events(self, modes: Floats) -> Floats:
        return np.array([event.combine(modes) for event in self._problem.events])

    def _indices(self, modes: Floats) -> Iterator[tuple[Sensitive, Floats, Floats]]:
        """The system's index and each target's margin, each with the values that it was made
        from, (samples,), and what the modes were divided by for those, (modes,)."""
        events = self._events(modes / self._scales[:, None])
        system = smoothed_index(z := events.max(axis=0), self._weights, self._width)
        yield system, z, self._scales
        own = self._events(modes) if self._is_buffered else events
        for target, values, width in zip(self._problem.targets, own, self._widths, strict=False):
            if self._is_buffered:
                tail = superquantile(values, self._weights, target.level)
                margin = Sensitive(-tail.value / width, tail.samples, -tail.derivatives / width)
                yield margin, values, np.ones(len(modes))
            else:
                index = system if len(own) == 1 else smoothed_index(values, self._weights, width)
                value = index.value + special.ndtri(target.probability)
                yield Sensitive(value, index.samples, index.derivatives), values, self._scales

    def _gradients(
        self, x: Floats, modes: Floats, found: list[tuple[Sensitive, Floats, Floats]]
    ) -> Floats:
        """(indices, design). A sample's value follows the mode that decides it there."""
        parts = []
        for index, values, scales in found:
            sizes = np.abs(index.derivatives)
            counts = sizes > _NO_PART * sizes.max(initial=0.0)
            counts &= (np.abs(modes[:, index.samples]) < _FAR)[self._problem.counted_modes].all(0)
            samples = index.samples[counts]
            deciding = np.argmax(modes[:, samples] / scales[:, None] == values[samples], axis=0)
            parts.append((samples, deciding, index.derivatives[counts] / scales[deciding]))
        needed = np.flatnonzero(np.bincount(np.concatenate([part[0] for part in parts])))
        gradients = np.zeros((len(found), len(x)))
        if not len(needed):
            return gradients
        with self._smooth() as smooth:
            sparse = smooth.linearize_sparsely(x, self._columns[needed])[1]
        for row, (samples, deciding, factors) in zip(gradients, parts, strict=True):
            places = np.searchsorted(needed, samples)
            for mode in np.flatnonzero(np.bincount(deciding)).tolist():
                own, entries = deciding == mode, slice(*sparse.starts[mode : mode + 2])
                row[sparse.variables[entries]] += sparse.values[entries, places[own]] @ factors[own]
        return gradients

    def _values(self, x: Floats) -> Floats:
        values = [index.value for index, _, _ in self._indices(self._modes(x))]
        return np.append(values[0], values)

    def _ends(self, x: Floats, direction: Floats) -> tuple[Floats, Floats]:
        space = self._problem.space
        step = self._probe * space.magnitude(x) * direction
        return space.clip(x + step), space.clip(x - step)

    def _differences(self, x: Floats) -> Floats:
        def along(axis: Floats) -> Floats:
            ahead, behind = self._ends(x, axis)
            return (self._values(ahead) - self._values(behind)) / ((ahead - behind).sum() or 1.0)

        return np.column_stack([along(axis) for axis in np.eye(len(x))])
