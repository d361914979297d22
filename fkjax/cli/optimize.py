"""fkjax optimize"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from fkjax.cli import options
from fkjax.cli.console import show_report
from fkjax.cli.options.solving import Solving
from fkjax.cli.watching import watched
from fkjax.report.files import TABLE_SUFFIXES, check_destination

_Outcome = Annotated[str | None, Option(metavar="OUTCOME", help="Its name, or a formula.")]


def command(
    model_name: options.ModelName,
    *,
    free: Annotated[
        str | None,
        Option(metavar="LIST", help="The parameters to choose. Default: those with bounds."),
    ] = None,
    minimize: _Outcome = None,
    maximize: _Outcome = None,
    subject_to: Annotated[
        list[str] | None, Option(metavar="LIMIT", help='Such as "toxicity <= 10". Repeatable.')
    ] = None,
    starts: Annotated[int, Option(help="How many points to start from.")] = 8,
    settings: options.Settings = None,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the schedule, the model and a report.")
    ] = None,
    as_json: options.AsJson = False,
    solving: Solving,
) -> None:
    """Find the doses, times or thresholds that make an outcome best, within limits."""
    from fkjax.report.treatment.optimum import OptimumReport
    from fkjax.treatment.optimum import optimize

    check_destination(out, folder=out is not None and out.suffix.lower() not in TABLE_SUFFIXES)
    model = options.open_model(model_name, settings)
    with watched(as_json, "The search was interrupted.") as progress:
        optimum = optimize(
            model,
            free=options.parse_names(free),
            minimize=minimize,
            maximize=maximize,
            subject_to=subject_to or (),
            starts=starts,
            seed=seed,
            progress=progress,
            **solving.arguments(model),
        )
    report = OptimumReport(optimum)
    if out is not None:
        report.save(out)
    show_report(report, optimum.warnings, as_json, [out])
    if not optimum.converged:
        raise Exit(1)
