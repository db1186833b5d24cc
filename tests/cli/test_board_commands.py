"""`flash`, `jog`, `calibrate` and `run --hardware serial`, as a user types them."""

import io
import os
import pty
import select
import threading
import tty

import pytest
from stepper_rigs import STEP, rig, turntables

from tendon_control.backends.stepper.boards import Boards
from tendon_control.backends.stepper.firmware import firmware_hex, upload
from tendon_control.backends.stepper.jog import jog
from tendon_control.cli.flash import name_board
from tendon_control.cli.main import main
from tendon_control.core.errors import InputError, RunError


@pytest.fixture(autouse=True)
def no_saved_calibration(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def port():
    """Yield a port's path, and the far end of it."""
    master, slave = pty.openpty()
    tty.setraw(slave)
    yield os.ttyname(slave), master
    os.close(master)
    os.close(slave)


def serve_bootloader(master, flash):
    """Answer avrdude's STK500 commands as an Uno's bootloader does, until it leaves."""

    def read(count):
        data = b""
        while len(data) < count:
            data += os.read(master, count - len(data))
        return data

    address = 0
    command = None
    while command != b"Q":
        command = read(1)
        answer = b""
        arguments = read(
            {b"A": 1, b"B": 20, b"E": 5, b"U": 2, b"V": 4, b"d": 3, b"t": 3}.get(command, 0)
        )
        size = int.from_bytes(arguments[:2], "big")
        if command == b"U":
            address = 2 * int.from_bytes(arguments, "little")
        elif command == b"d":
            flash[address : address + size] = read(size)
        elif command == b"t":
            answer = flash[address : address + size]
        answer = {b"A": b"\4", b"V": b"\0", b"u": b"\x1e\x95\x0f"}.get(command, answer)
        read(1)
        os.write(master, b"\x14" + answer + b"\x10")


def test_avrdude_uploads_the_very_program_that_the_emulator_runs(port):
    flash = bytearray(b"\xff" * 32768)
    threading.Thread(target=serve_bootloader, args=(port[1], flash), daemon=True).start()
    upload("uno", port[0])
    records = [line for line in firmware_hex("uno").read_text().split() if line[7:9] == "00"]
    program = b"".join(bytes.fromhex(line[9:-2]) for line in records)
    assert 5000 < len(program) < 32256  # the bootloader has the rest
    assert flash.startswith(program)


def test_named_boards_are_told_apart_on_any_ports(tmp_path):
    robot = turntables(tmp_path, ("uno", 1), ("uno", 1))
    with rig(robot, opened=False) as (driver, bench):
        ports = dict.fromkeys(reversed(bench.ports))
        unnamed = Boards(robot, bench)
        with pytest.raises(InputError, match="flash ROBOT --board b0"):
            unnamed.connect(ports)
        unnamed.close()
        for path, name in bench.ports.items():
            bench.sleep(0.01)
            name_board(path, name, bench)
        bench.sleep(0.01)
        driver.boards.connect(ports)
        assert [link.path for link in driver.boards.links] == list(bench.ports)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("flash hand_megas", "one board at a time"),
        ("flash hand_megas --board thum", "Did you mean 'thumb'"),
        ("flash uno --port ttyACM9", "does not exist"),
        ("jog finger m5", "no motor 'm5'"),
        ("jog finger m1 2", "Give metres or radians, 0.005 at most"),
        ("jog finger m1 nan", "too far"),
        ("calibrate hand", "boards: is missing"),
        ("run finger_press --no-ros --hardware serial --port ttyACM9", "does not exist"),
    ],
)
def test_bad_arguments_exit_with_2(capfd, words, message):
    assert main(words.split()) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize(
    ("words", "typed", "status", "message"),
    [
        ("run finger_press --no-ros --hardware serial --yes", "", 2, "Run `tendonctl calibrate`"),
        ("run arm_circle --no-ros --hardware serial", "", 2, "add --yes"),
        ("run arm_circle --hardware serial", "\n", 1, "Not started"),
        ("run arm_circle --hardware serial --set reference.z=9", "start\n", 2, "out of reach"),
        ("jog arm joint1", "no\n", 1, "Not started"),
        ("calibrate finger", "\n", 1, "Not started"),
    ],
)
def test_a_real_port_gets_no_byte_without_a_checked_and_explicit_start(
    port, capfd, monkeypatch, words, typed, status, message
):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert main([*words.split(), "--port", port[0]]) == status
    assert message in capfd.readouterr().err
    assert not select.select([port[1]], [], [], 0)[0]


def test_jog_moves_one_motor_and_shows_the_inputs(capfd):
    assert main(["jog", "finger", "m2", "-0.0005", "--hardware", "virtual"]) == 0
    out = " ".join(capfd.readouterr().out.split())
    assert "m2 switch D10 free" in out
    assert "tip/fx A1 2.500 V" in out
    assert "-0.0005 m. Its tendon should have been paid out" in out


def test_jog_stops_at_an_end_switch_and_goes_no_further(tmp_path):
    with rig(turntables(tmp_path, ("uno", 2)), opened=False) as (driver, bench):
        driver.boards.connect(bench.ports)
        moved = jog(driver.boards, 1, -0.05)
        assert -0.03 < moved < -0.02
        assert bench.motors == pytest.approx([0, moved], abs=STEP)
        with pytest.raises(RunError, match="j1 reads as pressed"):
            jog(driver.boards, 1, -0.01)


def test_calibrate_saves_a_file_that_a_run_accepts_and_overwrites_no_other(tmp_path, capfd):
    robot = turntables(
        tmp_path,
        ("uno", 1),
        wiring={"sensors": {"j0/position": {"pin": "A1", "scale": 1, "zero": 1}}},
    )
    words = ["calibrate", str(robot.path), "--hardware", "virtual", "--out"]
    assert main([*words, str(robot.path)]) == 2
    assert "would be lost" in capfd.readouterr().err
    assert main([*words, "c.yaml"]) == 0
    (tmp_path / "s.yaml").write_text(
        "{robot: robot.yaml, duration: 0.1, stepper: {calibration: c.yaml}}"
    )
    assert main(["run", "s.yaml", "--no-ros", "--hardware", "virtual"]) == 0
