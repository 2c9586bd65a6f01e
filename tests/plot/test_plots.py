import numpy as np
import pytest

import ddproj

pytestmark = pytest.mark.filterwarnings("ignore::ddproj.ModelWarning", "error::UserWarning:matplotlib")


def test_the_bifurcation_diagram_is_an_image_of_the_attractor():
    (image,) = ddproj.sweep("deer", {"m": "2:3.9:5000"}).plot().axes[0].images
    left, right, bottom, top = image.get_extent()
    inked = ~np.ma.getmaskarray(image.get_array())

    def heights(m):
        return bottom + (top - bottom) * np.flatnonzero(
            inked[:, int((m - left) / (right - left) * inked.shape[1])]
        ) / len(inked)

    assert heights(2.5) == pytest.approx(110, abs=0.5)
    cycle = ddproj.project(ddproj.load("deer").set(m=3.7), 500).total[-2:]
    assert (heights(3.7).min(), heights(3.7).max()) == pytest.approx(sorted(cycle), abs=0.5)


def test_births_and_unstable_branches_are_dashed():
    assert sorted(line.get_linestyle() for line in ddproj.load("frog").plot().axes[0].lines) == ["-"] * 4 + ["--"] * 2
    lines = ddproj.bifurcations("two-stage", "f0", (20, 80), longest_period=1).plot().axes[0].lines
    (solid,) = (line for line in lines if line.get_label() == "equilibrium")
    assert solid.get_xdata().max() == pytest.approx(73.93, abs=0.05)
    assert any(line.get_linestyle() == "--" and line.get_xdata().min() > 73 for line in lines)


def test_runaway_replicates_do_not_flatten_the_fan():
    result = ddproj.simulate("wolf", 40, 100_000, seed=1)
    assert result.summary().runaway[[20, 40]].tolist() == [False, True]
    assert 950 < result.interval()[0][40] < 970
    assert result.plot().axes[0].get_ylim()[1] < 1100


def test_an_unknown_kind_lists_the_known():
    with pytest.raises(ddproj.ModelError, match="its kinds are trajectory, sizes, return"):
        ddproj.project("deer", 1).plot(kind="fan")
