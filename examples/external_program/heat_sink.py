"""Design the fins of a heat sink with an external program, which reads one file and writes another.

    deportfolio select heat_sink.py --jobs 2 --eval-timeout 60 --on-error skip
    deportfolio run heat_sink.py --jobs 2 --eval-timeout 60 --on-error skip --checkpoint run.log

The file names are fixed, as in many simulators, so each evaluation gets its own copy of the folder case/.
They are kept in case-runs/.
"""

import subprocess
import sys
from pathlib import Path

from deportfolio.variables import Integer

bounds = {"fins": Integer(4, 40), "thickness_mm": (0.5, 4), "height_mm": (10, 80)}
budget = 400
workdir = "case"


def objective(fins, thickness_mm, height_mm):
    """The thermal resistance in K/W, of fins that may weigh 150 g."""
    Path("design.in").write_text(f"fins {fins}\nthickness_mm {thickness_mm}\nheight_mm {height_mm}\n")
    subprocess.run([sys.executable, "-I", "-S", "simulator.py"], check=True)
    resistance, grams = (float(line.split()[-1]) for line in Path("design.out").read_text().splitlines())
    return {"value": resistance, "inequalities": grams / 150 - 1, "grams": grams}
