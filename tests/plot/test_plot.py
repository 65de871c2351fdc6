import io

import numpy as np
import pytest

from cases import FIVE_WAY
from leafseq import InputError, plot_segmentation, plot_tradeoff, segment, tradeoff


def images(figure):
    return {a.get_title(): a.images[0].get_array().tolist() for a in figure.axes if a.images}


def test_the_difference_appears_only_if_there_is_one():
    assert images(plot_segmentation(segment(FIVE_WAY), FIVE_WAY)) == {"requested": FIVE_WAY}
    result = segment(FIVE_WAY, delta=1)
    difference = images(plot_segmentation(result, FIVE_WAY))["delivered - requested"]
    assert difference == (result.matrix - FIVE_WAY).tolist()


def test_each_segment_is_labelled_with_its_weight():
    result = segment(FIVE_WAY)
    labels = [text.get_text() for axes in plot_segmentation(result).axes for text in axes.texts]
    assert labels == [f"{k}: weight {w}" for k, w in enumerate(result.weights, 1)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("field", [np.zeros((2, 2)), [[1]], np.arange(200)])
def test_edges_render_and_a_name_is_never_markup(field):
    figure = plot_segmentation(
        segment(field, method="sweep"), field, name=r"$\oops{$", curve=tradeoff(field, delta=1)
    )
    figure.savefig(stream := io.BytesIO(), format="svg")
    assert rb"$\oops{$" in stream.getvalue()


def test_the_curve_passes_through_every_point():
    curve = tradeoff(FIVE_WAY, delta=2, constraint="icc")
    (line,) = plot_tradeoff(curve).axes[0].lines
    assert np.interp(curve.times, *line.get_data()).tolist() == curve.changes.tolist()


def test_a_field_of_another_shape_is_refused():
    with pytest.raises(InputError, match="shape"):
        plot_segmentation(segment(FIVE_WAY), [[1]])
