"""Time the asv suites on this tree and on an earlier commit, in turns: ``make compare BASE=...``.

Each side runs in a process of its own, and only one works at a time. Further arguments are
patterns that choose benchmarks by name. The exit status is 1 if anything has become slower.
"""

import importlib
import inspect
import io
import itertools
import math
import multiprocessing
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import timeit
import warnings
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
SLOWER = 1.15
"""The ratio that is flagged, if it survives more turns."""


def benchmarks():
    """Yield a name, a class, its timed method and its parameters."""
    for path in sorted(ROOT.glob("benchmarks/*/suite.py")):
        module = importlib.import_module(f"benchmarks.{path.parent.name}.suite")
        for name, suite in inspect.getmembers(module, inspect.isclass):
            if suite.__module__ == module.__name__:
                method = next(m for m in dir(suite) if m.startswith(("time_", "timeraw_")))
                for params in itertools.product(*suite.params):
                    yield f"{name}({', '.join(map(str, params))})", suite, method, params


def timer(suite, method, params):
    """Return a function that takes one measurement, in seconds a call."""
    instance = suite()
    if method.startswith("timeraw"):
        code, setup = getattr(instance, method)(*params)
        script = f"import timeit; print(timeit.timeit({code!r}, {setup!r}, number=1))"
        return lambda: float(subprocess.check_output([sys.executable, "-c", script]))
    instance.setup(*params)
    clock = timeit.Timer(partial(getattr(instance, method), *params))
    count = max(1, int(0.02 / clock.timeit(1)))
    return lambda: clock.timeit(count) / count


def serve(pipe, tree):
    """Answer each name with a measurement, or None if this tree lacks the function or argument."""
    folders = [str(tree / "src"), str(tree / "kernels")]
    sys.path[:0] = folders
    os.environ["PYTHONPATH"] = os.pathsep.join(folders)
    warnings.simplefilter("ignore")
    table = {name: rest for name, *rest in benchmarks()}
    pipe.send(list(table))
    current = measure = None
    while name := pipe.recv():
        try:
            if name != current:
                current, measure = name, timer(*table[name])
        except (AttributeError, TypeError):
            pipe.send(None)
        else:
            pipe.send(measure())


def start(tree):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    context.Process(target=serve, args=(theirs, tree), daemon=True).start()
    theirs.close()
    return ours, ours.recv()


def best_in_turns(pipes, name):
    """Take up to 5 turns, or 25 while it looks slower; slow benchmarks take fewer."""
    best, spent = [math.inf, math.inf], 0.0
    for turn in range(1, 26):
        for side, pipe in enumerate(pipes):
            pipe.send(name)
            if (seconds := pipe.recv()) is None:
                return None
            best[side], spent = min(best[side], seconds), spent + seconds
        slower = best[1] > SLOWER * best[0]
        if spent > (60 if slower else 5) or (turn >= 5 and not slower):
            break
    return best


def main(base, *patterns):
    archive = subprocess.check_output(["git", "archive", base, "src", "kernels"], cwd=ROOT)
    slower = 0
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        (old, _), (new, names) = start(Path(folder)), start(ROOT)
        print(f"{'benchmark':56} {base[:10]:>10} {'now':>10}  ratio")
        for name in names:
            if not patterns or any(re.search(pattern, name) for pattern in patterns):
                if (best := best_in_turns([old, new], name)) is None:
                    print(f"{name:56} {'absent':>10}")
                    continue
                flag = "  SLOWER" * (best[1] > SLOWER * best[0])
                slower += bool(flag)
                before, now = (f"{1000 * seconds:.4g} ms" for seconds in best)
                print(
                    f"{name:56} {before:>10} {now:>10}  {best[1] / best[0]:.2f}{flag}", flush=True
                )
    old.send("")
    new.send("")
    return int(slower > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
