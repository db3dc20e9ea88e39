import math
from pathlib import Path

import click

from cellbench.cli.common import NUMBER, PATH, emit, subcommand, warn


@subcommand(
    "cellbench sof --soc 0.741 --soh 0.849 --c-rate 1.31",
    "cellbench sof --soc 0.5 --soh 0.9 --temperature 10 --model sof.json",
)
@click.option("--soc", type=NUMBER, required=True, help="State of charge, from 0 to 1.")
@click.option("--soh", type=NUMBER, help="State of health, 1 for a new cell.")
@click.option("--c-rate", type=NUMBER, help="The highest C-rate that the cell holds. The published system needs it.")
@click.option("--temperature", type=NUMBER, help="In °C, for a model that was trained with it.")
@click.option("--model", type=PATH, help="A model from `train sof`. Without it, the system of Wang et al. (2019).")
def command(
    soc: float, soh: float | None, c_rate: float | None, temperature: float | None, model: Path | None, as_json: bool
) -> None:
    """Give the state of function from a fuzzy model."""
    from cellbench.analysis.learned_models import load_sof, predict_sof, published_sof
    from cellbench.formatting import percent, quantity

    learned = load_sof(model) if model else published_sof()
    given = {"soc": soc, "soh": soh, "temperature_c": temperature, "c_rate": c_rate}
    answer = predict_sof(learned.model, {name: math.nan if value is None else value for name, value in given.items()})
    power_w = answer.value * (learned.model.reference_w or math.nan)
    warnings = [answer.warning] if answer.warning else []
    warn(*warnings)
    watts = f" ({quantity(power_w, 'W', 3)})" if math.isfinite(power_w) else ""
    file = learned.file
    data = {"sof": answer.value, "power_w": power_w, "source": file.title, "simulated": file.simulated}
    lines = [f"SOF {percent(answer.value, 1)}{watts}", f"Source: {file.title}", *([] if model else file.notes)]
    emit(as_json, data | {"warnings": warnings}, lines)
