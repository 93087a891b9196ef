"""Curves, rate models and economies as versioned JSON."""

import json
import os
from dataclasses import fields, is_dataclass
from typing import Any, get_origin, get_type_hints

import numpy as np

from hedgerow import _checks
from hedgerow._errors import InputError
from hedgerow.io._atomic import replacing
from hedgerow.io._source import Source
from hedgerow.market import _curve_shapes as shapes
from hedgerow.market._curve import Curve, UltimateRate
from hedgerow.market._economy import Economy, Equity, Inflation
from hedgerow.market._rate_models import G2, HullWhite, RateModel, Vasicek

VERSION = 1
_LARGEST_FILE_MB = 50

# These names, and the fields of these classes, are the stored format: a change needs a new version and a
# migration. tests/data/saved-v1.json holds one of each.
_TYPES: dict[str, Any] = {
    "curve": Curve,
    "ultimate_rate": UltimateRate,
    "flat": shapes.Flat,
    "spline": shapes.Spline,
    "svensson": shapes.Svensson,
    "vasicek_bonds": shapes.VasicekBonds,
    "shifted": shapes.Shifted,
    "evolved": shapes.Evolved,
    "extended": shapes.Extended,
    "hull_white": HullWhite,
    "vasicek": Vasicek,
    "g2": G2,
    "economy": Economy,
    "equity": Equity,
    "inflation": Inflation,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}


def save(value: Curve | RateModel | Economy, path: str | os.PathLike[str]) -> None:
    """Write a curve, rate model or economy as JSON, from which `load` gives it back exactly."""
    if not isinstance(value, Curve | RateModel | Economy):
        raise InputError(f"save takes a Curve, a rate model or an Economy, not {type(value).__name__}")
    document = {"format": "hedgerow", "version": VERSION, "value": _encoded(value)}
    with replacing(path) as draft:
        draft.write_text(json.dumps(document, indent=1) + "\n", "utf-8")


def load(path: str | os.PathLike[str]) -> Any:
    """The curve, rate model or economy that `save` wrote. The file is data, and no code in it is run."""
    source = Source.open(path, {})
    source.limit(_LARGEST_FILE_MB, "a saved model")
    try:
        document = json.loads(source.path.read_bytes())
        if not isinstance(document, dict) or document.get("format") != "hedgerow":
            raise InputError('it does not say "format": "hedgerow"')
        if (version := document.get("version")) != VERSION:
            raise InputError(
                f"it has version {version!r}, and this release reads {VERSION}: upgrade hedgerow"
            )
        with np.errstate(all="ignore"):
            return _usable(_decoded(document.get("value")))
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        OSError,
    ) as error:
        raise InputError(f"{path} is not a saved curve or model: {error}") from None


def _encoded(value: object) -> object:
    if not is_dataclass(value):
        return value
    parts = {field.name.lstrip("_"): _encoded(getattr(value, field.name)) for field in fields(value)}
    return {"type": _NAMES[type(value)], **parts}


def _decoded(value: object) -> object:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if (name := value.pop("type", None)) not in _TYPES:
        raise InputError(f"there is no type {name!r}")
    names = {field.name.lstrip("_"): field.name for field in fields(_TYPES[name])}
    if value.keys() != names.keys():
        raise InputError(f"a {name} has the keys {', '.join(names)}, not {', '.join(value)}")
    parts = {names[key]: _decoded(part) for key, part in value.items()}
    if issubclass(_TYPES[name], shapes.Shape):  # The other types check their own fields.
        for key, kind in get_type_hints(_TYPES[name]).items():
            if kind is float:
                _checks.number(key, parts[key])
            elif get_origin(kind) is tuple:
                _checks.array(key, parts[key])
    return _TYPES[name](**parts)


def _usable(value: object) -> object:
    """Try the curve, since an edited file must fail here and not later."""
    model = value._rate_model if isinstance(value, Economy) else value
    curve = model.curve if isinstance(model, RateModel) else model
    if not isinstance(curve, Curve):
        raise InputError("its value is not a curve, a rate model or an economy")
    times = np.array([0, *curve._whole.joints(), 1, 100], dtype=float)
    logs = curve._log_discount(times)
    if not np.isfinite([*logs, *np.exp(logs[:-1]), *curve.forward_rate(times)]).all():
        raise InputError("its curve has rates that are not finite")
    return value
