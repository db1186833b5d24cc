"""Build the firmware and its emulator into the user's cache, and upload the firmware."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from tendon_control.core.errors import RunError
from tendon_control.core.files.paths import share_folder
from tendon_control.core.kernel_cache import cache_folder
from tendon_control.model.boards import KINDS

# What the Arduino IDE uses for C, so that both make the same program.
_AVR_FLAGS = ("-std=gnu11", "-Os", "-flto", "-DF_CPU=16000000L", "-Wall", "-Wl,--gc-sections")
_AVR_PACKAGES = "gcc-avr avr-libc"
_BOOTLOADER_BAUD_RATE = "115200"
_UPLOAD_TIMEOUT = 60  # [s]
_DIGEST_DIGITS = 16  # in the name of a build's folder
_SHOWN_LINES = 4  # of what a tool printed before it failed


def firmware_hex(kind: str) -> Path:
    """Return the path of the firmware for an `uno` or a `mega`, as Intel HEX.

    It is built on first use.

    Raises:
        RunError: If the compiler is missing or fails, or the cache cannot be written.
    """
    sources = share_folder() / "firmware/tendon_board"
    flags = [f"-mmcu={KINDS[kind].chip}", *_AVR_FLAGS]

    def build(product: Path) -> None:
        program = product.with_suffix(".elf")
        _build_with(["avr-gcc", *flags, *sorted(sources.glob("*.c")), "-o", program], _AVR_PACKAGES)
        _build_with(["avr-objcopy", "-O", "ihex", "-R", ".eeprom", program, product], _AVR_PACKAGES)

    return _cached(f"{kind}.hex", sources, flags, build)


def emulator_program() -> Path:
    """Return the path of the program that runs the firmware in simavr.

    It is built on first use.

    Raises:
        RunError: If the compiler or simavr is missing, or the cache cannot be written.
    """
    sources = share_folder() / "firmware/emulator"
    flags = ["-O2", "-lsimavr"]

    def build(product: Path) -> None:
        _build_with(["cc", sources / "emulator.c", *flags, "-o", product], "gcc libsimavr-dev")

    return _cached("emulator", sources, flags, build)


def upload(kind: str, port: str) -> None:
    """Write the firmware through the board's bootloader, and read it back to verify it.

    Args:
        kind: `uno` or `mega`.
        port: The board's serial port.

    Raises:
        RunError: If avrdude is missing, or the upload fails.
    """
    board = KINDS[kind]
    program = firmware_hex(kind)
    command = ["avrdude", "-q", "-D", "-p", board.chip, "-c", board.programmer]
    command += ["-b", _BOOTLOADER_BAUD_RATE, "-P", port, "-U", f"flash:w:{program.name}:i"]
    cure = f"Check that the board on {port} is an Arduino {kind}, with nothing on D0 and D1."
    try:
        done = _run(command, "avrdude", program.parent, _UPLOAD_TIMEOUT)
    except subprocess.TimeoutExpired:
        raise RunError(f"The bootloader did not answer. {cure}") from None
    if done.returncode:
        raise RunError(f"The upload failed. {cure}\n{_last_lines(done.stderr)}")


def _cached(name: str, sources: Path, flags: list[str], build: Callable[[Path], None]) -> Path:
    """Return a file from the cache. Call `build` to make it, if its sources or flags are new."""
    digest = hashlib.sha256(" ".join(flags).encode())
    for source in sorted(sources.glob("*.[ch]")):
        digest.update(source.read_bytes())
    product = cache_folder() / "firmware" / digest.hexdigest()[:_DIGEST_DIGITS] / name
    if not product.exists():
        try:
            product.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=product.parent) as scratch:
                build(Path(scratch) / name)
                os.replace(Path(scratch) / name, product)
        except OSError as error:
            raise RunError(f"{product}: cannot be written ({error.strerror}).") from None
    return product


def _build_with(command: list[str | Path], packages: str) -> None:
    """Run a build tool. If it fails, raise RunError naming the Debian `packages` that it needs."""
    done = _run([str(word) for word in command], packages)
    if done.returncode:
        raise RunError(
            f"{command[0]} failed. It needs: sudo apt install {packages}\n"
            f"{_last_lines(done.stderr)}"
        )


def _run(
    command: list[str], packages: str, folder: Path | None = None, timeout: float | None = None
) -> "subprocess.CompletedProcess[str]":
    """Run a tool and capture its output. If it is missing, raise RunError naming `packages`."""
    if shutil.which(command[0]) is None:
        raise RunError(f"{command[0]} is not installed. Run: sudo apt install {packages}")
    return subprocess.run(
        command, capture_output=True, text=True, errors="replace", cwd=folder, timeout=timeout
    )


def _last_lines(text: str) -> str:
    lines = [line for line in text.splitlines() if line.strip()]
    return "\n".join(lines[-_SHOWN_LINES:])
