import numpy as np
import pytest

from leafseq import BixelGrid, DoseCase, InputError, fit_fluence, plot_angles, plot_dvh


def fit_for(**angles):
    grid = BixelGrid([0, 0, 0], [0, 0, 0], beam=[0, 1, 2], bixel_mm=5, **angles)
    case = DoseCase(np.eye(3), grid, [4, 0, 2], [4, 0, 2], masks={"all": range(3)})
    return fit_fluence(case, beams=[0, 2])


def test_each_beam_is_a_wedge_at_its_angle_as_wide_as_its_time():
    fit = fit_for(gantry_angles=[30, 90, 270], couch_angles=[0, 0, 45])
    _, axes = plot_angles({"one": fit, "$two$": fit}).axes
    wedges = [(bar.get_x() + bar.get_width() / 2, bar.get_width()) for bar in axes.patches]
    assert np.degrees(wedges) == pytest.approx(np.array([[30, 9], [270, 4.5]]), abs=1e-3)
    assert [text.get_text() for text in axes.texts] == ["30°\ncouch 0°", "270°\ncouch 45°"]
    assert axes.get_title().startswith("$two$\nobjective")
    assert plot_dvh(fit).axes[0].lines[0].get_label() == "all"


def test_errors():
    for fits, message in [({}, "0 fits"), ([1], "of type list"), (fit_for(), "no gantry angles")]:
        with pytest.raises(InputError, match=message):
            plot_angles(fits)
