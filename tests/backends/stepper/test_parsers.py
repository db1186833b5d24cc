"""Damaged frames into the host's parser, and into the firmware's under sanitizers."""

import random
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from tendon_control.backends.stepper.protocol import (
    MAX_ACCELERATION,
    MAX_POSITION,
    MAX_SPEED,
    NO_PIN,
    AxisConfig,
    BoardConfig,
    BoardState,
    Frame,
    Message,
    Parser,
    ReplyCode,
    encode,
    pack_target,
)
from tendon_control.core.files.paths import share_folder

FRAMES = 100_000
SOUND, DAMAGED, SOUND_THEN_SEGMENT = range(3)
CONFIG = BoardConfig(axes=2, state_period=1, timeout=20)
AXIS = AxisConfig(0, False, NO_PIN, True, 0, 10_000, 100, -(10**6), 10**6, home_timeout=9)


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    program, folder = (
        tmp_path_factory.mktemp("firmware") / "board",
        share_folder() / "firmware/tendon_board",
    )
    sources = [s for s in folder.glob("*.c") if s.stem not in ("main", "avr", "steps")]
    flags = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{folder}"]
    harness = Path(__file__).with_name("host_board.c")
    subprocess.run(["cc", *flags, harness, *sources, "-o", program], check=True)

    def feed(records):
        data = b"".join(bytes([kind, len(chunk)]) + chunk for kind, chunk in records)
        env = {"ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run([program], input=data, capture_output=True, env=env, check=False)
        assert done.returncode == 0, done.stderr.decode()
        return Parser().feed(done.stdout)

    return feed


def damaged(rng, first, second):
    """Return bytes that end in a zero, and hold neither frame whole."""
    while True:
        data, at, kind = bytearray(first[:-1]), rng.randrange(len(first) - 1), rng.randrange(6)
        if kind == 0:
            for _ in range(rng.randint(1, 4)):
                data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        elif kind == 1:
            del data[at : at + rng.randint(1, 8)]
        elif kind == 2:
            data[at:at] = rng.randbytes(rng.randint(1, 4))
        elif kind == 3:  # bytes vanish across the boundary between two frames
            data[at + 1 :] = second[rng.randrange(len(second) - 1) : -1]
        elif kind == 4:
            data[at : at + 6] = rng.randbytes(6)
        else:
            data = bytearray(rng.randbytes(rng.randint(1, 180)))
        if not {first[:-1], second[:-1]} & set(bytes(data).split(b"\0")):
            return bytes(data) + b"\0"


def test_no_damaged_frame_reaches_the_host_and_the_next_sound_one_does():
    rng, parser = random.Random(1), Parser()
    for number in range(FRAMES):
        sound = Frame(Message.STATE, number % 256, rng.randbytes(rng.randint(0, 60)))
        data = damaged(rng, encode(*sound), encode(Message.REPLY, 1, b"\5\1\0")) + encode(*sound)
        cut = rng.randrange(len(data))
        assert parser.feed(data[:cut]) + parser.feed(data[cut:]) == [sound]
    assert parser.bad_frames > 0.95 * FRAMES


def test_no_damaged_frame_acts_on_the_board_and_the_next_sound_one_does(firmware):
    rng = random.Random(2)
    commands = [
        (Message.CONFIGURE, CONFIG.pack()),
        (Message.CONFIGURE_AXIS, AXIS.pack()),
        (Message.ENABLE, b"\1"),
        (Message.HOME, b"\1"),
    ]
    records = [(SOUND_THEN_SEGMENT, encode(m, i + 1, p)) for i, (m, p) in enumerate(commands)]
    commands += [(Message.TARGET, pack_target(400, [5000, 0])), (Message.ENABLE, b"\0")]
    sequences = [(5 + number) % 256 for number in range(FRAMES)]
    for sequence in sequences:
        first, second = (encode(m, sequence, p) for m, p in rng.choices(commands, k=2))
        records += [(DAMAGED, damaged(rng, first, second))]
        records += [(SOUND, encode(Message.KEEPALIVE, sequence))]
    replies = [frame.payload for frame in firmware(records) if frame.type == Message.REPLY]
    assert [reply[2] for reply in replies[:4]] == [ReplyCode.ACCEPTED] * 4
    assert replies[4:] == [bytes([Message.KEEPALIVE, s, ReplyCode.ACCEPTED]) for s in sequences]


def test_a_repeated_or_old_frame_is_ignored(firmware):
    frames = [encode(Message.CONFIGURE, sequence, CONFIG.pack()) for sequence in (1, 2, 2, 1, 3)]
    replies = firmware([(SOUND, frame) for frame in frames])
    assert [frame.payload[1] for frame in replies if frame.type == Message.REPLY] == [1, 2, 3]


def test_sound_frames_with_any_content_cause_no_undefined_behaviour(firmware):
    rng, records = random.Random(3), []
    for number in range(30_000):
        message = rng.choice([*range(12), *[Message.TARGET] * 8, Message.CLEAR])
        sizes = {2: 16, 3: len(CONFIG.pack()), 4: len(AXIS.pack()), 5: 1, 6: 1, 7: 10}
        payload = rng.randbytes(sizes.get(message, 0))
        sound = {3: CONFIG._replace(cell_period=6), 4: AXIS}.get(message)
        if sound:  # change a few bytes, so that some are accepted
            payload = bytes(
                rng.choice([1, 3, 255]) if rng.random() < 0.04 else b for b in sound.pack()
            )
        elif message in (Message.ENABLE, Message.HOME):
            payload = b"\1"
        elif message == Message.TARGET:
            payload = pack_target(64 * number + rng.randrange(600), [])[:2] + payload[2:]
        records.append((SOUND_THEN_SEGMENT, encode(message, number, payload)))
    results = {frame.payload[2] for frame in firmware(records) if frame.type == Message.REPLY}
    assert {ReplyCode.ACCEPTED, ReplyCode.MALFORMED, ReplyCode.BUSY} <= results


@pytest.mark.parametrize("seed", range(12))
def test_wild_targets_never_take_an_axis_past_its_limits(firmware, seed):
    rng = random.Random(seed)
    speed, span = rng.choice([300, 20_000, MAX_SPEED]), rng.choice([10**4, 10**6, MAX_POSITION])
    acceleration = rng.choice([16, 700, MAX_ACCELERATION])
    axis = AXIS._replace(speed=speed, acceleration=acceleration, lower=-span, upper=span // 2)
    commands = [(Message.CONFIGURE, CONFIG.pack()), (Message.CONFIGURE_AXIS, axis.pack())]
    commands += [(Message.ENABLE, b"\1"), (Message.HOME, b"\1")]
    goal = 0
    for number in range(4, 4000):
        if rng.random() < 0.01:
            goal = rng.randint(-2 * span, 2 * span)
        commands.append((Message.TARGET, pack_target(64 * (number + 4), [goal, 0])))
    frames = firmware(
        [(SOUND_THEN_SEGMENT, encode(m, i + 1, p)) for i, (m, p) in enumerate(commands)]
    )
    states = [
        BoardState.unpack(f.payload, CONFIG.state_layout, 2)
        for f in frames
        if f.type == Message.STATE
    ]
    positions = [state.positions[0] for state in states]
    speeds = [b - a for a, b in pairwise(positions)]
    assert -span <= min(positions) < max(positions) <= span // 2
    assert max(map(abs, speeds)) <= speed
    assert max(abs(b - a) for a, b in pairwise(speeds)) <= acceleration
