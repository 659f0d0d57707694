"""Supply what a manifest of format 1 left out. Released stores depend on it: never change it."""

from typing import Any

from dsr_dask._results.store.layout import Layout


def _fields(kind: str, names: str) -> Layout:
    return [[name, kind] for name in names.split()]


def _record(function: str, engine: str, betas: int) -> Layout:
    """Return the layout that a record of this kind of run had in format 1."""
    plan = [["planned", "|b1"], *_fields("<f8", "plan_mean plan_std"), ["overrun_budget", "<i8"]]
    tally = [*_fields("<i8", "n steps"), ["moments", "<f8", [1 + betas, 4]]]
    interval = _fields("<f8", "p_r_opt p_r_low p_r_high")
    optimum = [*interval, ["mean", "<f8", [2 + betas]]]
    one_round = [
        *_fields("<i8", "excursions batch_size batches steps hits"),
        *_fields("<f8", "p_r mean_length objective objective_squared objective_of_hits"),
        *interval,
    ]
    by_kind: dict[tuple[str, str], list[Any]] = {
        ("sweep", "simulate"): [
            *plan,
            ["infinite_cost", "<f8"],
            *_fields("<i8", "goal batches"),
            ["sealed", tally],
            ["total", tally],
        ],
        ("solve", "exact"): [["mean", "<f8", [1 + betas]], ["std", "<f8", [1 + betas]]],
        ("optimize", "exact"): optimum,
        ("optimize", "simulate"): [
            *plan,
            *optimum,
            ["se", "<f8", [2 + betas]],
            *_fields("<f8", "precision p_r_scale edge_rtol"),
            ["rounds_done", "<i8"],
            ["rounds", one_round, [200]],
            ["table", "<f8", [1088, 2, 5 + 2 * betas]],
        ],
    }
    return [["status", "|u1"], ["had_values", "|b1"], *by_kind[function, engine]]


def as_format_2(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a manifest of format 1 as format 2 would have written it."""
    upgraded = manifest | {"format_version": 2}
    if "blocks" in manifest:
        betas = len(manifest["arguments"]["beta"])
        upgraded["record"] = _record(manifest["function"], manifest["engine"], betas)
    if manifest["function"] == "optimize":  # Two of its arguments are now axes.
        arguments, names = dict(manifest["arguments"]), ["cost_weight", "max_cost"]
        upgraded["axes"] = [*manifest["axes"], *([name, [arguments.pop(name)]] for name in names)]
        upgraded["scalar"] = [*manifest["scalar"], *names]
        upgraded["block_shape"] = [*manifest["block_shape"], 1, 1]
        upgraded["arguments"] = arguments
    return upgraded
