"""The same powers, written in each layout that an export may have."""

from datetime import UTC, datetime, timedelta

import numpy as np
from meter_exports import (
    DAYS,
    KW,
    LONG,
    STARTS,
    STEP,
    drawn,
    fed,
    iso,
    joined,
    long,
    wide,
)

PLAIN = wide("timestamp,2,3")
SLOTS = STARTS[:48]
BY_ID = {"meters": {"7001": "2", "7002": "3"}}
TOTALS = {flow: 5000 + np.vstack([[0, 0], np.vectorize(flow)(KW).cumsum(axis=0)]) for flow in (drawn, fed)}


def timed(header, stamp):
    return wide(f"{header},2,3", lambda t, a, b: f"{stamp(t)},{a},{b}")


def energies(header):
    return wide(header, lambda t, a, b: f"{iso(t)},{a // 2},{b // 2}")


def by_day(header, headers, line=lambda t, bus, kw: f"{bus},{t:%d/%m/%Y},{joined(kw)}"):
    return [f"{header},{joined(headers)}", *(line(*day) for day in DAYS)]


def two_rows(header, line, names=("Import", "Export")):
    flows = list(zip(names, (drawn, fed), strict=True))
    return [header, *(line(t, bus, name, flow(kw)) for t, bus, kw in LONG for name, flow in flows)]


def tariff(start):
    return "Dag" if 7 <= start.hour < 22 else "Nacht"


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def period(start):
    return 2 * start.hour + start.minute // 30


LAYOUTS = {
    "time with no name": timed("", iso),
    "time in Finnish, last": wide("2,3,Aikaleima", lambda t, a, b: f"{a},{b},{t:%d.%m.%Y %H.%M}"),
    "time in UTC": (timed("Time (UTC)", lambda t: iso(t - 4 * STEP)), {"time_zone": "Europe/Zurich"}),
    "UTC by a key": (
        timed("when", lambda t: iso(t - 2 * STEP)),
        {"time_zone": "Europe/London", "columns": {"when": "timestamp UTC"}},
    ),
    "zone in the title": (
        timed("Time zone,UTC\nt", lambda t: iso(t - 2 * STEP)),
        {"time_zone": "Europe/Lisbon"},
    ),
    "zone after each stamp": timed("t", lambda t: f"{iso(t)} CEST"),
    "Unix seconds": timed("x", lambda t: int(t.replace(tzinfo=UTC).timestamp())),
    "Unix milliseconds": timed("ts", lambda t: 1000 * int(t.replace(tzinfo=UTC).timestamp())),
    "compact": timed("x", lambda t: f"{t:%Y%m%d%H%M}"),
    "compact date and time": timed("Dato,Tid", lambda t: f"{t:%Y%m%d},{int(f'{t:%H%M}')}"),
    "date in parts": timed("Year,Month,Day,Hour,Minute", lambda t: joined(t.timetuple()[:5])),
    "ranges": timed("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + STEP:%d.%m.%Y %H:%M}"),
    "ranges, despite the key": (timed("t", lambda t: f"{iso(t)}-{t + STEP:%H:%M}"), {"stamps": "end"}),
    "date and range": timed("Datum,Zeit", lambda t: f"{t:%d.%m.%Y},{t:%H:%M} - {t + STEP:%H:%M}"),
    "end before start": timed("End,Start", lambda t: f"{iso(t + STEP)},{iso(t)}"),
    "end of no name": timed("a,b", lambda t: f"{iso(t)},{iso(t + STEP)}"),
    "ends by the header": timed("Interval ending", lambda t: iso(t + STEP)),
    "last second": timed("t", lambda t: t + STEP - timedelta(seconds=1)),
    "24:00": timed("date,time", lambda t: f"{t:%Y-%m-%d},{t + STEP:%H:%M}".replace("00:00", "24:00")),
    "00:00 closes its date": timed("date,time", lambda t: f"{t:%Y-%m-%d},{t + STEP:%H:%M}"),
    "00:00 closes, backwards": ["t,2,3", *timed("t", lambda t: f"{t:%Y-%m-%d} {t + STEP:%H:%M}")[:0:-1]],
    "periods from 1": timed("Settlement Date,Settlement Period", lambda t: f"{t:%d/%m/%Y},{period(t) + 1}"),
    "periods from 0, in Czech": timed("Den,Perioda", lambda t: f"{t:%Y-%m-%d},{period(t)}"),
    "dates of the whole export": timed("From,To,Horodate", lambda t: f"2023-05-11,2023-05-15,{iso(t)}"),
    "a day a row, ranges": by_day("bus,date", [f"{t:%H:%M} - {t + STEP:%H:%M}" for t in SLOTS]),
    "a day a row, starts": by_day("bus,date", [f"{t:%I:%M %p}" for t in SLOTS]),
    "a day a row, ends": by_day("bus,date", [f"{(t + STEP).hour}:{t + STEP:%M}" for t in SLOTS]),
    "a day a row, numbered": by_day("bus,date", range(1, 49)),
    "a day a row, to 50, with a total": by_day(
        "bus,date,Total",
        [f"HH{number:02}" for number in range(1, 51)],
        lambda t, bus, kw: f"{bus},{t:%Y%m%d},{sum(kw)},{joined(kw)},0,",
    ),
    "a day a row, two ways": (
        [
            "NMI,METER SERIAL "
            f"NUMBER,CON/GEN,DATE,ESTIMATED?,{joined(f'{t:%H:%M} - {t + STEP:%H:%M}' for t in SLOTS)}",
            *(
                f"{6999 + bus},9{bus},{name},{t:%d/%b/%Y},N,{joined(map(flow, kw))}"
                for t, bus, kw in DAYS
                for name, flow in (
                    ("Consumption", lambda kw: drawn(kw) - drawn(kw) // 3),
                    ("Controlled Load Consumption", lambda kw: drawn(kw) // 3),
                    ("Generation", fed),
                )
            ),
        ],
        {**BY_ID, "unit": "kWh"},
    ),
    "export column": long(
        "timestamp,bus,energy_kwh,export_kwh", lambda t, n, x: f"{iso(t)},{n},{drawn(x)},{fed(x)}"
    ),
    "export column with its sign": long(
        "Zeit,Knoten,Bezug [kW],Einspeisung [kW]", lambda t, n, x: f"{iso(t)},{n},{max(x, 0)},{min(x, 0)}"
    ),
    "net beside import and export": long(
        "t,bus,Net kWh,Delivered kWh,Received kWh",
        lambda t, n, x: f"{iso(t)},{n},{x // 2},{drawn(x)},{fed(x)}",
    ),
    "energy beside power": long(
        "t,bus,Usage kWh,Demand kW,Cost", lambda t, n, x: f"{iso(t)},{n},{x // 2},{x},1.5"
    ),
    "tariff columns": long(
        "t,bus,1.8.1 (kWh),1.8.2 (kWh),2.8.0 (kWh)",
        lambda t, n, x: f"{iso(t)},{n},{joined([drawn(x), ''][:: 1 if t.hour > 6 else -1])},{fed(x)}",
    ),
    "phases beside their sum": long(
        "t,bus,P L1 (kW),P L2 (kW),P L3 (kW),P (kW)", lambda t, n, x: f"{iso(t)},{n},1,2,{x - 3},{x}"
    ),
    "wide, two ways": wide(
        "t,Bus 2 (kW),3 import kWh,3_export_kwh", lambda t, a, b: f"{iso(t)},{a},{drawn(b)},{fed(b)}"
    ),
    "wide, two rows of header": wide(
        "t,2,3,3\n,Import,Import,Export\n,kWh,kWh,kWh",
        lambda t, a, b: f"{iso(t)},{a // 2},{drawn(b)},{fed(b)}",
    ),
    "wide, with PV": wide("t,2,3,PV 3", lambda t, a, b: f"{iso(t)},{a},{b + 400},400"),
    "flows as meters": two_rows(
        "timestamp,bus,meter,energy_kwh",
        lambda t, *rest: joined([iso(t), *rest]),
        ("Grid import", "Grid export"),
    ),
    "flows in meters' names": two_rows(
        "timestamp,bus,meter,energy_kwh", lambda t, *rest: joined([iso(t), *rest]), ("M7 import", "M7 export")
    ),
    "flows as kinds": two_rows("timestamp,bus,kind,energy_kwh", lambda t, *rest: joined([iso(t), *rest])),
    "flows as channels": two_rows(
        "t,bus,Channel,kWh", lambda t, *rest: joined([iso(t), *rest]), ("E1", "B1")
    ),
    "flows as codes": two_rows(
        "t,bus,OBIS,Wert (kWh)", lambda t, *rest: joined([iso(t), *rest]), ("1-1:1.29.0", "1-1:2.29.0")
    ),
    "flows by a key": (
        two_rows("t,bus,Suunta,kWh", lambda t, *rest: joined([iso(t), *rest]), ("Otto", "Anto")),
        {"registers": {"Otto": "import", "Anto": "export"}},
    ),
    "export only while it flows": [
        line
        for line in two_rows("t,bus,Direction,kWh", lambda t, *rest: joined([iso(t), *rest]))
        if "Export,0" not in line
    ],
    "registers by tariff": (
        two_rows(
            "Van (datum);Van (tijdstip);Tot (datum);Tot "
            "(tijdstip);EAN-code;Meter;Register;Volume;Eenheid;Status",
            lambda t, bus, name, kwh: (
                f'{t:%d-%m-%Y;%X};{t + STEP:%d-%m-%Y;%X};="{6999 + bus}";1SAG{bus}{t.day > 12};'
                f"{name} {tariff(t)};{comma(kwh)};kWh;Uitgelezen"
            ),
            ("Afname", "Injectie"),
        ),
        BY_ID,
    ),
    "unit in the register": (
        two_rows(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            lambda t, bus, name, kwh: (
                f"{6999 + bus},3{bus},{2 * kwh},Active {name} Interval (kW),{t + STEP:%d-%m-%Y %H:%M}"
            ),
        ),
        BY_ID,
    ),
    "units by row": long(
        "t,bus,value,unit", lambda t, n, x: f"{iso(t)},{n},{f'{x},kW' if t.day < 13 else f'{500 * x},Wh'}"
    ),
    "columns by keys": (
        long("a,b,c,d", lambda t, n, x: f"{iso(t)},{n},{fed(x)},{drawn(x)}"),
        {"columns": {"b": "bus", "#3": "export kWh", "D": "import"}},
    ),
    "running totals": [
        "time,bus,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W",
        *(
            f"{iso(STARTS[0] + at * STEP)},{n + 2},{TOTALS[drawn][at, n]},777.5,{TOTALS[fed][at, n]},{at % 7}"
            for at in range(len(STARTS) + 1)
            for n in (0, 1)
        ),
    ],
    "a meter exchanged": long(
        "timestamp,bus,meter,p_kw", lambda t, n, x: f"{iso(t)},{n},M{n}{t > STARTS[70]}{t > STARTS[150]},{x}"
    ),
    "exchanged, the new one at rest": [
        *long("timestamp,bus,meter,p_kw", lambda t, n, x: f"{iso(t)},{n},M{n}{t > STARTS[70]},{x}"),
        *(f"{iso(t)},3,M3True,0" for t in STARTS[66:71]),
    ],
    "exchanged, as columns": (
        wide("t,old,new,3", lambda t, a, b: f"{iso(t)},{joined([a, ''][:: 1 if t.day < 13 else -1])},{b}"),
        {"meters": {"old": "2", "new": "2"}, "unit": "kW"},
    ),
    "other columns": wide(
        ",t,2,Status,3,Status,Total,Temperature,Weekday",
        lambda t, a, b: f"{t:%d%H%M},{iso(t)},{a},ok,{b},0,{a + b},17.5,{t:%a}",
    ),
    "totals as a bus": [
        *long("t,bus,p_kw", lambda t, n, x: f"{iso(t)},{n},{x}"),
        *(f"{iso(t)},Total,9" for t in STARTS),
    ],
    "totals and notes": [
        *PLAIN[:49],
        "Daily total,5,5",
        *PLAIN[49:],
        "Total,1,2",
        "Max,3,4",
        ",7,7",
        "End of report",
    ],
    "files joined": [*PLAIN[:49], PLAIN[0], *PLAIN[49:]],
    "empty reading off the steps": [*PLAIN, "2023-05-12 05:41:17,Null,"],
    "title with dates": ["Report,Feeder", "Date,14.08.2023", "01.05.2023,31.05.2023", "", *PLAIN],
    "title as wide as the table": ["From,2023-05-11,Meters", "To,2023-05-14,2", *PLAIN],
    "unit in the title": energies("Interval report\nUnit,kWh\n\nt,2,3"),
    "unit in a sentence": energies("All values in kWh\nContracted power: 900 kW\nt,2,3"),
    "unit below": energies("t,2,3\n,kWh,[kWh]"),
    "unit below and by the key": (energies("t,2,3\ndd.mm.yyyy,kWh,kWh"), {"unit": "kWh"}),
    "units above": wide(",kW,kWh\nt,2,3", lambda t, a, b: f"{iso(t)},{a},{b // 2}"),
    "a file a meter, named in its title": (
        {
            f"{name}.csv": [
                "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur metier;Unite;Pas en "
                "minutes",
                f"0000700{bus};Courbe de charge;11/05/2023;15/05/2023;Consommation;W;30",
                "Horodate;Valeur",
                *(f"{(t + STEP).isoformat()}+02:00;{1000 * kw}" for t, own, kw in LONG if own == bus),
            ]
            for name, bus in (("a", 2), ("b", 3))
        },
        {"meters": {"00007002": "2", "00007003": "3"}, "stamps": "end"},
    ),
    "a file a bus": {
        f"{bus}.csv": [
            "Start,Consumption (kWh)",
            *(f"{iso(t)},{kw // 2}" for t, own, kw in LONG if own == bus),
        ]
        for bus in (2, 3)
    },
    "files by day, and one twice": (
        {
            f"{'ab'[bus - 2]}_{day}{copy}.csv": [
                "t,kW",
                *(f"{iso(t)},{x}" for t, n, x in LONG if (n, t.day) == (bus, day)),
            ]
            for bus in (2, 3)
            for day, copy in ((11, ""), (12, ""), (12, " (1)"), (13, ""), (14, ""))
        },
        {"meters": {"a_*": "2", "b_*": "3"}},
    ),
    "files that overlap": {"a.csv": PLAIN[:150], "b.csv": [PLAIN[0], *PLAIN[40:]]},
    "NEM12": (
        [
            "100,NEM12,202305160000,MDP,RETAILER",
            *(
                line
                for bus in (2, 3)
                for suffix, flow in (("E1", drawn), ("B1", fed))
                for line in [
                    f"200,{6999 + bus},E1B1,1,{suffix},N1,9{bus},KWH,30,",
                    *(f"300,{t:%Y%m%d},{joined(map(flow, kw))},A,,,," for t, own, kw in DAYS if own == bus),
                ]
            ),
            "400,1,48,A,,",
            "900",
        ],
        BY_ID,
    ),
    "own names go first": long(
        "timestamp,bus,batch_id,rated_kw,p_kw,load_kw", lambda t, n, x: f"{iso(t)},{n},{t:%d%H%M},900,{x},7"
    ),
    "net beside export": long("t,bus,Net kWh,Export kWh", lambda t, n, x: f"{iso(t)},{n},{x // 2},{fed(x)}"),
    "units in two words": wide("t,2 (K Wh),3 [M Wh]", lambda t, a, b: f"{iso(t)},{a // 2},{b / 2000}"),
    "unit in a note": [*energies("t,2,3"), "All values are in kWh"],
    "unit in each cell": wide("t,2,3", lambda t, a, b: f"{iso(t)},{a // 2} kWh,{1000 * b} W"),
    "unit in a column": wide("t,Einheit,2,3", lambda t, a, b: f"{iso(t)},kWh,{a // 2},{b // 2}"),
    "seconds off": timed("t", lambda t: t + timedelta(seconds=t.hour % 5 - 1)),
    "empty rows with odd stamps": [*PLAIN[:9], "1900-01-01 00:00,,", "0000-00-00,n/a,", *PLAIN[9:]],
    "generation beside net power": long("t,bus,p_kw,pv_kw", lambda t, n, x: f"{iso(t)},{n},{x},50"),
    "generation beside import and export": long(
        "t,bus,Import kWh,Export kWh,Produced kWh", lambda t, n, x: f"{iso(t)},{n},{drawn(x)},{fed(x)},500"
    ),
    "generation beside consumption": long(
        "t,bus,Consumed kW,Produced kW", lambda t, n, x: f"{iso(t)},{n},{x + 400},400"
    ),
    "registers in two spellings": two_rows(
        "t,bus,Direction,kWh",
        lambda t, bus, name, kwh: joined([iso(t), bus, name if t.hour else name.upper(), kwh]),
        ("In", "Out"),
    ),
    "exchanged, each at zero the rest of the time": [
        "t,bus,meter,p_kw",
        *(f"{iso(t)},{n},M{n}{new},{x * (new == (t.day > 12))}" for t, n, x in LONG for new in (0, 1)),
    ],
    "exchanged, with days in common": [
        "t,bus,meter,p_kw",
        *(f"{iso(t)},{n},M{n}{last},{x}" for t, n, x in LONG for last in (11, 14) if t.day != last),
    ],
    "a unit in two spellings": long(
        "t,bus,value,unit", lambda t, n, x: f"{iso(t)},{n},{x // 2},{'KWH' if t == STARTS[0] else 'kWh'}"
    ),
    "flows by their signs": long(
        "t,bus,+A/77 [kW],-A/77 [kW]", lambda t, n, x: f"{iso(t)},{n},{max(x, 0)},{max(-x, 0)}"
    ),
    "signs after the letter": long(
        "t,bus,A+ (kWh),A- (kWh)", lambda t, n, x: f"{iso(t)},{n},{drawn(x)},{fed(x)}"
    ),
    "an inverter's portal": long(
        "t,bus,Produced (kWh),Consumed (kWh),Exported (kWh),Imported from Grid (kWh)",
        lambda t, n, x: f"{iso(t)},{n},500,{500 + x // 2},{fed(x)},{drawn(x)}",
    ),
    "volts and amperes beside power": long(
        "t,bus,P_avg_W,Mean (V),Mean [A]", lambda t, n, x: f"{iso(t)},{n},{1000 * x},230.1,4.2"
    ),
    "long numbers name the meters": (
        long("Tunnus,Aika,Yksikko,Maara", lambda t, n, x: f"64300000000000000{n},{iso(t)},kWh,{x // 2}"),
        {"meters": {"643000000000000002": "2", "643000000000000003": "3"}},
    ),
    "zone in a column": (
        timed("t,Time zone", lambda t: f"{iso(t - 4 * STEP)},UTC"),
        {"time_zone": "Europe/Rome"},
    ),
    "offset after the time": (
        timed("d,time", lambda t: f"{t - 2 * STEP:%Y-%m-%d,%H:%M}+01:00"),
        {"time_zone": "Europe/Rome"},
    ),
    "zone's name after each stamp": (
        timed("t", lambda t: f"{iso(t - 2 * STEP)} Europe/London"),
        {"time_zone": "Europe/Rome"},
    ),
    "ends by the title": timed("Times mark the end of the interval\n\nt", lambda t: iso(t + STEP)),
    "Japanese stamps": timed("t", lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M}"),
    "stamps of SAS": timed("t", lambda t: f"{t:%d%b%Y:%H:%M:%S}".upper()),
    "stamps of JavaScript": timed(
        "t", lambda t: f"{t:%a %b %d %Y %X} GMT+0200 (Central European Summer Time)"
    ),
    "stamps of ctime": timed("t", datetime.ctime),
    "time before date": timed("t", lambda t: f"{t:%H:%M %d/%m/%Y}"),
    "whole hours without minutes": timed("d,t", lambda t: f"{t:%Y-%m-%d,%I:%M %p}".replace(":00", "")),
    "the date once a day": timed("d,t", lambda t: f"{f'{t:%Y-%m-%d}' * (t in STARTS[::48])},{t:%H:%M}"),
    "totals among the times": [*timed("d,t", lambda t: f"{t:%Y-%m-%d,%H:%M}"), "2023-05-12,Total,5,5"],
    "a table of meters": (
        {
            "all.csv": wide("t,M1,M2,M3,M4,M5", lambda t, a, b: f"{iso(t)},{a / 40},{b + 10},7,-3,99"),
            "map.csv": ["Meter;Bus;Kind;Factor", "M1;2;;40", "M2;3;load;", "M3;3;PV;", "M4;3;pv;-1", "M5;;;"],
        },
        {"meters": "map.csv", "unit": "kW"},
    ),
}
