"""Finding words in a header, and those for times, buses and meters in the languages of common exports."""

import re
from unicodedata import combining, normalize


def plain(text: str) -> str:
    """Words in lower case with no accents, parted by single spaces: "Date/EndTime" gives "date end time"."""
    text = "".join(letter for letter in normalize("NFKD", text) if not combining(letter))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


class Words:
    """Whole words, given as patterns with spaces between. * stands for any letters, and _ for a space."""

    def __init__(self, *patterns: str) -> None:
        choices = "|".join(" ".join(patterns).split()).replace("*", "[a-z]*").replace("_", " ")
        self.pattern = re.compile(rf"\b(?:{choices})\b")

    def are_in(self, text: str) -> bool:
        return bool(self.pattern.search(plain(text)))


TIME = Words(
    "time* date* datum data fecha horodate *zeit* tijd* tid* heure hora* ora hour* uur stunde",
    "*stamp ts hhmm* epoch unix* utc mtu period* interval* slot sp hh he quarter* kwartier",
)
ZONE = Words("*zone tz offset utc fuseau fuso huso")
START = Words("start* from begin* van von ab debut inicio desde inizio dalle fra")
END = Words("end ends ending ende einde? until till to tot bis fin fine fim hasta ate alle til slut*")
NOT_THE_TIME = Words("updat* creat* modif* publi* export* import* insert* receiv* valid* geldig issued")
CALENDAR = {
    "year": Words("year jahr jaar annee anno ano"),
    "month": Words("month monat maand mois mese mes"),
    "day": Words("day tag dag jour giorno dia"),
    "minute": Words("minutes? minuut minuto"),
}
BUS = Words("bus busbar node knoten")
METER = Words(
    "meter* *zahler *zahlpunkt* compteur contador contatore serial ean mprn mpan nmi cups pod prm pdl cpe",
    "malo melo gsrn icp customer household site (?:lcl|device|customer|site|uu)?id",
)


def names_things(header: str) -> bool:
    """Whether it is a word for a bus or a meter."""
    return METER.are_in(header) or BUS.are_in(header)
