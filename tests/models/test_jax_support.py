import os
import pickle
import subprocess
import sys

import numpy as np

from a4a_py.models import jax_support
from a4a_py.models.jax_support import JaxProblem
from a4a_py.models.layout import Layout

SETTINGS_SCRIPT = """
import jax
from tests.models.test_jax_support import problem
from a4a_py.models import jax_support
jax_support.LEAST_COMPILE_SECONDS = 0
before = dict(jax.config.values)
assert abs(problem().evaluate([0.0, 1e-9, 1.0]).value - 6 - 2.718281828459045 - 4e-9) < 1e-14
assert dict(jax.config.values) == before
assert jax.numpy.ones(1).dtype == "float32"
"""


def function(x, data, static, xp):
    return (data["weight"] * xp.exp(x)).sum() + static * x[1] * x[2] + 1, {"y": x[:2] * x[2]}


def problem(weight=(3.0, 2.0, 1.0), differenced=False, **options):
    layout = Layout(options)
    layout.add(["a", "b", "c"], 0.0)
    data = {"weight": np.array(weight)}
    return JaxProblem(layout.finish(), function, data, 2.0, batch=2, differenced=differenced)


def test_derivatives_match_the_closed_form():
    z, own = np.array([0.1, 0.2, 0.3]), problem()
    point, terms = own.evaluate(z), np.array([3, 2, 1]) * np.exp(z)
    np.testing.assert_allclose(point.gradient(), terms + 2 * z[[0, 2, 1]] * [0, 1, 1], 1e-14)
    crossed = 2 * np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    np.testing.assert_allclose(point.hessian(), np.diag(terms) + crossed, 1e-14)
    np.testing.assert_allclose(own.log_jacobians(z, ["y"])["y"], [[0.3, 0, 0.1], [0, 0.3, 0.2]])
    assert pickle.loads(pickle.dumps(own)).evaluate(z).value == point.value


def test_a_fixed_parameter_has_no_curvature():
    hessian = problem(fixed={"b": 0.0}).evaluate(np.zeros(3)).hessian()
    np.testing.assert_allclose(hessian, np.diag([3, 0, 1]))


def test_differences_give_the_exact_hessian_without_its_program():
    z, own = np.array([0.1, 0.2, 0.3]), problem(differenced=True)
    np.testing.assert_allclose(own.second(z)[0], problem().second(z)[0], 1e-8, 1e-9)
    np.testing.assert_allclose(own.rough_hessian(z), problem().second(z)[0], 1e-5, 1e-7)
    np.testing.assert_allclose(own.log_jacobians(z, ["y"])["y"], [[0.3, 0, 0.1], [0, 0.3, 0.2]])
    assert "hessian" not in own._compiled


def test_a_curvature_that_differences_cannot_resolve_is_taken_exactly(monkeypatch):
    monkeypatch.setattr(jax_support, "_STEP", 0.5)
    z, own = np.array([0.1, 0.2, 0.3]), problem(differenced=True)
    own.matrix = own._transposed = np.array([[1.0, 1, 0], [1, 2, 1], [0, 1, 3]])
    own.second(z)
    assert "hessian" in own._compiled


def test_an_unknown_compiler_option_is_dropped_alone(monkeypatch):
    class Lowered:
        def compile(self, options):
            if "xla_no_such_option" in options:
                raise ValueError(options)
            return options

    monkeypatch.setitem(jax_support._COMPILER_OPTIONS, "xla_no_such_option", True)
    assert jax_support._compile(Lowered(), False)["xla_backend_optimization_level"] == 0


def test_other_data_of_the_same_shape_reuse_the_compiled_code():
    problem().evaluate(np.zeros(3))
    programs = set(map(id, jax_support._programs.values()))
    assert problem((1.0, 1.0, 1.0)).evaluate(np.zeros(3)).value == 4
    assert set(map(id, jax_support._programs.values())) == programs


def test_the_user_s_settings_stay_and_compiled_code_is_kept_on_disk(tmp_path, request):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    command = [sys.executable, "-c", SETTINGS_SCRIPT]
    environment["A4A_CACHE_DIR"] = str(tmp_path)
    subprocess.run(command, cwd=request.config.rootpath, env=environment, check=True)
    assert any((tmp_path / "jax").iterdir())


def test_the_cache_can_be_off_or_out_of_reach(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for setting in ("", str(tmp_path / "file")):
        monkeypatch.setenv("A4A_CACHE_DIR", setting)
        assert jax_support.cache_folder() is None
