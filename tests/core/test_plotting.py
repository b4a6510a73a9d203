import io
import warnings

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

import hpcstoch
from hpcstoch.cli.main import main
from hpcstoch.core.plotting import panels, plain
from tests.legibility import faults


def picture(name):
    figure, (axes,) = panels(1, "Title", size=(1, 1))
    axes.set_xticks([0.5], [name])
    drawn = io.BytesIO()
    figure.savefig(drawn, format="raw", dpi=50)
    return drawn.getvalue()


def test_chinese_names_are_drawn_with_an_installed_font():
    if not any("CJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("no Chinese font is installed")
    with warnings.catch_warnings(action="error"):
        assert picture("\u5f3a") != picture("\u5bc6")  # boxes would be the same


@pytest.mark.filterwarnings("default::hpcstoch.errors.InputWarning")
def test_names_that_no_font_has_get_one_plain_note(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("hpcstoch.core.fonts._family_with", lambda character: None)
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", np.random.default_rng(0).random(30), header="\u5f3a\u5ea6", comments="", encoding="utf-8")
    hpcstoch.run({"method": "plom", "data": {"file": "data.csv"}, "plom": {"kernel": "adaptive"}}, "job.h5")
    capsys.readouterr()
    assert main(["plot", "job.h5"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("note: ")
    assert "Install Noto Sans CJK" in line


def test_the_note_names_the_font_for_the_script(monkeypatch):
    monkeypatch.setattr("hpcstoch.core.fonts._family_with", lambda character: None)
    with pytest.warns(hpcstoch.InputWarning, match="Install Noto Sans Devanagari and Noto Sans Tamil "):
        picture("\u0936\u0915\u094d\u0924\u093f \u0bb5")


def test_a_matplotlib_that_cannot_join_arabic_letters_gets_a_note(monkeypatch):
    monkeypatch.setattr("matplotlib.__version_info__", (3, 10, 0))
    with pytest.warns(hpcstoch.InputWarning, match="matplotlib>=3.11"):
        picture("\u0642\u0648\u0629")


def test_overlaps_and_clipping_are_found_in_a_plain_figure():
    figure = Figure(figsize=(3, 3))
    axes = figure.add_subplot(xscale="log", xlim=(21, 98), title="a long title " * 5)
    axes.plot([], label="line")
    axes.legend()
    found = " ".join(faults(figure))
    assert all(fault in found for fault in ("overlaps", "is clipped", "a legend lies on a panel"))


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_ticks_have_room_on_any_range(scale):
    ranges = [(21, 98), (0.00412, 0.00419), (5403200, 5403207), (0.03, 12), (1.1e-7, 7e-7), (1e-30, 1e12)]
    figure, all_axes = panels(len(ranges), "Title", size=(2.8, 1.8))
    for axes, limits in zip(all_axes, ranges, strict=True):
        axes.set(xscale=scale, yscale=scale, xlim=limits, ylim=limits)
    assert faults(figure) == []
    for axes, (low, high) in zip(all_axes, ranges, strict=True):
        assert sum(low <= tick <= high for tick in axes.get_yticks()) >= 2
        assert any(low <= tick <= high for tick in axes.get_xticks())


def test_each_tick_label_is_the_whole_number():
    figure, (axes,) = panels(1, "Title")
    axes.set(xlim=(2.8e7, 3.2e7), ylim=(-1e-9, 1e-9), xlabel="a label that is as wide as its axis " * 3)
    assert faults(figure) == []
    for axis in (axes.xaxis, axes.yaxis):
        written = [float(label.get_text().replace("\N{MINUS SIGN}", "-")) for label in axis.get_ticklabels()]
        np.testing.assert_allclose(written, axis.get_ticklocs(), atol=1e-20)


def test_long_texts_are_wrapped_and_keep_their_characters():
    name = plain("$" + "W" * 30 + "$ a b")
    figure, all_axes = panels(3, "a long title " * 12, size=(3, 3))
    for axes in all_axes:
        axes.set(title=name, xlabel=name, ylabel=name)
        axes.set_xticks([0.1, 0.3, 0.5, 0.7], ["a category"] * 4)
    assert faults(figure) == []
    assert "".join(all_axes[0].get_title().split()) == "".join(name.split())
