"""The example that drives a program through files."""

import ast
import json
import shutil
import time
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "external_program"
FLAGS = ("--jobs", "2", "--eval-timeout", "60", "--on-error", "skip", "--budget", "200", "--json")


def test_select_and_run_on_two_workers_through_a_kill_9(process, tmp_path):
    folder = Path(shutil.copytree(EXAMPLE, tmp_path / "example"))
    calls = tmp_path / "calls"
    with (folder / "case/simulator.py").open("a") as file:
        file.write(f"with open({str(calls)!r}, 'a') as log: log.write(f'{{design}}\\n')\n")

    def finish(*words):
        output, errors = process(*words).communicate()
        assert output, errors
        return json.loads(output)

    probed = finish("select", folder / "heat_sink.py", *FLAGS)["nfev"]
    run = ("run", folder / "heat_sink.py", *FLAGS, "--checkpoint", "run.log")
    with process(*run) as victim:
        while calls.read_text().count("\n") < probed + 30:
            assert victim.poll() is None
            time.sleep(0.01)
        victim.kill()
        victim.communicate()
    result = finish(*run)
    assert result["success"] and result["nfev"] == 200 > result["nreplayed"] >= probed + 26
    # The least on a fine grid is 0.272645.
    assert 0.27 < result["fun"] < 0.2863
    # Two checks of two points each, and at most the two evaluations that were in flight.
    assert calls.read_text().count("\n") - (200 - result["nfailed"]) in (4, 5, 6)
    designs = {tuple(ast.literal_eval(line).values()) for line in calls.read_text().splitlines()}
    reports = (folder / "case-runs").glob("*/design.out")
    decks = (report.with_suffix(".in").read_text().split() for report in reports)
    assert {tuple(map(float, deck[1::2])) for deck in decks} >= designs
    assert [path.name for path in (folder / "case").iterdir()] == ["simulator.py"]
