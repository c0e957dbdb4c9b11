from spmet_jax.display.style import label_logarithmic, style, subplots


def test_a_logarithmic_axis_is_labelled_in_plain_numbers():
    with style():
        figure, axes = subplots()
        axes[0, 0].semilogy([0.01, 1e4])
        label_logarithmic(axes[0, 0].yaxis)
        figure.draw_without_rendering()
        labels = {label.get_text() for label in axes[0, 0].get_yticklabels(which="both")}
    assert {"0.01", "10,000"} <= labels
    assert not any("$" in label for label in labels)
