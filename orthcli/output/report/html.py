"""A report as one HTML file, which opens offline and runs no script. All text is escaped here, and nowhere else."""

from base64 import b64encode
from html import escape

from orthcli.output.printed import PrintedTable, printable
from orthcli.output.report.document import Bullets, Code, Element, Picture, Prose, Report, SmallPrint

UNBROKEN_ROWS = 24  # a table of no more is printed on one page

_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1c2430; background: #fff; overflow-wrap: anywhere; }
body { max-width: 52rem; margin: 0 auto; padding: 2rem 1rem 4rem; }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .3rem; }
h2 { font-size: 1.25rem; margin: 2.4rem 0 .6rem; padding-bottom: .2rem; border-bottom: 1px solid #d5dae1; }
h3 { font-size: 1rem; margin: 1.5rem 0 .4rem; }
nav a { color: #0a62a0; margin-right: 1rem; text-decoration: none; display: inline-block; }
.note { color: #566070; font-size: .86rem; margin: .4rem 0; }
.warnings { background: #fff6e5; border-left: 4px solid #d55e00; padding: .6rem 1rem .6rem 2rem; }
.wide { overflow-x: auto; }
table { font-size: .9rem; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: .25rem .7rem; vertical-align: top; }
td[align=right] { white-space: nowrap; }
td:not([align]) { overflow-wrap: break-word; min-width: 6em; max-width: 30em; }
.references { font-size: .86rem; padding-left: 1.2rem; }
figure { margin: 1.6rem 0; break-inside: avoid; }
img { width: 100%; display: block; }
pre { background: #f5f7f9; padding: .7rem 1rem; font-size: .85rem; white-space: pre-wrap; }
@media (max-width: 36rem) { table { font-size: .75rem; } th, td { padding: .2rem .35rem; } }
@page { margin: 18mm; }
@media print {
  html { font-size: 13px; }
  body { font-size: 10pt; line-height: 1.4; padding: 0; max-width: none; }
  nav { display: none; }
  h2, h3, h2 + p { break-after: avoid; }
  .short, tr { break-inside: avoid; }
  .wide { overflow: visible; }
  table { font-size: 8.5pt; }
  th, td { padding: .15rem .45rem; }
  img { width: auto; max-width: 88%; max-height: 220mm; margin: 0 auto; }
}
"""


def as_html(report: Report) -> bytes:
    """Return the page, in UTF-8."""
    links, body = [], []
    for section in report.sections:
        if section.short_title:
            links.append(f'<a href="#{_text(section.anchor)}">{_text(section.short_title)}</a>')
        body += [f'<h2 id="{_text(section.anchor)}">{_text(section.title)}</h2>', *map(_element, section.elements)]
    main = "\n".join(body)
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{_text(report.title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<header>
<h1>{_text(report.title)}</h1>
<p class="note">{_text(report.subtitle)}</p>
<nav>{"".join(links)}</nav>
</header>
<main>
{main}
</main>
</body>
</html>""".encode(errors="replace")


def _text(text: str) -> str:
    return escape(printable(text))


def _element(element: Element) -> str:
    match element:
        case PrintedTable():
            return _table(element)
        case Picture(png, caption):
            image = f'<img width="600" alt="{_text(caption)}" src="data:image/png;base64,{b64encode(png).decode()}">'
            return f'<figure>\n{image}\n<figcaption class="note">{_text(caption)}</figcaption>\n</figure>'
        case Prose(pieces):
            texts = (f"<code>{_text(one.text)}</code>" if isinstance(one, Code) else _text(one) for one in pieces)
            return f"<p>{''.join(texts)}</p>"
        case SmallPrint(lines):
            return f'<p class="note">{"<br>".join(map(_text, lines))}</p>'
        case Bullets(items, kind, title):
            heading = f"<h3>{_text(title)}</h3>\n" if title else ""
            return f'{heading}<ul class="{kind}">{"".join(f"<li>{_text(item)}</li>" for item in items)}</ul>'
        case Code(text):
            return f"<pre>{escape(text)}</pre>"


def _table(table: PrintedTable) -> str:
    """Word keeps only what is written on the cells themselves, so the rules and the alignment are."""
    rules = "border-top: 1pt solid #000; border-bottom: 0.5pt solid #000"
    header = "".join(
        f'<th scope="col" align="{"left" if place < table.text_columns else "right"}" style="{rules}">{cell}</th>'
        for place, cell in enumerate(map(_text, table.header))
    )
    lines = [
        f'<div class="table{" short" if len(table.rows) <= UNBROKEN_ROWS else ""}">',
        f"<h3>{_text(table.title)}</h3>",
        '<div class="wide" tabindex="0">',
        '<table cellspacing="0" cellpadding="4" style="border-collapse: collapse">',
        f"<thead><tr>{header}</tr></thead>\n<tbody>",
        *(_row(table, row, is_last=place == len(table.rows)) for place, row in enumerate(table.rows, 1)),
        "</tbody>\n</table>\n</div>",
    ]
    notes = [_element(SmallPrint([" ".join(table.notes)]))] if table.notes else []
    return "\n".join([*lines, *notes, "</div>"])


def _row(table: PrintedTable, row: list[str], is_last: bool) -> str:
    rule = ' style="border-bottom: 1pt solid #000"' if is_last else ""
    cells = []
    for place, cell in enumerate(map(_text, row)):
        align = "" if place < table.text_columns else ' align="right"'
        cells.append(f"<td{align}{rule}>{f'<code>{cell}</code>' if table.is_pattern and place == 0 else cell}</td>")
    return f"<tr>{''.join(cells)}</tr>"
