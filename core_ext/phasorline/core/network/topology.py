"""Finding which buses are joined."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, permutations

import numpy as np

from phasorline.core.arrays import BoolArray, FloatArray
from phasorline.core.network.fit import LEAST_NOISE_PU, Evidence, Link, Solution, fit

SIGNIFICANT = 4.0
"""A branch is there if its admittance is this many standard errors from zero."""

_MAX_ROUNDS = 12
_TRIED_UNLISTED = 8
_WORTH_ADDING = 1.25
_CLEARLY = 2.0
_NULL = 1e-8
_MAX_NEIGHBOURS = 40


def discover(e: Evidence, most: int) -> tuple[list[Link], Solution]:
    """Find the branches among the buses that have an injection, and leave the rest free.

    A bus without one is a star, and any blend of it with the equivalent mesh fits as well. So
    nothing is known of the branches among it and its neighbours, or of their shunts.
    """
    active = np.flatnonzero(~e.passive)
    links, found = _among_active(e.at(active), most)
    places = {(int(active[a]), int(active[b])): n for n, (a, b, _) in enumerate(links)}
    places |= {(bus, bus): len(links) + n for n, bus in enumerate(active.tolist())}
    stars = {
        bus: {
            *active[
                _neighbours(e.at(active), e.at(np.array([bus])), links, found.noise_pu)
            ].tolist()
        }
        for bus in np.flatnonzero(e.passive).tolist()
    }
    places |= {(a, b): -1 for a, b in combinations(stars, 2) if len(stars[a] & stars[b]) > 1}
    for bus, around in stars.items():
        for pair in combinations_with_replacement(sorted([bus, *around]), 2):
            if bus in pair or pair in places:
                places[pair] = -1
    pairs = sorted(pair for pair in places if pair[0] != pair[1])
    source = np.array([places[pair] for pair in (*pairs, *((n, n) for n in range(e.buses)))])
    return [(*pair, 1) for pair in pairs], replace(
        found,
        admittance=np.where(source < 0, 0, found.admittance[source]),
        std=found.std[source],
        free=found.free[source] | (source < 0),
    )


def _neighbours(
    active: Evidence, passive: Evidence, links: Sequence[Link], noise_pu: float
) -> list[int]:
    """Return the buses whose voltages give that of a bus without injection.

    Noise can hide a weak one, which the mesh then shows to be linked to the others.
    """
    known, sought = (e.voltage / np.sqrt(e.voltage_variance) for e in (active, passive))

    def misfit(buses: list[int]) -> float:
        weights = np.linalg.lstsq(known[:, buses], sought)[0]
        expected = 2 * active.count * noise_pu**2 * (1 + np.linalg.norm(weights) ** 2)
        return float(np.linalg.norm(sought - known[:, buses] @ weights) ** 2 / expected)

    chosen: list[int] = []
    rest = known.copy()
    while len(chosen) < min(active.buses, _MAX_NEIGHBOURS) and misfit(chosen) > _CLEARLY:
        sizes = np.linalg.norm(rest, axis=0)
        sizes[chosen] = np.inf
        chosen.append(best := int(np.argmax(np.abs(sought.conj().T @ rest)[0] / sizes)))
        unit = rest[:, [best]] / sizes[best]
        rest -= unit @ (unit.conj().T @ rest)
    for bus in chosen[:]:
        if misfit(fewer := [other for other in chosen if other != bus]) <= _CLEARLY:
            chosen = fewer
    linked = Counter(b for link in links for a, b in permutations(link[:2]) if a in chosen)
    suspects = [bus for bus, count in linked.items() if count > 1 and bus not in chosen]
    return chosen + [
        bus for bus in suspects if misfit([*chosen, bus]) < misfit(chosen) - 1 / active.count
    ]


def _among_active(e: Evidence, most: int) -> tuple[list[Link], Solution]:
    """Start from a full matrix, and then add and drop branches until the fit asks for neither."""
    links = _strongest(_promise(e), min(most, 6 * e.buses), [])
    for _ in range(_MAX_ROUNDS):
        links, found = _pruned(e, links, 0)
        wanted = np.where(found.pull > SIGNIFICANT**2, found.pull, 0)
        if not (more := _strongest(wanted, min(most - len(links), e.buses), links)):
            return links, found
        links += more
    return _pruned(e, links, 0)


def complete(e: Evidence, listed: Sequence[Link], most: int) -> tuple[list[Link], Solution]:
    """Add the branches that a topology lacks, after its own.

    Instruments' errors make many a branch seem significant, so these must cut the noise by a fifth.
    """
    links, found = list(listed), fit(e, listed)
    for _ in range(_MAX_ROUNDS):
        wanted = np.where(found.pull > SIGNIFICANT**2, found.pull, 0)
        if not (more := _strongest(wanted, min(most - len(links), _TRIED_UNLISTED), links)):
            break
        longer, better = _pruned(e, links + more, len(listed))
        if _WORTH_ADDING * better.noise_pu > found.noise_pu:
            break
        links, found = longer, better
    return links, replace(found, free=found.free | _starred(e, links))


def _starred(e: Evidence, links: Sequence[Link]) -> BoolArray:
    """Tell the unknowns of each bus with no injection whose neighbours are all joined already.

    Noise would hide that they trade against each other.
    """
    pairs = [{first, second} for first, second, _ in links] + [{bus} for bus in range(e.buses)]
    free = np.zeros(len(pairs), bool)
    for bus in np.flatnonzero(e.passive).tolist():
        star = set().union(*(pair for pair in pairs if bus in pair))
        within = np.array([pair <= star for pair in pairs])
        free |= within & (within.sum() == len(star) * (len(star) + 1) // 2)
    return free


def _pruned(e: Evidence, links: list[Link], kept: int) -> tuple[list[Link], Solution]:
    """Drop what is no different from zero, but for the first `kept`."""
    while True:
        found = fit(e, links)
        sigmas = (np.abs(found.admittance) / found.std)[: len(links)]
        sigmas[:kept] = sigmas[found.free[: len(links)]] = np.inf
        if not (weak := sigmas[sigmas < SIGNIFICANT]).size:
            return links, found
        # The weaker half first, since each that goes makes the others surer.
        links = [link for link, x in zip(links, sigmas, strict=True) if x > max(np.median(weak), 1)]


def _strongest(merit: FloatArray, count: int, known: Sequence[Link]) -> list[Link]:
    merit = np.triu(merit, 1)
    for first, second, _ in known:
        merit[first, second] = merit[second, first] = 0
    best = np.argsort(-merit, axis=None)[: min(count, np.count_nonzero(merit))]
    return [(place // len(merit), place % len(merit), 1) for place in best.tolist()]


def _promise(e: Evidence) -> FloatArray:
    """Rank each two buses by the symmetric Y that fits I = VY best.

    With V = PSQᴴ and B = PᴴI·conj(Q), each element of QᴴY·conj(Q) stands alone. Where two singular
    values are null, as with buses that have no injection, the data leave it free.
    """
    volts = np.sqrt(e.voltage_variance)
    voltage, current = e.voltage / volts, e.current * volts
    p, s, q_h = np.linalg.svd(voltage, full_matrices=False)
    weighted = s[:, np.newaxis] * (p.conj().T @ current @ q_h.T)
    information = s[:, np.newaxis] ** 2 + s**2
    null = information < (_NULL * s[0]) ** 2
    information[null] = np.inf
    y = q_h.conj().T @ ((weighted + weighted.T) / information) @ q_h.conj()

    variance = np.linalg.norm(current - voltage @ y) ** 2 / (e.buses * (e.count - e.buses / 2))
    variance = max(variance, (LEAST_NOISE_PU * np.abs(y).max()) ** 2)
    shares = np.abs(q_h) ** 2
    sigmas = np.abs(y) / np.sqrt(shares.T @ (variance / information) @ shares)
    return np.where(shares.T @ null @ shares > _NULL**1.5, np.inf, np.where(sigmas > 2, sigmas, 0))
