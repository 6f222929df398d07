"""Run every benchmark, each in a process of its own: `python -m benchmarks`. A missed target fails it."""

import subprocess
import sys
from pathlib import Path

from benchmarks.harness import MISSED


def passes(name: str) -> bool:
    print(f"\n== {name}", flush=True)
    missed, command = False, [sys.executable, "-m", f"benchmarks.{name}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as benchmark:
        for line in benchmark.stdout:
            print(line, end="", flush=True)
            missed |= MISSED in line
    return not (missed or benchmark.returncode)


paths = sorted(Path(__file__).parent.glob("[a-z]*.py"))
names = [path.stem for path in paths if 'if __name__ == "__main__":' in path.read_text()]
failed = [name for name in names if not passes(name)]
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
