"""`minimize` against other libraries at equal evaluations, on problems new to all that we ship.

    python benchmarks/compare.py [--quick] [--sets noise,cec2022] [--plot comparison.png]

It prints Markdown tables. Runs are kept under --artifacts, so the command resumes.
It needs the extras `coco` and `peers`. Nevergrad needs an older numpy, so make its runs first, with the same
--artifacts, from an environment of its own. Without them the tables say that it was not run.

    pip install '.[cec]' nevergrad==1.0.12 'numpy<2.4' bayesian-optimization==1.4.0 nlopt
    python benchmarks/compare.py --peers-only --peers NgIohTuned
"""

import argparse
import re
import sys
from pathlib import Path

from comparison import report
from comparison.peers import PEERS
from comparison.runs import Job, results
from comparison.sets import SETS, SLOW_PEERS, SLOW_SETS, Generated


def names(text):
    """A comma and a space belong to a name, as in "pycma, λ = 32"."""
    return re.split(r",(?! )", text) if text else []


def parse():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--sets", type=names, help=f"some of {','.join(SETS)}")
    add("--quick", action="store_true", help=f"leave out {'; '.join(SLOW_SETS + SLOW_PEERS)}")
    add("--solvers", type=names, default=[], help="presets of ours to run beside auto: names or paths")
    add("--no-auto", action="store_true", help="leave auto out, and give the leads of the first of --solvers")
    add("--peers", type=names, help="only these of each set's peers; '' for none")
    add("--peers-only", action="store_true", help="make the peers' runs and print no tables")
    add("--training", action="store_true", help="use training families and two peers, to steer a design")
    add("--cases", type=int, help="at most so many cases of each set, evenly spread, for a pilot")
    add("--rerun", action="store_true", help="run ours again, as after a change to a plugin of your own")
    add("--artifacts", type=Path, default=Path("artifacts"))
    add("--jobs", type=int, default=-1)
    add("--plot", type=Path)
    arguments = parser.parse_args()
    offered = [name for name in SETS if isinstance(SETS[name].cases, Generated) or not arguments.training]
    arguments.sets = arguments.sets or [n for n in offered if not (arguments.quick and n in SLOW_SETS)]
    if arguments.quick and arguments.peers is None:
        arguments.peers = [name for name in PEERS if name not in SLOW_PEERS]
    if unknown := [name for name in arguments.sets if name not in offered]:
        parser.error(f"there is no set {unknown[0]!r} here; choose from {', '.join(offered)}")
    if unknown := [name for name in arguments.peers or () if name not in PEERS]:
        parser.error(f"there is no peer {unknown[0]!r}; choose from {'; '.join(PEERS)}")
    if arguments.cases is not None and arguments.cases < 1:
        parser.error("--cases must be 1 or more")
    if arguments.no_auto and not arguments.solvers:
        parser.error("--no-auto needs --solvers")
    return arguments


def main():
    arguments = parse()
    ours = [] if arguments.peers_only else ["auto"] * (not arguments.no_auto) + arguments.solvers
    ours, scores = list(dict.fromkeys(ours)), []
    for name in arguments.sets:
        chosen = SETS[name]
        peers = chosen.peers[:2] if arguments.training else chosen.peers
        peers = [peer for peer in peers if arguments.peers is None or peer in arguments.peers]
        own = [*ours, ours[0] + chosen.baseline] if ours and chosen.baseline else ours
        if not own and not peers:
            continue
        cases = chosen.cases(training=True) if arguments.training else chosen.cases()
        count = min(len(cases), arguments.cases or len(cases))
        jobs = [
            Job(solver, cases[i * len(cases) // count], budget, chosen.workers)
            for solver in [*own, *peers]
            for i in range(count)
            for budget in chosen.budgets_of(solver)
        ]
        found = results(jobs, arguments.artifacts / "compare.jsonl", arguments.jobs, own * arguments.rerun)
        seconds = {job.solver: 0 for job in found}
        for job, result in found.items():
            seconds[job.solver] += result["seconds"]
        print(f"{name}:", "; ".join(f"{solver} {s:.0f} s" for solver, s in seconds.items()), file=sys.stderr)
        if ours:
            scores.append(report.Scores(chosen, found, own, peers))
    if scores:
        print(report.summary(scores), *map(report.details, scores), sep="\n\n")
        if arguments.plot:
            report.plot(scores, arguments.plot)


if __name__ == "__main__":
    main()
