"""Transients solved by ngspice. The netlists share no model with the estimator."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from phasorline.core import Circuit, Element, Waveform
from phasorline.files import read_circuit
from tests.machine import program

OMEGA = 100 * np.pi


def simulate(netlist, probes, step_s, start_s, stop_s, finer=5):
    """Return the times from zero, and each probe's values. `probes` maps our names to ngspice's."""
    with tempfile.TemporaryDirectory() as folder:
        lets = "\n".join(f"let p{n} = {each}" for n, each in enumerate(probes.values()))
        names = " ".join(f"p{n}" for n in range(len(probes)))
        (Path(folder) / "in.cir").write_text(
            f"title\n{netlist}\n.options method=gear reltol=1e-4 abstol=1e-6 vntol=1e-3\n.control\n"
            f"set wr_singlescale\ntran {step_s} {stop_s} {start_s} {step_s / finer} uic\n{lets}\n"
            f"linearize {names}\nwrdata out.txt {names}\nquit\n.endc\n.end\n"
        )
        subprocess.run(
            [program("ngspice"), "-b", "in.cir"], cwd=folder, check=True, capture_output=True
        )
        time_s, *columns = np.loadtxt(Path(folder) / "out.txt")[1:].T
    assert time_s[-1] > 0.999 * stop_s
    return step_s * np.arange(len(time_s)), dict(zip(probes, columns, strict=True))


def waveforms(solved, names, noise=0, seed=0):
    """Noise is a share of each channel's peak in its first cycle, as in eq. 3.3."""
    (time_s, values), rng = solved, np.random.default_rng(seed)
    return {
        name: Waveform(
            time_s, own + noise * np.abs(own[time_s < 0.02]).max() * rng.normal(size=len(own))
        )
        for name in names
        for own in [values[name]]
    }


def nrmse(found, solved, node, peak_v, rows=slice(None)):
    """Eq. A.1."""
    return np.sqrt(np.mean((found.voltages_v[node] - solved[1][f"v({node})"])[rows] ** 2)) / peak_v


def each_phase(*names):
    return [
        name.replace(":to)", f".{p}:to)") if ":to" in name else name.replace(")", f".{p})")
        for name in names
        for p in "abc"
    ]


def _source(node, peak_v, phase=0):
    """It rises over a few cycles, so that it leaves no offset."""
    wave = f"sin({OMEGA}*time+{0.7 - 2 * np.pi / 3 * phase})"
    return f"B{node} {node} 0 V={peak_v}*(1-exp(-(time/0.03)^2))*{wave}\n"


def _switch(name, first, second, ohm, on_s, off_s, edge_s=2e-5):
    share = f"(tanh((time-{on_s})/{edge_s})-tanh((time-{off_s})/{edge_s}))/2"
    return f"B{name} {first} {second} I=v({first},{second})/{ohm}*{share}\n"


def branch(name, kind, first, second, **values):
    return Element(name=name, kind=kind, from_bus=first, to_bus=second, **values)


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
        _source("s", 9000)
        + _switch("f", "d", "0", 8, 0.19, 0.22, 5e-5)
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
        _source("s", 9000)
        + _switch("cb", "a2", "b", 1e-3, 0.20005, 1, 2e-6)
        + _switch("up", "s", "a", 10, 0.19, 1)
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
        _source("s", LINE_V)
        + _switch("f", "b", "0", 50, 0.17, 0.19)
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


def _section(name, ends, r_ohm, l_h, c_f):
    """Return a pi section of three coupled phases, between two lists of nodes."""
    text = ""
    for k in range(3):
        drop = "+".join(f"{r_ohm[k, m]}*i(l{name}{m})" for m in range(3))
        text += f"L{name}{k} {ends[0][k]} m{name}{k} {l_h[k, k]}\n"
        text += f"B{name}{k} m{name}{k} {ends[1][k]} V={drop}\n"
        m = (k + 1) % 3
        text += f"K{name}{k} L{name}{k} L{name}{m} {l_h[k, m] / np.sqrt(l_h[k, k] * l_h[m, m])}\n"
        for side, nodes in enumerate(ends):
            text += f"Cg{name}{k}{side} {nodes[k]} 0 {c_f[k].sum() / 2}\n"
            text += f"Cp{name}{k}{side} {nodes[k]} {nodes[m]} {-c_f[k, m] / 2}\n"
    return text


def _metered(name, first, second):
    """Return ammeters at both ends of a branch, the nodes inside them, and their probes."""
    inner = [[f"{name}{side}{p}" for p in "abc"] for side in "ft"]
    text, probes = "", {}
    for p, near, far in zip("abc", *inner, strict=True):
        text += f"V{near} n{first}{p} {near} 0\nV{far} {far} n{second}{p} 0\n"
        probes |= {f"i({name}.{p})": f"i(v{near})", f"i({name}.{p}:to)": f"i(v{far})"}
        probes |= {f"v({bus}.{p})": f"v(n{bus}{p})" for bus in (first, second)}
    return text, inner, probes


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
    netlist, (near, far), probes = _metered("line", "a", "b")
    joints = [near, *([f"j{n}{p}" for p in "abc"] for n in range(1, sections)), far]
    for n in range(sections):
        netlist += _section(f"x{n}x", joints[n : n + 2], *(x / sections for x in _FLAT.values()))
    for k, p in enumerate("abc"):
        netlist += (
            _source(f"s{p}", LINE_V, k)
            + f"Rs{p} s{p} t{p} 30\nLs{p} t{p} na{p} 0.05\nRb{p} nb{p} 0 500\n"
        )
    return simulate(
        netlist + _switch("f", "nba", "0", 50, 0.17, 0.19, 1e-4), probes, 5e-5, 0.14, 0.22
    )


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


def _supplied(circuit, source, loads_ohm):
    """Return the netlist and the probes of 11 kV pi sections and Dyn11 transformers."""
    netlist, probes = "", {}
    for each in circuit.branches:
        meters, ends, own = _metered(each.name, each.from_bus, each.to_bus)
        netlist, probes = netlist + meters, probes | own
        if each.kind == "pi":
            pairs = [
                (each.r_ohm, each.r_zero_ohm),
                (each.l_h, each.l_zero_h),
                (each.c_f, each.c_zero_f),
            ]
            netlist += _section(
                each.name + "x", ends, *(x1 * np.eye(3) + (x0 - x1) / 3 for x1, x0 in pairs)
            )
            continue
        for k, low in enumerate(ends[1]):  # the winding between phases a and b feeds phase a
            high, turns = f"{ends[0][k]} {ends[0][(k + 1) % 3]}", 1 / (each.ratio * np.sqrt(3))
            netlist += f"E{low} e{low} 0 {high} {turns}\nF{low} {high} V{low} {turns}\n"
            netlist += f"L{low} e{low} {low} {each.l_h / each.ratio**2}\n"
    for k, p in enumerate("abc"):
        netlist += _source(f"s{p}", feeder_peak_v("1"), k) + f"Rs{p} s{p} t{p} 0.3\n"
        netlist += f"Ls{p} t{p} n{source}{p} 0.004\nRp{p} t{p} n{source}{p} 200\n"
        for bus, ohm in loads_ohm.items():
            netlist += f"Rl{bus}{p} n{bus}{p} 0 {ohm}\nLl{bus}{p} n{bus}{p} 0 {4 * ohm / OMEGA}\n"
    return netlist, probes


@cache
def feeder():
    """A fault of phase a at bus 5, from 40 to 80 ms."""
    loads_ohm = {b: 1.5 * feeder_peak_v(str(b)) ** 2 / (1e3 * kw) for b, kw in _LOADS_KW.items()}
    netlist, probes = _supplied(FEEDER, "1", loads_ohm)
    return simulate(
        netlist + _switch("f", "n5a", "0", 3, 0.16, 0.2, 1e-4), probes, 5e-5, 0.12, 0.24
    )


EXAMPLE = Path(__file__).parents[1] / "examples/transient"


@cache
def example():
    """A fault of phase a at the farm, from 40 to 100 ms."""
    loads_ohm = {"farm": 600, "village": 300, "works_lv": 0.25}
    netlist, probes = _supplied(read_circuit(EXAMPLE / "network.toml"), "station", loads_ohm)
    fault = _switch("f", "nfarma", "0", 2, 0.16, 0.22, 2e-4)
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
