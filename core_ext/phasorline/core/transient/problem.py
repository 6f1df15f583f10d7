"""A circuit and its measurements, made ready for the loop."""

import math
from collections.abc import Mapping

import numpy as np

from phasorline.core.arrays import FloatArray
from phasorline.core.channels.channel import nearest
from phasorline.core.errors import InvalidValueError
from phasorline.core.transient.alignment import aligned, steps_per_sample, subdivided
from phasorline.core.transient.circuit import Circuit
from phasorline.core.transient.equations import Equations, channel_names
from phasorline.core.transient.loop import Loop
from phasorline.core.transient.observability import levels_v
from phasorline.core.transient.solver import Solver
from phasorline.core.transient.start import Beginning, Past
from phasorline.core.transient.values import (
    Integration,
    Start,
    Waveform,
)

MAX_STATES = 32

_LEAD = 6
"""Where the past is unknown the loop starts this early, on a mirror image, so that rates settle."""


class Problem:
    def __init__(
        self,
        circuit: Circuit,
        waveforms: Mapping[str, Waveform],
        integration: Integration,
        start: Start | None,
        step_s: float | None,
        max_values: int,
    ) -> None:
        numbers = _channel_numbers(circuit, list(waveforms))
        self.time_s, z = aligned(
            waveforms,
            circuit.frequency_hz,
            step_s,
            max_values // (len(numbers) + len(circuit.buses)),
        )
        self.step_s = step_s = float(np.ptp(self.time_s)) / (len(z) - 1)
        self._parts = parts = steps_per_sample(step_s, circuit.frequency_hz)
        self.equations = e = Equations(circuit, step_s / parts, integration)
        self.measured = {n: z[:, column] for column, n in enumerate(numbers) if n < len(e.nodes)}
        self.is_voltage = [number < len(e.nodes) for number in numbers]
        self.beginning = Beginning(
            z, self.is_voltage, 2 * math.pi * circuit.frequency_hz * step_s, start
        )
        sizes = self.beginning.sizes
        self.levels = levels_v(
            circuit,
            {
                e.nodes[n]: size
                for n, size in zip(numbers, sizes, strict=True)
                if n in self.measured
            },
        )

        virtual = sorted(
            {e.nodes.index(n) for name in circuit.virtual for n in circuit.nodes_of(name)}
        )
        rows = [e.offered[numbers].toarray(), e.balances[virtual].toarray()]
        closed, changes_s = e.closed_at(self.time_s + 1e-6 * step_s)
        distinct, order = np.unique(closed, axis=0, return_inverse=True)
        if len(distinct) > MAX_STATES:
            raise InvalidValueError("breakers", f"pass through more than {MAX_STATES} states")
        self.solvers = [
            Solver(
                e,
                np.vstack(
                    [
                        *rows,
                        *(
                            p.closed if shut else p.open
                            for p, shut in zip(e.poles, state, strict=True)
                        ),
                    ]
                ),
                sizes,
            )
            for state in distinct
        ]
        self.states = order.ravel()[
            np.searchsorted(changes_s, self.time_s + 1e-6 * step_s, "right") - 1
        ]
        self._lead = _LEAD if self.beginning.start is Start.UNKNOWN else 0
        self.z = np.pad(z, ((self._lead, 1), (0, 0)), "reflect", reflect_type="odd")
        self.z[-1] = 3 * z[-1] - 3 * z[-2] + z[-3]
        self.loop = Loop(self.solvers, np.pad(self.states, (self._lead, 0), "edge").repeat(parts))
        self.past = self.beginning.past(self.solvers[self.states[0]])

    def voltages(self, z: FloatArray, past: Past, arbitrary_v: float = 0) -> FloatArray:
        x = self.loop.run(subdivided(z, self._parts), past, arbitrary_v)
        return x[:: self._parts][self._lead :, : len(self.levels)]


def _channel_numbers(circuit: Circuit, names: list[str]) -> list[int]:
    offered = channel_names(circuit)
    places = {name.lower(): n for n, name in enumerate(offered)} | {
        name: n for n, name in enumerate(offered)
    }
    numbers = [places.get(name, places.get(name.lower(), -1)) for name in names]
    if not names:
        raise InvalidValueError("waveforms", "are missing")
    for name, number in zip(names, numbers, strict=True):
        if number < 0:
            raise InvalidValueError(
                f"waveform {name}", f"is of no node or branch.\n{nearest(name, offered)}"
            )
        if numbers.count(number) > 1:
            raise InvalidValueError(f"waveform {name}", "stands twice.\nKeep one")
    return numbers
