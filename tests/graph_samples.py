"""Small graph files, and functions that build them, for the tests of the readers."""

import io
import re
import tarfile
import zipfile

import openpyxl


def arcs(text):
    """Weights by edge, from a shorthand: "ab bc:2" is a → b, and b → c with the weight 2."""
    return {(word[0], word[1]): float(word[3:] or 1) for word in text.split()}


def workbook(**sheets):
    """The bytes of an .xlsx file with these rows in each sheet."""
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(buffer)
    return buffer.getvalue()


def zipped(parts):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def edited(book, old, new):
    """The workbook with a pattern replaced in the XML of its first sheet."""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet], count = re.subn(old, new, parts[sheet])
    assert count
    return zipped(parts)


def saved(write):
    """The bytes that `write` puts into a file."""
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("edges.csv"))


def gexf(edges, opening="", nodes='<node id="a"/><node id="b"/><node id="c"/>'):
    return f"<gexf><graph {opening}><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"


def gml(name, edge, nodes="node [ id 1 ] node [ id 2 ]"):
    return f'graph [ name "{name}" directed 1 {nodes} edge [ {edge} ] ]\n'


RING = arcs("ab bc ca")
HEAD = ["source", "target", "weight"]
SUMS = workbook(s=[HEAD, ["a", "b", "=1+1"], ["b", "a", 3]])
YED = (
    '<graphml xmlns:y="y"><key id="d" for="node"/><graph edgedefault="directed">'
    '<node id="1"><data key="d"><y:N><y:NodeLabel>a</y:NodeLabel></y:N></data></node>'
    '<node id="2"><data key="d"><y:N><y:NodeLabel>b</y:NodeLabel></y:N></data></node>'
    '<edge source="1" target="2"/></graph></graphml>'
)
PAJEK = '*Vertices 2\n1 "a"\n2 "b"\n*Arcs :1 "x"\n1 2\n*Arcs :2 "y"\n2 1\n'
