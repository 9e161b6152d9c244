"""A table, however it is written, reads back as itself or is refused."""

import csv
import io
from typing import NamedTuple

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import sdesmith
from sdesmith.cli.signals import read_signal

CLEAR_TIMES = ["time", "t", "Time (s)", "TIME", "time_s", "t [ms]", "Zeit", "elapsed time"]
OTHER_TIMES = ["hours", "day", "T", "t_rel", "x", "Stunde", "h", "when"]
CLEAR_VALUES = ["u", "value", "u (V)", "U"]
OTHER_VALUES = ["T", "T_air (C)", "t_set", "level", "Wert", "delay (s)", "y"]
EXTRAS = ["T", "t_set", "v", "u2", "P (bar)", "note"]
NOTES = [["Sample rate", "1000"], ["Run 3 of 12"], ["Valve log, left side"], ["# made up"], [], ["Range", "0", "10"],
         ["Date", "2024-01-01"], ["Operator", "Jürgen"], ["Channel", "u"], ["Time step", "0.25"]]  # fmt: skip
RISING = st.lists(st.integers(-400, 4000), min_size=7, max_size=7, unique=True).map(sorted)
SERIES = RISING | st.lists(st.integers(-4000, 4000), min_size=7, max_size=7)


class Written(NamedTuple):
    data: bytes
    times: list[float]
    values: list[float]
    is_plain: bool


@st.composite
def tables(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    count, delimiter = draw(st.integers(1, 7)), pick(",", ";", "\t", " ", "|")
    mark, form, scale = pick(".", ","), pick("{:g}", "{!r}", "{:.2f}", "{:.6e}"), pick(1, 4)
    times, values = ([number / scale for number in draw(kind)[:count]] for kind in (RISING, SERIES))

    def cells(numbers):
        return [form.format(number).replace(".", mark) for number in numbers]

    header = pick("none", "plain", "plain", "units", "comment")
    time, value = pick(*CLEAR_TIMES * 2, *OTHER_TIMES), pick(*CLEAR_VALUES * 3, *OTHER_VALUES)
    columns = [
        [time, "s", *cells(times)],
        [value, pick("V", "-", "1/s", "t" if time in CLEAR_TIMES else "kg"), *cells(values)],
    ]
    if time == value:
        header = "none"
    if header != "none":
        for extra in draw(
            st.lists(st.sampled_from(EXTRAS + ["tau (s)"] * (time in CLEAR_TIMES)), max_size=2, unique=True)
        ):
            entries = ["ok 1"] * count if extra == "note" else cells(n / 4 for n in draw(SERIES)[:count])
            columns += [[extra, "K", *entries]] * (extra not in (time, value))
        if time in CLEAR_TIMES or value in CLEAR_VALUES:  # or nothing could tell the order
            columns = draw(st.permutations(columns))
            assume(time in CLEAR_TIMES or columns[0][0] not in {"T", "t_set"} - {time, value})  # it would pass for time
        if (index := pick(None, None, "", "index")) is not None:
            columns = [[index, "", *map(str, range(count))], *columns]
    names, units, *rows = zip(*columns, strict=True)
    top = {"none": [], "plain": [names], "units": [names, units], "comment": [names]}[header]

    text, ending = io.StringIO(), pick("\n", "\r\n", "\r")
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=ending, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    )
    for note in draw(st.lists(st.sampled_from(NOTES), max_size=3)):
        text.write(delimiter.join(note) + ending)
    text.write("# " * (header == "comment"))
    writer.writerows([*top, *rows])
    is_named = time in CLEAR_TIMES and value in CLEAR_VALUES and header in ("plain", "units")
    data = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return Written(data, times, values, is_named or header == "none")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("signals") / "u.csv"


@settings(max_examples=300)
@given(table=tables())
def test_a_table_reads_back_as_itself_or_is_refused_unless_it_is_plain(path, table):
    path.write_bytes(table.data)
    try:
        signal = read_signal(str(path), "u")
    except sdesmith.InputError:
        assert not table.is_plain
    else:
        assert (signal.times.tolist(), signal.values.tolist()) == (table.times, table.values)


PIECES = [*'01uTs#,,;|" \t\n\n\n\r\ufeff', "2.5", "-3", "1e999", "time", "(s)", "nan"]


@settings(max_examples=300)
@example(data=b"\xff\xfe0")
@given(data=st.lists(st.sampled_from(PIECES), max_size=30).map("".join).map(str.encode) | st.binary(max_size=30))
def test_any_bytes_give_a_signal_or_a_message_that_names_the_file(path, data):
    path.write_bytes(data)
    try:
        assert isinstance(read_signal(str(path), "u"), sdesmith.Hold)
    except sdesmith.InputError as error:
        assert str(error).startswith(str(path))
