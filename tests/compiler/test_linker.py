"""The kernels on processors other than this one."""

import pytest
from llvmlite import binding as llvm

import surto
from surto.compiler import entry_point, jit, linker

from structures import both


def city():
    return both(end=5).replace({"patches.populations": [10**6] * 3, "initial.I": 1000})


@pytest.mark.slow
def test_the_kernels_compile_for_arm_and_for_windows(monkeypatch):
    texts = []
    monkeypatch.setattr(jit, "linked", {})
    monkeypatch.setattr(
        entry_point, "link", lambda modules, entry: texts.extend(modules) or linker.link(modules, entry)
    )
    surto.simulate("town", runs=2), surto.simulate(city(), runs=2), surto.sweep("town", {"beta": [1, 2]})
    llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
    for triple, name in (("arm64-apple-darwin", "apple-m1"), ("x86_64-pc-windows-msvc", "x86-64")):
        machine = llvm.Target.from_triple(triple).create_target_machine(name, opt=0)
        assert len(texts) > 3 and all(machine.emit_assembly(llvm.parse_assembly(text)) for text in texts)


@pytest.mark.slow
def test_a_processor_with_no_wide_vectors_gives_the_same_runs_and_solutions(monkeypatch):
    def results():
        sweep = surto.sweep("town", {"beta": [1, 2]}).data.I.values.round(4)
        return [sweep, *(surto.simulate(x, runs=20, seed=1).data.I.values for x in ("town", city()))]

    native = results()
    monkeypatch.setattr(jit, "linked", {})
    monkeypatch.setattr(linker, "_processor", lambda: (llvm.get_process_triple(), "", ""))
    assert all((ours == theirs).all() for ours, theirs in zip(results(), native, strict=True))
