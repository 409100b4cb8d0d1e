"""The expected fall in Δ against the argument at which a function is measured."""

from matplotlib.figure import Figure

from studies.drawing import style
from studies.drawing.panels import caption
from studies.drawing.sweeps import draw_line, legend_below, styled_lines
from studies.results.record import Record


def draw_result(result: Record) -> Figure:
    """Draw a curve for each sweep point, and name its best argument."""
    table = result.table
    table = table.assign(
        fall_low=(table["fall"] - table["error"]).clip(lower=0),
        fall_high=table["fall"] + table["error"],
    )
    name = table["function"].iloc[0]
    variable = style.label(result.study["functions"][name]["variable"])
    figure, axes = style.new_figure(title=result.study["title"])
    lines, note = styled_lines(table, result.axes)
    for labels, line, look in lines:
        draw_line(axes, line, "argument", "fall", look, caption(labels))
        for s, fall in line.loc[line["best"].astype(bool), ["argument", "fall"]].to_numpy():
            axes.plot(s, fall, "v", color=look["color"])
            axes.annotate(f"{variable} = {s:.3g}", (s, fall), (7, 3), textcoords="offset points")
    noise = result.settings["measurement_error"]
    sizes = [format(size, ".3g" if kind == "absolute" else ".1%") for kind, size in noise.items()]
    parts = [f"{result.settings['measure']} measure", f"measurement error {' and '.join(sizes)}"]
    axes.set_title("; ".join(filter(None, [*parts, note])), loc="right", color=style.NOTE)
    axes.set(xlabel=f"{variable} at which {style.label(name)} is measured")
    axes.set(ylabel="Expected fall in Δ", ylim=(0, max(1.12 * axes.dataLim.y1, 0.01)))
    legend_below(figure)
    return figure
