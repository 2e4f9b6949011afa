"""Markdown tables, as the manual has them."""


def print_table(title, header, rows):
    print(f"\n### {title}\n\n{_line(header)}\n|{'-|' * len(header)}", flush=True)
    for row in rows:
        print(_line(row), flush=True)


def _line(cells):
    return "| " + " | ".join(map(_cell, cells)) + " |"


def _cell(value):
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.{3 if abs(value) < 1 else 2 if abs(value) < 100 else 0}f}"
    return str(value)
