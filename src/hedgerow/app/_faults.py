"""What pydantic found wrong with a plan or with a command's options, in a user's words."""

import re
from typing import Any, TypeAlias

from pydantic import ValidationError

from hedgerow.app._sections import suggestion

Place: TypeAlias = tuple[str | int, ...]


def faults_by_place(error: ValidationError, document: object) -> dict[Place, str]:
    """One message for each place. A value that fits no member of a union fails once for each."""
    faults: dict[Place, list[str]] = {}
    for fault in error.errors():
        place, context = _place(fault["loc"], document), fault.get("ctx", {})
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if fault["type"] == "unknown_key":
            place += (context["key"],)
        elif fault["type"] == "missing":
            place, message = (*place, fault["loc"][-1]), "is missing"
        elif fault["type"] == "union_tag_not_found":
            place, message = (*place, "kind"), "is missing"
        elif fault["type"] == "union_tag_invalid":
            advice = suggestion(context["tag"], re.findall(r"\w+", context["expected_tags"]))
            place, message = (*place, "kind"), f"there is no kind {context['tag']!r}; {advice}"
        elif fault["type"] in ("model_type", "model_attributes_type"):
            message = "should be a table"
        elif fault["type"] == "list_type" and place == ("study",):
            message = "write each study's heading as [[study]], with double brackets"
        faults.setdefault(place, []).append(message)
    return {place: ", or ".join(dict.fromkeys(messages)) for place, messages in faults.items()}


def _place(location: Place, value: Any) -> Place:
    """The parts of pydantic's location that are keys in the document, and not names of types."""
    place = []
    for part in location:
        if (isinstance(value, dict) and part in value) or (isinstance(value, list) and isinstance(part, int)):
            place.append(part)
            value = value[part]  # type: ignore[index]
    return tuple(place)


def dotted(place: Place) -> str:
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    return "".join(parts).lstrip(".") or "the options"
