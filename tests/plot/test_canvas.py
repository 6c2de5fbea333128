"""What every figure promises."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import lacunar as lc
from lacunar import plot

# As mathtext this would not parse, and as a legend's label it would be dropped.
NAME = "_a$^^$"


@pytest.fixture(scope="module")
def drawings():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"t": rng.exponential(size=60), "d": 1, "g": rng.choice(["A", NAME], 60)})
    data[NAME] = data["g"].sample(frac=1, random_state=1).to_numpy()
    data["x"] = rng.normal(size=60)
    data.loc[:5, NAME] = None
    imps = lc.impute(data, lc.Cox(f"Surv(t, d) ~ `{NAME}`"), m=2, iterations=4, seed=1)
    fit = imps.fit()
    causes = lc.CompetingRisks(f"Surv(t, g) ~ `{NAME}`", censored="A").fit(imps[0])
    visited = data.assign(id=data.index // 2, g=NAME, x=data["x"].mask(data.index % 7 == 0))
    visited[NAME] = [f"{NAME} 1", f"{NAME} 2"] * 30
    repeated = lc.MMRM("x ~ t", groups="id", visit=NAME)
    varied = pd.DataFrame({"value": [0, 1], "term": NAME, "estimate": 1, "conf_low": 0, "conf_high": 2})
    varied.attrs["varied"] = NAME
    scan = pd.DataFrame({"p_value": [1e-9, 0.5], "chromosome": ["1", NAME]}, index=[NAME, "b"])
    return {
        "missing": lambda: plot.missing(imps),
        "trace": lambda: plot.trace(imps),
        "imputed": lambda: plot.imputed(imps),
        "check": lambda: plot.check(imps),
        "calibration": lambda: plot.calibration(imps[0], causes, groups=3),
        "forest": lambda: plot.forest({NAME: fit}),
        "survival": lambda: plot.survival(fit, pd.DataFrame({NAME: ["A", NAME]}), labels=NAME),
        "incidence": lambda: plot.incidence(causes, pd.DataFrame({NAME: ["A", NAME]}), labels=NAME),
        "sensitivity": lambda: plot.sensitivity(varied),
        "manhattan": lambda: plot.manhattan(scan),
        "kaplan_meier": lambda: plot.kaplan_meier(imps, f"Surv(t, d) ~ `{NAME}`"),
        "marginal": lambda: plot.marginal(imps, "x", model=lc.GLM("t ~ x"), by=NAME),
        "visits": lambda: plot.visits(lc.impute(visited, repeated, m=2, seed=1), "g"),
        "balance": lambda: plot.balance(lc.weigh(imps[0].assign(a=data.index % 2), f"a ~ `{NAME}`")),
        "volcano": lambda: plot.volcano(
            lc.screen(
                data.assign(**{NAME: data["x"] + 3 * data["t"]}),
                lc.GLM("t ~ exposure"),
                exposures=[NAME],
                m=2,
                seed=1,
            )
        ),
        "qq": lambda: plot.qq(scan),
    }


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", plot.__all__)
def test_displays_quietly_with_names_as_text(name, drawings, capsys):
    settings = matplotlib.rcParams.copy()
    figure = drawings[name]()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None
    assert dict.__eq__(settings, matplotlib.rcParams)
    assert capsys.readouterr() == ("", "")
    named = [text for text in figure.findobj(Text) if NAME in text.get_text() and text.get_visible()]
    assert named or name == "qq"
    assert not any(text.get_parse_math() for text in named)


def test_a_legend_keeps_a_leading_underscore(drawings):
    assert [text.get_text() for text in drawings["survival"]().legends[0].get_texts()] == ["A", NAME]


def test_threads_draw_the_same_pixels(drawings):
    def pixels(_):
        return drawings["forest"]()._repr_png_()

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(pixels, range(3))) == {pixels(0)}


def test_a_figure_can_be_pickled(drawings):
    assert pickle.loads(pickle.dumps(drawings["qq"]()))._repr_png_().startswith(b"\x89PNG")


def test_importing_does_not_import_matplotlib():
    code = "import sys, lacunar.plot, lacunar.reporting; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", plot.__all__)
def test_without_matplotlib_the_error_names_the_extra(name, drawings, monkeypatch):
    for module in [module for module in sys.modules if module.partition(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lc.MissingExtraError, match="'plot' extra"):
        drawings[name]()
