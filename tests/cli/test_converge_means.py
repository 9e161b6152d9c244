import json

import numpy as np
import pytest

from sdesmith.cli import main

GBM = 'state = ["x"]\ndrift = ["mu*x"]\ndiffusion = [["s*x"]]\nx0 = [1]\nparams = { mu = 0.5, s = 0.4 }\n'


@pytest.fixture
def converge(capsys, tmp_path, monkeypatch):
    """Of Euler's scheme. Gives the output, or with status 2 the message."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gbm.toml").write_text(GBM)

    def run(flags, status=0):
        with pytest.raises(SystemExit) as caught:
            main(["converge", "gbm.toml", "--order", "0.5", "--seed", "1", *flags.split()])
        out, err = capsys.readouterr()
        assert caught.value.code == status, err
        return err if status else out

    return run


def test_json_has_the_bias_of_each_expression(converge):
    data = json.loads(converge("--of x --of x-K --param K=1 --exact exp(1/2) --exact exp(1/2)-K --json"))
    assert (data["names"], data["steps"], data["paths"]) == (["x", "x-K"], [8, 16, 32, 64], 100_000)
    steps = np.array(data["steps"])[:, None]
    assert (abs(data["bias"] - ((1 + 0.5 / steps) ** steps - np.exp(0.5))) < 3 * np.array(data["bias_stderr"])).all()
    assert data["median_order"] is None


def test_a_table_and_a_picture(converge, tmp_path):
    text = converge("--of x --steps 4,8 --paths 5000 --plot bias.png")
    assert "fitted weak order 0.9" in text
    assert (tmp_path / "bias.png").read_bytes().startswith(b"\x89PNG")


def test_without_of_the_defaults_are_those_of_the_strong_error(converge):
    data = json.loads(converge("--exact exp(0.42*t+0.4*W1) --json"))
    assert (data["paths"], data["steps"][-1], data["bias"]) == (1000, 256, None)


def test_a_bad_expression(converge):
    assert "of[0]" in converge("--of y", status=2)
    assert "not finite" in converge("--of log(x-1)", status=2)
