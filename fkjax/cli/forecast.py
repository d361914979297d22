"""fkjax forecast"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fkjax.cli import options
from fkjax.cli.console import note, show_json, warn
from fkjax.cli.data_options import Read, reads_data
from fkjax.cli.options.fitting import DataFile
from fkjax.errors import InputError
from fkjax.report.files import TABLE_SUFFIXES, check_destination


@reads_data
def command(
    folder: Annotated[
        Path, Argument(metavar="FIT_FOLDER", help="What `fit --mixed ... --out` wrote.")
    ],
    data: DataFile,
    *,
    read: Read,
    times: Annotated[
        str, Option(metavar="LIST", help="Times to predict: 1,2.5 or FIRST:LAST:COUNT.")
    ],
    observe: Annotated[
        str | None, Option(metavar="LIST", help="What to predict. Default: what was measured.")
    ] = None,
    arm: Annotated[
        str | None, Option(metavar="NAME", help="The arm of the fit that all the subjects are in.")
    ] = None,
    seed: options.Seed = 0,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write .csv or .json.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw a .png, .svg or .pdf.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Predict new subjects, with bands, from their few measurements and a mixed fit."""
    from fkjax.calibration.mixed.stored import load_population
    from fkjax.calibration.study.forecast import forecast_from
    from fkjax.model.model import own_names
    from fkjax.report.figures import PLOT_SUFFIXES, save_figure
    from fkjax.report.fit import summary
    from fkjax.report.fit.folder import write_forecast
    from fkjax.report.fit.study_plots import forecast_figure

    check_destination(out, TABLE_SUFFIXES)
    check_destination(plot, PLOT_SUFFIXES)
    wanted = options.parse_numbers(times, "--times")
    try:
        population = load_population(folder)
    except InputError:
        _refuse_images(read, data)
        raise
    observations = read(data, names=own_names(population.model))
    note(observations.description)
    result = forecast_from(
        population, observations, wanted, options.parse_names(observe), arm, seed
    )
    warn(result.warnings)
    if as_json:
        show_json(summary.forecast_content(result), result.warnings)
    else:
        print(summary.forecast_text(result.bands))
    if out:
        write_forecast(result, out)
    if plot:
        save_figure(forecast_figure(result), plot)
    for path in filter(None, (out, plot)):
        note(f"Wrote {path}")


def _refuse_images(read: Read, data: Path) -> None:
    """A fit to images leaves no mixed fit, and the advice to make one would lead nowhere."""
    from fkjax.data.reading import check_values

    found = None
    with suppress(InputError):
        found = read(data)
    if found is not None:
        check_values(found, "forecast needs measured values", "Use fit, with --forecast.")
