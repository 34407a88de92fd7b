"""Compiled kernels: the same results, a cache that can be trusted, and no compiler needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from driving import assert_same_map, finite, run_simulated

from mhe_slam_ros.core.kernels.compiler import Build
from mhe_slam_ros.core.kernels.kernel import Batch, Kernel
from mhe_slam_ros.core.kernels.symbolic import conditional

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def scaling(factor):
    x = ca.SX.sym("x")
    return ca.Function("scaling", [x], [factor * x])


def built(function):
    build = Build(function)
    build.wait()
    return build


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "mhe_slam_ros"


@needs_compiler
@pytest.mark.parametrize("model", ["bearing", "range_bearing", "range"])
def test_interpreted_and_compiled_results_are_the_same(model):
    compiled, interpreted = (
        run_simulated(parameters={"compile": choice}, model=model, duration=8, misread_ids=0.05)
        for choice in (True, False)
    )
    assert compiled.estimator.warnings == []
    np.testing.assert_array_equal(finite(compiled.column("x")), interpreted.column("x"))
    assert_same_map(compiled.landmarks, interpreted.landmarks, mapped=6)


@needs_compiler
def test_the_cache_is_keyed_by_content_and_survives_a_race(cache):
    racers = [Build(scaling(2.0)), Build(scaling(2.0)), Build(scaling(3.0))]
    for racer in racers:
        racer.wait()
    assert [float(racer.compiled(1.0)) for racer in racers] == [2.0, 2.0, 3.0]
    assert len(list(cache.iterdir())) == 2
    assert Build(scaling(2.0)).compiled is not None


@needs_compiler
def test_a_library_that_was_cut_short_is_built_again(cache):
    built(scaling(4.0))
    (library,) = cache.iterdir()
    stump = library.read_bytes()[:5000]
    library.unlink()
    library.write_bytes(stump)
    assert float(built(scaling(4.0)).compiled(1.0)) == 4.0
    assert library.read_bytes() != stump


@needs_compiler
def test_a_cache_that_others_can_write_is_not_used(cache):
    cache.mkdir()
    cache.chmod(0o777)
    assert built(scaling(5.0)).compiled is not None
    assert list(cache.iterdir()) == []


@needs_compiler
def test_a_batch_runs_while_the_compiler_does_and_then_changes_over(cache, tmp_path, monkeypatch):
    gate, slow = tmp_path / "go", tmp_path / "slow-cc"
    slow.write_text(f'#!/bin/sh\nwhile [ ! -e "{gate}" ]; do sleep 0.05; done\nexec cc "$@"\n')
    slow.chmod(0o755)
    monkeypatch.setenv("CC", str(slow))
    kernel = Kernel(scaling(6.0), compile=True)
    batch = Batch(kernel, 3)
    batch.inputs[0][:, 0] = (1, 2, 3)
    batch.run(2)
    assert (kernel.is_compiled, batch.outputs[0][:, 0].tolist()) == (False, [6, 12, 0])
    gate.touch()
    while kernel.is_compiling():
        batch.run(3)
    batch.run(3)
    assert (kernel.is_compiled, batch.outputs[0][:, 0].tolist()) == (True, [6, 12, 18])


def test_a_conditional_stays_a_branch_in_the_generated_code():
    """Flattened, it gives the same results at twice the time, which no other test would see."""
    x, condition = ca.SX.sym("x"), ca.SX.sym("condition")
    outputs = conditional("sine", [x], [ca.sin(x)], [x])(condition, x)
    function = ca.Function("choice", [condition, x], outputs)
    generator = ca.CodeGenerator("choice")
    generator.add(function)
    assert "/* maybe_sine:" in generator.dump()
    assert [float(function(flag, 1.0)) for flag in (0, 1)] == [1.0, pytest.approx(np.sin(1.0))]


@pytest.mark.parametrize(("compiler", "cause"), [("absent", "no C compiler"), ("false", "failed")])
def test_without_a_working_compiler_the_estimator_says_so_and_runs(cache, compiler, cause):
    program = (
        "from mhe_slam_ros import Estimator; e = Estimator(); e.add_velocity(0, 1, 0);"
        "print(round(e.step(1).x, 6), e.warnings)"
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).resolve().parents[1],
        env=os.environ | {"CC": compiler},
        capture_output=True,
        text=True,
        check=True,
    )
    assert result.stdout.startswith("1.0 ['running interpreted")
    assert cause in result.stdout
