import json
from pathlib import Path

import pytest

import hedgerow as hr
from tests.market.test_curves import CURVES

FIRST_FORMAT = Path(__file__).parent / "data" / "saved-v1.json"
MODELS = [
    hr.HullWhite(CURVES["quoted"], a=1 / 3, sigma=0.006, bond_sharpe=0.1),
    hr.G2(CURVES["ultimate"], 0.05, 0.5, 0.01, 0.012, -1 / 7, bond_sharpe=(0.1, 0.2)),
    hr.Economy(hr.Vasicek(0.02, 0.1, 0.04, 0.01), hr.Equity(0.15, 0.3, -0.1), hr.Inflation(0.02, 0.01)),
    hr.Economy(0.03),
]


@pytest.mark.parametrize("value", [*CURVES.values(), *MODELS])
def test_what_is_saved_loads_back_exactly(value, tmp_path):
    hr.save(value, tmp_path / "saved.json")
    assert hr.load(tmp_path / "saved.json") == value


def test_files_of_the_first_format_still_open(tmp_path):
    for case in json.loads(FIRST_FORMAT.read_text()):
        (path := tmp_path / "old.json").write_text(json.dumps(case["file"]))
        value = hr.load(path)
        model = getattr(value, "rates", value)
        assert getattr(model, "curve", model).discount(40) == pytest.approx(case["discount_at_40"], rel=1e-13)
        hr.save(value, path)
        assert json.loads(path.read_text())["value"] == case["file"]["value"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_opens(encoding, tmp_path):
    hr.save(MODELS[0], path := tmp_path / "model.json")
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert hr.load(path) == MODELS[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2.*upgrade"),
        ('"format": "hedgerow"', '"format": "other"', "format"),
        ('"hull_white"', '"cir"', "no type 'cir'"),
        ('"sigma"', '"vol"', "has the keys"),
        ("0.006", "6", "percent"),
        ("0.006", "NaN", "finite"),
        ("0.25,", "25,", "must increase"),
        ("0.25,", "", "not a saved"),
        ("0.25,", '"x",', "times must hold real numbers"),
        (" -0.0", " 9999.0", "not finite"),
        ("0.25,", "NaN,", "times.* must be finite"),
        ("{", "[" * 100_000, "not a saved"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    hr.save(MODELS[0], path := tmp_path / "model.json")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(hr.InputError, match=message):
        hr.load(path)


def test_a_failed_save_says_why_and_leaves_nothing(tmp_path):
    with pytest.raises(hr.InputError, match="not str"):
        hr.save("curve", tmp_path / "a.json")
    with pytest.raises(hr.InputError, match="cannot write"):
        hr.save(MODELS[0], tmp_path / "missing" / "a.json")
    assert not list(tmp_path.iterdir())


def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    (path := tmp_path / "model.json").touch(0o600)
    hr.save(MODELS[0], path)
    assert path.stat().st_mode & 0o777 == 0o600
