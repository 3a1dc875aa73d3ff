"""A seeded mutation fuzzer for every file parser. `benchmarks/fuzz_files.py` runs it at length.

Each input is a small made-up sample with a few random changes. A reader may accept it or raise a
`pya4a.Error`. Any other exception is a fault, and so is any warning that is not pya4a's own.
"""

import gzip
import io
import random
import re
import struct
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

import pya4a
from pya4a.io.any_format import read_named_objects
from pya4a.io.production import read_catch_and_indices
from pya4a.io.r import convert, writer
from pya4a.io.r.formulas import FormulaText
from pya4a.io.r.nodes import NUMERIC, is_na

Files = dict[str, bytes]

WORDS = [
    "0", "1", "2", "3", "5", "-1", "-9", "-999", "999", "101", "2001", "2002", "1e9", "1e308",
    "-1e308", "1e999", "1e-320", "1e99", "1e-99", "0.5", "1,5", "1.234", "1,234", "nan", "NA",
    "inf", "-inf", "-", ".", "50%", "3+", "+gp", "2001/02", "X2001", "2cm", "1.5", "9" * 20,
    "age", "year", "len", "cohort", "value", "slot", "fleet", "survey", "iter", "unit", "units",
    "season", "area", "text", "all", "total", "index", "catch", "catch_n", "m", "mat", "name",
    "plusgroup", "minfbar", "kind", "startf", "setting", "(kg)", "t", "", " ", '"', "'", "#", "\n",
    ",", ";", "\t", "\0", "\u00b2", "\uff11", "\u0663", "\ufeff",
]  # fmt: skip
INTEGERS = [0, 1, 2, 3, 6, 9, 10, 13, 14, 16, 19, 25, 238, 254, 255, 511, -1, 2**31 - 1, -(2**31)]
REALS = [0.0, -1.0, 0.5, 1e308, -1e308, 5e-324, np.inf, -np.inf, np.nan, 2001.0]
_TOKEN = re.compile(rb'[^\s,;<>="]+')


def changed_bytes(data: bytes, rng: random.Random) -> bytes:
    """Overwrite, insert, remove or repeat some bytes, or cut the data short."""
    at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 4, 8, 30])
    return rng.choice(
        [
            data[:at] + rng.randbytes(1) + data[at + 1 :],
            data[:at] + rng.randbytes(size) + data[at + size :],
            data[:at] + rng.choice(WORDS).encode() + data[at:],
            data[:at] + data[at + size :],
            data[: at + size] + data[at:],
            data[:at],
        ]
    )


def changed_text(data: bytes, rng: random.Random) -> bytes:
    """Mostly change whole words and lines, which gets past the first checks of a parser."""
    tokens, lines, chance = list(_TOKEN.finditer(data)), data.split(b"\n"), rng.random()
    if chance < 0.6 and tokens:
        old = rng.choice(tokens)
        new = rng.choice(WORDS).encode() if chance < 0.45 else rng.choice(tokens)[0]
        return data[: old.start()] + new + data[old.end() :]
    if chance < 0.8:
        at = rng.randrange(len(lines))
        lines[at : at + rng.randrange(2)] = rng.choices(lines, k=rng.randrange(3))
        return b"\n".join(lines)
    return changed_bytes(data, rng)


def changed_binary(data: bytes, rng: random.Random) -> bytes:
    """Mostly overwrite integers, reals and names, which leaves the other items in their places."""
    at, chance = rng.randrange(len(data) + 1), rng.random()
    if chance < 0.35:
        at = max(data.find(b"\0\0\0", at), 0)
        new = struct.pack(">i", rng.choice(INTEGERS))
    elif chance < 0.55:
        at = max(data.find(rng.choice([b"\x3f", b"\x40"]), at), 0)
        new = struct.pack(">d", rng.choice(REALS))
    elif chance < 0.85 and (word := re.compile(rb"[a-zA-Z0-9.]+").search(data, at)):
        at, new = word.start(), rng.choice(WORDS).encode().ljust(len(word[0]))[: len(word[0])]
    else:
        return changed_bytes(data, rng)
    return data[:at] + new + data[at + len(new) :]


def changed_workbook(data: bytes, rng: random.Random) -> bytes:
    """Change the text of a cell, the XML of any member of the archive, or the archive itself."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choice([*members, *[name for name in members if "sheets/" in name] * 4])
    except Exception:  # An earlier change has broken the archive.
        return changed_bytes(data, rng)
    if (chance := rng.random()) < 0.1:
        return changed_bytes(data, rng)
    if chance < 0.6 and (cells := list(re.finditer(rb">([^<>]+)</[vt]>", members[name]))):
        start, end = rng.choice(cells).span(1)
        members[name] = members[name][:start] + rng.choice(WORDS).encode() + members[name][end:]
    else:
        members[name] = changed_text(members[name], rng)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member)
    return buffer.getvalue()


def changed_r(data: bytes, rng: random.Random) -> bytes:
    """Change R's serialised bytes, and sometimes compress them and damage the result."""
    data = changed_text(data, rng) if b"A\n2\n" in data[:10] else changed_binary(data, rng)
    if rng.random() < 0.05:
        data = gzip.compress(data, mtime=0)
        return changed_bytes(data, rng) if rng.random() < 0.5 else data
    return data


def changed_netcdf(data: bytes, rng: random.Random) -> bytes:
    """Change the file's bytes, or else its JSON, which a checksum guards from such changes."""
    import h5py

    if rng.random() < 0.7:
        return changed_bytes(data, rng)
    try:
        with h5py.File(buffer := io.BytesIO(data), "r+") as file:
            text = changed_text(file["contents"][...].tobytes(), rng)
            del file["contents"]
            file["contents"] = np.frombuffer(text, np.uint8)
    except Exception:  # An earlier change has broken the file.
        return changed_bytes(data, rng)
    return buffer.getvalue()


def texts(**files: str) -> Files:
    """Files from keywords such as cn_dat, in whose text a bar ends each line."""
    return {
        ".".join(name.rsplit("_", 1)): text.replace("|", "\n").encode() + b"\n"
        for name, text in files.items()
    }


def small_data() -> tuple[pya4a.Stock, pya4a.Index]:
    table = pd.DataFrame([[10.0, 12.0], [5.5, 6.0]], [1, 2], [2001, 2002])
    stock = pya4a.Stock(table, catch_wt=0.5, m=0.2, minfbar=1, maxfbar=2)
    return stock, pya4a.Index(table, startf=0.5, name="trawl")


def csv_samples() -> list[Files]:
    wide = "age,2001,2002|1,10,12|2+,5.5,6"
    return [
        texts(catch_n_csv=wide),
        texts(catch_n_csv="Catch numbers (thousands)|Year;1;2;Total|;t;t;|2001;1,5;2;3,5|A note"),
        texts(surveys_csv="survey,year,age,value|A,2001,1,5|,2002,1,6|B,2001,1,2|B,2001,+gp,1"),
        texts(
            all_csv="Catch numbers,,|age,2001,2002|1,4,3|2,2,1|Maturity,,|age,2001,2002|1,0,0|2,1,1"
        ),
        texts(all_csv="Catch,,,M,,|year,1,2,year,1,2|2001,4,3,2001,0.2,0.2"),
        texts(
            all_csv="fleet,slot,age,year,iter,value,text|,name,,,,,cod|,minfbar,,,,,1|"
            ",catch_n,1,2001,1,4,|,catch_n,2,2001,1,3,|,m,all,2001,,0.2,|"
            "A,index,1,2001,1,7,|A,startf,,,,,0"
        ),
        texts(
            catch_n_csv=wide,
            biology_csv="age,m,mat,catch_wt|1,0.2,0,1|2,0.2,1,2",
            settings_csv="setting,value|minfbar,1|maxfbar,2|plusgroup,yes|units of catch_n,1000",
            lf_csv="age,value|1,0.5|2,1",
        ),
        texts(
            indices_csv="index,kind,startf,endf,minage,maxage,plusgroup|A,biomass,0,1,1,2,no",
            index_A_csv="year,value|2001,3|2002,4",
            index_A_index_var_csv="year,value|2001,0.1|2002,0.2",
        ),
    ]


def workbook_samples() -> list[Files]:
    from pya4a.io.tables.workbook_writing import write_workbook

    catch = [["Catch (thousands)"], ["age", 2001, 2002], [1, 10, 12], ["2+", 5.5, 6]]
    survey = [["survey", "year", "value"], ["A", 2001, 3], [None, 2002, 4]]
    samples = []
    with tempfile.TemporaryDirectory() as folder:
        for sheets in ({"catch_n": catch}, {"surveys": survey}):
            write_workbook(sheets, path := Path(folder) / "a.xlsx")
            buffer = io.BytesIO()
            with zipfile.ZipFile(path) as old, zipfile.ZipFile(buffer, "w") as new:
                for name in old.namelist():
                    text = old.read(name)
                    if "surveys" in sheets:
                        merged = b'</sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells>'
                        text = text.replace(b"</sheetData>", merged)
                        text = text.replace(b"<v>4</v>", b"<f>2+2</f><v>4</v>")
                    new.writestr(zipfile.ZipInfo(name), text)
            samples.append({"a.xlsx": buffer.getvalue()})
    return samples


def lowestoft_samples() -> list[Files]:
    catch = "Catch (thousands)|1 2|2001 2002|1 2|1|10 5.5|12 6"
    return [
        texts(
            cn_dat=catch,
            cw_dat="Weights|1 3|2001 2003|1 2|2|0.5 1",
            lf_dat="Landed|1 1|2001 2002|1 2|3|0.5",
        ),
        texts(
            index_txt="Cod|1|a.txt|b.txt",
            a_txt="Landings|1 1|2001 2002|1 2|5|20|22",
            b_txt=catch,
        ),
        texts(
            survey_dat="Surveys|102|Trawl|2001 2002|1 1 0 0.25|1 2|1 5.5 3|2 6 -1|"
            "Eggs|2001 2001|1 1 0 0|-1 -1|1 40"
        ),
    ]


def vpa2box_samples() -> list[Files]:
    return [
        texts(
            tuna_d1="2001 2002|1 2 2 2|2|6|0 1|'Tuna'|2001 10 5|2002 12 6|-1|"
            "1 1 1 1 -1 1 1 'Trap'|2 1 2 4 6 1 2 'Line'|-1|1 2001 3 0.2|1 2002 4 0.2|2 2002 7 30|"
            "-1|1 2001 1 0|2 2002 2 3|-1|2 2002 0.5 1|-1|2001 0.5 1|2002 0.5 1|-1"
        )
    ]


def iscam_samples() -> list[Files]:
    return [
        texts(
            fish_dat="2001 2003 1 3 2|1 0|0.2 50 0.3 -0.5 1e-5 3 2 0.5|2001 5 0|2002 6 0|2003 4 0|"
            "1|2|2001 9 2 1 0.5|2003 8 2 1 0.5|1|1|1|3|2002 1 5 3 1|1|2002 0.1 0.3 0.6|999",
            fish_ctl="6|1 -5 15 1 0 -5 15|0.7 0.2 1 1 3 3 2|-1.6 -5 0 1 2 -1.6 0.1|"
            "1 -5 15 1 1 0 5|0.3 0.01 0.99 -1 3 3 3|2 0.1 50 1 4 2 1|"
            "1 3|2 2|0.5 0.5|3 3|3 3|1 1|1 1|1 1|1|1|0|0.5|"
            "0 1 0.1 0.05 0 0.01 0.2 0.1 2 -1 0.1|999",
        )
    ]


def production_samples() -> list[Files]:
    spict = {"obsC": [5.0, 6, 4, 5], "timeC": [2001, 2001.5, 2002, 2002.5]}
    spict |= {"obsI": [[1.5, 1.2]], "timeI": [[2001.25, 2002.25]]}
    frame = pd.DataFrame({"year": [2001, 2002], "catch": [5.0, 6.0], "cpue": [1.5, 1.2]})
    return [
        texts(data_csv="year,catch,cpue|2001,1500,1.25|2002,2500.5,NA|2003,1800,0.9"),
        texts(data_csv="Year;2001;2002|Catch (t);15;25,5|Survey;1,2;1,1"),
        texts(
            catch_csv="year,trawl,line|2001,5,1|2002,6,",
            cpue_csv="year,fleet,value|2001,A,1.5|2002,A,1.2|2002,B,3",
        ),
        {"inp.rds": as_ascii(convert.to_node(spict))},
        {"frame.rds": as_ascii(convert.to_node(frame))},
    ]


def r_objects() -> list[object]:
    stock, index = small_data()
    frame = pd.DataFrame({"year": [2001, 2002], "name": ["a", None], "seen": [True, False]})
    plain = {"f": FormulaText("~s(age, k=3) + -year^2"), "frame": frame, "m": np.eye(2, dtype=int)}
    quant = stock.replace(catch_n_var=0.1).catch_n
    nodes = [convert.to_node(each) for each in (plain, quant, stock, {"trawl": index})]
    # Only the slots that mark a stock are kept, since a small input is quickly read.
    kept = ("catch.n", "stock.wt", "m", "mat", "name", "range", "class")
    slots = {name: nodes[2].attributes[name] for name in kept}
    nodes[2] = type(nodes[2])("S4", None, slots, is_s4=True)
    return [nodes[0], nodes[0], nodes[1], nodes[1], *nodes[2:]]


def as_ascii(top) -> bytes:
    """Serialise a node as R does with ascii=TRUE, which pya4a reads but does not write."""
    codes = {"language": 6, "logical": 10, "integer": 13, "double": 14, "character": 16}
    codes |= {"list": 19, "S4": 25}

    def string(text):
        return [9, -1] if text is None else [262153, len(text), text.replace(" ", "\\040")]

    def pairs(items):
        for name, node in items:
            yield from [1026, 1, *string(name)] if name else [2]
            yield from lines(node)
        yield 254

    def lines(node):
        if node.type not in codes:
            yield from [1, *string(node.data)] if node.type == "symbol" else [253]
            return
        is_object = "class" in node.attributes
        yield codes[node.type] | is_object << 8 | bool(node.attributes) << 9 | node.is_s4 << 16
        if node.type not in ("language", "S4"):
            yield len(node.data)
            for place, each in enumerate(node.data):
                if node.type in NUMERIC:
                    yield "NA" if is_na(node.data)[place] else f"{each:.16g}"
                else:
                    yield from string(each) if node.type == "character" else lines(each)
        if node.attributes:
            yield from pairs(node.attributes.items())
        if node.type == "language":
            yield from lines(node.data[0][1])
            yield from pairs(node.data[1:])

    return "\n".join(map(str, ["A", 2, 262144, 131840, *lines(top), ""])).encode()


def r_binary_samples() -> list[Files]:
    workspace = {"a.RData": writer.serialise({"x": r_objects()[0]})}
    return [workspace, *({"a.rds": writer.serialise(node)} for node in r_objects()[1:])]


def r_ascii_samples() -> list[Files]:
    return [{"a.rds": as_ascii(node)} for node in r_objects()]


def netcdf_samples() -> list[Files]:
    stock, index = small_data()
    with tempfile.TemporaryDirectory() as folder:
        samples = []
        for item in (stock.catch_n, stock.catch_n.to_pandas(), index):
            pya4a.save(item, path := Path(folder) / "a.nc")
            samples.append({"a.nc": path.read_bytes()})
    return samples


def one_path(paths: list[Path]) -> Path:
    return paths[0] if len(paths) == 1 else paths[0].parent


def read_data(paths: list[Path]) -> object:
    return read_named_objects(one_path(paths))


@dataclass(frozen=True)
class Parser:
    samples: Callable[[], list[Files]]
    change: Callable[[bytes, random.Random], bytes]
    read: Callable[[list[Path]], object]


PARSERS = {
    "csv": Parser(csv_samples, changed_text, read_data),
    "lowestoft": Parser(lowestoft_samples, changed_text, read_data),
    "vpa2box": Parser(vpa2box_samples, changed_text, read_data),
    "iscam": Parser(iscam_samples, changed_text, lambda paths: pya4a.read_iscam(*paths)),
    "r_binary": Parser(r_binary_samples, changed_r, lambda paths: pya4a.read_r(*paths)),
    "r_ascii": Parser(r_ascii_samples, changed_r, lambda paths: pya4a.read_r(*paths)),
    "production": Parser(
        production_samples, changed_text, lambda paths: read_catch_and_indices(one_path(paths))
    ),
    "workbook": Parser(workbook_samples, changed_workbook, read_data),
    "netcdf": Parser(netcdf_samples, changed_netcdf, lambda paths: pya4a.load(*paths)),
}


@dataclass
class Outcome:
    """`faults` holds the first input that gave each kind of fault, by the fault's place."""

    accepted: int = 0
    refused: int = 0
    failed: int = 0
    faults: dict[str, tuple[str, Files]] = field(default_factory=dict)


def read_files(parser: Parser, files: Files, folder: Path) -> object:
    """Write some files, read them with other libraries' warnings as errors, and remove them."""
    paths = [folder / name for name in files]
    for path in paths:
        path.write_bytes(files[path.name])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", pya4a.DataWarning)
            return parser.read(paths)
    finally:
        for path in paths:
            path.unlink()


def fuzz(
    name: str, count: int, folder: Path, seed: int = 0, outcome: Outcome | None = None
) -> Outcome:
    """Give a parser `count` changed samples, and add the results to any earlier `outcome`.

    The inputs depend only on `name` and `seed`.
    """
    parser, outcome = PARSERS[name], outcome or Outcome()
    samples, rng = parser.samples(), random.Random(f"{name} {seed}")
    for _ in range(count):
        files = dict(rng.choice(samples))
        for _ in range(rng.choice([1, 1, 2, 2, 3, 5])):
            file = rng.choice(list(files))
            files[file] = parser.change(files[file], rng)
        try:
            read_files(parser, files, folder)
            outcome.accepted += 1
        except Exception as error:
            # A reader that reports any exception as damage must not hide a warning that way.
            if isinstance(error, pya4a.Error) and "Warning(" not in str(error):
                outcome.refused += 1
                continue
            frames = traceback.extract_tb(error.__traceback__)
            last = [frame for frame in frames if "pya4a" in Path(frame.filename).parts][-1]
            place = f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}"
            outcome.failed += 1
            outcome.faults.setdefault(place, (str(error)[:200], files))
    return outcome
