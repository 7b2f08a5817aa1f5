import tomllib

import pytest

PACK = "SoC (%),OCV (V),R (ohm)\n0,600,0.1\n50,650,0.1\n100,700,0.1\n"


@pytest.fixture
def pack(tmp_path):
    path = tmp_path / "pack.csv"
    path.write_text(PACK)
    return path


def test_standard_output_is_toml_alone_with_its_error(pitwall, pack):
    pack.write_text(PACK.replace(" (V)", ""))
    status, out, err = pitwall("fit", "battery", pack)
    assert status == 0
    assert set(tomllib.loads(out)["battery"]) == {"short_circuit_full_kw", "short_circuit_empty_kw"}
    assert "RMS error" in out
    assert "'OCV' has no unit" in err


def test_the_plot_is_written(pitwall, pack, tmp_path):
    assert pitwall("fit", "battery", pack, "--plot", tmp_path / "fit.svg")[0] == 0
    assert "Short-circuit power" in (tmp_path / "fit.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("option", "value", "said"),
    [
        ("--plot", "fit.csv", ".png"),
        ("--plot", "no/such/folder/fit.png", "cannot write"),
        ("--cells", "0", "between 1 and"),
        ("--channel", "volts=OCV", "ocv_v"),
        ("--channel", "battery_c=Temp", "no column 'Temp'"),
    ],
)
def test_a_bad_option_is_refused_with_its_remedy(pitwall, pack, option, value, said):
    status, _, err = pitwall("fit", "battery", pack, option, value)
    assert status == 2
    assert said in err
