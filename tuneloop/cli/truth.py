"""The one line of output that asks the twin for its truth. No decision depends on it."""

import json

from tuneloop.runs.folder import Run


def true_errors(run: Run) -> str | None:
    """The true gate error before and after a simulated study of one qubit or pair."""
    results, steps = run.results(), run.steps()
    if not (run.record.twin and run.record.request.command == "optimize" and len(results) == 1):
        return None
    qubits = results[0].target.split(",")
    if len(qubits) > 2 or results[0].outcome == "failed" or not run.platform_folder.is_dir():
        return None
    from qibolab import Parameters

    from tuneloop.device.platform_folder import run_platform_file
    from tuneloop.twin import truth

    platform, began = run_platform_file(run.platform_folder), steps[0].calibration
    errors = []
    for side in ("old", "new"):
        changes = {path: getattr(change, side) for path, change in results[0].changes.items()}
        calibration = began.with_changes({p: v for p, v in changes.items() if v is not None})
        platform.parameters = Parameters.model_validate_json(json.dumps(calibration.parameters()))
        single = len(qubits) == 1
        errors.append(
            truth.circuit_error(platform, qubits[0])
            if single
            else truth.pair_circuit_error(platform, (qubits[0], qubits[1]))
        )
    best = (
        f", best reachable {truth.best_circuit_error(platform, qubits[0]):.2e}"
        if len(qubits) == 1
        else ""
    )
    return (
        f"Simulator's truth: error in circuits {errors[0]:.2e} before, {errors[1]:.2e} after{best}."
    )
