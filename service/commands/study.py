"""hhw study"""

from argparse import Namespace
from pathlib import Path

from tqdm import tqdm

from hhw.study import report
from hhw.study.cases import CASES
from service.commands.common import notify
from service.settings import Settings


def run(options: Namespace, settings: Settings) -> int:
    plan, folder = report.QUICK if options.quick else report.FULL, Path(options.output)
    experiments = list(dict.fromkeys(options.experiments or ("spatial", "temporal", "barrier")))
    cases, tables = list(dict.fromkeys(options.cases or CASES)), []
    folder.mkdir(parents=True, exist_ok=True)
    total = sum(plan.work(experiment, case) for experiment in experiments for case in cases)
    with tqdm(total=total, unit=" node-steps", unit_scale=True, leave=False, disable=None) as bar:
        for experiment in experiments:
            bar.set_description(experiment)
            tables.append(report.run(experiment, cases, plan, folder, bar.update))
            bar.write(tables[-1])
    (folder / "tables.md").write_text("\n".join(tables), encoding="utf-8")
    notify(f"Tables and plots are in {folder}.")
    return 0
