"""MkDocs hooks that make a site of pages written to be read in the repository.

The README becomes the home page, and a link to a script or a folder outside `docs` leads to a page
that shows it. Formulas become MathML, which a browser draws without any script.
"""

import ast
import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    linked = {
        _target(link, file)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    outside = {ROOT / path for path in linked if _address(path).startswith("source/")}
    scripts = {script for folder in outside for script in folder.glob("*.py")}
    # A link to nothing gets no page, and MkDocs reports it.
    for path in sorted(filter(Path.exists, outside | scripts)):
        name = path.relative_to(ROOT).as_posix()
        text = _listing(path) if path.is_dir() else f"````python\n{path.read_text('utf-8')}````"
        files.append(File.generated(config, _address(name), content=f"# `{name}`\n\n{text}\n"))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    markdown = LINK.sub(lambda link: _address(_target(link[0], page.file)), markdown)
    return re.sub(r"^\|.*", _unescaped, markdown, flags=re.MULTILINE)


def on_page_content(content: str, **_: object) -> str:
    return FORMULA.sub(_mathml, content)


def _mathml(formula: re.Match[str]) -> str:
    display = "block" if formula[1] == "div" else "inline"
    # The converter takes an operator's name for a variable, and leaves no space about it.
    tex = re.sub(r"\\(log|exp|tanh)(?![a-z_^])", r"\\,\\\1\\,", html.unescape(formula[2]))
    return convert(tex, display=display)


def _target(link: str, file: File) -> str:
    """Where a page's link leads, as a path from the repository's root."""
    return posixpath.normpath(link if file.src_uri == "index.md" else f"docs/{link}")


def _address(path: str) -> str:
    """Where the site has the repository's file."""
    if path == "README.md":
        return "index.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def _listing(folder: Path) -> str:
    rows = ["| script | what it shows |", "| --- | --- |"]
    for script in sorted(folder.glob("*.py")):
        about = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or ""
        opening = " ".join(about.partition("\n\n")[0].split())
        rows.append(f"| [`{script.name}`]({folder.name}/{script.name}.md) | {opening} |")
    return "\n".join(rows)


def _unescaped(row: re.Match[str]) -> str:
    """A git host needs a bar in a table's code to be escaped; MkDocs would show the backslash."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])
