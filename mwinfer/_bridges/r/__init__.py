"""Answer one request from the R package.

reticulate 1.28 cannot convert arrays under numpy 2, so none crosses as an array. Requests and answers are
JSON. R serves arrays on demand, as files that we map, and receives them as bytes.
"""

from __future__ import annotations

import json

from ..._errors import DesignError
from ..._progress import reporting_to
from .. import PROTOCOL, collected_warnings
from .actions import Actions, Holder
from .replies import in_r_terms
from .transfer import Provide

__all__ = ["PROTOCOL", "REVISION", "Holder", "answer"]

# Raise it when the R package comes to need something new. Older packages ignore it.
REVISION = 4


def answer(request: str, provide: Provide, holder: Holder | None = None) -> str:
    """`provide(what, name, payload)` returns JSON that describes an array, or None after an R error."""
    try:
        asked = json.loads(request)
        show = (lambda text: provide("status", text, bytearray())) if asked.get("watched") else None
        with collected_warnings() as messages, reporting_to(show):
            actions = Actions(asked, provide, holder or Holder())
            value = getattr(actions, actions.request["action"])(**actions.request.get("options") or {})
    except DesignError as error:
        return json.dumps({"error": in_r_terms(str(error))})
    except Exception as error:
        return json.dumps({"error": f"The engine failed with {type(error).__name__}: {error}"})
    return json.dumps({"value": value, "warnings": [in_r_terms(message) for message in messages]})
