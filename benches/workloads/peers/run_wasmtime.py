"""run_wasmtime.py cranelift|winch compile|run MODULE [ARG ...]

The last line of standard error is the milliseconds spent compiling and running, without Python's own start.
`compile` uses one thread; `run` compiles on all of them, as Wasmtime does by default.
"""

import sys
import time

import wasmtime
from wasmtime import _ffi

compiler, job, path, *arguments = sys.argv[1:]
config = wasmtime.Config()
_ffi.wasmtime_config_strategy_set(config.ptr(), {"cranelift": 1, "winch": 2}[compiler])
config.parallel_compilation = job == "run"
started, status = time.perf_counter(), 0
engine = wasmtime.Engine(config)
with open(path, "rb") as file:
    module = wasmtime.Module(engine, file.read())
compiled = time.perf_counter()
if job == "run":
    wasi = wasmtime.WasiConfig()
    wasi.argv = [path, *arguments]
    wasi.inherit_stdout()
    wasi.preopen_dir(".", ".")
    store, linker = wasmtime.Store(engine), wasmtime.Linker(engine)
    store.set_wasi(wasi)
    linker.define_wasi()
    try:
        linker.instantiate(store, module).exports(store)["_start"](store)
    except wasmtime.ExitTrap as trap:
        status = trap.code
ended = time.perf_counter()
print((compiled - started) * 1000, (ended - compiled) * 1000, file=sys.stderr)
sys.exit(status)
