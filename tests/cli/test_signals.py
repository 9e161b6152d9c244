import pytest

import sdesmith
from sdesmith.cli.signals import read_signal

CLEAN = "time,value\n0,1.5\n0.25,-2\n1,0.001\n"


def read(tmp_path, data):
    (tmp_path / "u.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_signal(str(tmp_path / "u.csv"), "u")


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
    ],
)
def test_an_unclear_file_names_the_line_and_the_cause(tmp_path, data, message):
    with pytest.raises(sdesmith.InputError, match=rf"u\.csv: .*{message}"):
        read(tmp_path, data)
