"""Derivatives by JAX, in float64, behind the solver's protocol.

A model is a module-level `function(x, data, static, xp) -> (value, logs)`. `x` is a vector, `data`
a `NamedTuple` of arrays, of more such records, and of None for a part that is off. `static` is
anything hashable, and `xp` is NumPy or `jax.numpy`. `logs` is a dict of the log outputs whose
derivatives are wanted. Data are arguments and not constants, so that every model of the same shape
shares two compiled programs: one for the gradient, one for the Hessian.

JAX is imported at the first derivative, and its settings are changed only while ours is compiled
or run. Compiled code is kept in `$A4A_CACHE_DIR`, by default `~/.cache/a4a_py`; an empty value
turns that off, and a cache that the user has set up for JAX is used in its place.
"""

from __future__ import annotations

import copy
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast

import numpy as np
from scipy import sparse

from a4a_py.arrays import Array
from a4a_py.biology.namespace import Namespace
from a4a_py.optional import require_jax
from a4a_py.solver.parameters import Parameters

if TYPE_CHECKING:
    from jax.stages import Compiled, Lowered

Data = TypeVar("Data")
Static = TypeVar("Static", bound=Hashable)
Function = Callable[[Array, Data, Static, Namespace], tuple[Array, Mapping[str, Array]]]

LEAST_COMPILE_SECONDS = 0.2  # Quicker programs are not worth a file.
_KEPT_PROGRAMS = 32
_STEP = 2e-5  # In z, near the cube root of the rounding error, where central differences are best.
_RESOLVED = 1e-4  # The share of any curvature that a differenced Hessian's error may be.
_LEVEL = 1e-2  # A lesser curvature, with an sd of over 10 in z, need only be known as well as this.
# These arrays are too small for threads to pay, and the older code generator is twice as quick.
_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_programs: OrderedDict[Hashable, Compiled] = OrderedDict()
_compiling = threading.Lock()


def double_precision() -> AbstractContextManager[object]:
    """A context in which JAX, in this thread, works in float64."""
    require_jax()
    import jax

    return jax.enable_x64(True)


def cache_folder() -> Path | None:
    """Where compiled code is kept, or None if it is not to be kept or cannot be."""
    given = os.environ.get("A4A_CACHE_DIR")
    if given == "":
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(given or Path(home) / "a4a_py") / "jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextmanager
def _disk_cache() -> Iterator[None]:
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    folder = None if jax.config.values["jax_compilation_cache_dir"] else cache_folder()
    if folder is None:
        yield
        return
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": LEAST_COMPILE_SECONDS,
    }
    theirs = {name: jax.config.values[name] for name in ours}

    def use(settings: Mapping[str, object]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    use(ours)
    try:
        yield
    finally:
        use(theirs)


def _trace(kind: str, function: Function, static: Hashable) -> Callable[..., object]:
    import jax

    xp = cast(Namespace, jax.numpy)

    def gradient(x: Array, data: object) -> object:
        (value, logs), slope = jax.value_and_grad(function, has_aux=True)(x, data, static, xp)
        return value, slope, logs if kind == "differenced" else {}

    def hessian(x: Array, data: object, directions: Array) -> object:
        slope = jax.grad(lambda x: function(x, data, static, xp), has_aux=True)
        return jax.vmap(lambda v: jax.jvp(slope, (x,), (v,))[1])(directions)

    return hessian if kind == "hessian" else gradient


@cache
def _accepted(name: str, value: object) -> bool:
    """Whether the installed XLA knows a compiler option. They come and go between releases."""
    import jax

    options: dict[str, Any] = {name: value}
    try:
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def _compile(lowered: Lowered, optimise: bool) -> Compiled:
    import jax

    options: dict[str, Any] = _COMPILER_OPTIONS | {"xla_backend_optimization_level": 2 * optimise}
    try:
        return lowered.compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return lowered.compile({k: value for k, value in options.items() if _accepted(k, value)})


def _program(
    kind: str, function: Function, static: Hashable, optimise: bool, arguments: tuple[object, ...]
) -> Compiled:
    """The compiled program for arguments of these shapes."""
    import jax

    leaves, tree = jax.tree.flatten(arguments)
    key = (
        kind,
        function,
        static,
        optimise,
        tree,
        tuple((leaf.shape, leaf.dtype) for leaf in leaves),
    )
    with _compiling:
        if key not in _programs:
            # Settings that would refuse ordinary NumPy-style code are the user's, not ours.
            with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
                lowered = jax.jit(_trace(kind, function, static)).lower(*arguments)
            with _disk_cache():
                _programs[key] = _compile(lowered, optimise)
            if len(_programs) > _KEPT_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]


class JaxProblem(Generic[Data, Static]):
    """The solver's `Problem` for a `function`, with the derivatives of its log outputs.

    The function's x is `matrix @ z + offset`; by default, the parameters' linked values. The
    matrix may be sparse. Hessians are taken `batch` directions at a time. Programs that are not
    `optimised` compile about three times faster, and run two to six times slower.

    The Hessian's program takes twice as long to compile as the gradient's. A `differenced` problem
    does without it wherever central differences of exact gradients resolve every curvature.
    """

    def __init__(
        self,
        parameters: Parameters,
        function: Function[Data, Static],
        data: Data,
        static: Static,
        *,
        matrix: Array | sparse.csr_array | None = None,
        offset: Array | float = 0.0,
        batch: int = 8,
        optimised: bool = True,
        differenced: bool = False,
    ) -> None:
        self.parameters, self.function, self.static = parameters, function, static
        self.data = data
        self.matrix = parameters.transform if matrix is None else matrix
        self.offset, self.batch, self.optimised = offset, batch, optimised
        self._kind = "differenced" if differenced else "gradient"
        self._transposed: Array | sparse.csc_array = self.matrix.T
        self._loaded: Data | None = None
        self._compiled: dict[str, Compiled] = {}
        self._last: tuple[bytes, Array, dict[str, Array]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_loaded": None, "_compiled": {}, "_last": None}

    def for_many_calls(self) -> Self:
        """A copy whose gradient is worth compiling well."""
        other = copy.copy(self)
        other.optimised, other._kind = True, self._kind if self.optimised else "gradient"
        return other

    def use(self, data: Data) -> None:
        """Take other data of the same shapes."""
        self.data, self._loaded, self._last = data, None, None

    def first_guess(self) -> Array:
        """The declared starting values. A model's routes may improve on them."""
        return self.parameters.start

    def data_at(self, data: Data, x: Array, order: int) -> Data:
        """The data, with any that hold only near x, good for derivatives up to `order`."""
        return data

    def normal_matrix(self, z: Array) -> Array:
        """XᵀWX of the parameters marked `linear`. A model that has a closed form overrides it."""
        linear = self.parameters.linear
        return self.second(z)[0][np.ix_(linear, linear)]

    def inputs(self, z: Array) -> Array:
        """The function's x."""
        return self.matrix @ z + self.offset

    def evaluate(self, z: Array) -> JaxPoint:
        """The objective at z."""
        return JaxPoint(self, np.array(z, float))

    def _run(
        self, kind: str, x: Array, order: int, calls: Iterable[tuple[Array, ...]]
    ) -> list[Any]:
        """A program's results near x, for each call's own x and any directions."""
        require_jax()
        import jax

        with double_precision(), jax.transfer_guard("allow"):
            if self._loaded is None:
                self._loaded = jax.device_put(self.data)
            data, results = self.data_at(self._loaded, x, order), []
            data = jax.device_put(data) if order > 1 else data
            for at, *more in calls:
                if kind not in self._compiled:
                    self._compiled[kind] = _program(
                        kind, self.function, self.static, self.optimised, (at, data, *more)
                    )
                results.append(jax.block_until_ready(self._compiled[kind](at, data, *more)))
            return results

    def first(self, z: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        x = self.inputs(z)
        ((value, slope, _),) = self._run(self._kind, x, 1, [(x,)])
        with np.errstate(all="ignore"):
            gradient = self._transposed @ np.asarray(slope)
        return (float(value) if np.isfinite(gradient).all() else np.inf), gradient

    @property
    def _directions(self) -> Array:
        """dx / dz for each free parameter."""
        columns = self._transposed[np.flatnonzero(~self.parameters.fixed)]
        return columns if isinstance(columns, np.ndarray) else columns.toarray()

    def _square(self, changes: Array) -> Array:
        """The Hessian, from the change of the gradient in x along each free parameter."""
        fixed = self.parameters.fixed
        hessian = np.zeros((len(fixed), len(fixed)))
        hessian[:, ~fixed] = self._transposed @ changes.T
        hessian[fixed] = 0.0
        return hessian

    def _exact(self, x: Array) -> tuple[Array, dict[str, Array]]:
        directions = self._directions
        count, width = directions.shape
        padded = np.zeros((max(-(-count // self.batch), 1) * self.batch, width))
        padded[:count] = directions
        calls = [(x, batch) for batch in padded.reshape(-1, self.batch, width)]
        changes, logs = zip(*self._run("hessian", x, 2, calls), strict=True)
        slopes = {name: np.concatenate([each[name] for each in logs])[:count] for name in logs[0]}
        return self._square(np.concatenate(changes)[:count]), slopes

    def _central(self, x: Array) -> tuple[Array, dict[str, Array]] | None:
        """The same by differences, or None if their error, which shows as asymmetry, matters."""
        steps = _STEP * self._directions
        _, gradients, logs = zip(
            *self._run(self._kind, x, 2, zip(np.r_[x + steps, x - steps])), strict=True
        )

        def change(values: Iterable[Array]) -> Array:
            up, down = np.split(np.array([*map(np.asarray, values)]), 2)
            return (up - down) / (2 * _STEP)

        hessian = self._square(change(gradients))
        if not np.isfinite(hessian).all():
            return None
        used = np.ix_(*[hessian.any(axis=0)] * 2)
        curvatures, axes = np.linalg.eigh((hessian + hessian.T)[used])
        axes = axes / np.sqrt(np.maximum(abs(curvatures), _LEVEL))
        if abs(axes.T @ (hessian - hessian.T)[used] @ axes).max(initial=0.0) > _RESOLVED:
            return None
        return hessian, {name: change(each[name] for each in logs) for name in logs[0]}

    def second(self, z: Array) -> tuple[Array, dict[str, Array]]:
        """The Hessian, zero in fixed parameters, and the log outputs' slopes in the free ones."""
        if self._last is None or self._last[0] != z.tobytes():
            x, differenced = self.inputs(z), self._kind == "differenced"
            with np.errstate(all="ignore"):
                found = (
                    self._central(x) if differenced and not self.parameters.fixed.all() else None
                )
                hessian, slopes = found or self._exact(x)
                self._last = (z.tobytes(), (hessian + hessian.T) / 2, slopes)
        return self._last[1:]

    def rough_hessian(self, z: Array) -> Array:
        """The Hessian to a few digits, at half the cost if the problem is `differenced`."""
        if self._kind != "differenced":
            return self.second(z)[0]
        x, step = self.inputs(z), _STEP / 20
        results = self._run(self._kind, x, 2, zip(np.r_[x[None], x + step * self._directions]))
        gradients = np.array([np.asarray(gradient) for _, gradient, _ in results])
        with np.errstate(all="ignore"):
            hessian = self._square(gradients[1:] - gradients[0]) / step
        return (hessian + hessian.T) / 2 if np.isfinite(hessian).all() else self.second(z)[0]

    def log_jacobians(self, z: Array, names: Sequence[str]) -> dict[str, Array]:
        """d log(output) / dz, with z last; 0 where an output is 0."""
        slopes, free, jacobians = self.second(z)[1], ~self.parameters.fixed, {}
        for name in names:
            jacobians[name] = rows = np.zeros((*slopes[name].shape[1:], len(z)))
            rows[..., free] = np.moveaxis(
                np.nan_to_num(slopes[name], posinf=0.0, neginf=0.0), 0, -1
            )
        return jacobians


class JaxPoint:
    """The solver's `Point` for a `JaxProblem`."""

    hat_scale = None

    def __init__(self, problem: JaxProblem, z: Array) -> None:
        self.problem, self.z = problem, z
        self.value, self._gradient = problem.first(z)

    def gradient(self) -> Array:
        """The gradient in z."""
        return self._gradient

    @cached_property
    def _hessian(self) -> Array:
        return self.problem.second(self.z)[0]

    def hessian(self) -> Array:
        """The Hessian."""
        return self._hessian

    def information(self) -> Array:
        """The Hessian again: there is nothing cheaper."""
        return self._hessian

    def normal_matrix(self) -> Array:
        """XᵀWX of the parameters marked `linear`."""
        return self.problem.normal_matrix(self.z)
