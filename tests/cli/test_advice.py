"""The commands that an analysis suggests are about the same lanes and the same device."""

import shlex
from pathlib import Path

RUN = "run --device ibm_kingston --backend fast --parallel 3 --shots 6000 --seed 1 --measure-work --out run"


def suggested_command(output):
    (advice,) = [line for line in output.splitlines() if line.startswith("Next: 'qengine ")]
    return shlex.split(advice.split("'qengine ")[1].rsplit("' ", 1)[0])


def test_a_suggested_command_repeats_the_device_and_the_dropped_lanes(qengine):
    qengine(RUN)
    Path("my chip.toml").write_text('backend = "ibm_kingston"\n')
    Path("wrong.toml").write_text('backend = "ibm_kingston"\nnoise = { excitation = 0.05 }\n')

    accepted = qengine("analyze run --ratio 1 --details --device", "my chip.toml").out
    assert suggested_command(accepted) == ["figures", "--from", "run", "--device", "my chip.toml"]
    assert "does not describe this run" not in accepted

    rejected = qengine("analyze run --ratio 1 --details --device wrong.toml --drop-lanes 1").out
    assert suggested_command(rejected) == ["fit", "run", "--drop-lanes", "1"]
    assert "does not describe this run" in rejected
