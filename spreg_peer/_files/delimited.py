"""CSV and its relatives: the encoding, the delimiter and the header are detected."""

import codecs
import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv

from spreg_peer._files.source import HEADER_ROWS, BadFile, Hints, Source, find_columns, header_score
from spreg_peer._messages import Note

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD = 1 << 20


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(raw: bytes, wanted: list[str], hints: Hints) -> tuple[str, str | None]:
    """The text, and its encoding if that was a guess."""
    encoding = hints.encoding or _marked_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8"), None
    except LookupError:
        raise BadFile(f"The encoding {encoding!r} is not known. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        first = error.start
        if encoding or not raw[:first].isascii():
            line = raw.count(b"\n", 0, first) + 1
            if encoding or len(raw[:first].decode()) < first - 3:
                raise BadFile(
                    f"Line {line} is not valid {encoding or 'UTF-8'}, though the file seems to be. "
                    "Save it again as UTF-8, or name its --encoding."
                ) from None
    from charset_normalizer import from_bytes

    start = raw.rfind(b"\n", 0, first) + 1
    found = from_bytes(raw[start : start + _HEAD].rpartition(b"\n")[0] or raw[start:])
    plausible = [name for match in found for name in match.could_be_from_charset]
    plausible = [
        name for name in plausible if not name.startswith(("utf", "cp0", "cp500", "cp1140"))
    ]
    # Detection is weak on short labels, so the commonest page goes first unless it is ruled out;
    # and a page that spells the wanted columns beats any that does not.
    usual = ["cp1252"] if "cp1252" in plausible else []
    guesses = dict.fromkeys(
        [*usual, *plausible, "cp1252", "cp1250", "cp1251", "cp850", "mac_roman"]
    )

    def spelt(guess: str) -> int:
        head = raw[:_HEAD].decode(guess, "replace").casefold()
        return sum(name.casefold() in head for name in wanted)

    for guess in sorted(guesses, key=spelt, reverse=True):
        try:
            return raw.decode(guess), guess
        except UnicodeDecodeError:
            continue
    raise BadFile("The file's encoding was not recognised. Name it with --encoding.")


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it ends on, as far as the text can be parsed."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            yield reader.line_num, record
    except csv.Error:
        return


def _find_header(text: str, wanted: list[str], hints: Hints) -> tuple[str, int, list[str]]:
    candidates = [
        (delimiter, line, record)
        for delimiter in ([hints.delimiter] if hints.delimiter else ",;\t|")
        for line, record in islice(_records(text[:_HEAD], delimiter), HEADER_ROWS)
    ]
    if not candidates:
        raise BadFile("The file has no rows that can be read. Save it again as CSV.")
    best = max(candidates, key=lambda candidate: header_score(candidate[2], wanted))
    if len(best[2]) == 1 and not hints.delimiter:
        return _find_header(text, wanted, replace(hints, delimiter=" "))
    return best


def read_delimited(raw: bytes, wanted: list[str], hints: Hints) -> Source:
    text, guess = _decode(raw, wanted, hints)
    if "\0" in text.rstrip("\0"):
        raise BadFile("The file is not CSV, TSV, Stata, Excel or Parquet. Save it as one.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")
    delimiter, header_line, header = _find_header(text, wanted, hints)
    positions = find_columns(header, wanted)
    body = "".join(text.split("\n", header_line)[header_line:])
    # Rows may end in a delimiter that the header lacks, or the other way round.
    filled = (record for _, record in _records(body[:_HEAD], delimiter) if any(record))
    first = next(filled, None)
    if first is None:
        raise BadFile("The file has a header but no rows.")
    named = max(j for j, name in enumerate(header) if name.strip()) + 1
    width = len(first) if len(first) >= named and not any(first[len(header) :]) else len(header)

    notes, ragged = [], []

    def on_ragged(row: Any) -> str:
        if row.text.strip(f'{delimiter}" \t'):
            ragged.append(row)
        return "skip" if len(ragged) < 100 else "error"

    names = [str(j) for j in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(body.encode() + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=on_ragged
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[str(j) for j in dict.fromkeys(positions.values())],
            ),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise BadFile(f"The file cannot be parsed; check its quotes. ({error})") from None

    def line_of(row_text: str) -> int:
        return header_line + 1 + body.count("\n", 0, max(f"\n{body}\n".find(f"\n{row_text}\n"), 0))

    for row in ragged:
        prose = row.actual_columns == 1 and "\n" not in row.text and _is_prose(row.text)
        if not (prose or row.text.startswith("#")) or len(ragged) >= 100:
            raise BadFile(
                f"Line {line_of(row.text)} has {row.actual_columns} fields but the header has "
                f"{width}. Look there for a lost field, a stray quote or an unquoted {delimiter!r}."
            )
    if ragged:
        lines = ", ".join(str(line_of(row.text)) for row in ragged[:5])
        notes.append(Note(f"Skipped {len(ragged)} line(s) of text among the rows (line {lines})."))
    cells = table.to_pandas()[[str(j) for j in positions.values()]].set_axis(wanted, axis=1)
    # The parser keeps the quotes of a field that starts with a space.
    cells = cells.apply(lambda column: column.str.replace(r'^\s+"(.*)"\s*$', r"\1", regex=True))

    def locate(name: str, row: int) -> str:
        value, j = cells[name].iloc[row].strip(), positions[name]
        hits = (n for n, r in _records(body, delimiter) if len(r) > j and r[j].strip() == value)
        return f"line {header_line + next(hits, row + 1)}"

    for name, column in cells.items():
        if (
            broken := column.str.contains("\n", regex=False)
            & column.str.contains(delimiter, regex=False)
        ).any():
            raise BadFile(
                f"A quote in column {name!r} runs over several rows, up to "
                f"{locate(name, int(broken.argmax()))}. Close or remove it."
            )
        if guess and column.str.contains(r"[^\x00-\x7f]").any():
            text = f"The file was read as {guess}. If its text looks wrong, set --encoding."
            notes.append(Note(text))
    return Source(cells, locate, "," if delimiter == ";" else ".", notes=notes)


def _is_prose(line: str) -> bool:
    """Whether a line without delimiters is a remark, and not a row that lost its other fields."""
    return sum(word[:1].isalpha() for word in line.split()) > 1
