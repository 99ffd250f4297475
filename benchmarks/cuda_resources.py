"""Registers and spills of every CUDA kernel, from NVRTC. It needs no device."""

import re
from typing import NamedTuple

from cupy.cuda import nvrtc

from gpu_kernels import source

ARCHITECTURES = ("sm_75", "sm_80", "sm_90", "sm_120")
_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
_REPORT = re.compile(
    r"properties for (\S+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers", re.DOTALL
)


class Resources(NamedTuple):
    stack: int
    spilled: int
    registers: int


def compile_for(architecture: str) -> dict[str, Resources]:
    program = nvrtc.createProgram(source.code(), "kernels.cu", [], [])
    try:
        for name in source.KERNELS:
            nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(
                program, [*source.OPTIONS, *_ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v"]
            )
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        if not nvrtc.getCUBIN(program):
            raise RuntimeError(f"NVRTC made no code for {architecture}")
        used = {name: Resources(*map(int, counts)) for name, *counts in _REPORT.findall(nvrtc.getProgramLog(program))}
        return {name: used[nvrtc.getLoweredName(program, name)] for name in source.KERNELS}
    finally:
        nvrtc.destroyProgram(program)


if __name__ == "__main__":
    compiled = [compile_for(architecture) for architecture in ARCHITECTURES]
    print(f"| Kernel | {' | '.join(ARCHITECTURES)} | Spilled bytes |\n|{'---|' * (len(ARCHITECTURES) + 2)}")
    for kernel in source.KERNELS:
        registers = " | ".join(str(one[kernel].registers) for one in compiled)
        print(f"| `{kernel}` | {registers} | {sum(one[kernel].spilled for one in compiled)} |")
