"""A saved fit of an earlier format, as the present format would hold it."""

import re
from typing import Any

# Format 1 kept only the words of a warning. These are all that its release could write.
_CODES = {
    r"^The model starts at": "early-start",
    r"^The (jump|switch) at": "idle-event",
    r"^Observations of this kind determine only": "unidentifiable",
    r"^These data (determine only|leave)": "ridge",
    r"^These data set no upper limit": "unbounded",
    r"^Not determined, for want of any effect": "no-effect",
    r"^The fit had not converged": "unconverged",
    r"^The best values lie at the edge": "edge",
    r"^The fit could not be checked": "unchecked",
    r"^The engines .* disagree": "engines-disagree",
    r"^The same curve comes from": "twin",
    r"^Too few points:": "few-points",
    r"^Too few points of": "collapsed-scale",
    r"^The estimate of .* bound": "bound",
    r"^Poorly determined": "loose",
    r"^The best optimum was reached by only one": "one-start",
    r"^Another optimum fits": "rival",
    r"^The fitted .* is negative": "negative",
    r"^The optimum lies at a corner": "corner",
    r"^The residuals are correlated": "correlated",
    r"^The spread of": "growing-spread",
    r"^The data (are overdispersed|vary only)": "misjudged-spread",
    r"^The profile found a better optimum": "better-optimum",
    r"changes the fitted values only in steps": "stepwise",
}


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    if content["format"] == 1:
        content = content | {
            "model": {"start": 0, "signed": []} | content["model"],
            "warning_codes": [_code_of(words, content) for words in content["warnings"]],
        }
    return content


def _code_of(words: str, content: dict[str, Any]) -> str:
    code = next((x for start, x in _CODES.items() if re.search(start, words, re.S)), "unknown")
    if code == "early-start" and None in content["stderr"].values():
        return "lost-start"
    if code == "idle-event" and (stated := re.search(r" = (\S+) comes after", words)):
        since = float(stated[1]) - content["data"]["clock"]["t0"]
        return "calendar-event" if 0 <= since < max(content["data"]["time"]) else code
    return code
