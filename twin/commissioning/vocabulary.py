"""What each signal is, and the words that its tag's name usually holds."""

import re
from typing import NamedTuple

_GAS, _AIR = "gas|flue|fg|rauchgas|shell", "air|sa|secondary|sec|luft|tube"
_IN, _OUT = "in|inlet|inl|entering|before|upstream|ein", "out|outlet|outl|exit|leaving|after|downstream|aus"
_PRIMARY, _OXYGEN = "primary|pa|pri|prim", "o2|oxygen"
_SUPPLY, _EXTRACT = "supply|sup|sa|sat|zuluft|zul", "extract|return|eta|ra|rat|abluft|abl"
_HOT, _COLD = "hot|primary|prim|pri|steam|flue", "cold|secondary|sec|cw|cooling|feedwater|fw"
_EXHAUST = "exhaust|eha|ea|eat|fortluft|fol"


class Entry(NamedTuple):
    meaning: str
    words: tuple[str, ...]  # a name must hold one word of each


# Where a name fits several signals of a kind, the first is taken.
VOCABULARY = {
    "running": Entry("1 while the unit runs", ("running|run|enable|enabled",)),
    "bypass": Entry("share of the cold stream that goes around", ("bypass",)),
    "sootblowing": Entry("1 during soot blowing", ("sootblowing|sootblower|soot",)),
    "defrost": Entry("1 during a defrost cycle", ("defrost",)),
    "speed": Entry("of the rotor", ("speed|rpm",)),
    "o2_in": Entry("O2 in the gas before the rotor", (_OXYGEN, _IN)),
    "o2_out": Entry("O2 in the gas after the rotor", (_OXYGEN, _OUT)),
    "extract_humidity": Entry("relative humidity of the extract air", ("rh|humidity|hum",)),
    "primary_in": Entry("tri-sector: primary air entering", (_PRIMARY, _IN)),
    "primary_out": Entry("tri-sector: primary air leaving", (_PRIMARY, _OUT)),
    "primary_flow": Entry("tri-sector: primary air delivered", (_PRIMARY,)),
    "bath_temp": Entry("the bath", ("bath|water",)),
    "stack_temp": Entry("flue gas leaving the fire tube", ("stack|chimney|flue|exhaust",)),
    "ambient_temp": Entry("the air around the heater", ("ambient|amb|outdoor|outside",)),
    "fuel_flow": Entry("to the burner", ("fuel|burner",)),
    "outlet_pressure": Entry("after the regulator", (_OUT,)),
    "gas_pressure": Entry("in the coil", (f"{_IN}|gas|line",)),
    "gas_in": Entry("gas entering", (_GAS, _IN)),
    "gas_out": Entry("gas leaving", (_GAS, _OUT)),
    "air_in": Entry("air entering", (_AIR, _IN)),
    "air_out": Entry("air leaving", (_AIR, _OUT)),
    "gas_flow": Entry("gas entering", (_GAS,)),
    "air_flow": Entry("air delivered", (_AIR,)),
    "air_dp": Entry("pressure drop on the air side", (_AIR,)),
    "gas_dp": Entry("pressure drop on the gas side", ()),
    "outdoor_temp": Entry("outdoor air at the wheel, after any preheater", ("outdoor|outside|oa|oat|oda|fresh|aul",)),
    "supply_temp": Entry("after the wheel, before any coil", (_SUPPLY,)),
    "extract_temp": Entry("air from the building", (_EXTRACT,)),
    "exhaust_temp": Entry("that air after the wheel", (_EXHAUST,)),
    "supply_flow": Entry("to the building", (_SUPPLY,)),
    "extract_flow": Entry("from the building", (f"{_EXTRACT}|{_EXHAUST}",)),
    "supply_dp": Entry("pressure drop of the wheel on the supply side", (_SUPPLY,)),
    "extract_dp": Entry("pressure drop of the wheel on the extract side", ()),
    "duty": Entry("from a heat meter", ("duty|power|heat|leistung",)),
    "hot_in": Entry("the hot stream entering", (_HOT, f"{_IN}|supply|sup")),
    "hot_out": Entry("the hot stream leaving", (_HOT, f"{_OUT}|return|ret|drain")),
    "cold_in": Entry("the cold stream entering", (_COLD, f"{_IN}|return|ret")),
    "cold_out": Entry("the cold stream leaving", (_COLD, f"{_OUT}|supply|sup")),
    "hot_flow": Entry("of the hot stream", (_HOT,)),
    "cold_flow": Entry("of the cold stream", (_COLD,)),
    "hot_dp": Entry("pressure drop of the hot stream", (_HOT,)),
    "cold_dp": Entry("pressure drop of the cold stream", (_COLD,)),
    "hot_pressure": Entry("of the hot stream; steam condenses at it", (f"{_HOT}|vacuum|condenser",)),
    "cold_pressure": Entry("of the cold stream", (_COLD,)),
    # A recuperator's streams and bundles have names of their own, so these go by what follows the dot.
    "metal_temp": Entry("the hottest tube wall", ("metal|skin|wall",)),
    "shell_in": Entry("flue gas entering", (_GAS, _IN)),
    "shell_out": Entry("flue gas after this bundle", (f"{_GAS}|stack", f"{_OUT}|stack")),
    "shell_flow": Entry("flue gas", (_GAS,)),
    "shell_dp": Entry("pressure drop of the flue gas", ()),
    "in": Entry("the stream entering", (_AIR, _IN)),
    "tube_out": Entry("the stream after this bundle", (_AIR, _OUT)),
    "flow": Entry("of the stream", (_AIR,)),
}


def entry(signal: str) -> Entry:
    return VOCABULARY.get(signal.rpartition(".")[2], Entry("", (re.escape(signal),)))


def precedence(signal: str) -> int:
    names, own = list(VOCABULARY), signal.rpartition(".")[2]
    return names.index(own) if own in names else len(names)


def words_in(name: str) -> list[str]:
    """ "APH.GasOutA" has aph, gas, out and a."""
    return [word.lower() for word in re.findall(r"[Oo]2|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]


def holds(words: list[str], choices: str) -> bool:
    return any(re.fullmatch(choices, word) for word in words)
