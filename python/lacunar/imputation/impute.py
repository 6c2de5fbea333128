"""The entry point."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, Self

from lacunar.atomic import PathLike
from lacunar.data.frames import as_frame
from lacunar.data.notes import warnings_by_kind
from lacunar.data.table import Completions, Table
from lacunar.errors import ConvergenceWarning, ModelError, check_count, collected_warnings, warn
from lacunar.imputation import evidence
from lacunar.imputation.checks import pitfalls, residuals
from lacunar.imputation.imputations import Imputations
from lacunar.imputation.options import Conditional, Missingness, Reference, Request
from lacunar.imputation.resolve import with_stated_columns
from lacunar.imputation.resolve.choose import measurements
from lacunar.imputation.run import stopping
from lacunar.imputation.run.checkpoint import Checkpoint, fingerprint
from lacunar.imputation.run.driver import Driver
from lacunar.imputation.setup import Setup
from lacunar.models.base.model import Model
from lacunar.native import Progress, settle_seed

# A run of a set length is questioned only when it is long enough to judge, and plainly unsettled.
_LONG_ENOUGH, _PLAINLY_UNSETTLED = 100, 1.5


def impute(
    data: Any,
    model: Model | None = None,
    *,
    method: str | None = None,
    missingness: Mapping[Any, str | Missingness] | None = None,
    conditionals: Mapping[Any, str | Conditional] | None = None,
    auxiliary: Iterable[Any] = (),
    derived: Mapping[Any, str] | Literal[False] | None = None,
    exclude: Iterable[Any] = (),
    groups: Any = None,
    by: Any = None,
    max_predictors: int | None = None,
    reference: Reference | None = None,
    m: int = 20,
    iterations: int | Literal["auto"] = "auto",
    draws: str = "posterior",
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
) -> Imputations:
    """Fills the gaps of a table `m` times, and returns the `Imputations`.

    Args:
        data: A pandas, polars or pyarrow table. It is not changed.
        model: The analysis that you will fit. With one, only the columns that the call mentions are used and
            filled. Without one, all are.
        method: "smc" (compatible with the model), "fcs" (chained equations), "normal" or "latent_normal". The
            default is "fcs" with no model or for matched sets with main effects only. Otherwise it is "smc"
            where the data bear the model out, and donors that the model guides where they do not.
        missingness: For each column whose gaps depend on the model's latent variable, a `Missingness` or its
            predictors.
        conditionals: For each column whose default does not suit, a `Conditional` or its predictors.
        auxiliary: Columns outside the model that predict the gaps or the values in them, or "auto".
        derived: Columns that are computed from others, such as `{"bmi": "weight / height^2"}`. Identities
            that the data show are found without it, unless it is False.
        exclude: Columns that are neither used nor filled.
        groups: The column that says which cluster each row is in, if the model has no clusters of its own.
            For nested levels, a list with the outermost first.
        by: A complete column, such as a trial's arm. Each of its levels is imputed apart.
        max_predictors: The most that predict any one column. The model's own columns always do. By default a
            wide table's columns have up to 20 others, and a few principal components of the rest.
        reference: With an `MMRM` or a `GLM`, a `Reference` for how dropouts resemble the control arm.
        m: The number of imputations.
        iterations: Sweeps per chain; "auto" runs until the chains have forgotten their start.
        draws: "posterior" for a Gibbs sampler, or "bootstrap" for refits on resamples.
        seed: The same seed gives the same result on any number of threads.
        threads: How many threads to use; by default, one for each core.
        progress: Whether to show a bar; by default on a terminal or in a notebook, once the work is long.
        executor: A `concurrent.futures.Executor` or a Dask client to run the chains. The result is the same.
        checkpoint: A file that keeps the chains' state, from which the same call resumes if it is stopped.

    Example:
        air = lc.datasets.load("airquality")
        imps = lc.impute(air, lc.GLM("log(Ozone) ~ Solar.R + Wind"), auxiliary=["Temp"], seed=1)
        print(imps.fit())
    """
    layout = {"derived": derived, "exclude": exclude, "groups": groups, "max_predictors": max_predictors}
    request = Request.checked(
        model, method, missingness, conditionals, auxiliary, draws, reference=reference, by=by, **layout
    )
    # Each plan of the call shares one snapshot.
    data = as_frame(data)
    if request.replicates:
        request = measurements.checked(data, request)
    options = ChainOptions.checked(m, iterations, seed, threads, progress)
    read = partial(checked_table, data, request)
    setup, driver = evidence.chosen(read, request, method is not None, threads)
    options = options._replace(executor=executor)
    if checkpoint is not None:
        call: list[object] = [fingerprint(setup.schedule), request.functions, options.m, options.sweeps]
        kept = Checkpoint(checkpoint, call, None if seed is None else options.seed)
        options = options._replace(checkpoint=kept, seed=options.seed if kept.seed is None else kept.seed)
    with collected_warnings() as said:
        imps = run(setup, options, driver)
    if method is None and (misfits := evidence.runaways(setup, imps._completions)):
        with collected_warnings():
            _, setup = evidence.planned(read, request, False, misfits)
        return run(setup, options)
    for message, category in said:
        warn(message, category)
    return imps


class ChainOptions(NamedTuple):
    m: int
    # `None` to run until the chains have forgotten their start.
    sweeps: int | None
    seed: int
    threads: int | None
    progress: bool | None
    executor: Any = None
    checkpoint: Checkpoint | None = None

    @classmethod
    def checked(
        cls, m: int, iterations: int | str, seed: int | None, threads: int | None, progress: bool | None
    ) -> Self:
        m, seed = check_count("m", m, 1), settle_seed(seed)
        if isinstance(iterations, str) and iterations != "auto":
            raise ModelError(f'iterations must be "auto" or a whole number, not {iterations!r}.')
        sweeps = None if iterations == "auto" else check_count("iterations", iterations, 1)
        return cls(m, sweeps, seed, threads, progress)


def checked_table(data: Any, request: Request) -> Table:
    """With the columns that `derived=` adds."""
    table = Table(data)
    pitfalls.check_data(table)
    return with_stated_columns(table, request)


def run(setup: Setup, options: ChainOptions, driver: Driver | None = None) -> Imputations:
    """Runs the chains of a model that has passed its checks, and checks those."""
    request, (m, sweeps, seed, threads, progress, executor, checkpoint) = setup.request, options
    setup.free_memory()
    with Progress(progress, "Imputing", "sweep") as bar:
        driver = driver or Driver(setup.schedule, setup.callback, threads, bar)
        driver.progress = bar
        chains = driver.new(m, seed)
        if executor is not None:
            driver.share_with(executor)
        if checkpoint:
            driver.checkpoint, chains = checkpoint, checkpoint.resumed(setup.schedule, chains)
        chains = driver.until_settled(chains) if sweeps is None else driver.for_exactly(chains, sweeps)
    if not setup.schedule.single_sweep and chains.sweeps >= (
        min(stopping.PATIENCE, stopping.patience(setup.schedule)) if sweeps is None else _LONG_ENOUGH
    ):
        limit = stopping.R_HAT if sweeps is None else _PLAINLY_UNSETTLED
        if complaint := stopping.complaint(setup.schedule, chains, limit):
            warn(complaint, ConvergenceWarning)
    with warnings_by_kind():
        residuals.check(
            setup.model, request, Completions(setup.chain_table, setup.model.gapped, chains.cells)
        )
    imps = Imputations(setup, chains, threads)
    # A derived column that is undefined somewhere is refused now, and not when it is first read.
    imps._completions  # noqa: B018
    return imps
