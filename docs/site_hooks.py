"""What MkDocs needs beyond its settings: notebooks as pages, formulas as MathML, and the API's names.

The formulas are typeset here and not in the browser, so the site needs no network.
"""

import html
import inspect
import logging
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import firmrisk

EXECUTED = Path(__file__).parents[1] / "build" / "notebooks"
API_MARK = "<!-- The site lists every public name here. -->"
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
log = logging.getLogger("mkdocs.hooks")


class NotebookPage(File):
    def is_documentation_page(self):
        return True


def on_files(files, config):
    """Make a page of each notebook. The notebook itself stays beside it, to be downloaded."""
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        files.remove(file)
        files.append(NotebookPage(file.src_uri, file.src_dir, file.dest_dir, config.use_directory_urls))
        download = file.src_uri.replace("notebooks/", "downloads/")
        files.append(File.generated(config, download, abs_src_path=file.abs_src_path))
    return files


def on_page_markdown(markdown, page, config, files):
    if page.file.src_uri.endswith(".ipynb"):
        return notebook_markdown(Path(page.file.src_uri))
    return markdown.replace(API_MARK, api_markdown())


def notebook_markdown(path):
    executed = EXECUTED / path.stem / path.name
    if not executed.exists():
        log.warning("%s has not been executed: run make docs", path)
        return ""
    parts = []
    for cell in nbformat.read(executed, as_version=4).cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
        else:
            parts.append(f"```python\n{cell.source}\n```")
            parts += [f'<div class="output">{shown}</div>' for shown in map(output_html, cell.outputs) if shown]
    return "\n\n".join([*parts, f"[Download this notebook](../downloads/{path.name})"])


def output_html(output):
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="A chart" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:
        return data["text/html"]
    text = data.get("text/plain") or (output.text if output.get("name") == "stdout" else "")
    return text and f"<pre><code>{html.escape(text)}</code></pre>"


def api_markdown():
    model = inspect.getmodule(firmrisk.build).StudyModel
    public = [*(getattr(firmrisk, name) for name in firmrisk.__all__), model]
    public.sort(key=lambda each: (inspect.isclass(each), each.__name__))
    return "\n\n".join(f"::: {each.__module__}.{each.__name__}" for each in public)


def on_page_content(content, page, config, files):
    return FORMULA.sub(lambda match: mathml(html.unescape(match[2]), match[1] == "div", page), content)


def mathml(latex, display, page):
    tag = re.search(r"\\tag\{(.*?)\}", latex)
    latex = re.sub(r"\\tag\{.*?\}", "", latex).replace("{aligned}", "{align*}").strip()
    formula = convert(latex, display="block" if display else "inline")
    if unknown := re.findall(r">(\\\w+)<", formula):
        log.warning("%s: cannot typeset %s", page.file.src_uri, ", ".join(unknown))
    number = f"<span>({html.escape(tag[1])})</span>" if tag else ""
    return f'<div class="formula">{formula}{number}</div>' if display else formula
