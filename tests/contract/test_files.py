import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError
from deportfolio.files import MAX_TEXT_BYTES, check_format, read_text, read_toml, safe_name, write_atomically


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_with_a_byte_order_mark_reads_the_same(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(f'\ufeffa = "µ"{newline}b = 2{newline}'.encode(encoding))
    assert read_toml(path) == {"a": "µ", "b": 2}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("#!/usr/bin/python\n# -*- coding: latin-1 -*-\n# µ", "latin-1"),
        ("# coding: cp1251\nname = 'Привет'", "cp1251"),
        ("# coding: shift_jis\nname = '温度'", "shift_jis"),
        ("T (°C);µ\n1;2 €\n", "cp1252"),
        ("Δt,value\n0.5,1\n", "utf-8"),
        ("# Video encoding: trials\nµ,value\n", "utf-8"),
        ("# Video encoding: trials\nµ,value\n", "cp1252"),
        ("data = open('µ.txt', encoding='latin-1')", "utf-8"),
        ("import csv\n\ndata = open('è.txt', encoding='cp437')", "cp1252"),
        ("a,value,note\n1,2,20 °C\n3,4,encoding: ascii\n", "cp1252"),
        ("", "utf-8"),
    ],
)
def test_text_is_unicode_or_else_in_the_code_page_that_it_names_or_in_windows_own(tmp_path, text, encoding):
    (path := tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(path) == text


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r\x1a\ufeff")))
def test_any_utf_8_text_reads_as_it_was_written(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "any.txt").write_bytes(text.encode())
    assert read_text(path) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\n# \x81\n", "not text in a known encoding"),
        ("a = 1".encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (b"a = \n", "not valid TOML.*line 1"),
        ("a = 1\nb =\u00a02\n".encode(), "line 2.*no-break space"),
        ("a = \u201cde\u201d".encode(), "left double quotation mark"),
    ],
)
def test_an_unreadable_file_says_why(tmp_path, content, message):
    path = tmp_path / "a.toml"
    path.write_bytes(content)
    with pytest.raises(DeportfolioError, match=message):
        read_toml(path)


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    for name, message in {"absent": "cannot read", ".": "cannot read", "huge": "limit of 16 MB"}.items():
        with pytest.raises(DeportfolioError, match=message):
            read_text(tmp_path / name)


@pytest.mark.parametrize(
    ("found", "message"), [(3, "upgrade"), (0, "from 1"), ("1", "remove the quotes"), (True, "whole")]
)
def test_only_known_formats_pass(found, message):
    check_format(1, 2, "file")
    with pytest.raises(DeportfolioError, match=message):
        check_format(found, 2, "file")


def test_a_write_makes_the_folder_and_replaces_the_file_whole(tmp_path):
    path = tmp_path / "new" / "a.txt"
    write_atomically(path, "old")
    with path.open() as reader:
        write_atomically(path, b"new")
        assert reader.read() == "old"
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [("a.txt", "new")]


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(DeportfolioError, match="cannot write"):
        write_atomically(tmp_path / "taken", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@given(st.text("./\\ :\0\na-é") | st.text("ab.", min_size=81, max_size=99))
def test_a_safe_name_is_one_visible_part_of_a_path(text):
    name = safe_name(text)
    assert 0 < len(name) <= 80
    assert name[0] not in ".-"
    assert not set(name) & set("/\\:\0\n ")


def test_a_write_goes_through_a_link_and_keeps_the_permissions(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    for name, target in {"link": real, "dangling": tmp_path / "new"}.items():
        (tmp_path / name).symlink_to(target)
        write_atomically(tmp_path / name, "text")
        assert (tmp_path / name).is_symlink() and target.read_text() == "text"
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")
def test_a_write_feeds_a_fifo(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(fifo.read_text)
        write_atomically(fifo, "text")
    assert reading.result() == "text" and fifo.is_fifo()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs terminals")
def test_a_write_feeds_a_device():
    screen, terminal = os.openpty()
    write_atomically(Path(os.ttyname(terminal)), "text")
    assert os.read(screen, 9) == b"text"
    os.close(screen)
    os.close(terminal)
