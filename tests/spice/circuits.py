"""Small circuits and long lines, each as the estimator is told it and as ngspice solves it."""

from functools import cache

import numpy as np

from phasorline.core import Circuit
from tests.spice.estimating import branch, each_phase
from tests.spice.netlists import metered, section, simulate, source, switch


def _probes(nodes, branches):
    return {f"v({n})": f"v({n})" for n in nodes} | {f"i({n})": f"i(v{n})" for n in branches}


LUMPED = Circuit(
    frequency_hz=50,
    branches=(
        branch("feeder", "inductor", "a", "b", l_h=0.02),
        branch("link", "resistor", "b", "c", r_ohm=2),
        branch("series", "capacitor", "c", "d", c_f=4e-4),
        branch("bank", "capacitor", "b", "ground", c_f=5e-6),
        branch("spur", "inductor", "d", "e", l_h=0.01, r_ohm=1),
    ),
)


@cache
def lumped(start_s=0.16):
    """A fault at d from 30 to 60 ms."""
    netlist = (
        source("s", 9000)
        + switch("f", "d", "0", 8, 0.19, 0.22, 5e-5)
        + """
        Rs s a 1
        Vfeeder a a1 0
        L1 a1 b 0.02
        Vbank b b2 0
        C2 b2 0 5e-6
        Vlink b b1 0
        R1 b1 c 2
        Vseries c c1 0
        C1 c1 d 4e-4
        Rd d 0 90
        Vspur d d1 0
        R2 d1 d2 1
        L2 d2 e 0.01
        Re e 0 200"""
    )
    return simulate(
        netlist, _probes("abcde", [b.name for b in LUMPED.branches]), 5e-5, start_s, 0.26
    )


ARRESTER = Circuit(
    frequency_hz=50,
    branches=(
        branch(
            "arrester",
            "resistor",
            "a",
            "ground",
            current_a=(0.1, 0.2, 2),
            voltage_v=(700, 800, 1800),
        ),
        branch("front", "inductor", "b", "a", l_h=2e-5, r_ohm=150),
        branch("load", "capacitor", "a", "ground", c_f=2e-9),
    ),
)


@cache
def arrester():
    netlist = """
        Vs s 0 exp(0 1500 2u 0.4u 4u 22u)
        Rs s b 50
        Vfront b b1 0
        R1 b1 b2 150
        L1 b2 a 2e-5
        C1 a 0 2e-9
        Varrester a a1 0
        B1 a1 0 I=pwl(v(a1), -1800,-2, -800,-0.2, -700,-0.1, 700,0.1, 800,0.2, 1800,2)"""
    return simulate(netlist, _probes("ab", ["arrester", "front"]), 5e-8, 0, 6e-5)


SWITCHED = Circuit(
    frequency_hz=50,
    branches=(
        branch("core", "inductor", "a", "ground", current_a=(2, 60), flux_wb=(30, 38)),
        branch("cb", "breaker", "a", "b", closed=False, operate_s=(0.04,)),
        branch("cable", "inductor", "b", "c", l_h=0.01, r_ohm=2),
        branch("series", "capacitor", "c", "d", c_f=3e-4),
    ),
)


@cache
def switched():
    """A saturating reactor, and a breaker that closes on a load."""
    netlist = (
        source("s", 9000)
        + switch("cb", "a2", "b", 1e-3, 0.20005, 1, 2e-6)
        + switch("up", "s", "a", 10, 0.19, 1)
        + """
        Rs s a 40
        Rl a 0 200
        Bflux 0 flux I=v(a)
        Cflux flux 0 1
        Vcore a a1 0
        B1 a1 0 I=pwl(v(flux), -38,-60, -30,-2, 30,2, 38,60)
        Vcb a a2 0
        Vcable b b1 0
        R1 b1 b2 2
        L1 b2 c 0.01
        Vseries c c1 0
        C1 c1 d 3e-4
        Rb b 0 1e5
        Rd d 0 300"""
    )
    return simulate(netlist, _probes("abcd", [b.name for b in SWITCHED.branches]), 5e-5, 0.16, 0.26)


LINE_V = 408e3
LINE = Circuit(
    frequency_hz=50, branches=(branch("line", "line", "a", "b", r_ohm=15, l_h=0.45, c_f=6.4e-6),)
)


@cache
def long_line():
    """500 km of ngspice's lossy line, with a fault at its far end from 30 to 50 ms."""
    netlist = (
        source("s", LINE_V)
        + switch("f", "b", "0", 50, 0.17, 0.19)
        + """
        Rs s s1 30
        Ls s1 a 0.05
        Vline a a1 0
        O1 a1 0 b1 0 km500
        .model km500 ltra r=0.03 l=0.9e-3 c=12.8e-9 len=500
        Vfar b1 b 0
        Rb b 0 500"""
    )
    return simulate(
        netlist, _probes("ab", ["line"]) | {"i(line:to)": "i(vfar)"}, 5e-5, 0.14, 0.22, 2
    )


_FLAT = {
    "r_ohm": np.array([[50, 36, 35], [36, 51, 36], [35, 36, 50.0]]),
    "l_h": np.array([[0.80, 0.35, 0.28], [0.35, 0.79, 0.35], [0.28, 0.35, 0.80]]),
    "c_f": 1e-6 * np.array([[5.4, -0.9, -0.3], [-0.9, 5.6, -0.9], [-0.3, -0.9, 5.4]]),
}
UNTRANSPOSED = Circuit(
    frequency_hz=50, branches=(branch("line", "line", "a", "b", phases=3, **_FLAT),)
)


@cache
def untransposed_line(sections=40):
    """500 km as a ladder of coupled pi sections, with a fault of one phase at its far end."""
    netlist, (near, far), probes = metered("line", "a", "b")
    joints = [near, *([f"j{n}{p}" for p in "abc"] for n in range(1, sections)), far]
    for n in range(sections):
        netlist += section(f"x{n}x", joints[n : n + 2], *(x / sections for x in _FLAT.values()))
    for k, p in enumerate("abc"):
        netlist += (
            source(f"s{p}", LINE_V, k)
            + f"Rs{p} s{p} t{p} 30\nLs{p} t{p} na{p} 0.05\nRb{p} nb{p} 0 500\n"
        )
    return simulate(
        netlist + switch("f", "nba", "0", 50, 0.17, 0.19, 1e-4), probes, 5e-5, 0.14, 0.22
    )


CLEAN_CASES = {
    "Lumped, through a fault": (
        LUMPED,
        lumped,
        9000,
        "v(a) i(feeder) i(link) i(series) i(spur)".split(),
    ),
    "Arrester under an impulse": (ARRESTER, arrester, 1000, ["i(arrester)", "i(front)"]),
    "500 km, far end": (LINE, long_line, LINE_V, ["v(a)", "i(line:to)"]),
    "500 km, near end": (LINE, long_line, LINE_V, ["v(b)", "i(line)"]),
    "500 km, both ends": (LINE, long_line, LINE_V, ["i(line)", "i(line:to)"]),
    "500 km, untransposed": (
        UNTRANSPOSED,
        untransposed_line,
        LINE_V,
        each_phase("i(line)", "i(line:to)"),
    ),
}
