"""What the words in a header or a register's name say, in the languages of common exports."""

import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, TypeVar

from essplan.io.tables.units import Unit, split_unit
from essplan.io.tables.words import BUS, METER, Words, plain

K = TypeVar("K")
Flow = Literal["net", "import", "export", "pv", "generation"]


TOTAL = Words("(?:grand_?|sub_?)?tota(?:ls?|le|al) sum summe somme suma gesamt* all average avg")
REGISTER = Words("register channel kanal obis* kennzahl direction *richtung richting con_gen suffix flow")
# Columns with these words hold no readings, and name no meter or register.
OTHER = Words(
    "status* *status state quality qualit* flags? estado valid* estimated$ descri* omschrijving",
    "notes? comment* cost* kosten price* preis prijs prix precio amount_due eur usd gbp chf",
    "charges revenue credit earnings income vergutung* erlos*",
    "co2 temp* *temperat* weather irradi* *strahlung percent*",
    "volt* *spannung tension current freq* factor pf cos capacity rating postcode soc duration length",
    r"max* (?<!\d_)min minimum piekverm* self eigenverbrauch autoconsum* apparent weekday week",
)
# These name another quantity, unless a unit of power stands beside them, as in "Feeder 11 kV (kW)".
_OTHER_QUANTITY = Words(
    "k?amps? amper* stromstarke courant corriente k_?v hz m3 therms? ccf [gm]j lit(?:er|re)s?"
)
_OTHER_UNIT = re.compile(r"[(\[](?:k?V|k?A|°[CF]|[lL])[)\]]|[%€$£°]|^(?:k?V|k?A|[UI] ?L?[123abc]?)$")
# What else is metered in kWh.
OTHER_MEDIUM = Words(
    "(?<!hot_)(?:gas|gaz|water|heat|warmte|thermal)(?!_(?:heater|pump|pomp|works|station|plant|turbine|engine))",
    "erdgas* gas(?:ver|z|m)[a-z]+ wasser(?:verbrauch)? eau agua acqua steam dampf",
    "(?:fern|nah)?warme(?:menge|verbrauch|bezug)? stadswarmte district_heating",
)
ELECTRICITY = Words("electrici* elektri* elec strom stroom")
STATUS = Words("*status state quality qualit* kvalitet flags? estado")
NO_READING = Words("missing fehl* manquant* mancante ontbre* mangler no_data no_reading")
_CONSUMPTION = Words("consum* conso cons consomm* usage used load demand *verbrauch *verbruik")
GRID = Words("grid mains netz* net reseau red rete import*")
# Other things than meters that a name with "meter" in it may stand for.
NOT_A_NAME = Words("*type *typ model reading* read *stand value mult* constant")

_FLOWS: dict[Flow, Words] = {
    "export": Words(
        "export* injec* inyec* iniez* immess* immission* teruglever* teruggeleverd *einspeis* ruckspeis*",
        "rucklief* eingespeist netzeinsp* betaplal* cedut*",
        "feed_?in fed_in to_grid received(?!_from) outgoing outflow (?:energy|active)_out returned vertid* "
        "excedent* surplus sold oddan* dodavka inmatning",
    ),
    "pv": Words("pv solar* photovolt* fotovolt*"),
    "generation": Words("generat* generac* geracao gen produ[ckz]* *erzeug* opwek* ertrag yield"),
    "import": Words(
        "import* offtake afname levering geleverd *verbruik consum* conso cons consomm*",
        "(?<!production_)usage used load demand *bezug *verbrauch preliev* prelev* soutir* "
        "delivered(?!_to_grid) incoming inflow "
        "from_grid withdraw* drawn",
        "bezogen purchased bought forbru[gk]* uttag kulutus pobor pobran* odber vetelez*",
    ),
    "net": Words("net netto nette saldo"),
}
FEED_IN = ("export", "pv", "generation")
# IEC 62056-61: [medium-channel:]quantity.processing.tariff[.period], or all six groups with points.
_OBIS = re.compile(
    r"(?<![\d.])(?:(?P<medium>\d)(?:-(?:\d+|b)\??:|\.\d+\.(?=(?:\d+\.){3}\d)))?"
    r"(?P<quantity>\d\d?)\.(?P<kind>\d\d?)\.(?P<tariff>\d\d?)(?(medium)(?:[.*&]\d+)?|(?:[.*]255)?)(?![\d.])"
)
_OBIS_MEANS = (4, 5, 7, 8, 9, 10, 25, 27, 29)  # the kinds of processing that give a power or an energy
# By quantity, to which each phase adds 20: the flow, and whether it is reactive. 5 to 8 are the quadrants.
_OBIS_FLOWS: dict[int, tuple[Flow, bool]] = {1: ("import", False), 2: ("export", False), 16: ("net", False)}
_OBIS_FLOWS |= dict.fromkeys((3, 5, 6), ("import", True)) | dict.fromkeys((4, 7, 8), ("export", True))
_QUADRANTS = ("I", "II", "III", "IV")
_QUADRANT = re.compile(r"(?i)(?<![^\W_])(?:[QR]|quadrante?)[ _-]?([1-4]|I{1,3}|IV)(?![^\W_])")
# The first letter of an Australian channel: of the average of two meters, the main one, and the check meter.
CHANNELS: dict[str, tuple[Flow, bool]] = {
    "DEF": ("import", False),
    "ABC": ("export", False),
    "PQR": ("import", True),
    "JKL": ("export", True),
    "N": ("net", False),
    "X": ("net", True),
}
_SIGNED = re.compile(r"(?<![\w+-])(?:([APRQ])([+-])|([+-])([APRQ]))(?![\w+-])")
_REACTIVE = Words("reacti* reatt* reativ* blind* q induct* indukt* indut* capacitiv* kapazitiv*")
_CAPACITIVE = Words("capacitiv* kapazitiv*")
_FORECAST = Words("forecast* progn* previs* predict* voorspel* day_ahead")
_PART = Words(
    r"t_?\d tari*_?\d? rate_\d l_?[123] phase_?\w f[123] p[1-6] ht nt hp hc day night dag nacht",
    "tag jour nuit (?:on_?|off_?)?peak shoulder dal piek normaal normal laag hoog high low hoch* nieder*",
    "weekdays? weekends? controlled punta llano valle pleines creuses ponta cheias vazio",
)
VALUE = Words(
    "p energ* *energie power *leistung puissance potenc* potenza vermogen activ* actief attiva ativa wirk*",
    "values? valeur valor* *wert waarde volume* quantity menge reading* read actual mean average",
)
_FILLER = Words(
    "grid interval electric* total* gesamt summe the of per step mains register channel ins vom netz",
    "usage to from site utility tari[ef]+ heures measured metered gemessen",
)


class Label(NamedTuple):
    """What a text says of the readings that it stands over."""

    flow: Flow | None = None
    quantity: str | None = None  # "q_kvar" or "forecast_p_kw"; None for active power
    unit: Unit | None = None
    capacitive: bool = False
    part: str = ""  # the tariff or phase, if it is one of several that add up
    rest: str = ""  # words that say none of this
    is_other: bool = False  # It names something else than electric power.


def read_label(text: str, channels: str = "EBK") -> Label:
    """`channels` are the letters that begin the code of an Australian channel here."""
    text, unit = split_unit(text)
    reactive = _REACTIVE.are_in(text) or (unit is not None and unit.power == "var")
    flows = [flow for flow, words in _FLOWS.items() if words.are_in(text)]
    is_other = OTHER.are_in(_PART.pattern.sub("", plain(text)) if flows else text) or OTHER_MEDIUM.are_in(
        text
    )
    is_other = is_other or (unit.power == "VA" if unit else is_other_unit(text))
    capacitive, part, rest = _CAPACITIVE.are_in(text), "", plain(text)
    if code := _read_code(text, channels, reactive=reactive or (None if unit is None else False)):
        flows, part, rest = [code.flow] if code.flow else [], code.part, plain(code.rest)
        reactive, is_other = reactive or bool(code.quantity), is_other or code.is_other
        capacitive = capacitive and code.capacitive
    for words in (_FORECAST, *_FLOWS.values(), _REACTIVE):
        rest = words.pattern.sub("", rest)
    parts = [part, *_PART.pattern.findall(rest)]
    rest = _PART.pattern.sub("", rest)
    if flows or any(parts) or ELECTRICITY.are_in(text):  # as in "Import 1" and "Import 2"
        parts += re.findall(r"\b\d\d?\b", rest)
        rest = re.sub(r"\b\d\d?\b", "", rest)
    for words in (VALUE, _FILLER, ELECTRICITY):
        rest = words.pattern.sub("", rest)
    # "Solar export" is export, but "import and export" is neither.
    flows = ["net"] if "net" in flows and "export" not in flows and len(flows) < 3 else flows
    return Label(
        flow=flows[0] if flows and (len(flows) == 1 or "import" not in flows) else None,
        quantity="q_kvar" if reactive else "forecast_p_kw" if _FORECAST.are_in(text) else None,
        unit=unit,
        capacitive=capacitive,
        part=" ".join(filter(None, parts)),
        rest=" ".join(rest.split()),
        is_other=is_other,
    )


def _read_code(text: str, channels: str, *, reactive: bool | None) -> Label | None:
    """What a standard's code in it says. `reactive` is None where the text does not tell."""

    def said(flow: Flow, is_reactive: bool, part: str = "", code: str = text) -> Label:
        return Label(flow, "q_kvar" if is_reactive else None, part=part, rest=text.replace(code, " "))

    if (code := _OBIS.search(text)) and (code["medium"] or int(code["kind"]) in (*_OBIS_MEANS, 6)):
        phase, quantity = divmod(int(code["quantity"]), 20)
        is_power = quantity in _OBIS_FLOWS and phase < 4 and int(code["kind"]) in _OBIS_MEANS
        if not is_power or code["medium"] not in (None, "1"):
            return Label(is_other=True)
        parts = {"l": phase, "q": (quantity - 4) * (4 < quantity < 9), "t": int(code["tariff"])}
        return said(*_OBIS_FLOWS[quantity], " ".join(f"{key}{n}" for key, n in parts.items() if n), code[0])
    if (code := re.fullmatch(r" *([A-Z])(\d|(?<!A)[A-Z]) *", text)) and code[1] in channels:
        meaning = next((meaning for letters, meaning in CHANNELS.items() if code[1] in letters), None)
        if code[2].isdigit() or len(channels) > 4:
            return said(*meaning, code[0].strip()) if meaning else Label(is_other=True)
    if (code := _QUADRANT.search(text)) and (
        reactive or (reactive is None and code[0] == text.strip() != "R" + code[1])
    ):
        number = int(code[1]) if code[1].isdigit() else _QUADRANTS.index(code[1].upper()) + 1
        return said(*_OBIS_FLOWS[number + 4], f"q{number}", code[0])
    if code := _SIGNED.search(text):
        flow: Flow = "import" if "+" in code[0] else "export"
        return said(flow, bool({"R", "Q"} & set(code[0])), "", code[0])._replace(capacitive=True)
    if plain(text) in ("in", "out") or text.strip() in ("AE", "AS"):  # Spain's energy in and out
        return said("import" if plain(text) in ("in", "ae") else "export", False)
    return None


def channel_letters(texts: Iterable[str]) -> str:
    """Q3 is a quadrant, but a channel beside E1; and B1 is a channel, but a name beside A1 or C1."""
    found = {text[0] for text, _ in map(split_unit, texts) if re.fullmatch(r"[A-Z]\d *", text)}
    return "EBQK" if found & set("EBK") and not found & set("AC") else ""


def is_other_unit(text: str) -> bool:
    return _OTHER_QUANTITY.are_in(text) or bool(_OTHER_UNIT.search(text))


def is_consumption(text: str) -> bool:
    """Whether it may be all that a site uses, of which its own generation covers a part."""
    return _CONSUMPTION.are_in(text) and not GRID.are_in(text)


def signed_by_name(labels: Mapping[K, Label]) -> list[K]:
    """Those that feed in by a word which may be part of a name, as in "Export Dock".

    Their other words are unknown, and no series that draws power has the same.
    """
    drawn = {label.rest for label in labels.values() if label.flow not in FEED_IN}
    return [key for key, label in labels.items() if label.flow in FEED_IN and label.rest not in ("", *drawn)]


def is_total(name: str) -> bool:
    """As "Total" and "Sum (kWh)" are."""
    return (
        TOTAL.are_in(name) and not TOTAL.pattern.sub("", read_label(name).rest).replace("feeder", "").strip()
    )


def names_within(header: str) -> list[str]:
    """What may name a bus or a meter in a header such as "Bus 7 export (kWh)", the longest first."""
    text = split_unit(header)[0]
    edges = [match.span() for match in re.finditer(r"[^\s_:;,|/()\[\]-]+", text)]
    spans = [(start, end) for start, _ in edges for _, end in edges if start < end]
    names = []
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        label = read_label(f"{text[:start]} {text[end:]}")
        if not label.part and not METER.pattern.sub("", BUS.pattern.sub("", label.rest)).strip():
            names.append(text[start:end])
    return [header, text, *names]
