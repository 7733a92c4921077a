"""Puts examples/ in the site, so that a link to it works both there and in the repository."""

from pathlib import Path

from mkdocs.structure.files import File

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def on_files(files, config):
    for path in sorted(filter(Path.is_file, EXAMPLES.iterdir())):
        files.append(File.generated(config, f"examples/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../examples/", "](examples/")
