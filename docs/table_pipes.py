"""A MkDocs hook. In a table's code, GitHub needs each | escaped, and MkDocs would print the backslash."""

import re


def on_page_content(html: str, **unused: object) -> str:
    """On the HTML, since the Markdown does not yet hold the tables that it includes."""
    return re.sub(r"<td.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html)
