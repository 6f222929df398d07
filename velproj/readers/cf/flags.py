"""Quality flags, whether stored as numbers, characters, words or bits."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from velproj.readers.cf.names import ancillaries, find_variable

_SUFFIXES = ("_quality_control", "_qc", "_qc_agg", "_qc_flag", "_quality_flag", "_seadatanet_qc")
_VAGUE_SUFFIXES = ("_flag", "_flags", "_quality")
_GOOD = re.compile(r"(probably_)?good(_data|_value|_quality)?|pass(ed)?|ok|valid|accepted")
_BAD = re.compile(
    r"(?<!not_)(bad|fail|missing)|wrong|reject|invalid|unusable|not_(good|valid|use)|improbable"
)
_SUSPECT = re.compile(r"suspect|questionable|doubt|dubious")
_NO_FAULT = re.compile(
    r"(^|_)(no|not)_|un(known|checked|tested|evaluated|used)|good|pass|accept|interpol|chang|correct|adjust"
    r"|nominal|estimat|modif|replac|verified|prelim|provis|raw|calibrat|reserved"
)
_USUAL_SCALES = re.compile(r"(?i)oceansites|argo|qartod|imos|seadatanet|copernicus|qc_agg")
# OceanSITES, Argo, IMOS, SeaDataNet and QARTOD agree on these.
_USUAL = {1.0: "good", 2.0: "probably_good", 3.0: "suspect", 4.0: "bad", 9.0: "missing"}


def as_codes(stored: np.ndarray) -> np.ndarray:
    """Flags as numbers; NaN where blank. A digit is its value, though stored as text or as its ASCII code."""
    if stored.dtype.kind in "iufb":
        return np.where((stored >= 48) & (stored <= 57), stored - 48.0, stored)
    if stored.dtype == "S1":
        return np.array([_code(bytes([byte])) for byte in range(256)])[stored.view("u1")]
    texts, index = np.unique([_text(item) for item in stored.ravel()], return_inverse=True)
    return np.array([_code(text) for text in texts], float)[index].reshape(stored.shape)


def _text(item: object) -> str:
    return (item.decode("latin-1") if isinstance(item, bytes) else str(item)).strip("\0 ")


def _code(item: object) -> float:
    text = _text(item)
    if number := re.fullmatch(r"(-?\d+(?:\.\d*)?)[bsBS]?", text, re.ASCII):
        return float(as_codes(np.array(float(number[1]))))
    if len(text) == 1:
        return ord(text)
    word = re.sub(r"\W+", "_", text.lower())
    return 4 if _BAD.search(word) else 3 if _SUSPECT.search(word) else np.nan


def _listed(value: object, count: int) -> list[str]:
    """The items of an attribute that should have so many, whether it is an array or text."""
    text = ",".join(map(_text, np.ravel(np.asarray(value))))
    ways = re.findall(r"[^\s,;'\"\[\]]+", text), re.split(r"\s*[,;]\s*", text), list(text)
    return next((items for items in ways if len(items) == count), [])


def flag_meanings(attrs: Mapping[Hashable, object]) -> dict[float, str]:
    """What each code means, in lower case. Empty if codes and words cannot be paired."""
    text = " ".join(map(_text, np.ravel(np.asarray(attrs.get("flag_meanings", ""))))).lower()
    if pairs := re.findall(r"(\d+) ?[=:] ?([a-z]\w*(?: [a-z]\w*)*)", text):
        return {_code(code): words.replace(" ", "_") for code, words in pairs}
    for words in (re.findall(r"[^\s,;]+", text), re.split(r"\s*[,;]\s*", text)):
        if text and "flag_values" in attrs and (codes := _listed(attrs["flag_values"], len(words))):
            return {_code(code): word.replace(" ", "_") for code, word in zip(codes, words, strict=True)}
    return {}


def good_codes(variable: xr.Variable) -> list[float]:
    """The codes that mean good, or not yet judged. Where the file does not say, they are 1 and 2."""
    meanings = flag_meanings(variable.attrs).items()
    return [code for code, word in meanings if _GOOD.fullmatch(word) or word == "not_evaluated"] or [1, 2]


@dataclass(frozen=True)
class QualityFlag:
    """A variable that judges another."""

    name: str
    variable: xr.Variable
    bad: tuple[float, ...] = ()
    suspect: tuple[float, ...] = ()
    #: Of a flag of bits: each mask, and its bits that mean bad; 0 for any.
    bad_bits: tuple[tuple[int, int], ...] = ()
    #: False if nothing says that the codes are on the usual scale.
    is_explained: bool = True

    def marks_bad(self, stored: np.ndarray) -> np.ndarray:
        """Where these of its values mean bad."""
        marked = np.isin(as_codes(stored), self.bad)
        for mask, value in self.bad_bits:
            bits = np.nan_to_num(stored).astype("int64") & mask
            marked |= bits == value if value else bits != 0
        return marked


def flags_of(ds: xr.Dataset, name: str) -> list[QualityFlag]:
    """The flags that a variable points to, and those that are named after it."""
    usual = (*(name + suffix for suffix in (*_SUFFIXES, *_VAGUE_SUFFIXES)), f"qc_{name}")
    names = dict.fromkeys(
        [*ancillaries(ds, name), *filter(None, (find_variable(ds, [one]) for one in usual))]
    )
    judged = ds.variables[name]
    found = (_flag(other, _unjoined(ds.variables[other], judged)) for other in names if other != name)
    return [flag for flag in found if flag and set(flag.variable.dims) <= set(judged.dims)]


def _unjoined(flag: xr.Variable, judged: xr.Variable) -> xr.Variable:
    """One character for each value, where a whole profile's stand in one text."""
    lacking = [dim for dim in judged.dims if dim not in flag.dims]
    if flag.dtype.kind not in "SUO" or len(lacking) != 1:
        return flag
    texts = flag.values.astype("S")
    if not 1 < texts.dtype.itemsize == judged.sizes[lacking[0]] or not np.char.isdigit(texts).any():
        return flag
    return xr.Variable((*flag.dims, lacking[0]), texts[..., None].view("S1"), flag.attrs)


def _flag(name: str, variable: xr.Variable) -> QualityFlag | None:
    attrs, is_text = variable.attrs, variable.dtype.kind in "SUO"
    if "flag_masks" in attrs:
        words = re.findall(r"[^\s,;]+", str(attrs.get("flag_meanings", "")).lower())
        masks, values = (np.ravel(attrs.get(key, [0] * len(words))) for key in ("flag_masks", "flag_values"))
        if is_text or masks.dtype.kind not in "iuf" or not len(masks) == len(values) == len(words):
            return None
        rows = zip(masks.tolist(), values.tolist(), words, strict=True)
        bits = [(int(mask), int(value)) for mask, value, word in rows if _BAD.search(word)]
        return QualityFlag(name, variable, bad_bits=tuple(bits))
    meanings, is_explained = flag_meanings(attrs), True
    if not meanings:
        if not name.lower().endswith((*_SUFFIXES, *(_VAGUE_SUFFIXES if is_text else ()))):
            return None
        meanings, is_explained = _USUAL, is_text or bool(_USUAL_SCALES.search(f"{name} {attrs}"))
    # On a scale that names the good values, any other finding, such as a spike, is one against them.
    is_scale = any(map(_GOOD.fullmatch, meanings.values()))
    bad = [code for code, word in meanings.items() if _BAD.search(word)]
    suspect = [
        code
        for code, word in meanings.items()
        if code not in bad and (_SUSPECT.search(word) or (is_scale and not _is_harmless(word)))
    ]
    return QualityFlag(name, variable, tuple(bad), tuple(suspect), is_explained=is_explained)


def _is_harmless(word: str) -> bool:
    return bool(_GOOD.fullmatch(word) or _NO_FAULT.search(word))
