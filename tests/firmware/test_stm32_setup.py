"""The clock and USART set-up that only silicon runs in full, against a model of the manual's rules."""

import shutil
from pathlib import Path

import pytest
from node.toolchain import GXX, execute, need
from safepacket.firmware.sources import BOARDS


def compile_model(boards, folder):
    need(GXX)
    execute("g++", "-I", boards, Path(__file__).with_name("stm32_model.cpp"), "-o", folder / "model")
    return folder / "model"


def test_clock_baud_rate_and_tick_are_right_from_every_start(tmp_path):
    model = compile_model(BOARDS, tmp_path)
    for start, expected_mhz in (("cold", 168), ("bootloader", 168), ("no_lock", 16)):
        core_mhz, baud, tick_hz = map(float, execute(model, start).split())
        assert (core_mhz, tick_hz) == (expected_mhz, 1000)
        assert baud == pytest.approx(115_200, rel=0.01)


def test_the_model_notices_too_few_wait_states(tmp_path):
    clock = shutil.copytree(BOARDS, tmp_path / "boards") / "stm32f405" / "clock.c"
    clock.write_text(clock.read_text().replace("WAIT_STATES 5u", "WAIT_STATES 4u"))
    with pytest.raises(AssertionError, match="a wait state for each 30 MHz"):
        execute(compile_model(tmp_path / "boards", tmp_path), "cold")
