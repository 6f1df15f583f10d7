"""Three-phase 11 kV feeders: one like the thesis's, and the example's."""

from functools import cache
from pathlib import Path

import numpy as np

from phasorline.core import Circuit
from phasorline.files import read_circuit
from tests.spice.estimating import branch, nrmse
from tests.spice.netlists import OMEGA, metered, section, simulate, source, switch

# Lines like those of appendix B: their ends, km, and Ω/km and MΩ·km in each sequence.
_FEEDER_LINES = [
    (1, 2, 1.6, 0.48 + 0.45j, 0.63 + 1.79j, 0.15),
    (2, 3, 1.3, 0.99 + 1.14j, 2.46 + 6.28j, 0.076),
    (3, 4, 0.5, 2.46 + 0.81j, 2.76 + 3.48j, 0.15),
    (3, 5, 0.9, 0.27 + 0.35j, 0.42 + 1.70j, 0.30),
    (2, 6, 1.5, 0.55 + 0.71j, 0.84 + 3.39j, 0.15),
    (6, 7, 0.1, 2.73 + 0.82j, 3.03 + 3.49j, 0.30),
    (7, 8, 0.3, 4.26 + 1.03j, 5.54 + 5.15j, 0.30),
    (7, 9, 1.1, 0.55 + 0.71j, 0.84 + 3.39j, 0.15),
    (6, 12, 0.4, 0.45 + 0.38j, 0.59 + 1.71j, 0.30),
    (12, 13, 1.0, 1.90 + 1.09j, 2.34 + 5.11j, 0.10),
    (13, 14, 0.1, 0.55 + 0.71j, 0.84 + 3.39j, 0.15),
    (12, 15, 5.1, 0.99 + 1.14j, 2.46 + 6.28j, 0.076),
]
_LOADS_KW = {4: 39, 5: 23, 10: 461, 11: 567, 13: 58, 14: 78, 15: 12}
_LEAKAGE_H = 0.05 * 11e3**2 / 1e6 / OMEGA  # 5 % on 1 MVA

FEEDER = Circuit(
    frequency_hz=50,
    branches=(
        *(
            branch(
                f"l{b}",
                "pi",
                str(a),
                str(b),
                phases=3,
                r_ohm=km * z1.real,
                l_h=km * z1.imag / OMEGA,
                c_f=km / (1e6 * xc * OMEGA),
                r_zero_ohm=km * z0.real,
                l_zero_h=km * z0.imag / OMEGA,
                c_zero_f=km / (2.5e6 * xc * OMEGA),
            )
            for a, b, km, z1, z0, xc in _FEEDER_LINES
        ),
        *(
            branch(
                f"t{b}",
                "transformer",
                str(a),
                str(b),
                phases=3,
                ratio=27.5,
                l_h=_LEAKAGE_H,
                connection="Dyn11",
            )
            for a, b in ((8, 10), (9, 11))
        ),
    ),
)
CASE_I = "v(1) i(l2) v(3) i(l5) i(l6) v(7) i(l8) i(l9) i(t10:to) v(11) v(12) i(l15)".split()


def feeder_peak_v(bus):
    return (400 if bus in ("10", "11") else 11e3) * np.sqrt(2 / 3)


def _supplied(circuit, fed, loads_ohm):
    """Return the netlist and the probes of 11 kV pi sections and Dyn11 transformers."""
    netlist, probes = "", {}
    for each in circuit.branches:
        meters, ends, own = metered(each.name, each.from_bus, each.to_bus)
        netlist, probes = netlist + meters, probes | own
        if each.kind == "pi":
            pairs = [
                (each.r_ohm, each.r_zero_ohm),
                (each.l_h, each.l_zero_h),
                (each.c_f, each.c_zero_f),
            ]
            netlist += section(
                each.name + "x", ends, *(x1 * np.eye(3) + (x0 - x1) / 3 for x1, x0 in pairs)
            )
            continue
        for k, low in enumerate(ends[1]):  # the winding between phases a and b feeds phase a
            high, turns = f"{ends[0][k]} {ends[0][(k + 1) % 3]}", 1 / (each.ratio * np.sqrt(3))
            netlist += f"E{low} e{low} 0 {high} {turns}\nF{low} {high} V{low} {turns}\n"
            netlist += f"L{low} e{low} {low} {each.l_h / each.ratio**2}\n"
    for k, p in enumerate("abc"):
        netlist += source(f"s{p}", feeder_peak_v("1"), k) + f"Rs{p} s{p} t{p} 0.3\n"
        netlist += f"Ls{p} t{p} n{fed}{p} 0.004\nRp{p} t{p} n{fed}{p} 200\n"
        for bus, ohm in loads_ohm.items():
            netlist += f"Rl{bus}{p} n{bus}{p} 0 {ohm}\nLl{bus}{p} n{bus}{p} 0 {4 * ohm / OMEGA}\n"
    return netlist, probes


@cache
def feeder():
    """A fault of phase a at bus 5, from 40 to 80 ms."""
    loads_ohm = {b: 1.5 * feeder_peak_v(str(b)) ** 2 / (1e3 * kw) for b, kw in _LOADS_KW.items()}
    netlist, probes = _supplied(FEEDER, "1", loads_ohm)
    return simulate(netlist + switch("f", "n5a", "0", 3, 0.16, 0.2, 1e-4), probes, 5e-5, 0.12, 0.24)


EXAMPLE = Path(__file__).parents[2] / "examples/transient"


@cache
def example():
    """A fault of phase a at the farm, from 40 to 100 ms."""
    loads_ohm = {"farm": 600, "village": 300, "works_lv": 0.25}
    netlist, probes = _supplied(read_circuit(EXAMPLE / "network.toml"), "station", loads_ohm)
    fault = switch("f", "nfarma", "0", 2, 0.16, 0.22, 2e-4)
    return simulate(netlist + fault, probes, 1 / 6400, 0.12, 0.27, 15)


def feeder_errors(found, rows):
    """Eq. A.2, for each bus that has values."""
    buses = dict.fromkeys(node.split(".")[0] for node in found.voltages_v)
    return {
        bus: np.mean(
            [nrmse(found, feeder(), f"{bus}.{p}", feeder_peak_v(bus), rows) for p in "abc"]
        )
        for bus in buses
    }


CYCLES = slice(390, 790), slice(790, 1190)
"""The feeder's cycle before its fault, and the first of it."""
