"""Coverage-guided fuzzing of our parsers: python -m tests.fuzz [SECONDS_EACH [TARGET...]].

A refusal is a pass. Any other exception, a crash, a numerical warning, an input that takes ten
seconds or the use of 2 GB is a failure, whose input is saved in build/fuzz. The kernels that read
bytes are always built with bounds checks. Coverage is that of the Python around them.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import atheris


def fuzz(name, seconds):
    with atheris.instrument_imports(include=["phasorline.core", "phasorline.files"]):
        from tests.fuzz.targets import TARGETS

    target, seeds = TARGETS[name]
    Path("build/fuzz").mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory(dir="build/fuzz") as scratch:
        folder, corpus = Path(scratch), Path(scratch, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(seeds(folder)):
            (corpus / str(number)).write_bytes(seed)
        options = f"-max_total_time={seconds} -timeout=10 -rss_limit_mb=2048 -seed=1 -verbosity=0"
        options += f" -print_final_stats=1 -artifact_prefix=build/fuzz/{name}-"
        atheris.Setup([name, str(corpus), *options.split()], lambda data: target(folder, data))
        atheris.Fuzz()


def main(seconds="10", *names):
    if len(names) == 1:
        return fuzz(names[0], seconds)
    from tests.fuzz.targets import TARGETS  # only here, since `fuzz` must be the first to import it

    failed = False
    for name in names or TARGETS:  # each in a process of its own, which libFuzzer ends
        done = subprocess.run(
            [sys.executable, "-m", "tests.fuzz", seconds, name], capture_output=True
        )
        lines = done.stderr.decode(errors="replace").splitlines()
        runs = [line.split()[-1] for line in lines if "number_of_executed_units" in line]
        print(name, "FAILED" if done.returncode else "passed", *runs, "runs", flush=True)
        if done.returncode:
            failed = True
            print(done.stdout.decode(errors="replace")[-3000:], *lines[-12:], sep="\n")
    return failed


sys.exit(main(*sys.argv[1:]))
