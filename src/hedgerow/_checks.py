"""Argument checks. Each returns the value in the form that the library works with."""

import math
from collections.abc import Collection
from dataclasses import fields
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hedgerow._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
T = TypeVar("T")


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """One finite number within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    for holds, words, bound in _bounds(result, above, at_least, below, at_most):
        if not holds:
            raise InputError(f"{name} must be {words} {bound:g}, not {_in_full(result)}")
    return result


def whole(name: str, value: object, *, at_least: int | None = None, at_most: int | None = None) -> int:
    """One whole number within the given bounds."""
    result = number(name, value, at_least=at_least, at_most=at_most)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {_in_full(result)}")
    return int(value) if isinstance(value, int | np.integer) else int(result)


def rate(name: str, value: object, *, at_least: float | None = None) -> float:
    """One yearly rate as a decimal."""
    result = number(name, value, at_least=at_least)
    if abs(result) >= 1:
        raise _percent_error(name, result)
    return result


def reals(name: str, values: object) -> Floats:
    """A C-contiguous float64 array, for a caller that checks the numbers in it as it goes."""
    try:
        raw = np.asarray(values)
        if raw.dtype.kind not in "fiuO" or np.ma.is_masked(values):
            raise TypeError(f"found {'masked' if np.ma.is_masked(values) else raw.dtype} values")
        result: Floats = np.require(raw, np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    return result


def array(
    name: str,
    values: object,
    *,
    ndim: int | None = None,
    infinite: bool = False,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> Floats:
    """A C-contiguous float64 array with no NaN. It may share memory with `values`."""
    result = reals(name, values)
    if ndim is not None and result.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), not shape {result.shape}")
    _require(
        name,
        result,
        ~np.isnan(result) if infinite else np.isfinite(result),
        "a number" if infinite else "finite",
    )
    for holds, words, bound in _bounds(result, above, at_least, below, at_most):
        _require(name, result, holds, f"{words} {bound:g}")
    return result


def rates(name: str, values: object, *, ndim: int | None = None) -> Floats:
    """An array of yearly rates as decimals."""
    result = array(name, values, ndim=ndim)
    if result.size and np.abs(result).max() >= 1:
        raise _percent_error(name, result.flat[np.abs(result).argmax()])
    return result


def choice(name: str, value: T, options: Collection[object]) -> T:
    """One of a few fixed options."""
    if not any(np.ndim(value) == 0 and value == option for option in options):  # type: ignore[arg-type]
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def instance(name: str, value: object, kind: type[T], description: str) -> T:
    """An object of the given class, which `description` names as users know it."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {description}, not {type(value).__name__}")
    return value


def spelling(name: str, columns: Collection[Any], optional: Collection[str]) -> None:
    """Refuse a table in which an optional column seems to be there under another heading."""
    for wanted in optional:
        for column in () if wanted in columns else columns:
            if wanted in str(column).lower().replace(" ", "_"):
                raise InputError(
                    f"{name} has the column {column!r} but no {wanted!r}: rename it, or drop it to go without"
                )


def settle(frozen: Any, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    assert values.keys() <= {field.name for field in fields(frozen)}
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def plain(values: Floats) -> Any:
    """A float for a scalar, and the array otherwise, as a ufunc would return."""
    return float(values) if np.ndim(values) == 0 else values


def _bounds(
    value: Any, above: float | None, at_least: float | None, below: float | None, at_most: float | None
) -> list[tuple[Any, str, float]]:
    tests = []
    if above is not None:
        tests.append((value > above, "above", above))
    if at_least is not None:
        tests.append((value >= at_least, "at least", at_least))
    if below is not None:
        tests.append((value < below, "below", below))
    if at_most is not None:
        tests.append((value <= at_most, "at most", at_most))
    return tests


def _require(name: str, values: Floats, holds: NDArray[np.bool_], requirement: str) -> None:
    if not holds.all():
        index = np.unravel_index(np.argmin(holds), values.shape)
        where = f"{name}[{', '.join(map(str, index))}]" if index else name
        raise InputError(f"{where} must be {requirement}, not {_in_full(values[index])}")


def _in_full(value: float) -> str:
    """Rounding could make a number look like the bound that it breaks."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(float(value))


def _percent_error(name: str, value: float) -> InputError:
    return InputError(
        f"{name} must be given as a decimal, and {value:g} looks like percent: "
        f"write {value / 100:g} for {value:g}%"
    )
