"""A MkDocs hook. In a table's code, GitHub needs each | escaped, and MkDocs would print the backslash."""

import re


def on_page_markdown(markdown: str, **unused: object) -> str:
    return re.sub(r"(?m)^\|.*", lambda row: row[0].replace(r"\|", "|"), markdown)
