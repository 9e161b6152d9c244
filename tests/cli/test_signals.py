import tracemalloc

import numpy as np
import pandas as pd
import pytest

import sdesmith
from sdesmith.cli.signals import read_signal

CLEAN = "time,value\n0,1.5\n0.25,-2\n1,0.001\n"


def read(tmp_path, data, name="u"):
    (tmp_path / "u.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_signal(str(tmp_path / "u.csv"), name)


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", ", ", "   ", "|")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.partition("\n")[2],
        CLEAN.upper().replace("-", "−").replace("0.001", "1E-3"),
        'Valve log, 6" pipe; run 7\n# made up\n\n' + CLEAN,
        "Exported,2024\n" + CLEAN,
        "2024 run,,\n" + CLEAN,
        *(
            note + text
            for note in ("Sample rate,1000\n", "Run 3 of 12\n")
            for text in (CLEAN, CLEAN.partition("\n")[2])
        ),
        "Run 3 of 12\n" + CLEAN.replace(",", " "),
        "Channel 1 range 10\n" * 9 + "Range,0,10\n" + CLEAN,
        "0,0 1,5\n0,25 -2,0\n1,0 0,001\n",
        'time,u,note,more\n0,1.5,6" pipe,"open\n0.25,-2\n1,0.001\n',
        '"u\n(V)","time\n(s)"\n1.5,0\n-2,0.25\n0.001,1\n',
        "note,time,u\nstart,0,1.5\n,0.25,-2\nend,1,0.001\n",
        '"Time (s)","u"\n"0","1,5"\n"0,25","-2"\n"1","0,001"\n',
        "value,time\n1.5,0\n-2,0.25\n0.001,1\n",
        ",t,u,w\n0,0,1.5,7\n1,0.25,-2,7\n2,1,0.001,7\n",
    ],
    ids=repr,
)
def test_a_file_as_people_save_it(tmp_path, data):
    assert read(tmp_path, data) == sdesmith.Hold([0, 0.25, 1], [1.5, -2, 0.001])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no row"),
        ("time\n0\n1\n", "no row"),
        ("time,value\n0,1,5\n0,25,2\n", "line 2.*semicolons"),
        ("time;value\n0;1,234\n1;2\n", "line 2: 1,234 is ambiguous"),
        ("time;value\n0;1.234\n1;2\n", "line 2: 1.234 is ambiguous"),
        ("time;value\n0;1,5\n0.5;2\n", "one decimal mark"),
        ("time;value\n0;1.234,5\n", "thousands"),
        ("time,value\n0,1\n1,\n", "line 3: the value is missing"),
        ("time,value\n,1\n1,2\n", "line 2: the time is missing"),
        ("time,value\nO,1\n1,2\n", "line 2: the time 'O'"),
        ("time,value\n0,oops\n1,2\n", "line 2: the value 'oops'"),
        ("0,1\n1,nan\n", "line 2"),
        ("time,value\n#DIV/0!,1\n1,2\n", "line 2"),
        ("0,1\n#N/A,#N/A\n2,2\n", "line 2"),
        ("0,1\n1,5%\n", "line 2"),
        ("0,1\n1,2\nTotal,3\n", "line 3"),
        ("0,1\n2,2\n1,3\n", "line 3.*Sort"),
        ("time,value\n2024-01-01,1\n", "line 2"),
        ("time,u,v\n0,,1\n1,,2\n", "line 2.*'u' is empty"),
        ("time,u,v\n,1,1\n,2,2\n", "line 2.*'time' is empty"),
        ("hours,T,u\n,1,1\n,2,2\n", "line 2.*'hours' is empty"),
        ("time,a,b\n0,1,2\n", "which column is the value: 'a' or 'b'"),
        ("time,u,u\n0,1,2\n", "which column is the value"),
        ("x,T,u\n0,1,2\n1,2,3\n", "which column is the time"),
        (",x,u\n0,0.5,2\n1,0.7,3\n", "which column is the time"),
        ("x,T\n1,1\n0,2\n", "which column is the time"),
        (",time\n0,0.5\n1,0.7\n", "only column"),
        ("hours,T\n1,1\n0,2\n", "line 3.*Sort"),
        ("time,T,u\n1,1,0\n0,2,0\n", "line 3.*Sort"),
        ("0,1\n0.5,2.0\n1.0,3.5\n", "line 1.*pandas"),
        *((f"0,1\n{rows}\n", "line 1.*pandas") for rows in ("0.5,3\n1.5,4", "1.0,0", "0.5,3.25")),
        ("0 s,1 V\n1,2\n", "line 1: the time '0 s'"),
        ("time,u\n0 ms,1 V\n1,2\n", "line 2: the time '0 ms'"),
        ("time;u\n0;1.200,5\n0,5;2.500,5\n", "line 2: the value '1.200,5'.*thousands"),
        ("0,1\n0,2\n1,3\n", "line 2.*header"),
        *((f"{heading}\n0,5\n1,25\n", "line 2.*decimal comma") for heading in ("u", "Wert", "Air speed (m/s)", "# u")),
        ("0,05\n1,25\n", "line 1.*decimal comma"),
        ("20,5\n20,75\n", "line 2.*one column"),
        ("time,u,\n0,1,5\n", "line 2.*semicolons"),
        ("time,u\n0,1 000\n1,1 500\n", "line 2.*thousands"),
        ("time T u v\n0 1 2 3\n1 2 3\n", "line 3.*missing"),
        ("time u v\n0  1\n1  2\n", "line 1.*3 headings for 2 columns"),
        ("time,u\n0,1\ntime,u\n1,2\n", "line 3"),
        ("time,u\ns,V\nzero,1\n1,2\n", "line 3"),
        ("O,1\n1,2\n", "line 1"),
        ("about 0,1\n1,2\n", "line 1"),
        pytest.param("".join(f"{i},1\n" for i in range(1500)) + "1500,1,5\n", "line 1501.*more columns", id="late"),
    ],
)
def test_an_unclear_file_names_the_line_and_the_cause(tmp_path, data, message):
    with pytest.raises(sdesmith.InputError, match=rf"u\.csv: .*{message}"):
        read(tmp_path, data)


SIGNAL = sdesmith.Hold([0, 0.5, 2], [3, 4.5, 7])
NUMBERS = {"t": SIGNAL.times, "u": SIGNAL.values, "o": [10, 11, 12.5]}  # all rise, so that only headings can tell


@pytest.mark.parametrize(
    ("top", "order", "name"),
    [
        *((top, "tu", "u") for top in ("hours,T", "Zeit,T", "day,T_air (C)", "time,u\ns,V", "time,u\n[s],[1]")),
        *((top, "tu", "T") for top in ("hours,T", "t,T", "t,temperature")),
        *((top, "ut", "u") for top in ("u,time\nV,s", "u,time\n1/s,s", "# u,time", "u,time\n-----", "x,Time (s)")),
        *(
            (top, "tou", "u")
            for top in ("time,T,u", "time,t_set,u", "TIME,t,U", "hours,T,u", "t,T,u (V)", "time,T,u\ns,K,V")
        ),
        ("time,mass\ns,t", "tu", "u"),
        ("time,V\ns,V", "tu", "s"),
        ("time,a,V\ns,V,V", "tou", "V"),
        ("T,time,u", "otu", "u"),
        ("time,T,u", "tuo", "T"),
        ("Signal,u,\nhours,T,u", "tou", "u"),
    ],
)
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_headings_choose_the_columns(tmp_path, top, order, name, delimiter):
    rows = [",".join(map(str, row)) for row in zip(*map(NUMBERS.get, order), strict=True)]
    assert read(tmp_path, "\n".join([top, *rows]).replace(",", delimiter), name) == SIGNAL


SERIES = pd.Series(SIGNAL.values, SIGNAL.times)
FRAME = pd.DataFrame({"time": SIGNAL.times, "u": SIGNAL.values})


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}], ids=repr)
def test_what_pandas_writes(tmp_path, style):
    unnamed, wide = pd.DataFrame(FRAME.to_numpy()), FRAME.assign(T=NUMBERS["o"])
    indexed = [SERIES, SERIES.rename("u"), SERIES.rename("T"), SERIES.rename_axis("time"), SERIES.rename_axis("x")]
    indexed += [FRAME, unnamed, wide, wide.set_axis([3, 8, 9]), FRAME.rename(columns={"u": "level"})]
    indexed += [wide.set_index("time"), wide.set_index("time").rename_axis(None)]
    texts = [table.to_csv(**style) for table in indexed]
    for text in [*texts, wide.to_string()] + [table.to_csv(index=False, **style) for table in (FRAME, unnamed, wide)]:
        assert read(tmp_path, text) == SIGNAL, text


def test_data_may_start_as_the_header_of_pandas_does(tmp_path):
    for text in ("0,1\n1,0\n", "a,b\n0,1\n1.0,0\n", "Run 3 of 12\n0,1\n1,0\n"):
        assert read(tmp_path, text) == sdesmith.Hold([0, 1], [1, 0])


def test_a_long_file_takes_memory_near_its_size(tmp_path):
    table = np.c_[np.arange(30_000) / 7, np.sin(np.arange(30_000))]
    np.savetxt(tmp_path / "u.csv", table, header="time u")
    tracemalloc.start()
    try:
        signal = read_signal(str(tmp_path / "u.csv"), "u")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert signal == sdesmith.Hold(*table.T)
    assert peak < 2 * (tmp_path / "u.csv").stat().st_size
