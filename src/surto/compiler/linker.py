"""Turns LLVM modules into machine code for this processor, and links them into the running process."""

import threading
from functools import cache, partial
from typing import Any

from llvmlite import binding as llvm

from surto.compiler import cache as disk_cache

_SPEED_LEVEL = 2
_LONG_MODULE = 2500
"""A module of more lines skips LLVM's last scheduling pass, whose time grows as the square of the length."""

_lock = threading.Lock()


def link(modules: list[str], entry: str) -> tuple[object, int]:
    """Load the modules' machine code, and resolve their calls to each other and to the C library.

    Each module is compiled only if the cache does not have its text. Return an object that keeps the code in
    memory, and the address of the function `entry`.
    """
    with _lock:
        codes = [disk_cache.cached(f"{_settings()}\n{text}", partial(_compile, text)) for text in modules]
        loader = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        for code in codes:
            loader.add_object_file(llvm.ObjectFileRef.from_data(code))
        loader.finalize_object()
        return loader, loader.get_function_address(entry)


def _compile(text: str) -> bytes:
    """Optimise a module, and return its object code."""
    machine = _target_machine(1 if text.count("\n") > _LONG_MODULE else _SPEED_LEVEL)
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(_SPEED_LEVEL))
    builder.getModulePassManager().run(module, builder)
    code: bytes = machine.emit_object(module)
    return code


@cache
def _processor() -> tuple[str, str, str]:
    """Start LLVM, and return the platform, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _settings() -> str:
    """Return all that a module's machine code depends on, besides its text."""
    return repr((llvm.llvm_version_info, _processor(), _SPEED_LEVEL, _LONG_MODULE))


def _target_machine(level: int = _SPEED_LEVEL) -> Any:
    """Return a new description of the processor. A loader takes its own, and frees it."""
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = (
        "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    )
    return target.create_target_machine(name, features, level, relocation, "jitdefault", jit=True)
