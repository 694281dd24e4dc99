"""The tables of docs/benchmarks.md, which are also the record of what has been measured."""

from pathlib import Path

from rescore.io.output import open_output


class Page:
    """A table is known by its header, and a job by the first cell of its row."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def version(self, header: str, title: str) -> str | None:
        lines, place = self._find(header, title)
        return lines[place].rsplit("|", 2)[1].strip() if lines[place].startswith("|") else None

    def put(self, header: str, title: str, cells: list[str], version: str) -> str:
        """Replace or add a job's row, and return it."""
        lines, place = self._find(header, title)
        row = f"| {' | '.join([title, *cells, version])} |"
        lines[place : place + lines[place].startswith("|")] = [row]
        with open_output(self._path) as stream:
            stream.write("\n".join(lines).encode())
        return row

    def _find(self, header: str, title: str) -> tuple[list[str], int]:
        """The page's lines, and the place of a job's row or else of the table's end."""
        lines = self._path.read_text("utf-8").split("\n")
        place = lines.index(f"| {header} | source |") + 2
        while lines[place].startswith("|") and not lines[place].startswith(f"| {title} |"):
            place += 1
        return lines, place
