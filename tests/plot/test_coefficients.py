import numpy as np
import pytest

import lacunar as lc
from lacunar import plot


def terms(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def drawn(axes, fit=0):
    """Estimates and limits. The first line marks no effect."""
    limits = np.array(axes.collections[fit].get_segments())[:, :, 0]
    return np.column_stack([axes.lines[1 + fit].get_xdata(), limits])


def expected(fit, names, **options):
    return fit.table(**options).loc[names, ["estimate", "conf_low", "conf_high"]].to_numpy()


def test_a_panel_of_ratios_for_each_section(pooled, cure, colon):
    fits = {"Imputed": pooled, "Complete": cure.fit(colon, missing="drop")}
    figure = plot.forest(fits)
    assert [axes.get_xlabel() for axes in figure.axes] == ["Odds ratio (95% CI)", "Hazard ratio (95% CI)"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(fits)
    for axes, prefix in zip(figure.axes, ("incidence/", "latency/"), strict=True):
        assert axes.get_xscale() == "log"
        assert "Intercept" not in terms(axes)
        for number, fit in enumerate(fits.values()):
            names = [prefix + term for term in terms(axes)]
            np.testing.assert_allclose(drawn(axes, number), expected(fit, names, exp=True))


def test_options(pooled):
    axes = plot.forest(pooled, "rx", exp=False, intercept=True, level=0.8).axes[0]
    assert (axes.get_xscale(), axes.get_xlabel()) == ("linear", "Log odds ratio (80% CI)")
    assert terms(axes) == ["Intercept", "rx[T.Lev+5FU]", "rx[T.Obs]"]
    np.testing.assert_allclose(
        drawn(axes), expected(pooled, [f"incidence/{t}" for t in terms(axes)], level=0.8)
    )


def test_fits_with_different_terms_are_aligned_by_name(colon):
    small, large = (lc.GLM(f"time ~ {right}").fit(colon) for right in ("sex", "age + sex"))
    (axes,) = plot.forest([small, large]).axes
    assert terms(axes) == ["sex", "age"]
    assert axes.lines[1].get_ydata().round().tolist() == [0]
    np.testing.assert_allclose(drawn(axes, 1), expected(large, ["sex", "age"]))


def test_ratios_and_differences_get_their_own_axes(colon):
    fits = [lc.GLM("status ~ sex", family).fit(colon) for family in ("gaussian", "binomial")]
    assert [axes.get_xscale() for axes in plot.forest(fits).axes] == ["linear", "log"]


def test_separation_does_not_flatten_the_other_terms(colon):
    data = colon.assign(sure=(colon["status"] == 1) & (colon["age"] > 75), twice=2 * colon["age"])
    with pytest.warns(lc.LacunarWarning):
        fit = lc.GLM("status ~ sure + age + twice", "binomial").fit(data)
    (axes,) = plot.forest(fit).axes
    assert 0.9 < axes.get_xlim()[0] < axes.get_xlim()[1] < 1.1
    assert {"<", ">"} <= {line.get_marker() for line in axes.lines}
    assert axes.texts[-1].get_text() == "not estimable"


def test_an_intercept_alone_is_drawn(colon):
    assert terms(plot.forest(lc.GLM("age ~ 1").fit(colon)).axes[0]) == ["Intercept"]


def test_bad_input(imps, pooled):
    with pytest.raises(lc.ModelError, match=r"not Imputations\. Pass the result of imps\.fit"):
        plot.forest(imps)
    with pytest.raises(lc.ModelError, match="no fits"):
        plot.forest([])
    with pytest.raises(lc.ModelError, match="No fit has the term 'sex'"):
        plot.forest(pooled, "sex")
    with pytest.raises(lc.ModelError, match="between 0 and 1"):
        plot.forest(pooled, level=95)
