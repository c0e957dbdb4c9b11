"""Small files of each format, written from the formats' own layouts."""

import io
import struct
import tarfile
import zipfile
from xml.sax.saxutils import escape

import pyarrow as pa
import pyarrow.parquet as pq

from spmet_jax.formats.containers.sheet import SizeLimits
from spmet_jax.formats.containers.unpack import unpack

ROWS = [["Time [s]", "Current [A]", "Voltage [V]"], [0, 0, 3.7], [60, -5, 3.585], [120, -5, 3.56]]
TABS = "".join("\t".join(map(str, row)) + "\n" for row in ROWS)
CSV = TABS.replace("\t", ",")
DATE, CLOCK, ELAPSED = 1, 2, 3  # a worksheet's styles: m/d/yy h:mm, h:mm:ss and [h]:mm:ss


def sheets(data, max_bytes=10_000_000, max_rows=10_000, max_columns=100):
    """What `read_sheets` gives for these bytes, without the time that a process takes to start."""
    return unpack(data, "file", SizeLimits(max_bytes, max_rows, max_columns))


def zipped(members):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return held.getvalue()


def tarred(members):
    held = io.BytesIO()
    with tarfile.open(fileobj=held, mode="w") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    return held.getvalue()


def parquet(table=None, **options):
    table = {name: values for name, *values in zip(*ROWS, strict=True)} if table is None else table
    held = io.BytesIO()
    pq.write_table(pa.table(table), held, **options)
    return held.getvalue()


def xlsx(worksheets):
    """A worksheet is a list of rows, or cells by name. A cell is text, a number, or a number and a style."""

    def cell(name, value):
        if isinstance(value, str):
            return f'<c r="{name}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        number, style = value if isinstance(value, tuple) else (value, 0)
        return f'<c r="{name}" s="{style}"' + ("/>" if number is None else f"><v>{number}</v></c>")

    members, listed, links = {}, "", ""
    for number, (name, cells) in enumerate(worksheets.items(), 1):
        if isinstance(cells, list):
            cells = {f"{'ABCDE'[x]}{y}": each for y, row in enumerate(cells, 1) for x, each in enumerate(row)}
        xml = "".join(f"<row>{cell(*each)}</row>" for each in cells.items())
        members[f"xl/worksheets/{number}.xml"] = f"<worksheet><sheetData>{xml}</sheetData></worksheet>"
        listed += f'<sheet name="{name}" sheetId="{number}" r:id="r{number}"/>'
        links += _link(f"r{number}", "worksheet", f"worksheets/{number}.xml")
    root = _link("r", "officeDocument", "xl/workbook.xml")
    styles = "".join(f'<xf numFmtId="{each}"/>' for each in (0, 22, 21, 46))
    return zipped(
        members
        | {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": f"<Relationships>{root}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{_LINKS}"><sheets>{listed}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>",
        }
    )


_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _link(name, kind, target):
    return f'<Relationship Id="{name}" Type="{_LINKS}/{kind}" Target="{target}"/>'


def ods(rows, repeats=1):
    def cell(value):
        kind = "string" if isinstance(value, str) else "float"
        field = "string-value" if isinstance(value, str) else "value"
        return f'<table:table-cell office:value-type="{kind}" office:{field}="{value}"></table:table-cell>'

    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    xml = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="log">{xml}</table:table>',
        }
    )


def xls(rows):
    """BIFF8 records in a compound file: a header, a table of sectors, a directory and the stream."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def begin(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    def book(offset):
        return begin(5) + record(0x85, struct.pack("<I2xBx3s", offset, 3, b"log")) + record(0xA)

    def cell(y, x, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4Hx", y, x, 0, len(value)) + value.encode())
        return record(0x203, struct.pack("<3Hd", y, x, 0, value))

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBx3i36xiQ", name, len(name), kind, -1, -1, child, start, size)

    cells = b"".join(cell(y, x, each) for y, row in enumerate(rows) for x, each in enumerate(row))
    stream = (book(len(book(0))) + begin(0x10) + cells + record(0xA)).ljust(4096, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x2i4x6i", 62, 3, 0xFFFE, 9, 6, 1, 1, 4096, -2, 0, -2, 0, 0
    )
    sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream


# Step, its type (1 charges, 2 discharges, 17 follows a profile), its time in s, V, A, Ah in, Ah out and °C.
RECORDS = [
    (1, 1, 0, 3.5, 2.0, 0.0, 0.0, 25.0),
    (1, 1, 900, 3.75, 2.0, 0.5, 0.0, 26.0),
    (2, 2, 0, 3.625, -1.0, 0.0, 0.0, 26.0),
    (2, 2, 900, 3.5, -1.0, 0.0, 0.25, 25.5),
]


def nda(records=RECORDS, version=29):
    """In the range of 6 A, a count is 0.1 mA. The test begins at noon on 1 March 2024."""
    data = (b"NEWARE20240301" + bytes([version])).ljust(1024, b"\0")
    for index, (step, kind, time, volts, amps, charged, discharged, celsius) in enumerate(records, 1):
        minutes, seconds = divmod(900 * (step - 1) + time, 60)
        data += struct.pack(
            "<BxIIHBBQii8xqq16xH5Bxi4x",
            *(0x55, index, 0, step, kind, step, time * 1000, round(volts * 1e4), round(amps * 1e4)),
            *(round(charged * 3.6e7), round(discharged * 3.6e7), 2024, 3, 1, 12, minutes, seconds, 6000),
        )
        data += struct.pack("<BBI16xi8xh50x", 0x65, 1, index, 0, round(celsius * 10))
    return data


def ndax(records=RECORDS, version=14, sensors='<Aux1 AuxID="1" ChlType="103"/>'):
    def ndc(kind, layout, rows):
        """A page of header, then one of records, with a bit set for each."""
        page = bytes(4) + (2 ** len(rows) - 1).to_bytes(128, "little")
        page += b"".join(struct.pack(layout, *row) for row in rows)
        return bytes([kind, 0, version]).ljust(4096, b"\0") + page.ljust(4096, b"\0")

    noon = 1_709_294_400
    times = [
        (time * 1000, charged, discharged, 900_000, noon + 900 * (step - 1) + time, step, index)
        for index, (step, _, time, _, _, charged, discharged, _) in enumerate(records, 1)
    ]
    return zipped(
        {
            "data.ndc": ndc(1, "<ff", [each[3:5] for each in records]),
            "data_runInfo.ndc": ndc(18, "<Ixff16xiIII10x", times),
            "data_step.ndc": ndc(7, "<4xI16xB12x", sorted({each[:2] for each in records})),
            "data_AUX_1_1_1.ndc": ndc(5, "<f", [each[7:] for each in records]),
            "TestInfo.xml": f"<root><config><TestInfo>{sensors}</TestInfo></config></root>",
        }
    )
