"""fkjax fit"""

from typing import Annotated

from typer import Exit, Option

from fkjax.cli import options
from fkjax.cli.console import note, show_json, warn
from fkjax.cli.data_options import MoreFiles, Read, reads_data
from fkjax.cli.options.fitting import DataFile, Fitting, Folder, command_line
from fkjax.cli.options.solving import Float32, Solving, dtype_of
from fkjax.cli.watching import watched
from fkjax.errors import InputError
from fkjax.report.files import check_destination


@reads_data
def command(
    model: options.ModelName,
    data: DataFile,
    more: MoreFiles = None,
    *,
    read: Read,
    settings: options.Settings = None,
    fitting: Fitting,
    forecast: Annotated[
        str | None,
        Option(metavar="LIST", help="Times to predict; with 95% bands, unless of scans."),
    ] = None,
    seed: options.Seed = 0,
    out: Folder = None,
    as_json: options.AsJson = False,
    solving: Solving,
    float32: Float32 = False,
) -> None:
    """Calibrate a model to measurements or scans, with a verdict on each parameter."""
    from fkjax.calibration.fitting import fit
    from fkjax.model.model import own_names
    from fkjax.report.fit import summary as fit_summary

    check_destination(out, folder=True)
    forecast_times = options.parse_times(forecast, "--forecast")
    opened = options.open_model(model, settings)
    observations = read([data, *(more or ())], names=own_names(opened))
    note(observations.description)
    if solving.cells and observations.image is not None:
        raise InputError("--cells does not apply to images. Set [domain] coarsen in the model.")
    if forecast and observations.image is not None:  # such a fit is too long to fail at its end
        from fkjax.calibration.scans.course import reaching
        from fkjax.solver.limits import check_times

        check_times(reaching(opened, forecast_times), forecast_times)
    with watched(as_json) as progress:
        arguments = fitting.arguments() | solving.arguments(opened)
        arguments["dtype"] = dtype_of(float32)
        calibration = fit(opened, observations, seed=seed, progress=progress, **arguments)
    if out:
        from fkjax.report.fit.folder import draw_report, save_fit

        files = save_fit(calibration, out, {})  # whatever becomes of the forecasts and the report
    converged = [one.subject for one in calibration.fits if one.converged]
    forecasts = {name: calibration.bands(forecast_times, name) for name in converged if forecast}
    warnings = fit_summary.warnings_of(calibration, forecasts)
    warn(warnings)
    if as_json:
        extra = {"forecasts": fit_summary.forecast_rows(forecasts)} if forecast else {}
        show_json(fit_summary.fit_content(calibration) | extra, warnings)
    else:
        print(fit_summary.fit_text(calibration))
        if forecasts:
            print(f"\n{fit_summary.forecast_text(forecasts, observations.image is None)}")
    if out:
        if forecasts:
            files = save_fit(calibration, out, forecasts)
        note(f"Saved the fit in {out}. Drawing its report.")
        draw_report(calibration, out, command_line(), files, forecasts)
        note(f"Wrote {out / 'report.html'}, the estimates and the fitted model.")
    if not converged:
        raise Exit(1)
