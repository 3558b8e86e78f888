"""Which build of torch suits this machine."""

import shutil
import subprocess
from dataclasses import dataclass

from .processes import NO_WINDOW

_TORCH_INDEX = "https://download.pytorch.org/whl/"


@dataclass(frozen=True)
class NvidiaGpu:
    driver: int  # the major version
    capability: float


def torch_index(platform: str, gpu: NvidiaGpu | None) -> str | None:
    """PyTorch's index of the right build, or None where pip's usual one has it.

    The usual build is for CUDA 13 on Linux (gigabytes), for the CPU on Windows, for MPS on macOS.
    """
    if platform == "darwin":
        return None
    if gpu and gpu.driver >= 580 and gpu.capability >= 7.5:
        build = "cu130"
    elif gpu and gpu.driver >= 528 and 5 <= gpu.capability < 10:
        build = "cu126"
    else:
        build = "cpu"
    usual = "cpu" if platform == "win32" else "cu130"
    return None if build == usual else _TORCH_INDEX + build


def find_nvidia_gpu() -> NvidiaGpu | None:
    if not (program := shutil.which("nvidia-smi")):
        return None
    query = [program, "--query-gpu=driver_version,compute_cap", "--format=csv,noheader"]
    try:
        output = subprocess.check_output(query, text=True, timeout=10, creationflags=NO_WINDOW)
        driver, capability = output.splitlines()[0].split(",")
        return NvidiaGpu(int(driver.split(".")[0]), float(capability))
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return None
