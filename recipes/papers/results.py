"""What an experiment found, as Markdown and as an SVG figure."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field

Row = Sequence[str | float]

_COLOURS = {
    "linear": "C5",
    "absolute": "C6",
    "ikn": "C7",
    "mkn": "k",
    "mkn, fitted": "C9",
    "PLD3": "C8",
    "pld": "C1",
    "gpld": "C3",
    "hpylm": "C0",
    "hpycv": "C2",
    "hdlm": "C4",
}
"""A method has one colour in all figures."""
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "papers",
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}


@dataclass(frozen=True)
class Plot:
    x_label: str
    """Empty if `x` holds names."""
    y_label: str
    x: Sequence[str] | Sequence[float]
    """Strings stand at equal distances."""
    curves: dict[str, Sequence[float]]


@dataclass(frozen=True)
class Result:
    title: str
    method: str
    published: str
    tables: list[list[Row]]
    """The first row of each is its heading."""
    plots: list[Plot] = field(default_factory=list)

    def markdown(self, figure: str) -> str:
        parts = [f"## {self.title}", self.method, f"Published: {self.published}"]
        parts += [f"![{self.title}]({figure})"] if self.plots else []
        return "\n\n".join([*parts, *map(_table, self.tables)]) + "\n"

    def svg(self) -> str:
        import matplotlib
        from matplotlib.figure import Figure

        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(1.6 + 3.4 * len(self.plots), 3.3), layout="constrained")
            panels = figure.subplots(1, len(self.plots), squeeze=False)[0]
            legend, scales = {}, {}
            for axes, plot in zip(panels, self.plots, strict=True):
                marker = "o" if len(plot.x) < 20 else None
                for name, y in plot.curves.items():
                    colour = _COLOURS.get(name)
                    (legend[name],) = axes.plot(plot.x, y, marker=marker, ms=3, color=colour)
                axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
                # One measure has one scale, or noise in one panel would look like a trend.
                if (first := scales.setdefault(plot.y_label, axes)) is not axes:
                    axes.sharey(first)
                    axes.autoscale()
                if not plot.x_label:
                    axes.tick_params("x", labelrotation=40)
            if len(legend) > 1:
                figure.legend(legend.values(), legend, loc="outside right center", frameon=False)
            text = io.StringIO()
            figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
        return text.getvalue()


def table_of(plot: Plot) -> list[Row]:
    return [[plot.x_label, *map(str, plot.x)], *([name, *y] for name, y in plot.curves.items())]


def signed(
    value: float, interval: Sequence[float] | None = None, unit: str = "%", digits: int = 1
) -> str:
    """Such as −2.6% (−2.9 to −2.3). No change at all gives nothing."""
    ends = [f"{end:+.{digits}f}" for end in interval] if interval and any(interval) else []
    text = f"{value:+.{digits}f}{unit}" + (f" ({' to '.join(ends)})" if ends else "")
    return text.replace("-", "−") if value or ends else ""


def with_change(
    value: float, change: float, interval: Sequence[float] | None = None, digits: int = 2
) -> str:
    return f"{value:.{digits}f}, {signed(change, interval)}".rstrip(", ")


def _table(rows: list[Row]) -> str:
    cells = [[f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in r] for r in rows]
    lines = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])
