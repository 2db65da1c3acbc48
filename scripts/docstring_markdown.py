"""Docstrings as Markdown. They are plain text, with `code`, [array, shapes], aligned columns and examples."""

import ast
import re

# What is shown as code: what is marked so already, and a shape or an indexed name.
CODE = re.compile(r"(`[^`]+`|[\w.]*(?:\[(?:[^\[\]`]|\[[^\[\]`]*\])*\])+)")
# What Markdown would take for emphasis, a tag or a formula.
MARKUP = re.compile(r"[*\\~$]|<(?=\S)(?!=)|(?<!\w)_|_(?!\w)")
COLUMNS = re.compile(r"(\S+(?: \S+)*)  +(\S.*)")


def inline(text: str) -> str:
    pieces = CODE.split(" ".join(text.split()))
    pieces[::2] = (MARKUP.sub(r"\\\g<0>", piece) for piece in pieces[::2])
    pieces[1::2] = (f"`{piece.strip('`')}`" for piece in pieces[1::2])
    return re.sub(r"^[-+#>]", r"\\\g<0>", "".join(pieces))


def _is_example(paragraph: str) -> bool:
    try:
        statements = ast.parse(paragraph).body
    except SyntaxError:
        return False
    return any(isinstance(one, ast.Assign | ast.Import | ast.With) for one in statements)


def _paragraph(text: str) -> str:
    if _is_example(text):
        return f"```py\n{text}\n```"
    rows = re.sub(r"\n +", " ", text).splitlines()
    if all(cells := [COLUMNS.fullmatch(row) for row in rows]):
        return "\n".join(f"- `{row[1].replace('`', '')}`: {inline(row[2])}" for row in cells)
    if all(row.startswith("- ") for row in rows):
        return "\n".join(f"- {inline(row[2:])}" for row in rows)
    return f"```text\n{text}\n```" if re.search(r"^ |\S  ", text, re.MULTILINE) else inline(text)


def markdown(docstring: str) -> str:
    """Aligned names and their meanings become a list. Any other alignment is kept, in a block."""
    paragraphs = (_paragraph(text) for text in re.split(r"\n{2,}", docstring) if text)
    return re.sub(r"(```py\n[^`]*)```\n\n```py\n", "\\1\n", "\n\n".join(paragraphs))
