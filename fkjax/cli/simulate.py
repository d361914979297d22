"""fkjax simulate"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from fkjax.cli import options
from fkjax.cli.console import progress_bar, show_report
from fkjax.cli.options.solving import Float32, Solving, dtype_of
from fkjax.cli.simulated_study import draw_study
from fkjax.errors import InputError
from fkjax.lazy import np
from fkjax.model.built_in import built_in_names
from fkjax.report.files import check_destination

# A picture of the density is solved to about one step of its colour scale.
PICTURE_TOLERANCE = 5e-3


def _study(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Drawing a study from a mixed fit")


def command(
    model_name: options.ModelName,
    *,
    times: options.Times = None,
    observe: options.Observe = "population",
    settings: options.Settings = None,
    noise: Annotated[
        float, Option(help="Add lognormal noise of this size, such as 0.02.", show_default=False)
    ] = 0.0,
    seed: options.Seed = 0,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write .csv, which fit reads; .nc or .nii.gz, with the density; or .json.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw a .png, .svg, .pdf or animated .gif.")
    ] = None,
    view: Annotated[
        str | None, Option(help="What --plot draws: curves, heatmap or surface.")
    ] = None,
    as_json: options.AsJson = False,
    solving: Solving,
    float32: Float32 = False,
    subjects: Annotated[
        int | None,
        _study("COUNT", "Subjects to draw in each arm. Default: as many as were fitted."),
    ] = None,
    size_limit: Annotated[
        float | None, _study("SIZE", "Remove a subject once it is measured above this.")
    ] = None,
) -> None:
    """Solve a model forward in time, or draw a study from the folder of a mixed fit."""
    if Path(model_name).is_dir() and model_name not in built_in_names():
        others = settings or noise or plot or view or float32 or observe != "population"
        if others or solving != Solving():
            raise InputError(
                f"{model_name}: a study is drawn with its fit's model, noise and solver. Only "
                "--subjects, --times, --size-limit, --seed, --out and --json apply."
            )
        draw_study(model_name, subjects, options.parse_times(times), size_limit, seed, out, as_json)
        return
    if subjects is not None or size_limit is not None:
        raise InputError(
            "--subjects and --size-limit draw a study. Name the folder of a mixed fit, not a model."
        )
    from fkjax.accuracy.choice import candidates
    from fkjax.accuracy.simulate import default_times, simulate
    from fkjax.model.images.nifti import is_nifti
    from fkjax.report.simulation import maps, tables, views
    from fkjax.report.simulation.layers import drawn_labels, part_labels
    from fkjax.report.simulation.report import SimulationReport
    from fkjax.solver.observables import density_grid, parse_observables

    if not 0 <= noise <= 10:
        raise InputError(f"--noise {noise:g}: give a size from 0 to 10, such as 0.02.")
    if view is not None and plot is None:
        raise InputError("--view chooses what --plot draws. Add --plot FILE.")
    check_destination(out, SimulationReport.suffixes)
    model = options.open_model(model_name, settings)
    is_image = out is not None and is_nifti(out)
    written = list(maps.map_files(model, out).values()) if out and is_image else [out]
    view = views.choose_view(view, model, plot) if plot else "curves"
    arguments = solving.arguments(model)
    method = arguments["method"]
    named = observe if observe == "population" else options.parse_names(observe) or [""]
    asked = parse_observables(model, named)
    labels = [observable.label for observable in asked]
    if times is None:
        listed = default_times(model)
        drawn = np.union1d(listed, views.picture_times(model, view, plot))
    else:
        listed = drawn = np.array(options.parse_numbers(times, "--times"))
    is_netcdf = out is not None and out.suffix.lower() == ".nc"
    stores_density = is_image or (is_netcdf and bool(density_grid(model)))
    is_refined = isinstance(method, str) and not candidates(model, method)[0].caveat
    # The density at the full tolerance can cost far more than a picture of it needs.
    plot_solves_apart = view != "curves" and is_refined and not stores_density
    if model.image:  # there it costs no more, but a curve has too many times to keep an image each
        plot_solves_apart = bool(plot) and view == "curves" and stores_density and times is None
    plot_shares_solve = plot is not None and not plot_solves_apart
    density = stores_density or (plot_shares_solve and view != "curves")
    # NetCDF holds each population and field, and so does a plot unless --observe chooses for it.
    stores_parts, draws_parts = is_netcdf and not noise, observe == "population"
    parts = [label for label in part_labels(model) if label not in labels]
    added = parts if stores_parts or (plot_shares_solve and draws_parts) else []

    with progress_bar() as progress:
        run: Any = partial(simulate, model, dtype=dtype_of(float32), progress=progress, **arguments)
        solved = drawn if plot_shares_solve else listed
        picture = run(solved, observe=labels + added, density="cells" if is_image else density)
        result = picture if stores_parts else tables.without(picture, added)
        picture = picture if draws_parts else tables.without(picture, added)
        if plot_shares_solve and times is None:
            result = tables.at_rows(result, np.searchsorted(drawn, listed))
        result = result.with_noise(noise, seed)
        report = SimulationReport(result, labels, {"noise": noise, "seed": seed} if noise else {})
        if out is not None:
            report.save(out)
        if plot_solves_apart and view == "curves":
            picture = run(drawn, observe=labels + parts * draws_parts)
        elif plot_solves_apart:
            tol = max(solving.tol or 0, PICTURE_TOLERANCE)
            picture = run(drawn, tol=tol, observe=drawn_labels(model), density=True)
        has_plot = plot is not None and not np.isnan(picture.values[:, 0]).all()
        if has_plot:
            views.plot_simulation(picture, plot, view, result if noise else None, progress)

    in_plot = [f"In the plot: {text}" for text in picture.warnings if text not in result.warnings]
    show_report(
        report, [*result.warnings, *in_plot], as_json, [*written, plot if has_plot else None]
    )
    if result.failure_time is not None:
        raise Exit(1)
