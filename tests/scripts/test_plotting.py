from spmet_scripts.figures import plotting


def test_a_logarithmic_axis_is_labelled_in_plain_numbers():
    with plotting.style():
        figure, axes = plotting.subplots()
        axes[0, 0].semilogy([0.01, 1e4])
        plotting.label_logarithmic(axes[0, 0].yaxis)
        figure.draw_without_rendering()
        labels = {label.get_text() for label in axes[0, 0].get_yticklabels(which="both")}
    assert {"0.01", "10,000"} <= labels
    assert not any("$" in label for label in labels)
